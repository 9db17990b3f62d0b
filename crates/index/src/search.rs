//! Searching an index, a batch or one query at a time.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use rangeann_core::{Neighbor, Progress, Radii, RangeResults, Result, Scalar, Silent, Unit, Vectors, ensure};
use rayon::prelude::*;

use crate::auto::batch::{Batch, order_by_cell};
use crate::auto::nearest::tighten_all;
use crate::auto::single::Single;
use crate::auto::{Calibration, Technique};
use crate::gather::{Gather, Output, Work};
use crate::paper::{PaperSearch, StopReading};
use crate::{Algorithm, Index, QueryStats, Report, SearchOptions};

impl Index {
    /// Finds the vectors within `radii` of each query, on rayon's current thread pool.
    ///
    /// `radii` is one `f64`, or a `&[f64]` with a radius for each query. Queries may have another
    /// element type than the index, and are never rounded to it.
    pub fn search<'r>(
        &self,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
    ) -> Result<RangeResults> {
        Ok(self.search_with_report(queries, radii, options, &Silent)?.0)
    }

    /// As [`search`](Self::search), reporting to `progress`, and also saying what was done.
    pub fn search_with_report<'r>(
        &self,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<(RangeResults, Report)> {
        self.search_for(Output::Rows, queries, radii.into(), options, progress)
    }

    /// Calibrates the `auto` search once, for use in [`SearchOptions::calibration`].
    ///
    /// `sample` should be like the queries to come. Without one, the index's own vectors stand in,
    /// and the recall holds only for queries that are like them.
    pub fn calibrate<'r>(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
    ) -> Result<Calibration> {
        self.calibrate_with_progress(sample, radii.into(), options, &Silent)
    }

    #[doc(hidden)]
    pub fn calibrate_with_progress(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        ensure!(
            sample.is_some() || matches!(radii, Radii::Same(_)),
            "a radius for each query needs a sample of queries"
        );
        self.check(sample.unwrap_or(&self.store.select(0..0)), radii, options)?;
        self.calibrate_on(sample, radii, None, options, progress)
    }

    /// The calibration that a search of this batch would make for itself.
    #[doc(hidden)]
    pub fn calibrate_for_batch(
        &self,
        queries: &Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        self.check(queries, radii, options)?;
        match self.sample_for_batch(queries.len()) {
            most @ Some(_) => self.calibrate_on(Some(queries), radii, most, options, progress),
            None => Ok(Calibration::exact(self, radii, options)),
        }
    }

    /// Prepares to answer queries one at a time. Make one for each thread and keep it.
    ///
    /// For `auto` without a [`SearchOptions::calibration`], this calibrates on the index's own vectors.
    pub fn searcher(&self, radius: f64, options: &SearchOptions) -> Result<Searcher<'_>> {
        self.check(&self.store.select(0..0), radius.into(), options)?;
        let engine = match (options.algorithm, &options.calibration) {
            (Algorithm::Auto, Some(calibration)) => {
                calibration.check(self, radius.into(), options)?;
                Engine::Auto(Single::new(self, calibration.rule))
            }
            (Algorithm::Auto, None) => {
                Engine::Auto(Single::new(self, self.calibrate(None, radius, options)?.rule))
            }
            _ => Engine::Paper(PaperSearch::new(self)),
        };
        Ok(Searcher {
            index: self,
            radius,
            options: options.clone(),
            engine,
            matches: Vec::new(),
            spare: Vec::new(),
        })
    }

    fn check(&self, queries: &Vectors<'_>, radii: Radii<'_>, options: &SearchOptions) -> Result<()> {
        options.check()?;
        queries.check_queries(self.metric(), self.dim())?;
        radii.check(self.metric(), queries.len())
    }

    pub(crate) fn search_for(
        &self,
        output: Output,
        queries: &Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<(RangeResults, Report)> {
        let (started, mut report) = (Instant::now(), Report::default());
        if options.algorithm == Algorithm::Auto && options.calibration.is_none() {
            report.calibration = Some(self.calibrate_for_batch(queries, radii, options, progress)?);
            report.calibration_time = started.elapsed();
        }
        self.check(queries, radii, options)?;
        if let Some(calibration) =
            options.calibration.as_ref().filter(|_| options.algorithm == Algorithm::Auto)
        {
            calibration.check(self, radii, options)?;
            report.calibration = Some(calibration.clone());
        }
        progress.begin("searching", queries.len() as u64, Unit::Items);
        let gather = Gather::new(self, output, options.max_results, options.match_budget, progress);
        let results = match &report.calibration {
            Some(calibration) => self.search_auto(queries, radii, options, calibration, &gather)?,
            None => self.search_paper(queries, radii, options, &gather, &mut report)?,
        };
        Work { distances: report.distance_computations, bytes: report.bytes_read } = gather.work();
        report.search_time = started.elapsed() - report.calibration_time;
        Ok((results, report))
    }

    fn search_auto(
        &self,
        queries: &Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
        calibration: &Calibration,
        gather: &Gather<'_>,
    ) -> Result<RangeResults> {
        if options.without == Some(Technique::Batching) {
            return gather.run(
                queries.len(),
                &Vec::from_iter(0..queries.len() as u32),
                || Single::new(self, calibration.rule),
                |single, query| {
                    let work = single.search(
                        &queries.slice(query..query + 1),
                        radii.get(query),
                        options.max_results,
                    );
                    (&single.verifier.matches, work)
                },
            );
        }
        let radii = tighten_all(self, queries, radii.to_vec(queries.len()), options.max_results);
        Batch { index: self, rule: calibration.rule.as_ref(), gather }.search(queries, &radii)
    }

    fn search_paper(
        &self,
        queries: &Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
        gather: &Gather<'_>,
        report: &mut Report,
    ) -> Result<RangeResults> {
        let per_query =
            Mutex::new(vec![QueryStats::default(); if options.per_query_stats { queries.len() } else { 0 }]);
        // Near queries go one after another, and find in cache what the last one read. No answer changes.
        let (order, saturated) = (order_by_cell(&self.cells, queries), AtomicU64::new(0));
        let results = gather.run(
            queries.len(),
            &order,
            || PaperSearch::new(self),
            |search, query| {
                let stats = search.run(queries.row(query), radii.get(query), options);
                if stats.saturated {
                    saturated.fetch_add(1, Ordering::Relaxed);
                }
                if options.per_query_stats {
                    per_query.lock().into_iter().for_each(|mut all| all[query] = stats);
                }
                (&search.matches, Work { distances: stats.distance_computations, bytes: 0 })
            },
        );
        (report.saturated_queries, report.per_query) =
            (saturated.into_inner(), per_query.into_inner().unwrap_or_default());
        results
    }

    /// Each query's early-stopping metrics just before visit `step` of a beam search, if it gets there.
    #[doc(hidden)]
    pub fn stop_readings(
        &self,
        queries: &Vectors<'_>,
        radius: f64,
        beam: usize,
        step: usize,
    ) -> Result<Vec<Option<StopReading>>> {
        self.check(queries, radius.into(), &SearchOptions { beam, ..SearchOptions::default() })?;
        let read =
            |search: &mut PaperSearch<'_>, query| search.read_metrics(queries.row(query), radius, beam, step);
        Ok((0..queries.len()).into_par_iter().map_init(|| PaperSearch::new(self), read).collect())
    }
}

