//! Arrays on their way in and out.

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use rangeann_index::{Metric, Radii, RangeResults, Row, Vectors};

use crate::work::to_python;

pub(crate) type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Limits, distances, ids, the queries that were cut, and how many filled a plain beam.
pub(crate) type Found<'py> = (Array<'py, u64>, Array<'py, f32>, Array<'py, i64>, Vec<usize>, u64);

/// NumPy has no bf16, so that becomes f32.
pub(crate) fn to_array<'py>(py: Python<'py>, vectors: &Vectors<'_>) -> PyResult<Bound<'py, PyAny>> {
    let shape = [vectors.len(), vectors.dim()];
    Ok(match vectors.values() {
        Row::U8(values) => PyArray1::from_slice(py, values).reshape(shape)?.into_any(),
        Row::I8(values) => PyArray1::from_slice(py, values).reshape(shape)?.into_any(),
        Row::F64(values) => PyArray1::from_slice(py, values).reshape(shape)?.into_any(),
        Row::F16(values) => PyArray1::<u16>::from_slice(py, bytemuck::cast_slice(values))
            .reshape(shape)?
            .call_method1("view", ("float16",))?,
        floats => PyArray1::from_slice(py, floats.as_floats(&mut Vec::new())).reshape(shape)?.into_any(),
    })
}

pub(crate) fn as_ids(py: Python<'_>, ids: impl IntoIterator<Item = u32>) -> Array<'_, i64> {
    Vec::from_iter(ids.into_iter().map(i64::from)).into_pyarray(py)
}

/// The radius for a least similarity.
#[pyfunction]
pub(crate) fn radius_for_similarity(metric: &str, similarity: f64) -> PyResult<f64> {
    metric.parse().and_then(|metric: Metric| metric.radius_for_similarity(similarity)).map_err(to_python)
}

#[derive(FromPyObject)]
pub(crate) enum Radius<'py> {
    PerQuery(PyReadonlyArray1<'py, f64>),
    Same(f64),
}

impl Radius<'_> {
    pub(crate) fn radii(&self) -> PyResult<Radii<'_>> {
        Ok(match self {
            Self::PerQuery(radii) => radii.as_slice()?.into(),
            Self::Same(radius) => (*radius).into(),
        })
    }
}

pub(crate) fn found(py: Python<'_>, results: RangeResults, saturated: u64) -> Found<'_> {
    let truncated = results.truncated().to_vec();
    let (limits, ids, distances) = results.into_parts();
    (limits.into_pyarray(py), distances.into_pyarray(py), as_ids(py, ids), truncated, saturated)
}
