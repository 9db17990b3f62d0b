//! `rangeann._native`. The Python half of the package checks and converts what users pass.

mod arrays;
mod jobs;
mod work;

use std::path::PathBuf;

use pyo3::prelude::*;
use rangeann_core::with_row;
use rangeann_index::{
    self as engine, Algorithm, BuildOptions, EarlyStop, OpenOptions, Radii, Residence, SearchOptions,
};

use crate::arrays::{Found, Matrix, Radius, found};
use crate::work::{run, to_python};

/// The degree, the build beam, alpha, whether it is plain, and whether to build it now.
type Graph = (Option<usize>, Option<usize>, Option<f64>, bool, bool);

/// The settings of `auto` for one index, radius and recall. `Index.calibrate` makes them.
#[pyclass(frozen, module = "rangeann")]
struct Calibration(engine::Calibration);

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

    /// The recall that was asked for.
    #[getter]
    fn recall(&self) -> f64 {
        self.0.recall
    }

    fn __repr__(&self) -> String {
        format!("<Calibration: {}>", self.0)
    }
}

#[pyclass(frozen)]
struct Options(SearchOptions);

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

#[pyclass(frozen)]
struct Index {
    engine: engine::Index,
    /// Its shards are to be opened one at a time.
    in_turn: bool,
}

#[pymethods]
impl Index {
    #[new]
    fn new(
        py: Python<'_>,
        base: Matrix<'_>,
        metric: &str,
        seed: u64,
        graph: Graph,
        threads: usize,
    ) -> PyResult<Self> {
        let (base, metric) = (base.vectors()?, metric.parse().map_err(to_python)?);
        let ((degree, build_beam, alpha, plain, with_graph), mut options) = (graph, BuildOptions::default());
        options.degree = degree.unwrap_or(options.degree);
        options.build_beam = build_beam.unwrap_or(options.build_beam);
        options.alpha = alpha.unwrap_or(options.alpha);
        (options.seed, options.plain) = (seed, plain);
        options.with_graph = with_graph || degree.or(build_beam).is_some() || alpha.is_some();
        run(py, threads, |progress| engine::Index::build_with_progress(&base, metric, &options, progress))
            .map(|engine| Self { engine, in_turn: false })
    }

    #[staticmethod]
    fn read(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        load: bool,
        verify: bool,
        one_at_a_time: bool,
    ) -> PyResult<Self> {
        let mut options = OpenOptions::default();
        options.residence = if load { Residence::Loaded } else { Residence::Mapped };
        (options.verify, options.one_at_a_time) = (verify, one_at_a_time);
        run(py, 0, |_| engine::Index::open_with(&paths, &options))
            .map(|engine| Self { engine, in_turn: one_at_a_time })
    }

    fn has_graph(&self) -> bool {
        self.engine.has_graph()
    }

    fn build_graph(&self, py: Python<'_>, threads: usize) -> PyResult<()> {
        run(py, threads, |progress| self.engine.build_graph(progress))
    }

    fn export_graph(&self, py: Python<'_>, path: PathBuf, format: &str) -> PyResult<()> {
        run(py, 0, |progress| self.engine.export_graph_with_progress(&path, format.parse()?, progress))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        run(py, 0, |_| self.engine.save(path))
    }

    /// Rows, dimension and metric.
    fn describe(&self) -> (usize, usize, &'static str) {
        (self.engine.len(), self.engine.dim(), self.engine.metric().name())
    }

    fn calibrate(
        &self,
        py: Python<'_>,
        sample: Option<Matrix<'_>>,
        radius: Radius<'_>,
        options: &Options,
        threads: usize,
    ) -> PyResult<Calibration> {
        let (sample, radii) = (sample.as_ref().map(Matrix::vectors).transpose()?, radius.radii()?);
        run(py, threads, |progress| {
            self.engine.calibrate_with_progress(sample.as_ref(), radii, &options.0, progress)
        })
        .map(Calibration)
    }

    fn search<'py>(
        &self,
        py: Python<'py>,
        queries: Matrix<'_>,
        radius: Radius<'_>,
        options: &Options,
        threads: usize,
    ) -> PyResult<Found<'py>> {
        let (queries, radii) = (queries.vectors()?, radius.radii()?);
        let Options(chosen) = options;
        let is_brief =
            chosen.algorithm == Algorithm::Auto && chosen.recall < 1.0 && self.engine.is_calibrated();
        // Handing one query to another thread would take longer than answering it.
        if let (1, Radii::Same(radius), true) = (queries.len(), radii, is_brief && !self.in_turn) {
            let answer =
                || with_row!(queries.row(0), query => self.engine.searcher(radius, chosen)?.search(query));
            return Ok(found(py, py.detach(answer).map_err(to_python)?, 0));
        }
        let (results, report) = run(py, threads, |progress| {
            self.engine.search_with_report(&queries, radii, &options.0, progress)
        })?;
        let saturated = if options.0.algorithm == Algorithm::Beam { report.saturated_queries } else { 0 };
        Ok(found(py, results, saturated))
    }
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Calibration>()?;
    module.add_class::<Index>()?;
    module.add_class::<Options>()?;
    module.add_function(wrap_pyfunction!(jobs::dedup, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::exact_search, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::suggest_radius, module)?)
}
