//! Histograms of the early-stopping metrics at one step, by how many matches a query has.

use rangeann_core::{Result, Shard, ensure};
use rangeann_index::StopMetric;
use rangeann_measurements::{Key, StopBin, Subset, name_of};

use crate::builds::Build;
use crate::experiment::Experiment;
use crate::target::Target;
use crate::trial::{Measured, round};
use crate::tuning::{self, Family};
use crate::workload::Workload;

const BINS: usize = 30;

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values
}

/// For each query without a match and then each with one, the share of the other group that the metric
/// ranks it rightly against. The mean of either list is the AUC, and their spread gives its error (DeLong).
struct Placements([Vec<f64>; 2]);

impl Placements {
    fn new(without: &[f64], with: &[f64]) -> Option<Self> {
        let share_below = |values: &[f64], others: Vec<f64>| {
            let below = |&value: &f64| {
                others.partition_point(|&other| other < value)
                    + others.partition_point(|&other| other <= value)
            };
            values.iter().map(|value| below(value) as f64 / (2 * others.len()) as f64).collect::<Vec<_>>()
        };
        let above = share_below(with, sorted(without)).into_iter().map(|share| 1.0 - share).collect();
        (!without.is_empty() && !with.is_empty()).then(|| Self([share_below(without, sorted(with)), above]))
    }

    fn auc(&self) -> f64 {
        self.0[0].iter().sum::<f64>() / self.0[0].len() as f64
    }

    fn error(&self) -> f64 {
        let of_mean = |shares: &Vec<f64>| {
            let count = shares.len() as f64;
            shares.iter().map(|share| (share - self.auc()).powi(2)).sum::<f64>()
                / (count - 1.0).max(1.0)
                / count
        };
        self.0.iter().map(of_mean).sum::<f64>().sqrt()
    }

    fn minus(&self, other: &Self) -> Self {
        Self([0, 1].map(|group| self.0[group].iter().zip(&other.0[group]).map(|(a, b)| a - b).collect()))
    }
}

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment, build: &Build) -> Result<Measured> {
    let (method, radius) = (&experiment.method, experiment.radius(workload.dataset));
    let (truth, recipe) = (workload.truth(radius)?, build.recipe(Some(workload.dataset)));
    let index = workload.index(&recipe, Shard::WHOLE)?;
    let (early_stop_radius, choice) = if workload.dataset.early_stop_radius.is_some() {
        (Some(workload.early_stop_radius(radius, &recipe)?.0), None)
    } else {
        let rule = tuning::tune(workload, &recipe, radius, Family::default(), &[Target::USUAL])?.remove(0);
        (rule.stop.map(|stop| stop.cutoff), Some(rule.description))
    };
    let readings = index.stop_readings(&workload.queries, radius, method.beam(), method.step())?;
    ensure!(
        readings.iter().any(Option::is_some),
        "no search with a beam of {} gets as far as step {}; lower `step`, or widen `beam`",
        method.beam(),
        method.step()
    );
    let readings: Vec<_> = (0..)
        .zip(readings)
        .filter_map(|(query, reading)| Some((truth.ids(query).len().div_ceil(2).min(2), reading?)))
        .filter(|(_, reading)| reading.values.iter().all(|value| value.is_finite()))
        .collect();
    let values = |metric: usize, subset: Subset, groups: &[usize]| -> Vec<f64> {
        let kept = readings.iter().filter(|(group, reading)| {
            groups.contains(group) && (subset == Subset::All || !reading.has_match)
        });
        kept.map(|(_, reading)| reading.values[metric]).collect()
    };
    let placements =
        |metric, subset| Placements::new(&values(metric, subset, &[0]), &values(metric, subset, &[1, 2]));
    let mut rows = Vec::new();
    for (place, metric) in StopMetric::ALL.into_iter().enumerate() {
        let [all, matching] =
            [&[0, 1, 2][..], &[1, 2]].map(|groups| sorted(&values(place, Subset::All, groups)));
        let Some(&high) = all.get(all.len().saturating_sub(1 + all.len() / 200)) else { continue };
        // A ratio has wild outliers, so the end bins also take the outermost half percent.
        let (low, keeps_most) = (all[all.len() / 200], matching.get(matching.len() * 99 / 100).copied());
        let width = if high > low { (high - low) / BINS as f64 } else { low.abs().max(1.0) / BINS as f64 };
        let cutoff = if metric == StopMetric::Visited { early_stop_radius } else { keeps_most };
        for subset in [Subset::All, Subset::NoMatchYet] {
            let own = placements(place, subset);
            let gap = own.as_ref().zip(placements(0, subset)).map(|(own, visited)| own.minus(&visited));
            let lead = StopBin {
                radius,
                beam: method.beam(),
                step: method.step(),
                stop_metric: name_of(&metric),
                subset,
                cutoff: cutoff.map(round),
                auc: own.as_ref().map(|own| round(own.auc())),
                auc_error: own.map(|own| round(own.error())),
                auc_gap_error: gap.map(|gap| round(gap.error())),
                ..StopBin::default()
            };
            for (group, name) in StopBin::GROUPS.into_iter().enumerate() {
                let mut counts = [0; BINS];
                for value in values(place, subset, &[group]) {
                    counts[(((value - low) / width) as usize).min(BINS - 1)] += 1;
                }
                let edge = |bin: usize| (low + width * bin as f64) as f32;
                rows.extend((0..BINS).map(|bin| StopBin {
                    matches: name.into(),
                    bin_low: edge(bin),
                    bin_high: edge(bin + 1),
                    count: counts[bin],
                    ..lead.clone()
                }));
            }
        }
    }
    let facts = Vec::from_iter(choice.map(|choice| (Key::EarlyStopRadius, choice)));
    Ok(Measured { facts, ..Measured::of(&build.columns(workload.dataset), rows) })
}

#[cfg(test)]
mod tests {
    use super::Placements;

    #[test]
    fn auc_counts_ties_as_half_and_has_delong_s_error() {
        // The placements are 0.75 and 1 on both sides, so each adds a variance of 1/64.
        let placements = Placements::new(&[2.0, 5.0], &[1.0, 2.0]).unwrap();
        assert_eq!((placements.auc(), placements.error()), (0.875, (2.0f64 / 64.0).sqrt()));
        assert_eq!(placements.minus(&placements).error(), 0.0);
        assert!(Placements::new(&[], &[1.0]).is_none());
    }
}
