//! What this machine's memory and multipliers can do, beside what search and truth ask of them.

use std::hint::black_box;

use rangeann_core::kernels::{self, BLOCK, Probes};
use rangeann_core::pca::pack_blocks;
use rangeann_core::scan::Scan;
use rangeann_core::{Result, Rows, Shard, Silent};
use rangeann_index::{SearchOptions, Technique};
use rayon::prelude::*;

use super::stopwatch::{in_turn, median, quantity};
use crate::builds::Build;
use crate::contestants::thread_pool;
use crate::experiment::Experiment;
use crate::trial::Measured;
use crate::workload::Workload;

/// Words of memory, far more than any cache holds.
const WORDS: usize = 1 << 26;

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment, build: &Build) -> Result<Measured> {
    let memory: Vec<u64> = (0..WORDS as u64).into_par_iter().collect();
    let stream = || {
        black_box(memory.par_chunks(1 << 16).map(|words| words.iter().step_by(8).sum::<u64>()).sum::<u64>());
        Ok(())
    };
    let hops = 1 << 20;
    let hop = |at: u64, step: u64| {
        memory[(at.wrapping_add(step).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 38) as usize]
    };
    let chase = || {
        black_box((0..hops).fold(1, |at, step| hop(at, step << 26)));
        Ok(())
    };

    // The filter kernel on blocks that stay in the first-level cache, with nothing passing.
    let (width, points, queries, rounds, mut blocks) = (128, 8 * BLOCK, 64, 5000, Vec::new());
    let (codes, ids) = (vec![1; width * points], Vec::from_iter(0..queries as u32));
    pack_blocks(codes.chunks(width).map(|code| (code, 0)), width, &mut blocks);
    let probes = Probes { codes: &codes, thresholds: &vec![i32::MAX; queries], width };
    let multiply = || {
        let filter = |_| kernels::active().filter_blocks(&blocks, probes, &ids, &mut Vec::new());
        (0..rounds).into_par_iter().for_each(filter);
        Ok(())
    };
    let multiplied = (width * points * queries * rounds) as f64;

    let (index, radius) = (
        workload.index(&build.recipe(Some(workload.dataset)), Shard::WHOLE)?,
        experiment.radius(workload.dataset),
    );
    let (queries, count) = (&workload.queries, workload.queries.len() as f64);
    let (batch, mut alone) = (SearchOptions::default(), SearchOptions::default());
    alone.without = Some(Technique::Batching);
    let [search_batch, search_alone] =
        [&batch, &alone].map(|options| || index.search(queries, radius, options).map(drop));
    let (scan, base) = (Scan::range(workload.dataset.metric, radius), &workload.data.base);
    let truth = || scan.run(base, queries, &Silent).map(drop);

    let repetitions = experiment.method.repetitions;
    let [streaming, chasing, in_batch, one_by_one, before, scanning, after] =
        in_turn(repetitions, [&stream, &chase, &search_batch, &search_alone, &multiply, &truth, &multiply])?;
    // A limit is the best that the machine did, or a slow moment would put the work above it.
    let least = |seconds: Vec<f64>| seconds.into_iter().fold(f64::INFINITY, f64::min);
    let (bandwidth, latency) = (8.0 * WORDS as f64 / least(streaming), least(chasing) / hops as f64);
    let peak = multiplied / least(before).min(least(after));
    let [machine_gain, batch_gain] = gains_of_threads(repetitions, [&multiply, &search_batch])?;
    let mut rows = Vec::from(
        [
            ("memory bandwidth", "GB/s", 1e-9 * bandwidth),
            ("memory latency", "ns", 1e9 * latency),
            ("peak multiply-adds", "G/s", 1e-9 * peak),
            ("peak multiply-adds: all threads over one", "ratio", machine_gain),
            ("in a batch: all threads over one", "ratio", batch_gain),
        ]
        .map(quantity),
    );
    for (name, options, searching) in
        [("in a batch", &batch, median(in_batch)), ("one by one", &alone, median(one_by_one))]
    {
        let bytes = index.search_with_report(queries, radius, options, &Silent)?.1.bytes_read as f64;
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
    let products = base.count() as f64 * count * scan.pca_width(base, queries)?.unwrap_or(base.dim()) as f64;
    let rate = products / median(scanning);
    rows.extend(
        [
            ("truth: multiply-adds", "G/s", 1e-9 * rate),
            ("truth: that over the peak", "%", 100.0 * rate / peak),
        ]
        .map(quantity),
    );
    Ok(Measured::of(&build.columns(workload.dataset), rows))
}

/// How many times as fast each of two works is on all threads as on one.
fn gains_of_threads(
    repetitions: usize,
    [first, second]: [&(dyn Fn() -> Result<()> + Sync); 2],
) -> Result<[f64; 2]> {
    let one = thread_pool(1)?;
    let seconds = in_turn(5 * repetitions, [&|| one.install(first), first, &|| one.install(second), second])?;
    Ok([0, 2]
        .map(|at| median(seconds[at].iter().zip(&seconds[at + 1]).map(|(one, all)| one / all).collect())))
}
