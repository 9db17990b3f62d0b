//! Arrays on their way in and out.

use std::ops::Range;

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rangeann_index::{Metric, Radii, RangeResults, Rounding, Rows, Scalar, Vectors};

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

/// Vectors, and if they were wider than f32, some of their rows as they were.
#[derive(FromPyObject)]
pub(crate) struct Matrix<'py>(Values<'py>, Option<PyReadonlyArray2<'py, f64>>);

impl Matrix<'_> {
    pub(crate) fn rows(&self) -> PyResult<Rounded<'_>> {
        fn view<'a, T: Scalar + Element>(array: &'a PyReadonlyArray2<'_, T>) -> PyResult<Vectors<'a>> {
            Vectors::new(array.as_slice()?, array.shape()[1]).map_err(to_python)
        }
        let vectors = match &self.0 {
            Values::F32(array) => view(array),
            Values::U8(array) => view(array),
            Values::I8(array) => view(array),
        }?;
        let sample = self.1.as_ref().map(|sample| sample.as_slice()).transpose()?;
        let rounding = sample.map(|sample| Rounding::of(sample, vectors.dim())).unwrap_or_default();
        Ok(Rounded { vectors, rounding })
    }
}

/// Vectors, with what they lost in becoming f32.
pub(crate) struct Rounded<'a> {
    pub(crate) vectors: Vectors<'a>,
    rounding: Rounding,
}

impl Rounded<'_> {
    /// Refuses these as the queries of a search in which rounding could change what matches.
    pub(crate) fn check_rounding(&self, base: Rounding, metric: Metric, radii: Radii<'_>) -> PyResult<()> {
        let advice = "To search them as they are, pass them as float32";
        let problem = base.problem(self.rounding, metric, radii);
        problem.map_or(Ok(()), |problem| Err(PyValueError::new_err(format!("{problem}. {advice}"))))
    }
}

impl Rows for Rounded<'_> {
    fn count(&self) -> usize {
        self.vectors.len()
    }

    fn dim(&self) -> usize {
        self.vectors.dim()
    }

    fn element(&self) -> rangeann_index::Element {
        self.vectors.element()
    }

    fn read(&self, rows: Range<usize>) -> rangeann_index::Result<Vectors<'_>> {
        self.vectors.read(rows)
    }

    fn rounding(&self) -> Rounding {
        self.rounding
    }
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
