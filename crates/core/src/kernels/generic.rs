//! Each kernel, written once for every instruction set.
//!
//! # Safety
//!
//! Every function needs the instruction set `S`, and the lengths that its namesake in `Kernels`
//! asserts. Vector loads stay inside those lengths: each loop stops a whole vector before the end.
//!
//! Closures are avoided because they would not inherit the target features of the entry point.
#![allow(unsafe_op_in_unsafe_fn, clippy::needless_range_loop)]

use super::block::{BLOCK, Line, Probes, block_lines};
use super::prefetch::prefetch;
use super::report::{Report, Tile};
use super::simd::Simd;
use crate::{Element, Neighbor, Scalar};

/// How many rows before its turn a row is asked for.
const ROWS_AHEAD: usize = 8;

#[inline(always)]
pub(super) unsafe fn byte_sums<S: Simd, B: Scalar, const DIFFERENCES: bool>(
    query: &[i16],
    rows: &[B],
    ids: &[u32],
    out: &mut [i32],
) {
    // Four rows at a time share the loads of the query and one horizontal sum.
    let whole = ids.len() / 4 * 4;
    for at in (0..whole).step_by(4) {
        for &id in ids.iter().skip(at + ROWS_AHEAD).take(4) {
            prefetch(&rows[id as usize * query.len()..][..query.len()]);
        }
        let sums = byte_group::<S, B, DIFFERENCES, 4>(query, rows, &ids[at..at + 4]);
        out[at..at + 4].copy_from_slice(&sums);
    }
    for at in whole..ids.len() {
        out[at] = byte_group::<S, B, DIFFERENCES, 1>(query, rows, &ids[at..=at])[0];
    }
}

#[inline(always)]
unsafe fn byte_group<S: Simd, B: Scalar, const DIFFERENCES: bool, const N: usize>(
    query: &[i16],
    rows: &[B],
    ids: &[u32],
) -> [i32; 4] {
    let dim = query.len();
    let mut starts = [rows.as_ptr(); N];
    for i in 0..N {
        // The slice is the bounds check.
        starts[i] = rows[ids[i] as usize * dim..][..dim].as_ptr();
    }
    let mut sums = [S::zero_sums(); 4];
    let mut at = 0;
    while at + S::WORDS <= dim {
        let q = S::load_words(query.as_ptr().add(at));
        for i in 0..N {
            let x = S::widen(starts[i].add(at));
            sums[i] = if DIFFERENCES {
                let difference = S::subtract_words(x, q);
                S::add_products(sums[i], difference, difference)
            } else {
                S::add_products(sums[i], x, q)
            };
        }
        at += S::WORDS;
    }
    let mut totals = S::totals(sums);
    while at < dim {
        for i in 0..N {
            let byte = *starts[i].add(at).cast::<u8>();
            let x = if B::ELEMENT == Element::I8 { i32::from(byte as i8) } else { i32::from(byte) };
            let q = i32::from(query[at]);
            totals[i] = totals[i].wrapping_add(if DIFFERENCES { (x - q) * (x - q) } else { x * q });
        }
        at += 1;
    }
    totals
}

/// `T` is f32 or f64.
#[inline(always)]
unsafe fn load_as_doubles<S: Simd, T: Scalar>(from: *const T) -> S::Doubles {
    if T::ELEMENT == Element::F32 {
        S::load_floats(from.cast())
    } else {
        from.cast::<S::Doubles>().read_unaligned()
    }
}

