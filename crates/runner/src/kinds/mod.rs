//! The kinds of experiment. A new one is a file here and a line in `KINDS`.

mod costs;
mod dedup;
pub(crate) mod growth;
mod limits;
mod radius_sweep;
mod result_counts;
mod smoke;
mod stop_metrics;
mod sweep;

use std::time::Instant;

use rangeann_core::{Result, Rows};
use serde::{Deserialize, Serialize};

use crate::Experiment;
use crate::sheet::Row;
use crate::site::Site;
use crate::variant::{Variant, round};

/// What one unit of an experiment yielded.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Measured {
    pub(crate) rows: Vec<Row>,
    /// Why a contestant could not run here.
    pub(crate) missing: Vec<String>,
    pub(crate) failures: Vec<String>,
}

impl Measured {
    fn only(rows: Vec<Row>) -> Vec<Self> {
        vec![Self { rows, ..Self::default() }]
    }

    /// All the variants as one unit.
    fn together(each: Vec<Self>, variants: &[&Variant]) -> Self {
        let mut all = Self::default();
        for (measured, variant) in each.into_iter().zip(variants) {
            all.rows.extend(
                measured.rows.iter().map(|row| Row::default().with("variant", &variant.name).join(row)),
            );
            all.missing.extend(measured.missing.iter().map(|text| format!("{}: {text}", variant.name)));
            all.failures.extend(measured.failures.iter().map(|text| format!("{}: {text}", variant.name)));
        }
        all
    }
}

/// Returns one result for each variant if the kind is `by_variant`, and otherwise one in all.
type Measure = fn(&Site<'_>, &Experiment, &[&Variant]) -> Result<Vec<Measured>>;

pub(crate) struct Kind {
    pub(crate) name: &'static str,
    /// Nothing for the table of datasets, which only describes them.
    pub(crate) measure: Option<Measure>,
    /// Whether an edit to one variant leaves the others' rows standing.
    pub(crate) by_variant: bool,
    pub(crate) uses_truth: bool,
    /// Whether it times anything, and so needs a machine to itself.
    pub(crate) is_timed: bool,
    /// Whether it times a build, and so takes no index from the cache.
    pub(crate) builds_afresh: bool,
    /// Keys that it needs, and others that it takes, besides those that every kind takes.
    pub(crate) needs: &'static [&'static str],
    pub(crate) takes: &'static [&'static str],
}

const fn plain(name: &'static str, measure: Measure, takes: &'static [&'static str]) -> Kind {
    Kind {
        name,
        measure: Some(measure),
        by_variant: false,
        uses_truth: true,
        is_timed: false,
        builds_afresh: false,
        needs: &[],
        takes,
    }
}

/// These all time variants, and differ in how they are drawn and what the report reads from them.
const fn timed(name: &'static str, needs: &'static [&'static str]) -> Kind {
    let takes = &["radius", "time_budget", "repetitions", "stop_at", "targets", "build"];
    Kind { by_variant: true, is_timed: true, needs, ..plain(name, sweep::measure, takes) }
}

pub(crate) const KINDS: [Kind; 18] = [
    Kind { measure: None, uses_truth: false, ..plain("datasets", |_, _, _| Ok(Vec::new()), &[]) },
    Kind { uses_truth: false, ..plain("radius-sweep", radius_sweep::measure, &["radius"]) },
    plain("result-counts", result_counts::measure, &["radius"]),
    plain("early-stop-metrics", stop_metrics::measure, &["radius", "beam", "step", "build"]),
    timed("qps-precision", &["variants"]),
    timed("size-scaling", &["variants"]),
    timed("early-stop-effect", &["variants"]),
    timed("lambda", &["variants"]),
    timed("top-k", &["variants", "targets"]),
    timed("phase-times", &["variants", "targets"]),
    timed("radius-effect", &["variants", "targets", "mean_matches"]),
    // A ratio counts only if both of its sides come from one run.
    Kind {
        measure: Some(sweep::measure_together),
        by_variant: false,
        takes: &["radius", "mean_matches", "time_budget", "repetitions", "build"],
        ..timed("speed", &["variants", "targets"])
    },
    Kind {
        measure: Some(sweep::measure_together),
        by_variant: false,
        ..timed("ablation", &["variants", "targets"])
    },
    Kind {
        measure: Some(smoke::measure),
        by_variant: false,
        ..timed("smoke", &["variants", "min_precision"])
    },
    Kind {
        is_timed: true,
        builds_afresh: true,
        ..plain("costs", costs::measure, &["variants", "radius", "repetitions", "build"])
    },
    Kind {
        is_timed: true,
        builds_afresh: true,
        ..plain("growth", growth::measure, &["radius", "repetitions", "beam", "build"])
    },
    Kind { is_timed: true, ..plain("dedup", dedup::measure, &["variants", "radius"]) },
    Kind { is_timed: true, ..plain("limits", limits::measure, &["radius", "repetitions", "build"]) },
];

/// A dataset's row in the tables of datasets and parameters.
pub(crate) fn describe(site: &Site<'_>) -> Row {
    let (dataset, build) = (site.dataset, crate::experiment::Build::default().options(Some(site.dataset)));
    Row::default()
        .with("element", site.data.base.element())
        .with("radius", dataset.radius)
        .maybe("early_stop_radius", dataset.early_stop_radius)
        .with("degree", build.degree)
        .with("build_beam", build.build_beam)
        .with("alpha", build.alpha)
        .maybe("faiss_factory", crate::contestants::faiss_factory(dataset, site.rows(), false))
        .maybe("faiss_flat_factory", crate::contestants::faiss_factory(dataset, site.rows(), true))
        .with("source", &dataset.source)
        .maybe("licence", dataset.licence.as_ref())
}

impl Experiment {
    fn radius(&self, site: &Site<'_>) -> f64 {
        self.method.radius.unwrap_or(site.dataset.radius)
    }
}

/// The seconds of each run of each of `works`. They take turns, since the speed of a shared machine drifts.
fn in_turn<const N: usize>(repetitions: usize, works: [&dyn Fn() -> Result<()>; N]) -> Result<[Vec<f64>; N]> {
    let mut seconds = [const { Vec::new() }; N];
    for _ in 0..repetitions {
        for (work, seconds) in works.iter().zip(&mut seconds) {
            let started = Instant::now();
            work()?;
            seconds.push(started.elapsed().as_secs_f64());
        }
    }
    Ok(seconds)
}

/// The median seconds of `work`.
fn time(repetitions: usize, work: impl Fn() -> Result<()>) -> Result<f64> {
    in_turn(repetitions, [&work]).map(|[seconds]| median(seconds))
}

/// A row of the kinds that measure named quantities.
fn quantity((quantity, unit, value): (&str, &str, f64)) -> Row {
    let row = Row::default().with("threads", rayon::current_num_threads());
    row.with("quantity", quantity).with("unit", unit).with("value", round(value))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[values.len() / 2] + values[(values.len() - 1) / 2]) / 2.0
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn works_take_turns_and_each_run_is_timed() {
        let order = Mutex::new(String::new());
        let log = |name| {
            order.lock().unwrap().push(name);
            Ok(())
        };
        let seconds = in_turn(3, [&|| log('a'), &|| log('b')]).unwrap();
        assert_eq!(*order.lock().unwrap(), "ababab");
        assert_eq!(seconds.map(|runs| runs.len()), [3, 3]);
    }
}
