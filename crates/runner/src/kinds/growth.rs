//! How the time and memory of truth, build and search grow with the base. `cost` is fitted to this.

use rangeann_core::scan::Scan;
use rangeann_core::{RangeResults, Result, Rows, Shard, Silent, Vectors, machine, score};
use rangeann_index::{Algorithm, EarlyStop, Index, SearchOptions};
use rangeann_measurements::Quantity;

use super::stopwatch::{quantity, time};
use crate::builds::Build;
use crate::cost::{BUILD_MEMORY, BUILD_TIME, INDEX_SIZE, TRUTH_TIME};
use crate::experiment::Experiment;
use crate::trial::Measured;
use crate::workload::Workload;

/// What `work` gives, and the most megabytes that the process held meanwhile if the system tells.
fn with_peak<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, Option<f64>)> {
    let was_reset = machine::reset_peak_memory();
    Ok((work()?, machine::peak_memory().filter(|_| was_reset).map(|bytes| bytes as f64 / 1e6)))
}

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment, build: &Build) -> Result<Measured> {
    let (method, radius, base) =
        (&experiment.method, experiment.radius(workload.dataset), &workload.data.base);
    let recipe = build.recipe(Some(workload.dataset));
    workload.release_index();
    let truth = workload.truth(radius)?;
    let (unmatched, matched): (Vec<usize>, Vec<usize>) =
        (0..truth.len()).partition(|&query| truth.ids(query).is_empty());
    let [unmatched, matched] =
        [unmatched, matched].map(|queries| workload.queries.select(queries.into_iter()));
    let matches = truth.total() as f64;
    drop(truth);

    // From the least memory to the most, so that what one step leaves behind matters little to the next.
    let scan = |queries| Scan::range(workload.dataset.metric, radius).run(base, queries, &Silent).map(drop);
    let ((), scan_peak) = with_peak(|| scan(&unmatched))?;
    let (truth_seconds, truth_peak) = with_peak(|| time(method.repetitions, || scan(&workload.queries)))?;
    let ((index, build_seconds), build_peak) = with_peak(|| workload.build(&recipe, Shard::WHOLE))?;
    let (megabytes, path) =
        (index.bytes() as f64 / 1e6, workload.identity.index_path(&workload.cache, &recipe, Shard::WHOLE));
    let (cutoff, _) = workload.early_stop_radius(radius, &recipe)?;
    let searches =
        searches(workload, experiment, &index, cutoff, &workload.truth(radius)?, [&unmatched, &matched])?;
    let quantities = [
        ("true matches", "millions", Some(matches / 1e6)),
        (TRUTH_TIME, "s", Some(truth_seconds)),
        ("truth memory with its matches", "MB", truth_peak),
        ("truth memory for the queries with no match", "MB", scan_peak),
        (BUILD_TIME, "s", Some(build_seconds)),
        (INDEX_SIZE, "MB", Some(megabytes)),
        (BUILD_MEMORY, "MB", build_peak),
        ("build memory over index size", "ratio", build_peak.map(|peak| peak / megabytes)),
        ("opening the index", "ms", Some(1e3 * time(method.repetitions, || Index::open(&path).map(drop))?)),
    ];
    let rows = quantities
        .into_iter()
        .filter_map(|(name, unit, value)| Some(quantity((name, unit, value?))))
        .chain(searches);
    let rows = rows.map(|row| Quantity { element: Some(base.element()), radius: Some(radius), ..row });
    Ok(Measured::of(&build.columns(workload.dataset), rows))
}

/// The queries without a match and those with one are timed apart.
fn searches(
    workload: &Workload<'_>,
    experiment: &Experiment,
    index: &Index,
    cutoff: f64,
    truth: &RangeResults,
    [unmatched, matched]: [&Vectors<'_>; 2],
) -> Result<Vec<Quantity>> {
    let (radius, mut rows) = (experiment.radius(workload.dataset), Vec::new());
    for algorithm in [Algorithm::Greedy, Algorithm::Auto] {
        let mut options = SearchOptions::default();
        (options.algorithm, options.beam) = (algorithm, experiment.method.beam());
        options.early_stop = Some(EarlyStop::new(cutoff));
        let score = score(truth, &index.search(&workload.queries, radius, &options)?)?;
        let each = |queries: &Vectors<'_>, count: f64| {
            let seconds =
                time(experiment.method.repetitions, || index.search(queries, radius, &options).map(drop))?;
            Result::<_>::Ok((count > 0.0).then_some(seconds / count))
        };
        let quantities = [
            ("average precision", "%", score.average_precision.map(|share| 100.0 * share)),
            (
                "a query with no match",
                "microseconds",
                each(unmatched, unmatched.len() as f64)?.map(|seconds| 1e6 * seconds),
            ),
            ("a returned match", "ns", each(matched, score.found as f64)?.map(|seconds| 1e9 * seconds)),
        ];
        let row = |(name, unit, value): (_, _, Option<f64>)| {
            Some(quantity((&format!("{algorithm}: {name}"), unit, value?)))
        };
        rows.extend(quantities.into_iter().filter_map(row));
    }
    Ok(rows)
}