#[inline(always)]
pub(super) unsafe fn float_sums<S: Simd, T: Scalar, const DIFFERENCES: bool>(
    query: &[f64],
    row: &[T],
) -> (f64, f64) {
    let (mut first, mut second) = ([S::zero_doubles(); 4], [S::zero_doubles(); 4]);
    let mut at = 0;
    while at + 4 * S::DOUBLES <= row.len() {
        for i in 0..4 {
            let q = load_as_doubles::<S, f64>(query.as_ptr().add(at));
            let x = load_as_doubles::<S, T>(row.as_ptr().add(at));
            if DIFFERENCES {
                let difference = S::subtract(q, x);
                first[i] = S::multiply_add(first[i], difference, difference);
            } else {
                first[i] = S::multiply_add(first[i], q, x);
                second[i] = S::multiply_add(second[i], x, x);
            }
            at += S::DOUBLES;
        }
    }
    let mut totals = (total_of::<S>(first), total_of::<S>(second));
    for at in at..row.len() {
        let (q, x): (f64, f64) = (query[at], row[at].into());
        totals.0 += if DIFFERENCES { (q - x) * (q - x) } else { q * x };
        totals.1 += x * x;
    }
    totals
}

#[inline(always)]
unsafe fn total_of<S: Simd>([a, b, c, d]: [S::Doubles; 4]) -> f64 {
    S::total(S::add(S::add(a, b), S::add(c, d)))
}

/// The scores of `P` consecutive blocks against `Q` queries.
#[inline(always)]
unsafe fn tile<S: Simd, const P: usize, const Q: usize>(
    first: *const Line,
    queries: [*const i8; Q],
    width: usize,
) -> [[S::Lanes; P]; Q] {
    let mut blocks = [first; P];
    for p in 1..P {
        blocks[p] = first.add(p * block_lines(width));
    }
    tile_of::<S, P, Q>(blocks, queries, width)
}

#[inline(always)]
unsafe fn tile_of<S: Simd, const P: usize, const Q: usize>(
    blocks: [*const Line; P],
    queries: [*const i8; Q],
    width: usize,
) -> [[S::Lanes; P]; Q] {
    let mut biases = [S::load_lanes(blocks[0].cast()); P];
    for p in 1..P {
        biases[p] = S::load_lanes(blocks[p].cast());
    }
    let mut scores = [biases; Q];
    for step in 0..width / 8 {
        let mut points = [[biases[0]; 2]; P];
        for p in 0..P {
            let line = blocks[p].add(1 + 2 * step);
            points[p] = [S::load_lanes(line.cast()), S::load_lanes(line.add(1).cast())];
        }
        for q in 0..Q {
            let codes = queries[q].add(8 * step);
            let query = [S::load_quad(codes), S::load_quad(codes.add(4))];
            for p in 0..P {
                scores[q][p] = S::add_dot8(scores[q][p], points[p], query);
            }
        }
    }
    scores
}

#[inline(always)]
pub(super) unsafe fn score_blocks<S: Simd>(blocks: &[Line], query: &[i8], out: &mut [i32]) {
    let (count, lines) = (out.len() / BLOCK, block_lines(query.len()));
    let whole = count / 4 * 4;
    for first in (0..whole).step_by(4) {
        let [scores] = tile::<S, 4, 1>(blocks.as_ptr().add(first * lines), [query.as_ptr()], query.len());
        for p in 0..4 {
            S::store_lanes(out.as_mut_ptr().add((first + p) * BLOCK), scores[p]);
        }
    }
    for block in whole..count {
        let [[scores]] = tile::<S, 1, 1>(blocks.as_ptr().add(block * lines), [query.as_ptr()], query.len());
        S::store_lanes(out.as_mut_ptr().add(block * BLOCK), scores);
    }
}

#[inline(always)]
pub(super) unsafe fn score_many<S: Simd, const P: usize, const Q: usize>(
    blocks: &[Line],
    (codes, width): (&[i8], usize),
    ids: &[u32],
    out: &mut [i32],
) {
    let lines = block_lines(width);
    let count = blocks.len() / lines;
    for (group, ids) in ids.chunks(Q).enumerate() {
        let mut queries = [codes.as_ptr(); Q];
        for q in 0..Q {
            // The slice is the bounds check. The last group repeats a query to fill its tile.
            queries[q] = codes[ids[q.min(ids.len() - 1)] as usize * width..][..width].as_ptr();
        }
        let (out, mut block) = (out.as_mut_ptr().add(group * Q * count * BLOCK), 0);
        while block < count {
            let (from, to) = (blocks.as_ptr().add(block * lines), out.add(block * BLOCK));
            if block + P <= count {
                store_tile::<S, P, Q>(tile::<S, P, Q>(from, queries, width), ids.len(), count, to);
                block += P;
            } else {
                store_tile::<S, 1, Q>(tile::<S, 1, Q>(from, queries, width), ids.len(), count, to);
                block += 1;
            }
        }
    }
}

