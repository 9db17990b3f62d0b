//! What this machine's memory and multipliers can do, beside what search and truth ask of them.

use std::hint::black_box;
use std::time::Instant;

use rangeann_core::kernels::{self, PANEL, Probes};
use rangeann_core::scan::Scan;
use rangeann_core::sketch::pack_panels;
use rangeann_core::{Result, Rows, Shard, Silent};
use rangeann_index::{SearchOptions, Technique};
use rayon::prelude::*;

use super::{Measured, median, quantity, time};
use crate::Experiment;
use crate::contestants::thread_pool;
use crate::site::Site;
use crate::variant::Variant;

/// Words of memory, far more than any cache holds.
const WORDS: usize = 1 << 26;

pub(super) fn measure(site: &Site<'_>, experiment: &Experiment, _: &[&Variant]) -> Result<Vec<Measured>> {
    let seconds = |work: &dyn Fn()| {
        time(experiment.method.repetitions, || {
            work();
            Ok(())
        })
    };
    let memory: Vec<u64> = (0..WORDS as u64).into_par_iter().collect();
    let streaming = seconds(&|| {
        _ = black_box(
            memory.par_chunks(1 << 16).map(|words| words.iter().step_by(8).sum::<u64>()).sum::<u64>(),
        )
    })?;
    let hops = 1 << 20;
    let hop = |at: u64, step: u64| {
        memory[(at.wrapping_add(step).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 38) as usize]
    };
    let chasing = seconds(&|| _ = black_box((0..hops).fold(1, |at, step| hop(at, step << 26))))?;

    // The filter kernel on panels that stay in the first-level cache, with nothing passing.
    let (width, points, queries, rounds, mut panels) = (128, 8 * PANEL, 64, 10_000, Vec::new());
    let (codes, ids) = (vec![1; width * points], Vec::from_iter(0..queries as u32));
    pack_panels(codes.chunks(width).map(|code| (code, 0)), width, &mut panels);
    let probes = Probes { codes: &codes, thresholds: &vec![i32::MAX; queries], width };
    let multiply = |rounds: usize| {
        (0..rounds)
            .into_par_iter()
            .for_each(|_| kernels::active().filter_panels(&panels, probes, &ids, &mut Vec::new()))
    };
    let multiplying = seconds(&|| multiply(rounds))?;

    let (index, radius) = (
        site.index(&experiment.method.build.options(Some(site.dataset)), Shard::WHOLE)?,
        experiment.radius(site),
    );
    let bandwidth = 8.0 * WORDS as f64 / streaming;
    let (latency, peak) = (chasing / hops as f64, (width * points * queries * rounds) as f64 / multiplying);
    let mut rows = Vec::from(
        [
            ("memory bandwidth", "GB/s", 1e-9 * bandwidth),
            ("memory latency", "ns", 1e9 * latency),
            ("peak multiply-adds", "G/s", 1e-9 * peak),
        ]
        .map(quantity),
    );
    let (queries, count) = (&site.queries, site.queries.len() as f64);
    let mut options = SearchOptions::default();
    options.calibration = Some(index.calibrate(None, radius, &options)?);
    let search = || _ = black_box(index.search(queries, radius, &options));
    let [machine, batch] =
        gains_of_threads(experiment.method.repetitions, [&|| multiply(rounds / 10), &search])?;
    rows.extend(
        [("peak multiply-adds: all threads over one", machine), ("in a batch: all threads over one", batch)]
            .map(|(name, gain)| quantity((name, "ratio", gain))),
    );
    for (name, without) in [("in a batch", None), ("one by one", Some(Technique::Batching))] {
        options.without = without;
        let bytes = index.search_with_report(queries, radius, &options, &Silent)?.1.bytes_read as f64;
        let searching = seconds(&|| _ = black_box(index.search(queries, radius, &options)))?;
        let waits = searching * rayon::current_num_threads() as f64 / count / latency;
        let quantities = [
            ("read for a query", "kB", 1e-3 * bytes / count),
            ("that rate over the bandwidth", "%", 100.0 * bytes / searching / bandwidth),
            ("a query's time over the latency", "ratio", waits),
        ];
        // An exact scan counts no bytes.
        let quantities = quantities.into_iter().filter(|_| bytes > 0.0);
        rows.extend(
            quantities.map(|(what, unit, value)| quantity((&format!("{name}: {what}"), unit, value))),
        );
    }
    let (scan, base) = (Scan::range(site.dataset.metric, radius), &site.data.base);
    let products =
        base.count() as f64 * count * scan.sketch_width(base, queries)?.unwrap_or(base.dim()) as f64;
    let rate = products / time(experiment.method.repetitions, || scan.run(base, queries, &Silent).map(drop))?;
    rows.extend(
        [
            ("truth: multiply-adds", "G/s", 1e-9 * rate),
            ("truth: that over the peak", "%", 100.0 * rate / peak),
        ]
        .map(quantity),
    );
    Ok(Measured::only(rows))
}

/// How many times as fast each of `works` is on all threads as on one. They take turns, since a shared
/// machine does not always give its threads a core each.
fn gains_of_threads(repetitions: usize, works: [&(dyn Fn() + Sync); 2]) -> Result<[f64; 2]> {
    let (one, mut gains) = (thread_pool(1)?, [Vec::new(), Vec::new()]);
    let seconds = |work: &dyn Fn()| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    };
    for _ in 0..5 * repetitions {
        for (work, gains) in works.iter().zip(&mut gains) {
            gains.push(one.install(|| seconds(work)) / seconds(work));
        }
    }
    Ok(gains.map(median))
}
