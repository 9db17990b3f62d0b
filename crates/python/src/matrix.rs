//! The vectors that a call is given, borrowed from NumPy or SciPy.

use std::ops::Range;

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use rangeann_index::{Columns, Element, Error, Metric, Radii, Rounding, Rows, Vectors};

use crate::work::to_python;

/// Values in row order.
#[derive(FromPyObject)]
enum Values<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    U8(PyReadonlyArray2<'py, u8>),
    I8(PyReadonlyArray2<'py, i8>),
    F64(PyReadonlyArray2<'py, f64>),
    /// The bits of f16, and those of bf16.
    F16(PyReadonlyArray2<'py, u16>),
    Bf16(PyReadonlyArray2<'py, i16>),
    Sparse(Csr<'py>),
}

/// Where each row starts, the column of each value, the values, the dimension, and whether they stay f64.
#[derive(FromPyObject)]
struct Csr<'py>(
    PyReadonlyArray1<'py, i64>,
    PyReadonlyArray1<'py, i64>,
    PyReadonlyArray1<'py, f64>,
    usize,
    bool,
);

/// What is known of the values that some vectors were made from.
#[pyclass(frozen)]
pub(crate) struct Source {
    pub(crate) rounding: Rounding,
    pub(crate) columns: Option<Columns>,
    /// A function that gives them as f64.
    pub(crate) as_doubles: Option<Py<PyAny>>,
}

#[pymethods]
impl Source {
    /// If the rows were wider than f32, `wide` has some of them as they were, and a function that gives all.
    #[new]
    fn new(
        wide: Option<(PyReadonlyArray2<'_, f64>, Py<PyAny>)>,
        columns: Option<Vec<String>>,
    ) -> PyResult<Self> {
        let (sample, as_doubles) = wide.unzip();
        let rounding = sample.map(|sample| PyResult::Ok(Rounding::of(sample.as_slice()?, sample.shape()[1])));
        Ok(Self {
            rounding: rounding.transpose()?.unwrap_or_default(),
            columns: columns.map(Columns::new),
            as_doubles,
        })
    }
}

#[derive(FromPyObject)]
pub(crate) struct Matrix<'py>(Values<'py>, Option<PyRef<'py, Source>>);

/// Sparse rows, which are made dense as they are read.
struct Sparse<'a> {
    starts: &'a [i64],
    columns: &'a [i64],
    values: &'a [f64],
    dim: usize,
    element: Element,
    rounding: Rounding,
}

impl Sparse<'_> {
    fn dense(&self, rows: Range<usize>) -> Result<Vectors<'static>, Error> {
        let (mut out, mut row) = (Vectors::zeroed(self.element, 0, self.dim), vec![0.0; self.dim]);
        if !out.resize(rows.len(), rows.len()) {
            return Err(Error::Invalid(format!(
                "{} rows do not fit in memory once they are dense",
                rows.len()
            )));
        }
        let damaged = || Error::Invalid("the sparse matrix has indices outside its shape".into());
        for (place, span) in out
            .bytes_mut()
            .chunks_exact_mut(self.dim * self.element.size())
            .zip(self.starts[rows.start..].windows(2))
        {
            let span = span[0] as usize..span[1] as usize;
            let (columns, values) =
                self.columns.get(span.clone()).zip(self.values.get(span)).ok_or_else(damaged)?;
            row.fill(0.0);
            for (&column, value) in columns.iter().zip(values) {
                *row.get_mut(column as usize).ok_or_else(damaged)? += value;
            }
            match self.element {
                Element::F64 => place.copy_from_slice(bytemuck::cast_slice(&row)),
                _ => bytemuck::cast_slice_mut::<_, f32>(place)
                    .iter_mut()
                    .zip(&row)
                    .for_each(|(out, &x)| *out = x as f32),
            }
        }
        Ok(out.read_from(self.rounding, None))
    }
}

impl Rows for Sparse<'_> {
    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn dim(&self) -> usize {
        self.dim
    }

    fn element(&self) -> Element {
        self.element
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>, Error> {
        self.dense(rows)
    }

    fn rounding(&self) -> Rounding {
        self.rounding
    }
}

impl Matrix<'_> {
    pub(crate) fn rounding(&self) -> Rounding {
        let is_full = matches!(self.0, Values::F64(_) | Values::Sparse(Csr(.., true)));
        self.1.as_ref().filter(|_| !is_full).map(|source| source.rounding).unwrap_or_default()
    }

    /// Takes the values as f64, if they were wider than f32.
    pub(crate) fn widen(&mut self) -> PyResult<()> {
        if let Some((source, as_doubles)) =
            self.1.as_ref().and_then(|source| Some((source, source.as_doubles.as_ref()?)))
        {
            self.0 = as_doubles.bind(source.py()).call0()?.extract()?;
        }
        Ok(())
    }

    /// For a base: it stays f64 if rounding it could change what matches.
    pub(crate) fn keep_precision(&mut self, metric: Metric) -> PyResult<()> {
        let dim = self.base()?.dim();
        if self.rounding().is_coarse(metric, dim) { self.widen() } else { Ok(()) }
    }

    /// For queries of a `base` with this type and rounding.
    pub(crate) fn match_precision(
        &mut self,
        base: impl FnOnce() -> (Element, Rounding),
        metric: Metric,
        radii: Radii<'_>,
    ) -> PyResult<()> {
        if self.1.is_some() && self.rounding().must_be_undone(base(), metric, radii) {
            self.widen()
        } else {
            Ok(())
        }
    }

    fn sparse<'a>(&self, Csr(starts, columns, values, dim, is_full): &'a Csr<'_>) -> PyResult<Sparse<'a>> {
        // This refuses a dimension past the limits.
        Vectors::new(Vec::<f32>::new(), *dim).map_err(to_python)?;
        let (starts, columns, values) = (starts.as_slice()?, columns.as_slice()?, values.as_slice()?);
        let element = if *is_full { Element::F64 } else { Element::F32 };
        Ok(Sparse { starts, columns, values, dim: *dim, element, rounding: self.rounding() })
    }

    /// As a base, which is read a part at a time.
    pub(crate) fn base(&self) -> PyResult<Box<dyn Rows + '_>> {
        Ok(match &self.0 {
            Values::Sparse(csr) => Box::new(self.sparse(csr)?),
            _ => Box::new(self.rows()?),
        })
    }

    /// All of them in memory.
    pub(crate) fn rows(&self) -> PyResult<Vectors<'_>> {
        fn view<'a, T: numpy::Element + bytemuck::Pod>(
            element: Element,
            array: &'a PyReadonlyArray2<'_, T>,
        ) -> PyResult<Vectors<'a>> {
            Vectors::from_bytes(element, bytemuck::cast_slice(array.as_slice()?), array.shape()[1])
                .map_err(to_python)
        }
        let vectors = match &self.0 {
            Values::F32(array) => view(Element::F32, array),
            Values::U8(array) => view(Element::U8, array),
            Values::I8(array) => view(Element::I8, array),
            Values::F64(array) => view(Element::F64, array),
            Values::F16(array) => view(Element::F16, array),
            Values::Bf16(array) => view(Element::Bf16, array),
            Values::Sparse(csr) => {
                self.sparse(csr).and_then(|sparse| sparse.dense(0..sparse.count()).map_err(to_python))
            }
        }?;
        Ok(self
            .1
            .iter()
            .fold(vectors, |vectors, source| vectors.read_from(self.rounding(), source.columns.clone())))
    }
}
