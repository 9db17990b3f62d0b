//! Histograms of the early-stopping metrics at one step, by how many matches a query has.

use rangeann_core::{Result, Shard};
use rangeann_index::StopMetric;

use super::Measured;
use crate::Experiment;
use crate::sheet::Row;
use crate::site::Site;
use crate::variant::{Variant, round};

const BINS: usize = 30;
const GROUPS: [&str; 3] = ["0", "1-2", "3+"];

/// The chance that a query without a match has a higher value than one with a match. Both are sorted.
fn auc(without: &[f64], with: &[f64]) -> Option<f64> {
    let beaten = |&value: &f64| {
        with.partition_point(|&other| other < value) + with.partition_point(|&other| other <= value)
    };
    let pairs = without.len() * with.len();
    (pairs > 0).then(|| without.iter().map(beaten).sum::<usize>() as f64 / (2 * pairs) as f64)
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    values
}

pub(super) fn measure(site: &Site<'_>, experiment: &Experiment, _: &[&Variant]) -> Result<Vec<Measured>> {
    let (method, radius) = (&experiment.method, experiment.radius(site));
    let truth = site.truth(radius)?;
    let readings = site.index(&method.build.options(Some(site.dataset)), Shard::WHOLE)?.stop_readings(
        &site.queries,
        radius,
        method.beam,
        method.step,
    )?;
    let group = |query: usize| truth.ids(query).len().div_ceil(2).min(2);
    let readings: Vec<_> = readings
        .into_iter()
        .enumerate()
        .filter_map(|(query, reading)| Some((group(query), reading?)))
        .collect();
    let mut rows = Vec::new();
    for (place, metric) in StopMetric::ALL.into_iter().enumerate() {
        let values = |unmatched_only: bool, groups: &[usize]| {
            let kept = readings
                .iter()
                .filter(|(group, reading)| groups.contains(group) && !(unmatched_only && reading.has_match));
            sorted(kept.map(|(_, reading)| reading.values[place]))
        };
        let (all, matching) = (values(false, &[0, 1, 2]), values(false, &[1, 2]));
        let Some(&high) = all.get(all.len().saturating_sub(1 + all.len() / 200)) else { continue };
        // A ratio has wild outliers, so the end bins also take the outermost half percent.
        let (low, keeps_most) = (all[all.len() / 200], matching.get(matching.len() * 99 / 100).copied());
        let width = if high > low { (high - low) / BINS as f64 } else { low.abs().max(1.0) / BINS as f64 };
        let cutoff = site
            .early_stop_radius(experiment.radius(site))
            .filter(|_| metric == StopMetric::Visited)
            .or(keeps_most);
        for (subset, unmatched_only) in [("all", false), ("no-match-yet", true)] {
            let lead = Row::default()
                .with("radius", radius)
                .with("beam", method.beam)
                .with("step", method.step)
                .with("stop_metric", serde_json::json!(metric).as_str().unwrap_or_default())
                .with("subset", subset)
                .maybe("cutoff", cutoff.map(round))
                .maybe(
                    "auc",
                    auc(&values(unmatched_only, &[0]), &values(unmatched_only, &[1, 2])).map(round),
                );
            for (group, name) in GROUPS.into_iter().enumerate() {
                let mut counts = [0; BINS];
                values(unmatched_only, &[group])
                    .into_iter()
                    .for_each(|value| counts[(((value - low) / width) as usize).min(BINS - 1)] += 1);
                let edge = |bin: usize| low + width * bin as f64;
                rows.extend((0..BINS).map(|bin| {
                    lead.clone()
                        .with("matches", name)
                        .with("bin_low", edge(bin) as f32)
                        .with("bin_high", edge(bin + 1) as f32)
                        .with("count", counts[bin])
                }));
            }
        }
    }
    Ok(Measured::only(rows))
}

#[cfg(test)]
mod tests {
    #[test]
    fn auc_counts_ties_as_half() {
        assert_eq!(super::auc(&[2.0, 5.0], &[1.0, 2.0]), Some(0.875));
        assert_eq!(super::auc(&[], &[1.0]), None);
    }
}
