//! The time of exact truth and of building, ours beside the peers', and the size of our index.

use std::time::Instant;

use rangeann_core::scan::Scan;
use rangeann_core::{Result, Rows, Shard};

use super::Measured;
use crate::Experiment;
use crate::contestants::{self, Entry, Task};
use crate::sheet::Row;
use crate::site::Site;
use crate::variant::{Method, Setting, Variant, round};

fn row(variant: &str, task: &str, repetition: usize, seconds: f64) -> Row {
    let row = Row::default()
        .with("variant", variant)
        .with("task", task)
        .with("threads", rayon::current_num_threads());
    row.with("repetition", repetition).with("seconds", round(seconds))
}

pub(super) fn measure(
    site: &Site<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    let (radius, base, options) =
        (experiment.radius(site), &site.data.base, experiment.method.build.options(Some(site.dataset)));
    let (truth, mut all) = (site.truth(radius)?, Measured::default());
    // A variant of FAISS stands for its exact scan, and any other for its build.
    let (scans, builds): (Vec<&Variant>, Vec<&Variant>) =
        variants.iter().partition(|variant| variant.algorithm == Method::Faiss);
    let task = |variant| Task { site, experiment, variant, radius, truth: &truth };

    let mut scanners = Vec::new();
    for variant in scans {
        match contestants::enter(task(variant))? {
            Entry::Ready(contestant) => scanners.push((variant, contestant)),
            Entry::Missing(reason) => all.missing.push(format!("{}: {reason}", variant.name)),
        }
    }
    for repetition in 0..experiment.method.repetitions {
        let started = Instant::now();
        Scan::range(site.dataset.metric, radius).run(base, &site.queries, &rangeann_core::Silent)?;
        all.rows.push(row("rangeann", "truth", repetition, started.elapsed().as_secs_f64()));
        for (variant, contestant) in &mut scanners {
            for trial in contestant.run(&[Setting::default()])? {
                all.rows.push(
                    row(&variant.name, "truth", repetition, trial.seconds)
                        .maybe("average_precision", trial.average_precision),
                );
            }
        }
    }

    let (index, seconds) = site.build(&options, Shard::WHOLE)?;
    let reference = base.count() * (base.dim() * base.element().size() + 4 * 64);
    all.rows.push(
        row("rangeann", "build", 0, seconds)
            .with("index_bytes", index.bytes())
            .with("vectors_and_graph_bytes", reference),
    );
    for variant in builds {
        match contestants::time_build(task(variant))? {
            Ok(seconds) => all.rows.push(row(&variant.name, "build", 0, seconds)),
            Err(reason) => all.missing.push(format!("{}: {reason}", variant.name)),
        }
    }
    Ok(vec![all])
}
