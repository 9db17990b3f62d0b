//! The filter of binary codes, written once for every instruction set. Its safety contract is that of
//! `generic`.
//!
//! For several queries, some blocks are first taken apart into a buffer. Each query then needs two instructions
//! for 32 look-ups.
#![allow(unsafe_op_in_unsafe_fn, clippy::needless_range_loop)]

use std::mem::MaybeUninit;
use std::ops::Range;

use super::binary::{BinaryProbe, Listed, MOST_BINARY_CODES, Signs, binary_lines};
use super::block::{BLOCK, Line};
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
    ($probe:expr, $kernel:ident($($arguments:expr),*)) => {
        match 1 + $probe.tables.len() / 2 {
            3 => $kernel::<S>(3, $($arguments),*),
            4 => $kernel::<S>(4, $($arguments),*),
            5 => $kernel::<S>(5, $($arguments),*),
            6 => $kernel::<S>(6, $($arguments),*),
            7 => $kernel::<S>(7, $($arguments),*),
            lines => $kernel::<S>(lines, $($arguments),*),
        }
    };
}

#[inline(always)]
pub(super) unsafe fn filter_binary<S: Simd>(
    blocks: &[Line],
    probes: &[BinaryProbe<'_>],
    upcoming: &[Line],
    hits: &mut Vec<Hit>,
) {
    let Some(probe) = probes.first() else { return };
    unrolled!(probe, filter_run(blocks, probes, upcoming, hits))
}

#[inline(always)]
pub(super) unsafe fn filter_listed<S: Simd>(
    blocks: &[Line],
    listed: &[Listed],
    probe: &BinaryProbe<'_>,
    hits: &mut Vec<Hit>,
) {
    unrolled!(probe, filter_list(blocks, listed, *probe, hits))
}

#[inline(always)]
unsafe fn filter_run<S: Simd>(
    lines: usize,
    blocks: &[Line],
    probes: &[BinaryProbe<'_>],
    mut upcoming: &[Line],
    hits: &mut Vec<Hit>,
) {
    let all = blocks.len() / lines;
    if probes.len() < LEAST_TO_SHARE {
        for probe in probes {
            let Range { start: mut first, end } = probe.blocks(all);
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
        for (at, probe) in probes.iter().enumerate() {
            if let Some(next) = probes.get(at + QUERIES_AHEAD) {
                prefetch_scattered(&next.tables[..2 * (lines - 1)]);
            }
            let read = probe.blocks(all);
            let (mut done, end) =
                (read.start.saturating_sub(first), read.end.saturating_sub(first).min(count));
            while done + 4 <= end {
                tile::<S, 4>(&apart[done * lines..], lines, first + done, probe, hits);
                done += 4;
            }
            match end.saturating_sub(done) {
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
    // The slices are the bounds checks.
    let (blocks, tables) = (&blocks[..P * lines], &probe.tables.as_chunks().0[..lines - 1]);
    let mut signs = [blocks; P];
    for p in 0..P {
        signs[p] = blocks.get_unchecked(p * lines + 1..(p + 1) * lines);
    }
    let (mut sums, mut estimates) = (S::look_up(signs, tables), [S::load_lanes(blocks.as_ptr().cast()); P]);
    for p in 0..P {
        let [biases, factors] = blocks.get_unchecked(p * lines).headers();
        for lane in 0..BLOCK {
            sums[p][lane] = probe.estimate([biases[lane], factors[lane]], sums[p][lane]);
        }
        estimates[p] = S::load_lanes(sums[p].as_ptr().cast());
    }
    Tile::<S, P, 1> { scores: [estimates], ids: &[probe.query], block }.report([probe.threshold], hits);
}
