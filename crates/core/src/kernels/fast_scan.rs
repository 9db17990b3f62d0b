//! The filter of binary codes, written once for every instruction set. Its safety contract is that of
//! `generic`.
//!
//! For several queries, some blocks are first taken apart into a buffer. Each query then needs two instructions
//! for 32 look-ups.
#![allow(unsafe_op_in_unsafe_fn, clippy::needless_range_loop)]

use std::mem::MaybeUninit;

use super::binary::{
    BinaryProbe, BinaryProbes, Lagging, Listed, MOST_BINARY_CODES, MOST_LAGGING, Signs, binary_lines,
};
use super::block::{BLOCK, Line};
use super::lanes::one_turn_at_a_time;
use super::prefetch::{prefetch, prefetch_scattered};
use super::report::{Hit, Tile};
use super::simd::Simd;

/// The lines that are taken apart at a time, each into two. They stay in the first-level cache.
const BUFFER: usize = 3 * binary_lines(MOST_BINARY_CODES);

/// Fewer queries than this each take the blocks apart in registers.
const LEAST_TO_SHARE: usize = 3;

/// How many queries before its turn a query's tables are asked for.
const QUERIES_AHEAD: usize = 3;

/// The same for the blocks of a list.
const BLOCKS_AHEAD: usize = 16;

/// Calls `kernel` with the lines of a block first. For the usual widths that is a constant, since loops over so few
/// lines cost as much as their work.
macro_rules! unrolled {
    ($lines:expr, $kernel:ident($($arguments:expr),*)) => {
        match $lines {
            3 => $kernel::<S>(3, $($arguments),*),
            4 => $kernel::<S>(4, $($arguments),*),
            5 => $kernel::<S>(5, $($arguments),*),
            6 => $kernel::<S>(6, $($arguments),*),
            7 => $kernel::<S>(7, $($arguments),*),
            9 => $kernel::<S>(9, $($arguments),*),
            lines => $kernel::<S>(lines, $($arguments),*),
        }
    };
}

#[inline(always)]
pub(super) unsafe fn filter_binary<S: Simd>(
    blocks: &[Line],
    probes: BinaryProbes<'_>,
    upcoming: &[Line],
    hits: &mut Vec<Hit>,
) {
    unrolled!(binary_lines(probes.width), filter_run(blocks, probes, upcoming, hits))
}

#[inline(always)]
pub(super) unsafe fn filter_listed<S: Simd>(
    blocks: &[Line],
    listed: &[Listed],
    probe: &BinaryProbe<'_>,
    hits: &mut Vec<Hit>,
) {
    unrolled!(1 + probe.tables.len() / 2, filter_list(blocks, listed, *probe, hits))
}

#[inline(always)]
pub(super) unsafe fn filter_lagging<S: Simd>(
    run: Lagging<'_>,
    probes: BinaryProbes<'_>,
    hits: &mut Vec<Hit>,
) -> usize {
    unrolled!(binary_lines(probes.width), filter_by_block(run, probes, hits))
}

/// Takes a block at a time to all its readers. How many blocks a probe reads cannot be predicted, and this way no
/// branch depends on it.
#[inline(always)]
unsafe fn filter_by_block<S: Simd>(
    lines: usize,
    Lagging { blocks, lags, spares, mut upcoming }: Lagging<'_>,
    probes: BinaryProbes<'_>,
    hits: &mut Vec<Hit>,
) -> usize {
    let (everyone, mut read) = (!u64::MAX.unbounded_shl(probes.queries.len() as u32), 0);
    let mut buffer = [const { MaybeUninit::uninit() }; binary_lines(MOST_BINARY_CODES)];
    let mut lanes = [0; MOST_LAGGING];
    for (at, (block, &lag)) in blocks.chunks_exact(lines).zip(lags).enumerate() {
        if let Some(next) = upcoming.split_off(..lines) {
            prefetch(next);
        }
        let mut readers = 0;
        for first in (0..MOST_LAGGING).step_by(BLOCK) {
            let spares = S::load_lanes(spares.as_ptr().add(first).cast());
            readers |= u64::from(S::at_least(spares, lag.min(i32::MAX as u32) as i32)) << first;
        }
        readers &= everyone;
        if readers == 0 {
            continue;
        }
        read += readers.count_ones() as usize;
        take_apart(&block[..lines], &mut buffer[..lines]);
        // SAFETY: these have just been written.
        let apart = std::slice::from_raw_parts(buffer.as_ptr().cast::<[Line; 2]>(), lines);
        let mut passed = 0u64;
        while readers != 0 {
            let reader = readers.trailing_zeros() as usize;
            let probe = probes.get(reader, lines);
            let [estimates] = estimates::<S, 1>(apart, lines, &probe);
            lanes[reader] = S::at_least(estimates, probe.threshold);
            passed |= u64::from(lanes[reader] != 0) << reader;
            readers &= readers - 1;
        }
        while passed != 0 {
            let reader = passed.trailing_zeros() as usize;
            hits.push(Hit { query: probes.queries[reader], block: at as u32, lanes: lanes[reader] });
            passed &= passed - 1;
        }
    }
    prefetch(upcoming);
    read
}

