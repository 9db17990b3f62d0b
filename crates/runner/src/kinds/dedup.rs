//! Joining a base with itself, ours with its build beside peers that search it for each of its rows.

use std::time::Instant;

use rangeann_core::{Result, ensure};
use rangeann_index::{DedupOptions, dedup_with_pairs};
use rangeann_measurements::Key;

use super::stopwatch::quantity;
use crate::builds::{Build, no_index};
use crate::contestants::{self, Entry, Queries, Run, Task};
use crate::experiment::Experiment;
use crate::trial::Measured;
use crate::variant::Setting;
use crate::workload::Workload;

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment) -> Result<Measured> {
    ensure!(
        workload.identity.base == workload.identity.queries,
        "a self-join needs a dataset whose queries are its base"
    );
    let (radius, mut rows, mut facts) = (experiment.radius(workload.dataset), Vec::new(), Vec::new());
    let queries = &Queries::all(workload, workload.truth(radius)?);
    let truth = &queries.truth;
    let later = |row: usize| truth.ids(row).iter().filter(|&&id| id as usize > row).count();
    let (pairs, mut found) = ((0..truth.len()).map(later).sum::<usize>() as f64, 0.0);
    let mut count = |a: u32, b: u32, _| {
        found += f64::from(truth.ids(a as usize).contains(&b));
        Ok(())
    };
    let started = Instant::now();
    dedup_with_pairs(
        &workload.data.base,
        None,
        workload.dataset.metric,
        radius,
        &DedupOptions::default(),
        Some(&mut count),
    )?;
    let seconds = started.elapsed().as_secs_f64();
    rows.extend(
        [("true pairs", "count", pairs), ("rangeann: time with its build", "s", seconds)].map(quantity),
    );
    rows.extend((pairs > 0.0).then(|| quantity(("rangeann: true pairs found", "%", 100.0 * found / pairs))));

    // A peer is taken to find each row that matches itself, and each pair from both ends.
    let own = truth.total() - 2 * pairs as u64;
    let recipe = &Build::default().recipe(Some(workload.dataset));
    for variant in &experiment.variants {
        let task = Task { workload, experiment, variant, recipe, radius, queries };
        let building = contestants::time_build(task)?.unwrap_or(0.0);
        match contestants::enter(task)? {
            Entry::Missing(reason) => facts.push((Key::Missing, format!("{}: {reason}", variant.name))),
            Entry::Ready(mut contestant) => {
                let trial = contestant.try_out(Run { setting: &Setting::default(), queries })?;
                let others = |found: u64| found.saturating_sub(own) as f64 / 2.0;
                let quantities = [
                    ("time with its build", "s", Some(building + trial.seconds)),
                    (
                        "true pairs found",
                        "%",
                        trial.results.filter(|_| pairs > 0.0).map(|found| 100.0 * others(found) / pairs),
                    ),
                    ("time over rangeann's", "ratio", Some((building + trial.seconds) / seconds)),
                ];
                rows.extend(quantities.into_iter().filter_map(|(name, unit, value)| {
                    Some(quantity((&format!("{}: {name}", variant.name), unit, value?)))
                }));
            }
        }
    }
    Ok(Measured { facts, ..Measured::of(&no_index(), rows) })
}