#[expect(clippy::large_enum_variant, reason = "there is one for each thread")]
enum Engine<'a> {
    Auto(Single<'a>),
    Paper(PaperSearch<'a>),
}

/// Answers one query at a time on the calling thread, reusing its memory. See [`Index::searcher`].
pub struct Searcher<'a> {
    index: &'a Index,
    radius: f64,
    options: SearchOptions,
    engine: Engine<'a>,
    matches: Vec<Neighbor>,
    spare: Vec<Neighbor>,
}

impl Searcher<'_> {
    /// The matches of `query`, as results that hold one query.
    pub fn search<T: Scalar>(&mut self, query: &[T]) -> Result<RangeResults> {
        let query = Vectors::new(query, query.len())?;
        query.check_queries(self.index.metric(), self.index.dim())?;
        let nodes = match &mut self.engine {
            Engine::Auto(single) => {
                single.search(&query, self.radius, self.options.max_results);
                &single.verifier.matches
            }
            Engine::Paper(search) => {
                search.run(query.row(0), self.radius, &self.options);
                &search.matches
            }
        };
        self.matches.clear();
        self.index.store.expand(nodes, self.options.max_results, &mut self.matches, &mut self.spare);
        let mut results = RangeResults::default();
        results.push(&self.matches, self.options.max_results);
        Ok(results)
    }
}
