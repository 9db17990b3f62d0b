//! Arrays on their way in and out.

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use rangeann_index::{Columns, Metric, Radii, RangeResults, Rounding, Scalar, Vectors};

use crate::work::to_python;

pub(crate) type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Limits, distances, ids, the queries that were cut, and how many filled a plain beam.
pub(crate) type Found<'py> = (Array<'py, u64>, Array<'py, f32>, Array<'py, i64>, Vec<usize>, u64);

/// Values in row order, borrowed from numpy.
#[derive(FromPyObject)]
enum Values<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    U8(PyReadonlyArray2<'py, u8>),
    I8(PyReadonlyArray2<'py, i8>),
}

/// What is known of the values that some vectors were made from.
#[pyclass(frozen)]
pub(crate) struct Source(pub(crate) Rounding, pub(crate) Option<Columns>);

#[pymethods]
impl Source {
    /// `sample` has some of the rows as they were, if they were wider than f32.
    #[new]
    fn new(sample: Option<PyReadonlyArray2<'_, f64>>, columns: Option<Vec<String>>) -> PyResult<Self> {
        let rounding = sample.map(|sample| PyResult::Ok(Rounding::of(sample.as_slice()?, sample.shape()[1])));
        Ok(Self(rounding.transpose()?.unwrap_or_default(), columns.map(Columns::new)))
    }
}

#[derive(FromPyObject)]
pub(crate) struct Matrix<'py>(Values<'py>, Option<PyRef<'py, Source>>);

impl Matrix<'_> {
    pub(crate) fn rows(&self) -> PyResult<Vectors<'_>> {
        fn view<'a, T: Scalar + Element>(array: &'a PyReadonlyArray2<'_, T>) -> PyResult<Vectors<'a>> {
            Vectors::new(array.as_slice()?, array.shape()[1]).map_err(to_python)
        }
        let vectors = match &self.0 {
            Values::F32(array) => view(array),
            Values::U8(array) => view(array),
            Values::I8(array) => view(array),
        }?;
        Ok(self.1.iter().fold(vectors, |vectors, source| vectors.read_from(source.0, source.1.clone())))
    }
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
    let ids: Vec<i64> = ids.into_iter().map(i64::from).collect();
    (limits.into_pyarray(py), distances.into_pyarray(py), ids.into_pyarray(py), truncated, saturated)
}
