//! The index, which any number of Python's threads may search and change.

use std::path::PathBuf;
use std::sync::RwLockReadGuard;
use std::sync::atomic::{AtomicBool, Ordering};

use numpy::PyReadonlyArray1;
use pyo3::exceptions::{PyKeyError, PyValueError};
use pyo3::prelude::*;
use rangeann_core::with_row;
use rangeann_index::{
    self as engine, Algorithm, BuildOptions, IdSet, OpenOptions, Progress, Radii, RadiusHint, RangeResults,
    Report, Residence, Rows, SearchOptions, Vectors,
};

use crate::arrays::{Array, Found, Radius, as_ids, found, to_array};
use crate::matrix::{Matrix, Source};
use crate::options::{Calibration, Options};
use crate::shared::{Access, Shared};
use crate::work::{note_hint, run, run_for, to_python};

/// The degree, the build beam, alpha, whether it is plain, and whether to build it now.
type Graph = (Option<usize>, Option<usize>, Option<f64>, bool, bool);

#[derive(FromPyObject)]
enum Ids<'py> {
    Numbers(PyReadonlyArray1<'py, i64>),
    Mask(PyReadonlyArray1<'py, bool>),
}

/// The user's ids as text, and whether some were given so.
type Labels = (Vec<String>, bool);

/// The ids that are allowed, and the inner radius.
type Scope<'py> = (Option<Ids<'py>>, Option<f64>);

/// Average precision and query recall with their intervals, whether it was exact, cautious and widened, and the audited
/// queries.
type Expected = ([(f64, f64, f64); 2], bool, bool, bool, usize);

/// `name` is that of the argument.
fn checked(engine: &engine::Index, ids: &Ids<'_>, name: &str) -> PyResult<Vec<u32>> {
    let named = |error| PyValueError::new_err(format!("{name}: {error}"));
    match ids {
        Ids::Mask(mask) => engine.ids_of_mask(mask.as_slice()?).map_err(named),
        Ids::Numbers(numbers) => {
            let numbers = numbers.as_slice()?.iter().map(|&number| i128::from(number));
            engine.check_not_mask(numbers.clone()).map_err(named)?;
            numbers.map(|number| engine.checked_id(number).map_err(to_python)).collect()
        }
    }
}

fn scoped(engine: &engine::Index, options: &Options, scope: Scope<'_>) -> PyResult<SearchOptions> {
    let mut options = options.0.clone();
    options.allow = scope.0.map(|ids| checked(engine, &ids, "allow")).transpose()?.map(IdSet::from_iter);
    options.inner_radius = scope.1;
    Ok(options)
}

fn as_queries<'a>(
    engine: &engine::Index,
    queries: &'a mut Matrix<'_>,
    radii: Radii<'_>,
) -> PyResult<Vectors<'a>> {
    queries.match_precision(|| (engine.element(), engine.rounding()), engine.metric(), radii)?;
    queries.rows()
}

#[pyclass(frozen)]
pub(crate) struct Index {
    engine: Shared<engine::Index>,
    /// Its shards are to be opened one at a time.
    in_turn: bool,
    /// The user has been told that a radius matched most of the rows.
    has_hinted: AtomicBool,
}

impl Index {
    fn of(engine: engine::Index, in_turn: bool) -> Self {
        Self { engine: Shared::new(engine), in_turn, has_hinted: false.into() }
    }

