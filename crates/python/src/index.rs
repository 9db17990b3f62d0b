//! The index, which any number of Python's threads may search and change.

use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rangeann_core::with_row;
use rangeann_index::{
    self as engine, Algorithm, BuildOptions, IdSet, OpenOptions, Radii, Residence, SearchOptions,
};

use crate::arrays::{Found, Matrix, Radius, found};
use crate::options::{Calibration, Options};
use crate::shared::Shared;
use crate::work::{run, to_python};

/// The degree, the build beam, alpha, whether it is plain, and whether to build it now.
type Graph = (Option<usize>, Option<usize>, Option<f64>, bool, bool);

type Ids<'py> = PyReadonlyArray1<'py, i64>;

/// The ids that are allowed, and the inner radius.
type Scope<'py> = (Option<Ids<'py>>, Option<f64>);

/// Average precision and query recall with their intervals, and whether it was exact, cautious and widened.
type Expected = ([(f64, f64, f64); 2], bool, bool, bool);

fn checked(engine: &engine::Index, ids: &Ids<'_>) -> PyResult<Vec<u32>> {
    ids.as_slice()?.iter().map(|&id| engine.checked_id(id.into()).map_err(to_python)).collect()
}

fn scoped(engine: &engine::Index, options: &Options, scope: Scope<'_>) -> PyResult<SearchOptions> {
    let mut options = options.0.clone();
    options.allow = scope.0.map(|ids| checked(engine, &ids)).transpose()?.map(IdSet::from_iter);
    options.inner_radius = scope.1;
    Ok(options)
}

