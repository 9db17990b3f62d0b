//! Our own algorithms as contestants.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use rangeann_core::{RangeResults, Result, Silent, Vectors, with_row};
use rangeann_datasets::cache;
use rangeann_index::{Calibration, EarlyStop, Index, SearchOptions};
use rangeann_measurements::{Algorithm, Kind, name_of};
use serde::Deserialize;

use super::{Contestant, Run, Task, thread_pool};
use crate::trial::Trial;
use crate::variant::Setting;

/// A batch can take less time than idle cores need to get up to speed, so a warm-up may repeat it.
const MOST_WARM_UP_RUNS: usize = 8;

/// Queries without a match decide no accuracy, and so many of them give their mean work to within a percent.
const MOST_UNMATCHED: usize = 10_000;

pub(super) struct Ours<'a> {
    task: Task<'a>,
    pool: rayon::ThreadPool,
    /// By setting, with the seconds that each took.
    calibrations: HashMap<String, (Calibration, f64)>,
}

impl<'a> Ours<'a> {
    pub(super) fn prepare(task: Task<'a>) -> Result<Self> {
        let pool = thread_pool(task.threads())?;
        Ok(Self { task, pool, calibrations: HashMap::new() })
    }

    fn options(&mut self, index: &Index, setting: &Setting) -> Result<(SearchOptions, Option<f64>)> {
        let (variant, mut options) = (self.task.variant, SearchOptions::default());
        options.algorithm = name_of(&variant.algorithm).parse()?;
        options.beam = setting.number("beam").map_or(options.beam, |beam| beam as usize);
        options.recall = setting.number("recall").unwrap_or(options.recall);
        options.lambda = variant.lambda.one().unwrap_or(options.lambda);
        (options.max_results, options.without) = (variant.k.one(), variant.without);
        options.restart = variant.restart.unwrap_or(false);
        options.early_stop = setting.number("cutoff").map(|cutoff| {
            let mut stop = EarlyStop::new(cutoff);
            stop.metric = variant.early_stop_metric.unwrap_or_default();
            stop.visit_limit = setting.number("visit_limit").map(|limit| limit as usize);
            stop.weights =
                setting.0.get("weights").and_then(|weights| Deserialize::deserialize(weights).ok());
            stop
        });
        // The index stores no calibration for a search that lacks a technique.
        if options.without.is_none() {
            return Ok((options, None));
        }
        let key = setting.label();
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
        if self.task.variant.k.one().is_some() { f64::INFINITY } else { self.task.radius }
    }

    fn as_batch(
        &self,
        index: &Index,
        queries: &Vectors<'_>,
        options: &SearchOptions,
        is_timed: bool,
        trial: &mut Trial,
    ) -> Result<RangeResults> {
        let (radius, started) = (self.radius(), Instant::now());
        let search = || index.search_with_report(queries, radius, options, &Silent);
        // No answer depends on the threads, so an untimed run takes them all.
        let (results, report) = if is_timed { self.pool.install(search) } else { search() }?;
        // Shards are loaded one at a time, which is not counted.
        trial.seconds = (started.elapsed() - report.opening_time).as_secs_f64();
        trial.distance_computations = Some(report.distance_computations);
        for stats in &report.per_query {
            trial.work_of_each.push(stats.distance_computations);
            let [first, second] = trial.phases.get_or_insert_default();
            *first += stats.first_phase.as_secs_f64();
            *second += stats.second_phase.as_secs_f64();
        }
        Ok(results)
    }

    fn one_at_a_time(
        &self,
        index: &Index,
        queries: &Vectors<'_>,
        options: &SearchOptions,
        trial: &mut Trial,
    ) -> Result<RangeResults> {
        let started = Instant::now();
        let (mut searcher, mut results) = (index.searcher(self.radius(), options)?, RangeResults::default());
        let (setting_up, mut times) = (started.elapsed().as_secs_f64(), Vec::with_capacity(queries.len()));
        for query in 0..queries.len() {
            let started = Instant::now();
            let answer = with_row!(queries.row(query), values => searcher.search(values))?;
            times.push(started.elapsed().as_secs_f64());
            results.append(answer);
        }
        times.sort_by(f64::total_cmp);
        trial.seconds = setting_up + times.iter().sum::<f64>();
        trial.latency = (!times.is_empty()).then(|| [times[times.len() / 2], times[times.len() * 99 / 100]]);
        Ok(results)
    }

