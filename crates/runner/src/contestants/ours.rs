//! Our own algorithms as contestants.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use rangeann_core::{Error, RangeResults, Result, Silent, with_row};
use rangeann_index::{Algorithm, Calibration, EarlyStop, Index, SearchOptions};

use super::{Contestant, Task, Trial};
use crate::variant::{Method, Setting};

pub(super) struct Ours<'a> {
    task: Task<'a>,
    index: Arc<Index>,
    pool: rayon::ThreadPool,
    /// By setting, with the seconds that each took.
    calibrations: HashMap<String, (Calibration, f64)>,
}

impl<'a> Ours<'a> {
    pub(super) fn prepare(task: Task<'a>) -> Result<Self> {
        let index = task.site.index(&task.experiment.method.build.options(Some(task.site.dataset)))?;
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(task.threads())
            .build()
            .map_err(|error| Error::Invalid(error.to_string()))?;
        Ok(Self { task, index, pool, calibrations: HashMap::new() })
    }

    fn options(&mut self, setting: &Setting) -> Result<(SearchOptions, Option<f64>)> {
        let (variant, mut options) = (self.task.variant, SearchOptions::default());
        options.algorithm = match variant.algorithm {
            Method::Beam => Algorithm::Beam,
            Method::Doubling => Algorithm::Doubling,
            Method::Greedy => Algorithm::Greedy,
            _ => Algorithm::Auto,
        };
        options.beam = setting.number("beam").map_or(options.beam, |beam| beam as usize);
        options.recall = setting.number("recall").unwrap_or(options.recall);
        options.lambda = variant.lambda.unwrap_or(options.lambda);
        (options.max_results, options.without) = (variant.k, variant.without);
        options.per_query_stats = self.task.experiment.kind.name == "phase-times";
        options.early_stop = setting.number("cutoff").map(|cutoff| {
            let mut stop = EarlyStop::new(cutoff);
            (stop.metric, stop.visit_limit) =
                (variant.early_stop_metric.unwrap_or_default(), variant.visit_limit);
            stop
        });
        if options.algorithm != Algorithm::Auto {
            return Ok((options, None));
        }
        if !self.calibrations.contains_key(&setting.label()) {
            // On the base's own vectors, so that it never sees the measured queries.
            let started = Instant::now();
            let calibration = self.index.calibrate(None, self.task.radius, &options)?;
            self.calibrations.insert(setting.label(), (calibration, started.elapsed().as_secs_f64()));
        }
        let (calibration, seconds) = self.calibrations[&setting.label()].clone();
        options.calibration = Some(calibration);
        Ok((options, Some(seconds)))
    }

    fn radius(&self) -> f64 {
        if self.task.variant.k.is_some() { f64::INFINITY } else { self.task.radius }
    }

    fn as_batch(&self, options: &SearchOptions) -> Result<Trial> {
        let (index, queries, radius, started) =
            (&self.index, &self.task.site.queries, self.radius(), Instant::now());
        let (results, report) =
            self.pool.install(|| index.search_with_report(queries, radius, options, &Silent))?;
        let trial = self.task.trial(&results, started.elapsed().as_secs_f64())?;
        let add = |[first, second]: [f64; 2], stats: &rangeann_index::QueryStats| {
            [first + stats.first_phase.as_secs_f64(), second + stats.second_phase.as_secs_f64()]
        };
        let phases = (!report.per_query.is_empty()).then(|| report.per_query.iter().fold([0.0; 2], add));
        Ok(Trial { distance_computations: Some(report.distance_computations), phases, ..trial })
    }

    fn one_at_a_time(&self, options: &SearchOptions) -> Result<Trial> {
        let (mut searcher, queries) = (self.index.searcher(self.radius(), options)?, &self.task.site.queries);
        let (mut results, mut times) = (RangeResults::default(), Vec::new());
        for query in 0..queries.len() {
            let started = Instant::now();
            let answer = with_row!(queries.row(query), values => searcher.search(values))?;
            times.push(started.elapsed().as_secs_f64());
            results.append(answer);
        }
        times.sort_by(f64::total_cmp);
        let latency = (!times.is_empty()).then(|| [times[times.len() / 2], times[times.len() * 99 / 100]]);
        Ok(Trial { latency, ..self.task.trial(&results, times.iter().sum())? })
    }
}

impl Contestant for Ours<'_> {
    fn run(&mut self, settings: &[Setting]) -> Result<Vec<Trial>> {
        let trial = |setting| {
            let (options, calibration_seconds) = self.options(setting)?;
            let trial = if self.task.variant.one_at_a_time {
                self.one_at_a_time(&options)
            } else {
                self.as_batch(&options)
            };
            Ok(Trial { calibration_seconds, ..trial? })
        };
        settings.iter().map(trial).collect()
    }
}
