//! Our own algorithms as contestants.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use rangeann_core::{RangeResults, Result, Shard, Silent, with_row};
use rangeann_index::{Algorithm, Calibration, EarlyStop, Index, SearchOptions};

use super::{Contestant, Task, Trial, thread_pool};
use crate::variant::{Method, Setting};

/// A batch can take less time than idle cores need to get up to speed, so a warm-up may repeat it.
const WARM_UP: Duration = Duration::from_millis(200);
const MOST_WARM_UP_RUNS: usize = 8;

pub(super) struct Ours<'a> {
    task: Task<'a>,
    pool: rayon::ThreadPool,
    /// By shard and setting, with the seconds that each took.
    calibrations: HashMap<String, (Calibration, f64)>,
}

impl<'a> Ours<'a> {
    pub(super) fn prepare(task: Task<'a>) -> Result<Self> {
        let pool = thread_pool(task.threads())?;
        Ok(Self { task, pool, calibrations: HashMap::new() })
    }

    fn options(
        &mut self,
        index: &Index,
        shard: Shard,
        setting: &Setting,
    ) -> Result<(SearchOptions, Option<f64>)> {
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
        let key = format!("{shard} {}", setting.label());
        if !self.calibrations.contains_key(&key) {
            // On the base's own vectors, so that it never sees the measured queries.
            let started = Instant::now();
            let calibration = index.calibrate(None, self.task.radius, &options)?;
            self.calibrations.insert(key.clone(), (calibration, started.elapsed().as_secs_f64()));
        }
        let (calibration, seconds) = self.calibrations[&key].clone();
        options.calibration = Some(calibration);
        Ok((options, Some(seconds)))
    }

    fn radius(&self) -> f64 {
        if self.task.variant.k.is_some() { f64::INFINITY } else { self.task.radius }
    }

    fn as_batch(&self, index: &Index, options: &SearchOptions, trial: &mut Trial) -> Result<RangeResults> {
        let (queries, radius, started) = (&self.task.site.queries, self.radius(), Instant::now());
        let (results, report) =
            self.pool.install(|| index.search_with_report(queries, radius, options, &Silent))?;
        trial.seconds += started.elapsed().as_secs_f64();
        *trial.distance_computations.get_or_insert(0) += report.distance_computations;
        for stats in &report.per_query {
            let [first, second] = trial.phases.get_or_insert_default();
            *first += stats.first_phase.as_secs_f64();
            *second += stats.second_phase.as_secs_f64();
        }
        Ok(results)
    }

    /// Adds each query's seconds to `times`.
    fn one_at_a_time(
        &self,
        index: &Index,
        options: &SearchOptions,
        times: &mut [f64],
    ) -> Result<RangeResults> {
        let (mut searcher, mut results) = (index.searcher(self.radius(), options)?, RangeResults::default());
        for (query, time) in times.iter_mut().enumerate() {
            let started = Instant::now();
            let answer = with_row!(self.task.site.queries.row(query), values => searcher.search(values))?;
            *time += started.elapsed().as_secs_f64();
            results.append(answer);
        }
        Ok(results)
    }

    /// Shards are searched one at a time. Their times add up, and loading them is not counted.
    fn trial(&mut self, setting: &Setting) -> Result<Trial> {
        let (Task { site, experiment, variant, .. }, mut trial, mut parts) =
            (self.task, Trial::default(), Vec::new());
        let (build, mut times) = (experiment.method.build, vec![0.0; site.queries.len()]);
        for shard in Shard::all(build.shard_count()) {
            let index = site.index(&build.options(Some(site.dataset)), shard)?;
            let (options, calibration_seconds) = self.options(&index, shard, setting)?;
            calibration_seconds
                .into_iter()
                .for_each(|seconds| *trial.calibration_seconds.get_or_insert(0.0) += seconds);
            parts.push(if variant.one_at_a_time {
                self.one_at_a_time(&index, &options, &mut times)?
            } else {
                self.as_batch(&index, &options, &mut trial)?
            });
        }
        let started = Instant::now();
        let results = if parts.len() == 1 { parts.remove(0) } else { RangeResults::merge(&parts, variant.k) };
        trial.seconds += started.elapsed().as_secs_f64() + times.iter().sum::<f64>();
        if variant.one_at_a_time && !times.is_empty() {
            times.sort_by(f64::total_cmp);
            trial.latency = Some([times[times.len() / 2], times[times.len() * 99 / 100]]);
        }
        let Trial { seconds, distance_computations, phases, latency, calibration_seconds, .. } = trial;
        Ok(Trial {
            distance_computations,
            phases,
            latency,
            calibration_seconds,
            ..self.task.trial(&results, seconds)?
        })
    }
}

impl Contestant for Ours<'_> {
    fn run(&mut self, settings: &[Setting]) -> Result<Vec<Trial>> {
        settings.iter().map(|setting| self.trial(setting)).collect()
    }

    fn warm_up(&mut self, setting: &Setting) -> Result<()> {
        let started = Instant::now();
        (0..MOST_WARM_UP_RUNS)
            .take_while(|_| started.elapsed() < WARM_UP)
            .try_for_each(|_| self.trial(setting).map(drop))
    }
}
