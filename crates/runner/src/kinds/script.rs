//! Whatever outside programs measure on a dataset, such as our own calls from Python.

use rangeann_core::{RangeResults, Result};
use rangeann_measurements::Key;

use super::stopwatch::quantity;
use crate::builds::{Build, no_index};
use crate::contestants::{self, Queries, Task};
use crate::experiment::Experiment;
use crate::trial::Measured;
use crate::workload::Workload;

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment) -> Result<Measured> {
    let (recipe, radius) =
        (&Build::default().recipe(Some(workload.dataset)), experiment.radius(workload.dataset));
    let (queries, mut all) = (&Queries::all(workload, RangeResults::default()), Measured::default());
    workload.release_index();
    for variant in &experiment.variants {
        match contestants::quantities(Task { workload, experiment, variant, recipe, radius, queries })? {
            Ok(own) => {
                let rows = own.iter().map(|(name, unit, value)| quantity((name, unit, *value)));
                all.append(Measured::of(&no_index(), rows));
            }
            Err(reason) => all.facts.push((Key::Missing, format!("{}: {reason}", variant.name))),
        }
    }
    Ok(all)
}
