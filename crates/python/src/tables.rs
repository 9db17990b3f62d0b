//! Tables in memory, whose vectors are found by the same rule as those of a file.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyString};
use rangeann_formats::table::{self, Cell, Collector, Column, Doubt, Form, Holds, Names, SAMPLE_ROWS, Tally};
use rangeann_formats::{Number, Precision, ReadOptions};

use crate::arrays::to_array;

/// The cell that a value stands for, as `as_cell` of the Python half has made it.
fn cell(value: &Bound<'_, PyAny>) -> Cell<'static> {
    let list = |number| {
        value
            .extract::<PyReadonlyArray1<'_, f64>>()
            .ok()
            .map(|list| Cell::List(list.as_array().to_vec(), number))
    };
    let integers = || {
        value
            .extract::<PyReadonlyArray1<'_, i64>>()
            .ok()
            .map(|list| list.as_array().iter().map(|&x| x as f64).collect())
    };
    let cell = match value {
        _ if value.is_none() => Some(Cell::Missing),
        _ if value.is_instance_of::<PyBool>() => value.extract().ok().map(Cell::Flag),
        _ if value.is_instance_of::<PyInt>() => value.extract().ok().map(Cell::Integer),
        _ if value.is_instance_of::<PyFloat>() => value.extract().ok().map(Cell::Float),
        _ if value.is_instance_of::<PyString>() => {
            value.extract::<String>().ok().map(|text| Cell::Text(text.into()))
        }
        _ if value.is_instance_of::<PyBytes>() => {
            value.extract::<&[u8]>().ok().map(|bytes| Cell::Bytes(bytes.to_vec().into()))
        }
        _ => list(Number::F64).or_else(|| integers().map(|values| Cell::List(values, Number::I64))),
    };
    cell.or_else(|| value.extract().ok().map(|(count,)| Cell::Several(count))).unwrap_or(Cell::Other)
}

/// A float or bytes as an id of the user's, as a file would give it.
#[pyfunction]
pub(crate) fn as_label(value: &Bound<'_, PyAny>, row: usize) -> PyResult<String> {
    cell(value).into_label(row).map_err(PyValueError::new_err)
}

/// The columns of a table that hold its vectors.
#[pyclass(frozen)]
pub(crate) struct Choice(table::Choice);

/// Says in Python's terms what the command settles with a flag.
fn refusal(Doubt { problem, choices }: Doubt, names: &[String]) -> PyErr {
    let problem = problem.split(", and --id-column").next().unwrap_or_default();
    let select = |choice: &String| match choice.strip_suffix("[0-9]*") {
        _ if names.contains(choice) => format!("table[{choice:?}]"),
        Some(stem) => format!("table.filter(regex={:?})", format!("^{stem}[0-9]+$")),
        None => format!("table[{:?}].to_numpy()", Vec::from_iter(choice.split(','))),
    };
    PyValueError::new_err(
        match (problem.split_once("; say what they are"), choices.iter().find(|choice| !choice.contains(':')))
        {
            (Some((problem, _)), _) => format!("{problem}; decode them yourself, with numpy.frombuffer"),
            (_, Some(choice)) => {
                format!("{problem}. If you know which are the vectors, select them, as in {}", select(choice))
            }
            _ => format!(
                "{problem}. If you know which are the vectors, select them, and pass them as an array"
            ),
        },
    )
}

#[pymethods]
impl Choice {
    #[classattr]
    const SAMPLE_ROWS: usize = SAMPLE_ROWS;

    /// Each column comes with its first cells, unless its type is a float.
    #[new]
    fn new(names: Vec<String>, samples: Vec<Option<Vec<Bound<'_, PyAny>>>>) -> PyResult<Self> {
        let options = ReadOptions { precision: Precision::Full, ..ReadOptions::default() };
        let column = |(name, sample): (&String, &Option<Vec<_>>)| {
            let mut tally =
                if sample.is_some() { Tally::new(&options) } else { Tally::typed(Number::F64, false) };
            sample.iter().flatten().for_each(|value| tally.see(&cell(value)));
            Column { name: name.clone(), holds: tally.holds().unwrap_or(Holds::Other) }
        };
        let columns = Vec::from_iter(names.iter().zip(&samples).map(column));
        table::choose(&columns, Names::Given, &options).map(Self).map_err(|doubt| refusal(doubt, &names))
    }

    /// The places of the columns.
    #[getter]
    fn places(&self) -> Vec<usize> {
        self.0.vector.clone()
    }

    #[getter]
    fn are_coordinates(&self) -> bool {
        self.0.form == Form::Coordinates
    }

    /// Their names, if those are all that tells the order of the coordinates.
    #[getter]
    fn loose(&self) -> Option<Vec<String>> {
        self.0.loose.as_ref().map(|columns| columns.names.clone())
    }

    /// Reads the vectors from `rows`, each of which has a cell for each of the columns.
    fn read<'py>(&self, rows: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (py, mut collector) = (rows.py(), Collector::new(self.0.clone(), 0));
        for row in rows.try_iter()? {
            let mut cells = row?.extract::<Vec<Bound<'_, PyAny>>>()?.into_iter();
            collector
                .push_vector(|_| Ok(cells.next().as_ref().map_or(Cell::Missing, cell)))
                .map_err(PyValueError::new_err)?;
        }
        to_array(py, &collector.finish().map_err(PyValueError::new_err)?.vectors)
    }
}
