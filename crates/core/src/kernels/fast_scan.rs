//! The filter of binary codes, written once for every instruction set. Its safety contract is that of
//! `generic`.
//!
//! Some blocks are first taken apart into a buffer. Each query then needs two instructions for 32 look-ups.
#![allow(unsafe_op_in_unsafe_fn, clippy::needless_range_loop)]

use std::mem::MaybeUninit;

use super::binary::{BinaryProbe, MOST_BINARY_CODES, binary_lines};
use super::block::{BLOCK, Line};
use super::prefetch::{prefetch, prefetch_scattered};
use super::report::{Hit, Tile};
use super::simd::Simd;

/// The lines that are taken apart at a time, each into two. They stay in the first-level cache.
const BUFFER: usize = 3 * binary_lines(MOST_BINARY_CODES);

/// How many queries before its turn a query's tables are asked for.
const QUERIES_AHEAD: usize = 3;

#[inline(always)]
pub(super) unsafe fn filter_binary<S: Simd>(
    blocks: &[Line],
    probes: &[BinaryProbe<'_>],
    mut upcoming: &[Line],
    hits: &mut Vec<Hit>,
) {
    let Some(lines) = probes.first().map(|probe| 1 + probe.tables.len() / 2) else { return };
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
                prefetch_scattered(next.tables);
            }
            let mut done = 0;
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

/// Splits the headers into biases and factors, and each byte of signs into its halves.
#[inline(always)]
fn take_apart(block: &[Line], out: &mut [MaybeUninit<[Line; 2]>]) {
    let mut parts: [[i32; BLOCK]; 2] = [bytemuck::cast(block[0]); 2];
    for lane in 0..BLOCK {
        [parts[0][lane], parts[1][lane]] = BinaryProbe::bias_and_factor(parts[0][lane]);
    }
    out[0].write(bytemuck::cast(parts));
    for (out, &line) in out[1..].iter_mut().zip(&block[1..]) {
        let mut halves: [[u32; BLOCK]; 2] = [bytemuck::cast(line); 2];
        for lane in 0..BLOCK {
            halves[0][lane] &= 0x0f0f_0f0f;
            halves[1][lane] = halves[1][lane] >> 4 & 0x0f0f_0f0f;
        }
        out.write(bytemuck::cast(halves));
    }
}

/// Filters the first `P` blocks of `apart`, of which the first is number `block`.
#[inline(always)]
unsafe fn tile<S: Simd, const P: usize>(
    apart: &[[Line; 2]],
    lines: usize,
    block: usize,
    probe: &BinaryProbe<'_>,
    hits: &mut Vec<Hit>,
) {
    // The slices are the bounds checks.
    let (apart, tables) = (&apart[..P * lines], &probe.tables.as_chunks().0[..lines - 1]);
    let mut indices = [apart; P];
    for p in 0..P {
        indices[p] = apart.get_unchecked(p * lines + 1..(p + 1) * lines);
    }
    let (mut sums, mut estimates) = (S::look_up(indices, tables), [S::load_lanes(apart.as_ptr().cast()); P]);
    for p in 0..P {
        let [biases, factors]: &[[i32; BLOCK]; 2] = bytemuck::cast_ref(apart.get_unchecked(p * lines));
        for lane in 0..BLOCK {
            sums[p][lane] = probe.estimate([biases[lane], factors[lane]], sums[p][lane]);
        }
        estimates[p] = S::load_lanes(sums[p].as_ptr().cast());
    }
    Tile::<S, P, 1> { scores: [estimates], ids: &[probe.query], block }.report([probe.threshold], hits);
}
