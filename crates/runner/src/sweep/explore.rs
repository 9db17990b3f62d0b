//! The untimed runs: where a curve ends, and which setting first reaches a target. No clock decides either, but the
//! benchmark gives up on a peer's series that is plainly not that peer's best.

use std::ops::ControlFlow;

use rangeann_core::{Result, Unit};
use rangeann_measurements::{CurveEnd, Kind, Timing};
use serde::{Deserialize, Serialize};

use super::lines::Line;
use crate::contestants::{Contestant, Queries, Run, Task};
use crate::resample::{self, AS_GOOD};
use crate::target::Target;
use crate::trial::Trial;
use crate::variant::Setting;

/// So many queries without a match go along with those that have one, to show what such a query costs.
const UNMATCHED_PROBES: usize = 250;

/// The most settings past the end of a walk that are tried for the resamples that still miss a target.
const FURTHER_SETTINGS: usize = 2;

/// Of several series, those that reach a target with at most this multiple of the least work are all timed.
const CONTENDS: f64 = 1.25;

/// Wider settings only get slower, so a series cannot win once it takes this many times as long as one that reaches the target.
/// The factor leaves room for the noise of a single run.
const OUTPACED: f64 = 2.0;

/// A setting that will be timed.
#[derive(Serialize, Deserialize)]
pub(super) struct Point {
    pub(super) setting: Setting,
    /// Its run on all the queries.
    pub(super) trial: Trial,
    /// The targets that it is the first to reach, and those that it comes closest to.
    pub(super) reaches: Vec<Target>,
    pub(super) misses: Vec<Target>,
    /// If it lies on a curve, how that curve ends.
    pub(super) curve_end: Option<CurveEnd>,
}

type Tried = Vec<(Setting, Trial)>;

pub(super) struct Explorer<'a, 'b> {
    pub(super) task: Task<'a>,
    pub(super) contestant: &'b mut dyn Contestant,
    /// They stay if the contestant fails.
    pub(super) points: &'b mut Vec<Point>,
    /// Every run of each series, those of a bisection too.
    pub(super) tried: Vec<Vec<Trial>>,
    /// Where series may be given up, the least seconds in which the same library has reached all targets so far.
    pub(super) quickest: Option<f64>,
}

