//! One variant on one index: its points, their timed runs, and their rows.

use std::collections::BTreeMap;
use std::time::Duration;

use rangeann_core::{Result, files};
use rangeann_datasets::cache;
use rangeann_measurements::{Algorithm, CurveEnd, Kind, Timing};

use super::explore::{Explorer, Point};
use super::lines::{self, Line};
use super::sample;
use crate::contestants::{Contestant, Queries, Run, Task};
use crate::machine::Machine;
use crate::target::Target;
use crate::trial::{Trial, round};

/// A run that decides a ratio gets this many times the seconds of one that only draws a curve.
const COMPARED_WEIGHT: f64 = 3.0;

/// A cold start does not show in a run that is longer than this.
const BRIEF_SECONDS: f64 = 1.0;
const MOST_WARM_UP_SECONDS: f64 = 0.2;

pub(super) struct Series<'a> {
    task: Task<'a>,
    contestant: Box<dyn Contestant + 'a>,
    mean_matches: f64,
    points: Vec<Point>,
    /// Each target with its column `resampled_work`.
    resampled: Vec<(Target, String)>,
    /// For each point, one query in how many is timed.
    strides: Vec<usize>,
    samples: BTreeMap<usize, Queries<'static>>,
    /// The seconds of one run that only draws a curve.
    allowed: f64,
    rows: Vec<Timing>,
}

impl Point {
    fn is_compared(&self) -> bool {
        !self.reaches.is_empty() || !self.misses.is_empty()
    }

    /// A point that only comes closest to a target is timed if it lies on a curve.
    fn is_timed(&self) -> bool {
        !self.reaches.is_empty() || self.curve_end.is_some_and(|end| end != CurveEnd::Outpaced)
    }

    fn weight(&self) -> f64 {
        if self.is_compared() { COMPARED_WEIGHT } else { 1.0 }
    }
}

impl<'a> Series<'a> {
    pub(super) fn new(task: Task<'a>, contestant: Box<dyn Contestant + 'a>, mean_matches: f64) -> Self {
        let (points, resampled, strides, samples, rows) = Default::default();
        Self { task, contestant, mean_matches, points, resampled, strides, samples, allowed: 0.0, rows }
    }

