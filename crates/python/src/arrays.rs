//! Arrays on their way in and out.

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use rangeann_index::{Radii, RangeResults, Scalar, Vectors};

use crate::work::to_python;

pub(crate) type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Limits, distances, ids, the queries that were cut, and how many filled a plain beam.
pub(crate) type Found<'py> = (Array<'py, u64>, Array<'py, f32>, Array<'py, i64>, Vec<usize>, u64);

/// A matrix in row order, borrowed from numpy.
#[derive(FromPyObject)]
pub(crate) enum Matrix<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    U8(PyReadonlyArray2<'py, u8>),
    I8(PyReadonlyArray2<'py, i8>),
}

impl Matrix<'_> {
    pub(crate) fn vectors(&self) -> PyResult<Vectors<'_>> {
        fn view<'a, T: Scalar + Element>(array: &'a PyReadonlyArray2<'_, T>) -> PyResult<Vectors<'a>> {
            Vectors::new(array.as_slice()?, array.shape()[1]).map_err(to_python)
        }
        match self {
            Self::F32(array) => view(array),
            Self::U8(array) => view(array),
            Self::I8(array) => view(array),
        }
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