/// Stores the scores of the first so many `queries`, each of which has room for `blocks`.
#[inline(always)]
unsafe fn store_tile<S: Simd, const P: usize, const Q: usize>(
    scores: [[S::Lanes; P]; Q],
    queries: usize,
    blocks: usize,
    out: *mut i32,
) {
    for q in 0..Q {
        for p in 0..P {
            if q < queries {
                S::store_lanes(out.add((q * blocks + p) * BLOCK), scores[q][p]);
            }
        }
    }
}

#[inline(always)]
pub(super) unsafe fn score_listed<S: Simd>(blocks: &[Line], ids: &[u32], query: &[i8], out: &mut [i32]) {
    let (fours, rest) = ids.as_chunks::<4>();
    for (at, ids) in fours.iter().enumerate() {
        score_some::<S, 4>(blocks, ids, query, &mut out[4 * at * BLOCK..]);
    }
    for (at, &id) in (4 * fours.len()..).zip(rest) {
        score_some::<S, 1>(blocks, &[id], query, &mut out[at * BLOCK..]);
    }
}

#[inline(always)]
unsafe fn score_some<S: Simd, const P: usize>(
    blocks: &[Line],
    ids: &[u32; P],
    query: &[i8],
    out: &mut [i32],
) {
    let (mut starts, lines) = ([blocks.as_ptr(); P], block_lines(query.len()));
    for p in 0..P {
        // The slice is the bounds check.
        starts[p] = blocks[ids[p] as usize * lines..][..lines].as_ptr();
    }
    let [scores] = tile_of::<S, P, 1>(starts, [query.as_ptr()], query.len());
    for p in 0..P {
        S::store_lanes(out.as_mut_ptr().add(p * BLOCK), scores[p]);
    }
}

#[inline(always)]
pub(super) unsafe fn at_least<S: Simd>(scores: &[i32], least: i32, places: &mut Vec<u32>) {
    // Four blocks share one loop, whose end is the only branch that is hard to predict.
    for (four, scores) in scores.chunks(4 * BLOCK).enumerate() {
        let mut lanes = 0;
        for (block, scores) in scores.chunks_exact(BLOCK).enumerate() {
            lanes |= u64::from(S::at_least(S::load_lanes(scores.as_ptr().cast()), least)) << (block * BLOCK);
        }
        while lanes != 0 {
            places.push((four * 4 * BLOCK) as u32 + lanes.trailing_zeros());
            lanes &= lanes - 1;
        }
    }
}

#[inline(always)]
pub(super) unsafe fn best<S: Simd>(scores: &[i32]) -> usize {
    let mut greatest = i32::MIN;
    for &score in scores {
        greatest = greatest.max(score);
    }
    for first in (0..scores.len()).step_by(BLOCK) {
        let mask = S::at_least(S::load_lanes(scores.as_ptr().add(first).cast()), greatest);
        if mask != 0 {
            return first + mask.trailing_zeros() as usize;
        }
    }
    0
}

/// Each entry becomes the key, its predecessor or itself, with no branch, which the compiler vectorises.
#[inline(always)]
pub(super) fn insert_sorted(list: &mut [Neighbor], keys: &[Neighbor]) {
    for key in keys {
        let mut before = 0;
        for entry in list.iter_mut() {
            let old = entry.0;
            entry.0 = old.min(key.0).max(before);
            before = old;
        }
    }
}

