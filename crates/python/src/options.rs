//! The settings of a search.

use std::path::PathBuf;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use rangeann_index::{self as engine, Algorithm, EarlyStop, SearchOptions};

use crate::work::to_python;

/// The settings of `auto` for one index, radius and recall. `Index.calibrate` makes them.
#[pyclass(frozen, module = "rangeann")]
pub(crate) struct Calibration(pub(crate) engine::Calibration);

#[pymethods]
impl Calibration {
    /// Reads what `save` wrote.
    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        engine::Calibration::load(path).map(Self).map_err(to_python)
    }

    /// Writes the calibration as JSON.
    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(to_python)
    }

    #[new]
    fn new(json: &str) -> PyResult<Self> {
        serde_json::from_str(json)
            .map(Self)
            .map_err(|_| PyTypeError::new_err("make one with Index.calibrate or Calibration.load"))
    }

    fn __getnewargs__(&self) -> (String,) {
        (serde_json::json!(self.0).to_string(),)
    }

    /// The recall that was asked for.
    #[getter]
    fn recall(&self) -> f64 {
        self.0.recall
    }

    fn __repr__(&self) -> String {
        format!("<Calibration: {}>", self.0)
    }
}

/// Refuses those of `options` that are given, and that the algorithm would ignore.
#[pyfunction]
pub(crate) fn check_takes(algorithm: &str, options: Vec<(String, bool)>) -> PyResult<()> {
    let options = options.iter().map(|(name, is_given)| (name.as_str(), *is_given));
    algorithm.parse().and_then(|algorithm: Algorithm| algorithm.check_takes(options)).map_err(to_python)
}

#[pyclass(frozen)]
pub(crate) struct Options(pub(crate) SearchOptions);

#[pymethods]
impl Options {
    #[new]
    fn new(
        algorithm: &str,
        recall: f64,
        max_results: Option<usize>,
        beam: Option<usize>,
        early_stop_radius: Option<f64>,
        restart: bool,
        calibration: Option<PyRef<'_, Calibration>>,
    ) -> PyResult<Self> {
        let mut options = SearchOptions::default();
        options.algorithm = algorithm.parse().map_err(to_python)?;
        (options.recall, options.max_results) = (recall, max_results);
        (options.beam, options.restart) = (beam.unwrap_or(options.beam), restart);
        options.early_stop = early_stop_radius.map(EarlyStop::new);
        options.calibration = calibration.map(|calibration| calibration.0.clone());
        Ok(Self(options.within_memory()))
    }
}
