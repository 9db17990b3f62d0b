//! The time of exact truth and of building, ours beside the peers', and the size of our index.

use std::time::Instant;

use rangeann_core::scan::Scan;
use rangeann_core::{Result, Rows, Shard};
use rangeann_index::{BuildOptions, Index};
use rangeann_measurements::{self as columns, Algorithm, Cost, Key};

use crate::builds::Build;
use crate::contestants::{self, Entry, Queries, Run, Task};
use crate::experiment::Experiment;
use crate::trial::{Measured, round};
use crate::variant::{Setting, Variant};
use crate::workload::Workload;

/// The default build is brief enough for a slow spell of the machine to spoil it, so it is repeated.
const DEFAULT_BUILDS: usize = 3;

fn row(variant: &str, task: columns::Task, repetition: usize, seconds: f64) -> Cost {
    let threads = rayon::current_num_threads();
    Cost { variant: variant.into(), task, threads, repetition, seconds: round(seconds), ..Cost::default() }
}

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment, build: &Build) -> Result<Measured> {
    let (radius, base) = (experiment.radius(workload.dataset), &workload.data.base);
    let (recipe, queries) =
        (&build.recipe(Some(workload.dataset)), &Queries::all(workload, workload.truth(radius)?));
    // A variant of FAISS stands for its exact scan, and any other for its build.
    let (scans, builds): (Vec<&Variant>, Vec<&Variant>) =
        experiment.variants.iter().partition(|variant| variant.algorithm == Algorithm::Faiss);
    let task = |variant| Task { workload, experiment, variant, recipe, radius, queries };

    let (mut scanners, mut rows, mut facts) = (Vec::new(), Vec::new(), Vec::new());
    for variant in scans {
        match contestants::enter(task(variant))? {
            Entry::Ready(contestant) => scanners.push((variant, contestant)),
            Entry::Missing(reason) => facts.push((Key::Missing, format!("{}: {reason}", variant.name))),
        }
    }
    for repetition in 0..experiment.method.repetitions {
        let started = Instant::now();
        Scan::range(workload.dataset.metric, radius).run(base, &workload.queries, &rangeann_core::Silent)?;
        rows.push(row(Cost::OURS, columns::Task::Truth, repetition, started.elapsed().as_secs_f64()));
        for (variant, contestant) in &mut scanners {
            let trial = contestant.try_out(Run { setting: &Setting::default(), queries })?;
            let row = row(&variant.name, columns::Task::Truth, repetition, trial.seconds);
            rows.push(Cost { average_precision: trial.average_precision, ..row });
        }
    }

    for repetition in 0..DEFAULT_BUILDS {
        let started = Instant::now();
        let index = Index::build(base, workload.dataset.metric, &BuildOptions::default())?;
        let row = row(Cost::WITHOUT_GRAPH, columns::Task::Build, repetition, started.elapsed().as_secs_f64());
        rows.push(Cost { index_bytes: Some(index.bytes()), ..row });
    }
    let (index, seconds) = workload.build(recipe, Shard::WHOLE)?;
    let reference = base.count() * (base.dim() * base.element().size() + 4 * 64);
    rows.push(Cost {
        index_bytes: Some(index.bytes()),
        vectors_and_graph_bytes: Some(reference as u64),
        ..row(Cost::OURS, columns::Task::Build, 0, seconds)
    });
    for variant in builds {
        match contestants::time_build(task(variant))? {
            Ok(seconds) => rows.push(row(&variant.name, columns::Task::Build, 0, seconds)),
            Err(reason) => facts.push((Key::Missing, format!("{}: {reason}", variant.name))),
        }
    }
    Ok(Measured { facts, ..Measured::of(&build.columns(workload.dataset), rows) })
}
