//! The untimed runs: where a curve ends, and which setting first reaches a target. No clock decides either.

use std::ops::ControlFlow;

use rangeann_core::{Result, Unit};
use rangeann_measurements::CurveEnd;

use crate::contestants::{Contestant, Queries, Run, Task};
use crate::experiment::Target;
use crate::trial::Trial;
use crate::variant::Setting;

/// A setting within this of a variant's best accuracy is as good as it gets. The cheapest such stands for
/// a variant that misses a target, so that a longer list cannot make it look slower.
const AS_GOOD: f64 = 0.001;

/// Of several series, those that reach a target with at most this multiple of the least work are all timed.
const CONTENDS: f64 = 1.25;

/// A setting that will be timed.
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
}

/// How far a trial gets towards a target, by the measure that it is furthest behind in.
fn progress_towards(target: &Target, trial: &Trial) -> f64 {
    let measures =
        [(trial.average_precision, target.average_precision), (trial.query_recall, target.query_recall)];
    let leads = measures.into_iter().filter_map(|(got, wanted)| Some(got.unwrap_or(0.0) - wanted?));
    leads.fold(f64::INFINITY, f64::min)
}

impl Explorer<'_, '_> {
    pub(super) fn explore(&mut self, all_series: &[Vec<Setting>]) -> Result<()> {
        let Task { workload, experiment, variant, queries, .. } = self.task;
        let method = &experiment.method;
        // Only the queries that have a match decide the accuracy, and they are often few.
        let matched: Vec<usize> =
            (0..queries.len()).filter(|&query| !queries.truth.ids(query).is_empty()).collect();
        let is_short_cut = self.contestant.takes_samples() && (1..queries.len()).contains(&matched.len());
        let matched = is_short_cut.then(|| queries.select(&matched));
        let probes = matched.as_ref().unwrap_or(queries);

        let mut goals = method.targets.clone();
        let stop_at = Some(method.stop_at);
        goals.extend(
            method.has_curves.then_some(Target { average_precision: stop_at, query_recall: stop_at }),
        );
        let settings = all_series.iter().map(Vec::len).sum::<usize>();
        workload.progress.begin(&format!("trying {}", variant.name), settings as u64, Unit::Items);
        let (mut walks, mut outcome) = (Vec::new(), Ok(()));
        for series in all_series {
            let (mut tried, mut end) = (Tried::new(), CurveEnd::LastSetting);
            let walked = if method.has_curves { queries } else { probes };
            let ended = self.contestant.walk(series, walked, &mut |setting, trial| {
                let done =
                    trial.average_precision.is_none() || goals.iter().all(|goal| goal.is_reached_by(&trial));
                tried.push((setting.clone(), trial));
                end = if done { CurveEnd::StopAt } else { end };
                if workload.progress.step(1).is_err() || done {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            for (setting, trial) in tried.iter().filter(|_| method.has_curves) {
                self.point(setting, Some(trial))?.curve_end =
                    Some(if ended.is_ok() { end } else { CurveEnd::Failure });
            }
            outcome = outcome.and(ended);
            walks.push(tried);
        }
        let was_walked_whole = method.has_curves || !is_short_cut;
        for target in &method.targets {
            outcome = outcome.and(self.aim(target, &walks, probes, was_walked_whole));
        }
        outcome
    }

    fn aim(&mut self, target: &Target, walks: &[Tried], probes: &Queries<'_>, are_whole: bool) -> Result<()> {
        let known = |setting: &Setting| {
            walks.iter().flatten().find(|tried| are_whole && tried.0 == *setting).map(|(_, trial)| trial)
        };
        let mut firsts = Vec::new();
        for tried in walks {
            let Some(place) = tried.iter().position(|(_, trial)| target.is_reached_by(trial)) else {
                continue;
            };
            let setting = match place.checked_sub(1) {
                Some(before) => {
                    self.bisect(target, tried[before].0.clone(), tried[place].0.clone(), probes)?
                }
                None => tried[place].0.clone(),
            };
            let mut trial = self.trial(&setting, known(&setting))?;
            // A peer may answer a little differently in another batch, and what is recorded must reach the
            // target.
            let setting = if target.is_reached_by(&trial) { setting } else { tried[place].0.clone() };
            if !target.is_reached_by(&trial) {
                trial = self.trial(&setting, known(&setting))?;
            }
            // Doubling search can save more rounds with a wider first beam than that beam costs.
            let on_curve = tried[place..].iter().filter(|_| self.task.experiment.method.has_curves);
            let reaching = on_curve.filter(|(_, other)| target.is_reached_by(other));
            let cheaper = reaching.min_by_key(|(_, other)| other.distance_computations);
            let cheaper =
                cheaper.filter(|(_, other)| other.distance_computations < trial.distance_computations);
            let (setting, trial) = cheaper.cloned().unwrap_or((setting, trial));
            firsts.extend(target.is_reached_by(&trial).then_some((setting, trial)));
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
                walks.iter().flatten().map(|(_, trial)| progress_towards(target, trial)).fold(-1.0, f64::max);
            let good = walks.iter().filter_map(|tried| {
                tried.iter().find(|(_, trial)| progress_towards(target, trial) >= best - AS_GOOD)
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
        mut low: Setting,
        mut high: Setting,
        probes: &Queries<'_>,
    ) -> Result<Setting> {
        while let Some(middle) = self.task.variant.between(&low, &high) {
            let trial = self.contestant.try_out(Run { setting: &middle, queries: probes })?;
            *(if target.is_reached_by(&trial) { &mut high } else { &mut low }) = middle;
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
