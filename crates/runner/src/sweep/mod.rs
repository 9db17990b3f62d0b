//! Times variants over their settings.
//!
//! Untimed runs first decide which settings are timed, and give their accuracy and counted work, so none
//! of those depends on the clock. The time budget decides only on how many queries a setting is timed.
//! The repetitions take the variants in turn, so that a slow spell of the machine hits them all.

mod explore;
mod lines;
mod sample;
mod series;

use rangeann_core::{Error, Result, Unit};
use rangeann_measurements::{Algorithm, Key};

use self::series::Series;
use crate::builds::no_index;
use crate::contestants::{self, Entry, Queries, Task};
use crate::experiment::Experiment;
use crate::trial::{Measured, round};
use crate::variant::Variant;
use crate::workload::Workload;

/// Where an experiment compares variants at targets, the rest of its curves get at most this many repetitions.
const CURVE_REPETITIONS: usize = 5;

/// The results of all of an experiment's variants as one.
pub(crate) fn together(each: Vec<Measured>, experiment: &Experiment) -> Measured {
    let mut all = Measured::default();
    each.into_iter()
        .zip(&experiment.variants)
        .for_each(|(own, variant)| all.append(own.named(&variant.name)));
    all
}

/// Gives one result for each variant.
pub(crate) fn measure(
    workload: &Workload<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    let radius = experiment.radius(workload.dataset);
    let mut all: Vec<Measured> = variants.iter().map(|_| Measured::default()).collect();
    let (method, in_range) = (&experiment.method, Queries::all(workload, workload.truth(radius)?));
    let mean_matches = round(in_range.truth.total() as f64 / in_range.len().max(1) as f64);
    if in_range.truth.total() == 0 {
        let name = &workload.dataset.name;
        workload
            .progress
            .note(&format!("warning: {name} has no match within {radius}, so it has no precision"));
    }
    let nearest = |k| Ok(Queries::all(workload, workload.truths().nearest(k, workload.progress)?));
    let nearest: Vec<_> =
        variants.iter().map(|variant| variant.k.one().map(nearest).transpose()).collect::<Result<_>>()?;
    let recipes = experiment.recipes(workload.dataset);

    // By build, since one index is held at a time.
    let mut entrants: Vec<(_, _, Series<'_>)> = Vec::new();
    for (round, (build, recipe)) in method.builds.iter().zip(&recipes).enumerate() {
        for (place, &variant) in variants.iter().enumerate() {
            let has_graph = variant.is_ours() || variant.algorithm == Algorithm::Parlayann;
            if round > 0 && !has_graph {
                continue;
            }
            let queries = nearest[place].as_ref().unwrap_or(&in_range);
            let task = Task { workload, experiment, variant, recipe, radius, queries };
            let entered = contestants::enter(task).and_then(|entry| match entry {
                Entry::Ready(contestant) => {
                    let columns = if has_graph { build.columns(workload.dataset) } else { no_index() };
                    let mut series = Series::new(task, contestant, mean_matches);
                    let mut choices = Vec::new();
                    let explored = series
                        .explore(&lines::lines(task, &mut choices)?, entrants.iter().map(|(.., own)| own));
                    all[place].facts.extend(choices.into_iter().map(|choice| (Key::EarlyStopRadius, choice)));
                    entrants.push((place, columns, series));
                    explored
                }
                Entry::Missing(reason) => {
                    all[place].facts.push((Key::Missing, reason));
                    Ok(())
                }
            });
            contain(entered, variant, &mut all[place])?;
        }
    }
    // The points that are compared go first and by themselves, so that the sides of a pair are close in time.
    let of_curves = if method.targets.is_empty() { method.repetitions } else { CURVE_REPETITIONS };
    let rounds = [(true, method.repetitions), (false, method.repetitions.min(of_curves))];
    entrants.iter_mut().for_each(|(_, _, series)| series.share_budget(rounds.map(|(_, count)| count)));
    workload.progress.begin("timing", ((rounds[0].1 + rounds[1].1) * entrants.len()) as u64, Unit::Items);
    for (compared, repetitions) in rounds {
        for repetition in 0..repetitions {
            for (place, _, series) in &mut entrants {
                contain(series.repeat(compared, repetition), variants[*place], &mut all[*place])?;
                workload.progress.step(1)?;
            }
        }
    }
    for (place, columns, series) in entrants {
        let rows = series.into_rows();
        if variants[place].is_ours() && rows.iter().any(|row| row.outside_radius > Some(0)) {
            all[place].facts.push((Key::Failure, "it returned a point outside the radius".into()));
        }
        all[place].append(Measured::of(&columns, rows));
    }
    Ok(all)
}

/// One broken contestant does not stop the others, and keeps what it has measured.
fn contain(outcome: Result<()>, variant: &Variant, measured: &mut Measured) -> Result<()> {
    match outcome {
        Err(error) if !variant.is_ours() && !matches!(error, Error::Cancelled) => {
            measured.facts.push((Key::Failure, error.to_string()));
        }
        other => other?,
    }
    Ok(())
}