    fn trial(&mut self, Run { setting, queries }: Run<'_>, is_timed: bool) -> Result<(Trial, RangeResults)> {
        let Task { workload, experiment, recipe, variant, .. } = self.task;
        let index = workload.all_shards(recipe, variant.one_at_a_time)?;
        let (mut options, calibration_seconds) = self.options(&index, setting)?;
        // The bootstrap needs each query's work, and reading the clock for it would slow a timed run.
        options.per_query_stats =
            variant.algorithm.searches_our_graph() && (!is_timed || experiment.kind == Kind::PhaseTimes);
        let mut trial = Trial { calibration_seconds, ..Trial::default() };
        let results = if variant.one_at_a_time {
            self.one_at_a_time(&index, &queries.vectors, &options, &mut trial)?
        } else {
            self.as_batch(&index, &queries.vectors, &options, is_timed, &mut trial)?
        };
        Ok((trial, results))
    }

    /// An untimed run. Of very many queries it takes only some, and scales its work and its time to all.
    fn scored(&mut self, run: Run<'_>) -> Result<Trial> {
        let picks = run.queries.probes(MOST_UNMATCHED);
        let is_sampled =
            self.takes_samples() && !self.task.variant.one_at_a_time && picks.len() < run.queries.len();
        let sample = is_sampled.then(|| run.queries.select(&picks));
        let queries = sample.as_ref().unwrap_or(run.queries);
        let (trial, results) = self.trial(Run { queries, ..run }, false)?;
        let mut trial = queries.score(&results, trial)?;
        if let Some((all, own)) =
            trial.resampled.as_ref().zip(trial.distance_computations).filter(|_| is_sampled)
        {
            trial.seconds *= all.work() / own as f64;
            (trial.distance_computations, trial.counted_queries) =
                (Some(all.work().round() as u64), Some(picks.len()));
        }
        Ok(trial)
    }

    /// Everything that decides an untimed run on one workload. Its queries are all, or those with a match.
    fn key(&self, Run { setting, queries }: Run<'_>) -> String {
        let Task { variant: v, recipe, radius, .. } = self.task;
        let search = (&v.algorithm, &v.lambda, v.restart, &v.k, v.without, v.one_at_a_time);
        cache::key(&(search, v.early_stop_metric, setting, recipe.key(), radius, queries.len()))
    }
}

impl Contestant for Ours<'_> {
    fn try_out(&mut self, run: Run<'_>) -> Result<Trial> {
        let (key, known) = (self.key(run), &self.task.workload.trials);
        if !known.borrow().contains_key(&key) {
            let trial = self.scored(run)?;
            known.borrow_mut().insert(key.clone(), trial);
        }
        let mut trial = known.borrow()[&key].clone();
        if !self.task.variant.one_at_a_time {
            trial.seconds *= rayon::current_num_threads() as f64 / self.task.threads() as f64;
        }
        Ok(trial)
    }

    /// `auto` chooses its rules by the batch, and gains from its size.
    fn takes_samples(&self) -> bool {
        self.task.variant.algorithm != Algorithm::Auto
    }

    fn time(&mut self, runs: &[Run<'_>], warm_up: Duration) -> Result<Vec<Trial>> {
        let started = Instant::now();
        for &first in runs.iter().take(1).cycle().take(MOST_WARM_UP_RUNS) {
            if started.elapsed() >= warm_up {
                break;
            }
            self.trial(first, true)?;
        }
        runs.iter().map(|&run| Ok(self.trial(run, true)?.0)).collect()
    }
}