#[inline(always)]
unsafe fn filter_run<S: Simd>(
    lines: usize,
    blocks: &[Line],
    probes: BinaryProbes<'_>,
    mut upcoming: &[Line],
    hits: &mut Vec<Hit>,
) {
    let (end, visitors) = (blocks.len() / lines, probes.queries.len());
    if visitors < LEAST_TO_SHARE {
        for at in 0..visitors {
            let (probe, mut first) = (&probes.get(at, lines), 0);
            while first < end {
                let count = (end - first).min(2);
                prefetch(upcoming.split_off(..count * lines).unwrap_or_default());
                match count {
                    1 => tile::<S, 1>(&blocks[first * lines..], lines, first, probe, hits),
                    _ => tile::<S, 2>(&blocks[first * lines..], lines, first, probe, hits),
                }
                first += count;
            }
        }
        return prefetch(upcoming);
    }
    let (mut buffer, mut rest, mut first) = ([const { MaybeUninit::uninit() }; BUFFER], blocks, 0);
    while rest.len() >= lines {
        let mut count = 0;
        while let Some(out) = buffer.get_mut(count * lines..(count + 1) * lines) {
            let Some(block) = rest.split_off(..lines) else { break };
            // It asks for as much as it reads.
            if let Some(next) = upcoming.split_off(..lines) {
                prefetch(next);
            }
            take_apart(block, out);
            count += 1;
        }
        // SAFETY: the loop above has written these.
        let apart = std::slice::from_raw_parts(buffer.as_ptr().cast::<[Line; 2]>(), count * lines);
        for at in 0..visitors {
            if at + QUERIES_AHEAD < visitors {
                prefetch_scattered(probes.get(at + QUERIES_AHEAD, lines).tables);
            }
            let (probe, mut done) = (&probes.get(at, lines), 0);
            while done + 4 <= count {
                tile::<S, 4>(&apart[done * lines..], lines, first + done, probe, hits);
                done += 4;
            }
            match count - done {
                1 => tile::<S, 1>(&apart[done * lines..], lines, first + done, probe, hits),
                2 => tile::<S, 2>(&apart[done * lines..], lines, first + done, probe, hits),
                3 => tile::<S, 3>(&apart[done * lines..], lines, first + done, probe, hits),
                _ => {}
            }
        }
        first += count;
    }
    prefetch(upcoming);
}

#[inline(always)]
unsafe fn filter_list<S: Simd>(
    lines: usize,
    blocks: &[Line],
    listed: &[Listed],
    probe: BinaryProbe<'_>,
    hits: &mut Vec<Hit>,
) {
    let start = |entry: &Listed| entry.block as usize * lines;
    for entry in listed.iter().take(BLOCKS_AHEAD) {
        prefetch(&blocks[start(entry)..][..lines]);
    }
    for (at, entry) in listed.iter().enumerate() {
        if let Some(ahead) = listed.get(at + BLOCKS_AHEAD) {
            prefetch(&blocks[start(ahead)..][..lines]);
        }
        let probe = BinaryProbe { threshold: entry.threshold, ..probe };
        tile::<S, 1>(&blocks[start(entry)..], lines, entry.block as usize, &probe, hits);
    }
}

/// Splits the headers into biases and factors, and each byte of signs into its halves.
#[inline(always)]
fn take_apart(block: &[Line], out: &mut [MaybeUninit<[Line; 2]>]) {
    out[0].write(bytemuck::cast(block[0].headers()));
    for (out, line) in out[1..].iter_mut().zip(&block[1..]) {
        one_turn_at_a_time();
        out.write(line.halves());
    }
}

/// Filters the first `P` of `blocks`, of which the first is number `block`.
#[inline(always)]
unsafe fn tile<S: Simd, const P: usize>(
    blocks: &[impl Signs],
    lines: usize,
    block: usize,
    probe: &BinaryProbe<'_>,
    hits: &mut Vec<Hit>,
) {
    let scores = [estimates::<S, P>(blocks, lines, probe)];
    Tile::<S, P, 1> { scores, ids: &[probe.query], block }.report([probe.threshold], hits);
}

/// Those of the points in the first `P` of `blocks`.
#[inline(always)]
unsafe fn estimates<S: Simd, const P: usize>(
    blocks: &[impl Signs],
    lines: usize,
    probe: &BinaryProbe<'_>,
) -> [S::Lanes; P] {
    // The slices are the bounds checks.
    let (blocks, tables) = (&blocks[..P * lines], &probe.tables.as_chunks().0[..lines - 1]);
    let mut signs = [blocks; P];
    for p in 0..P {
        signs[p] = blocks.get_unchecked(p * lines + 1..(p + 1) * lines);
    }
    let mut sums = S::look_up(signs, tables, probe.lift);
    let mut estimates = [S::load_lanes(blocks.as_ptr().cast()); P];
    for p in 0..P {
        let [biases, factors] = blocks.get_unchecked(p * lines).headers();
        for lane in 0..BLOCK {
            sums[p][lane] = BinaryProbe::estimate([biases[lane], factors[lane]], sums[p][lane]);
        }
        estimates[p] = S::load_lanes(sums[p].as_ptr().cast());
    }
    estimates
}
