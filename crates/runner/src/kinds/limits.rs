//! What this machine's memory and multipliers can do, beside what search and truth ask of them.

use std::hint::black_box;

use rangeann_core::kernels::{self, PANEL, Probes};
use rangeann_core::sketch::pack_panels;
use rangeann_core::{Result, Shard, Silent};
use rangeann_index::SearchOptions;
use rayon::prelude::*;

use super::{Measured, quantity, time};
use crate::Experiment;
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
    let multiplying = seconds(&|| {
        (0..rounds)
            .into_par_iter()
            .for_each(|_| kernels::active().filter_panels(&panels, probes, &ids, &mut Vec::new()))
    })?;

    let (index, radius) = (
        site.index(&experiment.method.build.options(Some(site.dataset)), Shard::WHOLE)?,
        experiment.radius(site),
    );
    let mut rows = vec![
        ("memory bandwidth", "GB/s", 8e-9 * WORDS as f64 / streaming),
        ("memory latency", "ns", 1e9 * chasing / hops as f64),
        ("peak multiply-adds", "G/s", 1e-9 * (width * points * queries * rounds) as f64 / multiplying),
    ];
    for (recall, names) in [
        (0.99, ["auto: sketch bytes scored", "auto: multiply-adds"]),
        (1.0, ["exact: sketch bytes scored", "exact: multiply-adds"]),
    ] {
        let mut options = SearchOptions::default();
        options.recall = recall;
        options.calibration = Some(index.calibrate(None, radius, &options)?);
        let products =
            index.search_with_report(&site.queries, radius, &options, &Silent)?.1.distance_computations
                as f64
                * index.sketch_width() as f64;
        let searching = seconds(&|| _ = black_box(index.search(&site.queries, radius, &options)))?;
        rows.extend([
            (names[0], "kB/query", 1e-3 * products / site.queries.len() as f64),
            (names[1], "G/s", 1e-9 * products / searching),
        ]);
    }
    Ok(Measured::only(rows.into_iter().map(quantity).collect()))
}