    /// The index, for a call that builds its graph if it `needs_graph` and has none.
    fn read_for(&self, py: Python<'_>, needs_graph: bool) -> PyResult<RwLockReadGuard<'_, engine::Index>> {
        let engine = self.engine.read(py)?;
        // The thread that a fork has left behind may have been building it.
        if needs_graph && !engine.has_graph() {
            self.engine.check_fork(Access::Write)?;
        }
        Ok(engine)
    }

    fn hint(
        &self,
        engine: &engine::Index,
        (queries, results): (&Vectors<'_>, &RangeResults),
        progress: &dyn Progress,
    ) {
        if results.total() > 0 && !self.has_hinted.load(Ordering::Relaxed) {
            self.has_hinted.fetch_or(
                note_hint(RadiusHint::for_index(results.total(), engine, queries), progress),
                Ordering::Relaxed,
            );
        }
    }

    fn search_batch(
        &self,
        py: Python<'_>,
        engine: &engine::Index,
        (queries, radii, options): (&Vectors<'_>, Radii<'_>, &SearchOptions),
        threads: usize,
    ) -> PyResult<(RangeResults, Report)> {
        let rows = if engine.is_brief(queries.len(), options) { 0 } else { engine.len() };
        run_for(py, (threads, [rows, engine.dim(), queries.len()]), |progress| {
            let outcome = engine.search_with_report(queries, radii, options, progress)?;
            if options.max_results.is_none() {
                self.hint(engine, (queries, &outcome.0), progress);
            }
            Ok(outcome)
        })
    }
}

#[pymethods]
impl Index {
    #[new]
    fn new(
        py: Python<'_>,
        mut base: Matrix<'_>,
        metric: &str,
        seed: u64,
        graph: Graph,
        labels: Option<Labels>,
        threads: usize,
    ) -> PyResult<Self> {
        let metric = metric.parse().map_err(to_python)?;
        let base = &*base.keep_precision(metric).and_then(|()| base.base())?;
        let ((degree, build_beam, alpha, plain, with_graph), mut options) = (graph, BuildOptions::default());
        options.degree = degree.unwrap_or(options.degree);
        options.build_beam = build_beam.unwrap_or(options.build_beam);
        options.alpha = alpha.unwrap_or(options.alpha);
        (options.seed, options.plain) = (seed, plain);
        options.with_graph = with_graph || degree.or(build_beam).is_some() || alpha.is_some();
        let compared = if options.with_graph { base.count() } else { 0 };
        run_for(py, (threads, [base.count(), base.dim(), compared]), |_| {
            let mut engine = engine::Index::build(base, metric, &options)?;
            labels.iter().try_for_each(|(labels, _)| engine.set_labels(labels))?;
            if let Some((_, true)) = labels {
                engine.keep_labels_as_text();
            }
            Ok(Self::of(engine, false))
        })
    }

    #[staticmethod]
    fn for_self_search(
        py: Python<'_>,
        mut base: Matrix<'_>,
        metric: &str,
        recall: f64,
        threads: usize,
    ) -> PyResult<Self> {
        let metric = metric.parse().map_err(to_python)?;
        let base = &*base.keep_precision(metric).and_then(|()| base.base())?;
        let build = |_: &dyn Progress| engine::Index::for_self_search(base, metric, recall);
        run_for(py, (threads, [base.count(), base.dim(), 0]), build).map(|engine| Self::of(engine, false))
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
            .map(|engine| Self::of(engine, one_at_a_time))
    }

    fn has_graph(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.engine.read(py)?.has_graph())
    }

    fn build_graph(&self, py: Python<'_>, threads: usize) -> PyResult<()> {
        let engine = &*self.read_for(py, true)?;
        run(py, threads, |progress| engine.build_graph(progress))
    }

    fn export_graph(&self, py: Python<'_>, path: PathBuf, format: &str) -> PyResult<()> {
        let engine = &*self.read_for(py, true)?;
        run(py, 0, |_| engine.export_graph(&path, format.parse()?))
    }

    fn save(&self, py: Python<'_>, path: PathBuf, force: bool) -> PyResult<()> {
        let engine = &*self.engine.read(py)?;
        run(py, 0, |_| if force { engine.overwrite(&path) } else { engine.save(&path) })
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
        mut rows: Matrix<'_>,
        labels: Option<Labels>,
        replace: bool,
        threads: usize,
    ) -> PyResult<(u32, u32)> {
        let engine = &mut *self.engine.write(py)?;
        if engine.needs_doubles(rows.rounding()) {
            rows.widen()?;
        }
        let (rows, (labels, are_text)) = (&*rows.base()?, labels.unzip());
        let ids = run(py, threads, |progress| match labels.as_deref() {
            Some(labels) if replace => engine.upsert(rows, labels),
            labels => engine.add_with_progress(rows, labels, progress),
        })?;
        if are_text == Some(true) && !ids.is_empty() {
            engine.keep_labels_as_text();
        }
        Ok((ids.start, ids.end))
    }

    fn remove(&self, py: Python<'_>, ids: Ids<'_>) -> PyResult<()> {
        let mut engine = self.engine.write(py)?;
        let ids = checked(&engine, &ids, "ids")?;
        engine.remove(&ids).map_err(to_python)
    }

    fn compact(&self, py: Python<'_>, threads: usize) -> PyResult<()> {
        let engine = &mut *self.engine.write(py)?;
        run(py, threads, |_| engine.compact())
    }

    fn labels(&self, py: Python<'_>) -> PyResult<Option<Vec<String>>> {
        let engine = &*self.engine.read(py)?;
        run(py, 0, |_| engine.labels())
    }

    /// That of -1, which pads a list of the nearest, is empty.
    fn labels_of(&self, py: Python<'_>, ids: PyReadonlyArray1<'_, i64>) -> PyResult<Vec<String>> {
        let engine = &*self.engine.read(py)?;
        let label = |&id: &i64| {
            if id == -1 {
                Ok(String::new())
            } else {
                Ok(engine.label(engine.checked_id(id.into())?)?.into_owned())
            }
        };
        ids.as_slice()?.iter().map(label).collect::<engine::Result<_>>().map_err(to_python)
    }

    fn ids_of(&self, py: Python<'_>, labels: Vec<String>) -> PyResult<Vec<u32>> {
        self.engine.read(py)?.ids_of(&labels).map_err(|error| PyKeyError::new_err(error.to_string()))
    }

    fn ids<'py>(&self, py: Python<'py>) -> PyResult<Array<'py, i64>> {
        Ok(as_ids(py, self.engine.read(py)?.ids()))
    }

    fn get<'py>(&self, py: Python<'py>, ids: Ids<'_>) -> PyResult<Bound<'py, PyAny>> {
        let engine = &*self.engine.read(py)?;
        let ids = match &ids {
            Ids::Mask(_) => checked(engine, &ids, "ids")?,
            // The same row may well be asked for many times.
            Ids::Numbers(numbers) => numbers
                .as_slice()?
                .iter()
                .map(|&id| engine.checked_id(id.into()).map_err(to_python))
                .collect::<PyResult<_>>()?,
        };
        to_array(py, &py.detach(|| engine.get(&ids)).map_err(to_python)?)
    }

    fn source(&self, py: Python<'_>) -> PyResult<Source> {
        let engine = self.engine.read(py)?;
        Ok(Source { rounding: engine.rounding(), columns: engine.columns().cloned(), as_doubles: None })
    }

    /// Those of its shards, if it has several.
    fn shard_files(&self, py: Python<'_>) -> PyResult<Vec<PathBuf>> {
        let engine = self.engine.read(py)?;
        Ok(Some(engine.files())
            .filter(|files| files.len() > 1)
            .into_iter()
            .flatten()
            .map(PathBuf::from)
            .collect())
    }

    fn has_labels(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.engine.read(py)?.has_labels())
    }

    fn has_numeric_labels(&self, py: Python<'_>) -> PyResult<bool> {
        self.engine.read(py)?.has_numeric_labels().map_err(to_python)
    }

    fn zero_rows(&self, py: Python<'_>) -> PyResult<usize> {
        Ok(self.engine.read(py)?.zero_rows())
    }

    fn calibrate(
        &self,
        py: Python<'_>,
        mut sample: Option<Matrix<'_>>,
        radius: Radius<'_>,
        options: &Options,
        threads: usize,
    ) -> PyResult<Calibration> {
        let (engine, radii) = (&*self.engine.read(py)?, radius.radii()?);
        let sample = sample.as_mut().map(|sample| as_queries(engine, sample, radii)).transpose()?;
        run(py, threads, |_| engine.calibrate(sample.as_ref(), radii, &options.0)).map(Calibration)
    }

    fn search<'py>(
        &self,
        py: Python<'py>,
        mut queries: Matrix<'_>,
        radius: Radius<'_>,
        options: &Options,
        scope: Scope<'_>,
        threads: usize,
    ) -> PyResult<Found<'py>> {
        let engine = &*self.read_for(py, options.0.algorithm != Algorithm::Auto)?;
        let (radii, options) = (radius.radii()?, scoped(engine, options, scope)?);
        let queries = as_queries(engine, &mut queries, radii)?;
        let is_brief = options.algorithm == Algorithm::Auto && options.recall < 1.0 && engine.is_calibrated();
        // Handing one query to another thread would take longer than answering it.
        if let (1, Radii::Same(radius), true) = (queries.len(), radii, is_brief && !self.in_turn) {
            let answer = || {
                let query = queries.aligned(engine.dim(), engine.columns())?;
                engine.rounding().check(query.rounding(), engine.metric(), radii)?;
                with_row!(query.row(0), query => engine.searcher(radius, &options)?.search(query))
            };
            let results = py.detach(answer).map_err(to_python)?;
            if 2 * results.total() > engine.len() as u64
                && options.max_results.is_none()
                && !self.has_hinted.load(Ordering::Relaxed)
            {
                run(py, threads, |progress| {
                    self.hint(engine, (&queries, &results), progress);
                    Ok(())
                })?;
            }
            return Ok(found(py, results, 0));
        }
        let (results, report) = self.search_batch(py, engine, (&queries, radii, &options), threads)?;
        let saturated = if options.algorithm == Algorithm::Beam { report.saturated_queries } else { 0 };
        Ok(found(py, results, saturated))
    }

    fn count<'py>(
        &self,
        py: Python<'py>,
        mut queries: Matrix<'_>,
        radius: Radius<'_>,
        options: &Options,
        scope: Scope<'_>,
        threads: usize,
    ) -> PyResult<Array<'py, i64>> {
        let (radii, engine) = (radius.radii()?, &*self.engine.read(py)?);
        let (queries, options) = (as_queries(engine, &mut queries, radii)?, scoped(engine, options, scope)?);
        let counts = run(py, threads, |_| engine.count(&queries, radii, &options))?;
        Ok(as_ids(py, counts.into_iter().map(|count| count as u32)))
    }

    fn search_with_estimate<'py>(
        &self,
        py: Python<'py>,
        mut queries: Matrix<'_>,
        radius: Radius<'_>,
        options: &Options,
        scope: Scope<'_>,
        threads: usize,
    ) -> PyResult<(Found<'py>, Expected)> {
        let (radii, engine) = (radius.radii()?, &*self.engine.read(py)?);
        let (queries, options) = (as_queries(engine, &mut queries, radii)?, scoped(engine, options, scope)?);
        let (results, report) = self.search_batch(py, engine, (&queries, radii, &options), threads)?;
        let used = report.calibration.ok_or_else(|| PyValueError::new_err("only auto has an estimate"))?;
        let shares =
            [used.average_precision, used.query_recall].map(|share| (share.value, share.low, share.high));
        Ok((
            found(py, results, 0),
            (shares, used.is_exact(), used.cautious, used.widened, used.audited_queries),
        ))
    }
}
