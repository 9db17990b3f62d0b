//! The series of settings that a variant is run along, with the early stop of each.

use rangeann_core::Result;
use rangeann_measurements::{Algorithm, StopRule};
use serde::Serialize;

use crate::contestants::Task;
use crate::faiss;
use crate::target::Target;
use crate::trial::round;
use crate::tuning::{self, Family};
use crate::variant::{Setting, Stopping};

/// A rule that was tuned for a target may fall just short of it on the measured queries, whatever the beam.
/// Two more are therefore tuned to lose only these shares of what the highest target allows. The second
/// keeps the query recall too, and ends the curve.
const STRICTER: [f64; 2] = [0.7, 0.3];

#[derive(Serialize)]
pub(super) struct Line {
    /// From cheap to costly.
    pub(super) settings: Vec<Setting>,
    /// It ends at the first setting that reaches all of these.
    pub(super) goals: Vec<Target>,
    /// False if a stricter rule takes over where it ends.
    pub(super) is_last: bool,
}

pub(super) fn stop_rule(Task { variant, workload, .. }: Task<'_>) -> Option<StopRule> {
    let has_cutoff = variant.early_stop_cutoff.one().or(workload.dataset.early_stop_radius).is_some();
    let can_tune = variant.is_ours() && variant.early_stop_scales.is_none();
    match variant.early_stop {
        Stopping::Learned => Some(StopRule::Learned),
        Stopping::Tuned => Some(StopRule::Tuned),
        Stopping::On if can_tune && !has_cutoff => Some(StopRule::Tuned),
        _ => variant.stops_early().then_some(StopRule::Fixed),
    }
}

/// The targets, and the end of the curve at `stop_at` if there is a curve.
fn goals(task: Task<'_>, stop_at: f64) -> Vec<Target> {
    let method = &task.experiment.method;
    method.targets.iter().copied().chain(method.has_curves.then_some(Target::both(stop_at))).collect()
}

fn along(task: Task<'_>, start: &Setting, goals: &[Target], is_last: bool) -> Vec<Line> {
    let Task { variant, workload, .. } = task;
    let lacks_ht = variant.algorithm == Algorithm::Faiss
        && !faiss::takes_ht(&faiss::factory_of(
            variant,
            workload.dataset,
            (workload.rows(), workload.queries.dim()),
        ));
    let all = variant.series(start, |parameter| parameter != "ht" || !lacks_ht);
    all.into_iter().map(|settings| Line { settings, goals: goals.to_vec(), is_last }).collect()
}

/// A line for each multiple of one cutoff.
fn fixed(task: Task<'_>, choices: &mut Vec<String>) -> Result<Vec<Line>> {
    let Task { workload, experiment, variant, radius, .. } = task;
    // All the builds share one, so that they are all that differs.
    let of_dataset = || workload.early_stop_radius(radius, &experiment.recipes(workload.dataset)[0]);
    let (cutoff, choice) = variant.early_stop_cutoff.one().map_or_else(of_dataset, |own| Ok((own, None)))?;
    choices.extend(choice);
    let mut start = Setting::default();
    start.0.extend(variant.visit_limit.one().map(|limit| ("visit_limit".to_owned(), limit.into())));
    let scaled = |&scale: &f64| match scale {
        1.0 => start.with("cutoff", cutoff),
        _ if scale.is_finite() => start.with("cutoff", round(radius + scale * (cutoff - radius))),
        _ => Setting::default(),
    };
    let (scales, goals) = (variant.early_stop_scales.as_deref(), goals(task, experiment.method.stop_at));
    Ok(scales.unwrap_or(&[1.0]).iter().flat_map(|scale| along(task, &scaled(scale), &goals, true)).collect())
}

/// A line for each target, with the rule that was tuned for it.
fn tuned(task: Task<'_>, is_learned: bool, choices: &mut Vec<String>) -> Result<Vec<Line>> {
    let Task { workload, experiment, variant, recipe, radius, .. } = task;
    let method = &experiment.method;
    let mut targets = if method.targets.is_empty() { vec![Target::USUAL] } else { method.targets.clone() };
    let highest = targets.iter().flat_map(Target::shares).flatten().fold(0.0, f64::max);
    let [stricter, strictest] = STRICTER.map(|share| round(1.0 - share * (1.0 - highest)));
    targets.extend([Target::precision(stricter), Target::both(strictest)]);
    let metric = variant.early_stop_metric.unwrap_or_default();
    let family = Family { metric, is_learned, visit_limit: variant.visit_limit.one() };
    let mut lines = Vec::new();
    for (place, rule) in tuning::tune(workload, recipe, radius, family, &targets)?.into_iter().enumerate() {
        let is_last = place + 1 == targets.len();
        // A rule loses some matches at any beam, so its curve cannot be asked to go further than it was tuned to.
        let is_capped = rule.stop.is_some() && method.stop_at.is_finite();
        let stop_at = if is_capped { method.stop_at.min(strictest) } else { method.stop_at };
        let goals = if is_last { goals(task, stop_at) } else { vec![targets[place]] };
        lines.extend(along(task, &rule.setting(), &goals, is_last));
        choices.push(rule.description);
    }
    Ok(lines)
}

/// Adds to `choices` a description of each early stop that it had to choose.
pub(super) fn lines(task: Task<'_>, choices: &mut Vec<String>) -> Result<Vec<Line>> {
    match stop_rule(task) {
        None => Ok(along(task, &Setting::default(), &goals(task, task.experiment.method.stop_at), true)),
        Some(StopRule::Fixed) => fixed(task, choices),
        Some(rule) => tuned(task, rule == StopRule::Learned, choices),
    }
}