impl Explorer<'_, '_> {
    pub(super) fn explore(&mut self, lines: &[Line]) -> Result<()> {
        let Task { workload, experiment, variant, queries, .. } = self.task;
        let (method, picks) = (&experiment.method, queries.probes(UNMATCHED_PROBES));
        let is_short_cut = self.contestant.takes_samples() && picks.len() < queries.len();
        let picked = is_short_cut.then(|| queries.select(&picks));
        let probes = picked.as_ref().unwrap_or(queries);

        let settings = lines.iter().map(|line| line.settings.len()).sum::<usize>();
        workload.progress.begin(&format!("trying {}", variant.name), settings as u64, Unit::Items);
        let (mut walks, mut outcome, mut is_outpaced) = (Vec::new(), Ok(()), false);
        for line in lines {
            let (mut tried, mut end) = (Tried::new(), CurveEnd::LastSetting);
            let walked = if method.has_curves { queries } else { probes };
            let goes_on = method.has_curves && experiment.kind == Kind::EarlyStopEffect;
            let ended = self.contestant.walk(&line.settings, walked, &mut |setting, trial| {
                let is_wide = setting.number("beam").is_none_or(|beam| beam >= Timing::FIXED_BEAM as f64);
                let is_enough = line.goals.iter().all(|goal| goal.is_reached_by(trial.accuracy()));
                let done = trial.average_precision.is_none() || (is_enough && (is_wide || !goes_on));
                let seconds = trial.seconds * queries.len() as f64 / walked.len() as f64;
                if done {
                    (end, self.quickest) = (CurveEnd::StopAt, self.quickest.map(|least| least.min(seconds)));
                } else if self.quickest.is_some_and(|least| seconds > OUTPACED * least) {
                    (end, is_outpaced) = (CurveEnd::Outpaced, true);
                }
                tried.push((setting.clone(), trial));
                if workload.progress.step(1).is_err() || end != CurveEnd::LastSetting {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            for (setting, trial) in tried.iter().filter(|_| method.has_curves) {
                self.point(setting, Some(trial))?.curve_end =
                    Some(if ended.is_ok() { end } else { CurveEnd::Failure });
            }
            self.tried.push(tried.iter().map(|(_, trial)| trial.clone()).collect());
            let further = line
                .settings
                .get(tried.len()..)
                .filter(|_| line.is_last && end != CurveEnd::Outpaced)
                .unwrap_or_default();
            outcome = outcome.and(ended.and_then(|()| self.cover_resamples(further, probes)));
            walks.push(tried);
        }
        let was_walked_whole = method.has_curves || !is_short_cut;
        for target in &method.targets {
            outcome = outcome.and(self.aim(target, &walks, probes, was_walked_whole));
        }
        let missing = self.points.iter_mut().filter(|point| is_outpaced && point.reaches.is_empty());
        missing.for_each(|point| point.curve_end = Some(CurveEnd::Outpaced));
        outcome
    }

    /// Tries `further` settings of the latest series while some resample of the queries misses a target.
    fn cover_resamples(&mut self, further: &[Setting], probes: &Queries<'_>) -> Result<()> {
        let targets = &self.task.experiment.method.targets;
        let Some(tried) = self.tried.last_mut().filter(|_| self.contestant.takes_samples()) else {
            return Ok(());
        };
        for setting in further.iter().take(FURTHER_SETTINGS) {
            let last = tried.last().and_then(|trial| trial.resampled.as_ref());
            if last.is_none_or(|last| targets.iter().all(|target| last.always_reaches(target))) {
                break;
            }
            tried.push(self.contestant.try_out(Run { setting, queries: probes })?);
        }
        Ok(())
    }

    /// The column `resampled_work` of a target, from everything that has been tried.
    pub(super) fn relative_work(&self, target: &Target) -> String {
        let each = self.tried.iter().map(|trials| trials.iter().flat_map(|trial| &trial.resampled).collect());
        resample::relative_work(target, &Vec::from_iter(each)).unwrap_or_default()
    }

    fn aim(&mut self, target: &Target, walks: &[Tried], probes: &Queries<'_>, are_whole: bool) -> Result<()> {
        let known = |setting: &Setting| {
            walks.iter().flatten().find(|tried| are_whole && tried.0 == *setting).map(|(_, trial)| trial)
        };
        let mut firsts = Vec::new();
        for (series, tried) in walks.iter().enumerate() {
            let Some(place) = tried.iter().position(|(_, trial)| target.is_reached_by(trial.accuracy()))
            else {
                continue;
            };
            let setting = match place.checked_sub(1) {
                Some(before) => {
                    self.bisect(target, series, tried[before].0.clone(), tried[place].0.clone(), probes)?
                }
                None => tried[place].0.clone(),
            };
            let mut trial = self.trial(&setting, known(&setting))?;
            // A peer may answer a little differently in another batch, and what is recorded must reach the
            // target.
            let setting =
                if target.is_reached_by(trial.accuracy()) { setting } else { tried[place].0.clone() };
            if !target.is_reached_by(trial.accuracy()) {
                trial = self.trial(&setting, known(&setting))?;
            }
            // Doubling search can save more rounds with a wider first beam than that beam costs.
            let on_curve = tried[place..].iter().filter(|_| self.task.experiment.method.has_curves);
            let reaching = on_curve.filter(|(_, other)| target.is_reached_by(other.accuracy()));
            let cheaper = reaching.min_by_key(|(_, other)| other.distance_computations);
            let cheaper =
                cheaper.filter(|(_, other)| other.distance_computations < trial.distance_computations);
            let (setting, trial) = cheaper.cloned().unwrap_or((setting, trial));
            firsts.extend(target.is_reached_by(trial.accuracy()).then_some((setting, trial)));
        }
        // The series of a graph search differ only in when they stop, so their work ranks them. Timing several and
        // taking the fastest would let the clock's noise favour early stopping.
        if self.task.variant.is_ours()
            || self.task.variant.early_stop_scales.is_some() && self.task.variant.series.is_empty()
        {
            firsts.sort_by_key(|(_, trial)| trial.distance_computations);
            firsts.truncate(1);
        }
        let least = firsts.iter().filter_map(|(_, trial)| trial.distance_computations).min();
        for (setting, trial) in &firsts {
            let work = trial.distance_computations.zip(least);
            if work.is_none_or(|(own, least)| own as f64 <= CONTENDS * least as f64) {
                self.point(setting, Some(trial))?.reaches.push(*target);
            }
        }
        if firsts.is_empty() {
            let best =
                walks.iter().flatten().map(|(_, trial)| target.lead(trial.accuracy())).fold(-1.0, f64::max);
            let good = walks.iter().filter_map(|tried| {
                tried.iter().find(|(_, trial)| target.lead(trial.accuracy()) >= best - AS_GOOD)
            });
            if let Some((setting, _)) = good.min_by_key(|(_, trial)| trial.distance_computations) {
                self.point(setting, known(setting))?.misses.push(*target);
            }
        }
        Ok(())
    }

    /// `low` misses the target and `high` reaches it. Returns one that reaches it whose neighbour below does
    /// not.
    fn bisect(
        &mut self,
        target: &Target,
        series: usize,
        mut low: Setting,
        mut high: Setting,
        probes: &Queries<'_>,
    ) -> Result<Setting> {
        while let Some(middle) = self.task.variant.between(&low, &high) {
            let trial = self.contestant.try_out(Run { setting: &middle, queries: probes })?;
            *(if target.is_reached_by(trial.accuracy()) { &mut high } else { &mut low }) = middle;
            self.tried[series].push(trial);
        }
        Ok(high)
    }

    /// A setting's run on all the queries.
    fn trial(&mut self, setting: &Setting, known: Option<&Trial>) -> Result<Trial> {
        let listed = self.points.iter().find(|point| point.setting == *setting).map(|point| &point.trial);
        match known.or(listed) {
            Some(trial) => Ok(trial.clone()),
            None => self.contestant.try_out(Run { setting, queries: self.task.queries }),
        }
    }

    fn point(&mut self, setting: &Setting, known: Option<&Trial>) -> Result<&mut Point> {
        let place =
            self.points.iter().position(|point| point.setting == *setting).unwrap_or(self.points.len());
        if place == self.points.len() {
            let (setting, trial) = (setting.clone(), self.trial(setting, known)?);
            self.points.push(Point {
                setting,
                trial,
                reaches: Vec::new(),
                misses: Vec::new(),
                curve_end: None,
            });
        }
        Ok(&mut self.points[place])
    }
}