    /// Finds the settings to time, given the variants that came `before`. A peer's are kept beside its index.
    pub(super) fn explore<'b>(&mut self, lines: &[Line], before: impl Iterator<Item = &'b Self>) -> Result<()>
    where
        'a: 'b,
    {
        let Task { workload, experiment, variant, radius, .. } = self.task;
        let rivals = Vec::from_iter(before.filter(|other| self.is_rival_of(other)));
        let names = Vec::from_iter(rivals.iter().map(|other| other.task.variant));
        let question = (&workload.identity, radius, &experiment.method.targets, experiment.method.has_curves);
        let key = cache::key(&(
            env!("RANGEANN_SOURCE_OF_SETTINGS"),
            question,
            (variant, names, lines),
            Machine::this(),
        ));
        let path = self.contestant.workspace().map(|own| own.join(format!("settings-{key}.json")));
        if let Some(kept) =
            path.as_ref().and_then(|path| serde_json::from_slice(&std::fs::read(path).ok()?).ok())
        {
            (self.points, self.resampled) = kept;
            return Ok(());
        }
        let reaching =
            rivals.iter().flat_map(|other| &other.points).filter(|point| !point.reaches.is_empty());
        let quickest = (self.is_rival_of(self) && experiment.method.targets.len() == 1)
            .then(|| reaching.map(|point| point.trial.seconds).fold(f64::INFINITY, f64::min));
        let (task, contestant) = (self.task, self.contestant.as_mut());
        let mut explorer =
            Explorer { task, contestant, points: &mut self.points, tried: Vec::new(), quickest };
        let outcome = explorer.explore(lines);
        let targets = task.experiment.method.targets.iter();
        self.resampled = targets.map(|target| (*target, explorer.relative_work(target))).collect();
        outcome?;
        workload.progress.step(0)?;
        path.map_or(Ok(()), |path| {
            files::write(&path, serde_json::json!([self.points, self.resampled]).to_string())
        })
    }

    /// Whether the benchmark shows only the better of the two: they are one library on one task.
    fn is_rival_of(&self, other: &Self) -> bool {
        let [own, theirs] = [self, other]
            .map(|Self { task, .. }| (&task.variant.algorithm, task.variant.k.one(), task.threads()));
        self.task.experiment.kind == Kind::Speed && own.0.is_python_library() && own == theirs
    }

    /// Shares the time budget among the runs, given the repetitions of compared points and of the others.
    pub(super) fn share_budget(&mut self, [compared, others]: [usize; 2]) {
        let Task { experiment, variant, queries, .. } = self.task;
        let runs =
            |point: &Point| point.weight() * if point.is_compared() { compared } else { others } as f64;
        let runs: f64 = self.points.iter().filter(|point| point.is_timed()).map(runs).sum();
        self.allowed = experiment.method.time_budget * variant.budget_factor.unwrap_or(1.0) / runs.max(1.0);
        let takes_samples = self.contestant.takes_samples();
        for point in &self.points {
            let allowed = if takes_samples { self.allowed * point.weight() } else { f64::INFINITY };
            let stride = sample::stride(queries.len(), point.trial.seconds, allowed);
            if stride > 1 {
                self.samples
                    .entry(stride)
                    .or_insert_with(|| queries.select(&sample::picks(&queries.truth, stride)));
            }
            self.strides.push(stride);
        }
    }

    /// Times the points that are compared, or else the others, once each.
    pub(super) fn repeat(&mut self, compared: bool, repetition: usize) -> Result<()> {
        let due = self.points.iter().zip(&self.strides);
        let due: Vec<_> =
            due.filter(|(point, _)| point.is_timed() && point.is_compared() == compared).collect();
        let Some(&(first, &stride)) = due.first() else { return Ok(()) };
        let is_brief = first.trial.seconds / (stride as f64) < BRIEF_SECONDS;
        let warm_up = if is_brief { MOST_WARM_UP_SECONDS.min(self.allowed / 4.0) } else { 0.0 };
        let queries = |stride| self.samples.get(stride).unwrap_or(self.task.queries);
        let runs: Vec<_> = due
            .iter()
            .map(|(point, stride)| Run { setting: &point.setting, queries: queries(stride) })
            .collect();
        let trials = match self.contestant.time(&runs, Duration::from_secs_f64(warm_up)) {
            Ok(trials) => trials,
            Err(error) => {
                // It would fail again in every repetition.
                let (points, strides) = (std::mem::take(&mut self.points), std::mem::take(&mut self.strides));
                let spared =
                    points.into_iter().zip(strides).filter(|(point, _)| point.is_compared() != compared);
                (self.points, self.strides) = spared.unzip();
                return Err(error);
            }
        };
        for (((point, _), run), trial) in due.iter().zip(&runs).zip(&trials) {
            let targets = point.curve_end.map(|_| None).into_iter().chain(point.reaches.iter().map(Some));
            let rows: Vec<_> = targets
                .map(|target| self.timed_row(point, target, repetition, run.queries.len(), trial))
                .collect();
            self.rows.extend(rows);
        }
        Ok(())
    }

    /// A target that was missed gets one row with no time, which says how close the variant came.
    pub(super) fn into_rows(self) -> Vec<Timing> {
        let missed =
            self.points.iter().flat_map(|point| point.misses.iter().map(move |target| (point, target)));
        let missed = missed.map(|(point, target)| Timing {
            reached: Some(false),
            resampled_work: self.resampled_work(Some(target)),
            ..self.row(point, Some(target))
        });
        [missed.collect(), self.rows].concat()
    }

    fn resampled_work(&self, target: Option<&Target>) -> String {
        self.resampled
            .iter()
            .find(|(own, _)| Some(own) == target)
            .map(|(_, work)| work.clone())
            .unwrap_or_default()
    }

    fn row(&self, Point { setting, trial, curve_end, .. }: &Point, target: Option<&Target>) -> Timing {
        let variant = self.task.variant;
        Timing {
            radius: self.task.radius,
            mean_matches: self.mean_matches,
            algorithm: variant.algorithm.clone(),
            setting: setting.label(),
            beam: setting.number("beam").map(|beam| beam as usize),
            early_stop_cutoff: setting.number("cutoff"),
            early_stop: lines::stop_rule(self.task),
            visit_limit: setting.number("visit_limit").map(|limit| limit as usize),
            lambda: variant.lambda.one(),
            restart: (variant.algorithm == Algorithm::Doubling).then_some(variant.restart == Some(true)),
            k: variant.k.one(),
            threads: self.task.threads(),
            target_precision: target.and_then(|target| target.average_precision),
            target_recall: target.and_then(|target| target.query_recall),
            reached: target.map(|_| true),
            average_precision: trial.average_precision,
            query_recall: trial.query_recall,
            results: trial.results,
            outside_radius: trial.outside_radius.filter(|_| variant.k.one().is_none()),
            distance_computations: trial.distance_computations,
            counted_queries: trial.counted_queries,
            curve_end: curve_end.filter(|&end| target.is_none() || end == CurveEnd::Outpaced),
            ..Timing::default()
        }
    }

    fn timed_row(
        &self,
        point: &Point,
        target: Option<&Target>,
        repetition: usize,
        timed: usize,
        trial: &Trial,
    ) -> Timing {
        let queries = self.task.queries.len();
        // A sample stands for all the queries by its share of their counted work, which evens out its luck.
        let scale = match point.trial.distance_computations.zip(trial.distance_computations) {
            Some((all, sample)) if timed < queries && sample > 0 => all as f64 / sample as f64,
            _ => queries as f64 / timed as f64,
        };
        Timing {
            repetition: Some(repetition),
            resampled_work: self.resampled_work(target.filter(|_| repetition == 0)),
            timed_queries: Some(timed),
            seconds: Some(round(scale * trial.seconds)),
            qps: Some(round(queries as f64 / (scale * trial.seconds))),
            first_phase_seconds: trial.phases.map(|phases| round(scale * phases[0])),
            second_phase_seconds: trial.phases.map(|phases| round(scale * phases[1])),
            p50_microseconds: trial.latency.map(|latency| round(latency[0] * 1e6)),
            p99_microseconds: trial.latency.map(|latency| round(latency[1] * 1e6)),
            calibration_seconds: trial.calibration_seconds.map(round),
            ..self.row(point, target)
        }
    }
}
