//! Joining a base with itself, ours with its build beside peers that search it for each of its rows.

use std::time::Instant;

use rangeann_core::{Result, Silent, ensure};
use rangeann_index::{DEDUP_RECALL, Index};

use super::{Measured, quantity};
use crate::Experiment;
use crate::contestants::{self, Entry, Task};
use crate::site::Site;
use crate::variant::{Setting, Variant};

pub(super) fn measure(
    site: &Site<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    ensure!(
        site.identity.base == site.identity.queries,
        "a self-join needs a dataset whose queries are its base"
    );
    let (radius, mut all) = (experiment.radius(site), Measured::default());
    let truth = site.truth(radius)?;
    let later = |row: usize| truth.ids(row).iter().filter(|&&id| id as usize > row).count();
    let (pairs, mut found) = ((0..truth.len()).map(later).sum::<usize>() as f64, 0.0);
    let mut count = |a: u32, b: u32, _| {
        found += f64::from(truth.ids(a as usize).contains(&b));
        Ok(())
    };
    let started = Instant::now();
    Index::duplicates_of(
        &site.data.base,
        site.dataset.metric,
        radius,
        DEDUP_RECALL,
        Some(&mut count),
        &Silent,
    )?;
    let seconds = started.elapsed().as_secs_f64();
    all.rows.extend(
        [("true pairs", "count", pairs), ("rangeann: time with its build", "s", seconds)].map(quantity),
    );
    all.rows
        .extend((pairs > 0.0).then(|| quantity(("rangeann: true pairs found", "%", 100.0 * found / pairs))));

    for &variant in variants {
        match contestants::enter(Task { site, experiment, variant, radius, truth: &truth })? {
            Entry::Missing(reason) => all.missing.push(format!("{}: {reason}", variant.name)),
            Entry::Ready(mut contestant) => {
                for trial in contestant.run(&[Setting::default()])? {
                    let quantities = [
                        ("time", "s", Some(trial.seconds)),
                        ("true matches found", "%", trial.average_precision.map(|share| 100.0 * share)),
                        ("time over rangeann's", "ratio", Some(trial.seconds / seconds)),
                    ];
                    all.rows.extend(quantities.into_iter().filter_map(|(name, unit, value)| {
                        Some(quantity((&format!("{}: {name}", variant.name), unit, value?)))
                    }));
                }
            }
        }
    }
    Ok(vec![all])
}