#[pyclass(frozen)]
pub(crate) struct Index {
    engine: Shared<engine::Index>,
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
        labels: Option<Vec<String>>,
        threads: usize,
    ) -> PyResult<Self> {
        let (base, metric) = (base.rows()?, metric.parse().map_err(to_python)?);
        let ((degree, build_beam, alpha, plain, with_graph), mut options) = (graph, BuildOptions::default());
        options.degree = degree.unwrap_or(options.degree);
        options.build_beam = build_beam.unwrap_or(options.build_beam);
        options.alpha = alpha.unwrap_or(options.alpha);
        (options.seed, options.plain) = (seed, plain);
        options.with_graph = with_graph || degree.or(build_beam).is_some() || alpha.is_some();
        let mut engine = run(py, threads, |progress| {
            engine::Index::build_with_progress(&base, metric, &options, progress)
        })?;
        labels.iter().try_for_each(|labels| engine.set_labels(labels)).map_err(to_python)?;
        Ok(Self { engine: Shared::new(engine), in_turn: false })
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
            .map(|engine| Self { engine: Shared::new(engine), in_turn: one_at_a_time })
    }

    fn is_shard(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.engine.read(py)?.shard().is_some_and(|(shard, _)| shard.count() > 1))
    }

    fn has_graph(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.engine.read(py)?.has_graph())
    }

    fn build_graph(&self, py: Python<'_>, threads: usize) -> PyResult<()> {
        let engine = &*self.engine.read(py)?;
        run(py, threads, |progress| engine.build_graph(progress))
    }

    fn export_graph(&self, py: Python<'_>, path: PathBuf, format: &str) -> PyResult<()> {
        let engine = &*self.engine.read(py)?;
        run(py, 0, |progress| engine.export_graph_with_progress(&path, format.parse()?, progress))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let engine = &*self.engine.read(py)?;
        run(py, 0, |progress| engine.save_with_progress(&path, progress))
    }

    /// Rows, dimension, metric and the next id.
    fn describe(&self, py: Python<'_>) -> PyResult<(usize, usize, &'static str, u32)> {
        let engine = self.engine.read(py)?;
        Ok((engine.len(), engine.dim(), engine.metric().name(), engine.next_id()))
    }

    /// The first new id, and one past the last.
    fn add(
        &self,
        py: Python<'_>,
        rows: Matrix<'_>,
        labels: Option<Vec<String>>,
        threads: usize,
    ) -> PyResult<(u32, u32)> {
        let (rows, engine) = (rows.rows()?, &mut *self.engine.write(py)?);
        let ids = run(py, threads, |progress| engine.add_with_progress(&rows, labels.as_deref(), progress))?;
        Ok((ids.start, ids.end))
    }

    /// A mask over all ids cannot help covering the removed ones.
    fn remove(&self, py: Python<'_>, ids: Ids<'_>, is_mask: bool) -> PyResult<()> {
        let mut engine = self.engine.write(py)?;
        let mut ids = checked(&engine, &ids)?;
        ids.retain(|&id| !is_mask || engine.contains(id));
        engine.remove(&ids).map_err(to_python)
    }

    fn compact(&self, py: Python<'_>, threads: usize) -> PyResult<()> {
        let engine = &mut *self.engine.write(py)?;
        run(py, threads, |progress| engine.compact_with_progress(progress))
    }

    fn labels(&self, py: Python<'_>) -> PyResult<Option<Vec<String>>> {
        self.engine.read(py)?.labels().map_err(to_python)
    }

    fn find_labels(&self, py: Python<'_>, labels: Vec<String>) -> PyResult<Vec<Vec<u32>>> {
        let engine = &*self.engine.read(py)?;
        run(py, 0, |_| engine.find_labels(&labels))
    }

    fn calibrate(
        &self,
        py: Python<'_>,
        sample: Option<Matrix<'_>>,
        radius: Radius<'_>,
        options: &Options,
        threads: usize,
    ) -> PyResult<Calibration> {
        let (sample, radii) =
            (sample.as_ref().map(Matrix::rows).transpose()?.map(|rows| rows.vectors), radius.radii()?);
        let engine = &*self.engine.read(py)?;
        run(py, threads, |progress| {
            engine.calibrate_with_progress(sample.as_ref(), radii, &options.0, progress)
        })
        .map(Calibration)
    }

    fn search<'py>(
        &self,
        py: Python<'py>,
        queries: Matrix<'_>,
        radius: Radius<'_>,
        options: &Options,
        scope: Scope<'_>,
        threads: usize,
    ) -> PyResult<Found<'py>> {
        let (queries, radii, engine) = (queries.rows()?, radius.radii()?, &*self.engine.read(py)?);
        queries.check_rounding(engine.rounding(), engine.metric(), radii)?;
        let (queries, options) = (queries.vectors, scoped(engine, options, scope)?);
        let is_brief = options.algorithm == Algorithm::Auto && options.recall < 1.0 && engine.is_calibrated();
        // Handing one query to another thread would take longer than answering it.
        if let (1, Radii::Same(radius), true) = (queries.len(), radii, is_brief && !self.in_turn) {
            let answer =
                || with_row!(queries.row(0), query => engine.searcher(radius, &options)?.search(query));
            return Ok(found(py, py.detach(answer).map_err(to_python)?, 0));
        }
        let (results, report) =
            run(py, threads, |progress| engine.search_with_report(&queries, radii, &options, progress))?;
        let saturated = if options.algorithm == Algorithm::Beam { report.saturated_queries } else { 0 };
        Ok(found(py, results, saturated))
    }

    fn search_with_estimate<'py>(
        &self,
        py: Python<'py>,
        queries: Matrix<'_>,
        radius: Radius<'_>,
        options: &Options,
        scope: Scope<'_>,
        threads: usize,
    ) -> PyResult<(Found<'py>, Expected)> {
        let (queries, radii, engine) = (queries.rows()?, radius.radii()?, &*self.engine.read(py)?);
        queries.check_rounding(engine.rounding(), engine.metric(), radii)?;
        let (queries, options) = (queries.vectors, scoped(engine, options, scope)?);
        let (results, report) =
            run(py, threads, |progress| engine.search_with_report(&queries, radii, &options, progress))?;
        let used = report.calibration.ok_or_else(|| PyValueError::new_err("only auto has an estimate"))?;
        let shares =
            [used.average_precision, used.query_recall].map(|share| (share.value, share.low, share.high));
        Ok((found(py, results, 0), (shares, used.is_exact(), used.cautious, used.widened)))
    }
}