#[inline(always)]
pub(super) unsafe fn filter_blocks<S: Simd, const P: usize, const Q: usize>(
    blocks: &[Line],
    probes: Probes<'_>,
    mut ids: &[u32],
    hits: &mut Vec<impl Report>,
) {
    // Ever smaller tiles take what is left. A lone query gets more blocks, to hide the latency.
    ids = filter_tiles::<S, P, Q>(blocks, probes, ids, hits);
    ids = filter_tiles::<S, P, 4>(blocks, probes, ids, hits);
    ids = filter_tiles::<S, P, 2>(blocks, probes, ids, hits);
    filter_tiles::<S, 4, 1>(blocks, probes, ids, hits);
}

/// Filters for `Q` queries at a time, and returns those that are left over.
#[inline(always)]
unsafe fn filter_tiles<'a, S: Simd, const P: usize, const Q: usize>(
    blocks: &[Line],
    Probes { codes, thresholds, width }: Probes<'_>,
    mut ids: &'a [u32],
    hits: &mut Vec<impl Report>,
) -> &'a [u32] {
    let lines = block_lines(width);
    let count = blocks.len() / lines;
    while let Some((group, rest)) = ids.split_first_chunk::<Q>() {
        let (mut queries, mut least) = ([codes.as_ptr(); Q], [0; Q]);
        for q in 0..Q {
            // The slice is the bounds check.
            queries[q] = codes[group[q] as usize * width..][..width].as_ptr();
            least[q] = thresholds[group[q] as usize];
        }
        let mut block = 0;
        while block + P <= count {
            let scores = tile::<S, P, Q>(blocks.as_ptr().add(block * lines), queries, width);
            Tile::<S, P, Q> { scores, ids: group, block }.report(least, hits);
            block += P;
        }
        for block in block..count {
            let scores = tile::<S, 1, Q>(blocks.as_ptr().add(block * lines), queries, width);
            Tile::<S, 1, Q> { scores, ids: group, block }.report(least, hits);
        }
        ids = rest;
    }
    ids
}

#[inline(always)]
pub(super) unsafe fn project<S: Simd, const P: usize, const Q: usize>(
    matrix: &[Line],
    dim: usize,
    rows: &[i16],
    out: &mut [i32],
) {
    let (width, count) = (matrix.len() / (dim / 2) * BLOCK, rows.len() / dim);
    let whole = count / Q * Q;
    for row in (0..whole).step_by(Q) {
        project_rows::<S, P, Q>(matrix, (dim, width), &rows[row * dim..], &mut out[row * width..]);
    }
    for row in whole..count {
        project_rows::<S, 2, 1>(matrix, (dim, width), &rows[row * dim..], &mut out[row * width..]);
    }
}

/// Projects the first `Q` of `rows`.
#[inline(always)]
unsafe fn project_rows<S: Simd, const P: usize, const Q: usize>(
    matrix: &[Line],
    (dim, width): (usize, usize),
    rows: &[i16],
    out: &mut [i32],
) {
    let whole = width / BLOCK / P * P;
    for block in (0..whole).step_by(P) {
        project_tile::<S, P, Q>(&matrix[block * dim / 2..], (dim, width), rows, &mut out[block * BLOCK..]);
    }
    for block in whole..width / BLOCK {
        project_tile::<S, 1, Q>(&matrix[block * dim / 2..], (dim, width), rows, &mut out[block * BLOCK..]);
    }
}

#[inline(always)]
unsafe fn project_tile<S: Simd, const P: usize, const Q: usize>(
    matrix: &[Line],
    (dim, width): (usize, usize),
    rows: &[i16],
    out: &mut [i32],
) {
    let mut sums = [[S::load_lanes([0; 64].as_ptr()); P]; Q];
    for pair in 0..dim / 2 {
        let mut values = sums[0];
        for p in 0..P {
            values[p] = S::load_lanes(matrix.as_ptr().add(p * (dim / 2) + pair).cast());
        }
        for q in 0..Q {
            let words = S::load_quad(rows.as_ptr().add(q * dim + 2 * pair).cast());
            for p in 0..P {
                sums[q][p] = S::add_dot2(sums[q][p], values[p], words);
            }
        }
    }
    for q in 0..Q {
        for p in 0..P {
            S::store_lanes(out.as_mut_ptr().add(q * width + p * BLOCK), sums[q][p]);
        }
    }
}
