//! Binary codes: a bit for each value of a PCA code, so a sixth as much to read and half as much to score.
//!
//! As in RaBitQ (Gao and Long, 2024), a point's offset `r` from its cell's centroid is replaced by `f s`,
//! where `s` is its signs and `f = |r|² / |r|₁`. The score is made exact for a query at the point itself.
//! Elsewhere it errs in proportion to `f` and to the query's distance, so one calibrated margin, times
//! `f`, serves all points.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice};
use rangeann_core::kernels::{
    self, BLOCK, BinaryProbe, BinaryProbes, Line, binary_bit, binary_lines, binary_sum, binary_tables, halve,
    table_lines,
};
use rayon::prelude::*;

use crate::file::Buffer;

/// Estimates are twice a score. They stay within this, and an empty slot is below it.
const LIMIT: i32 = (1 << 29) - 256;

/// A binary block for each block of points.
pub(crate) struct BinaryCodes {
    pub(crate) blocks: Buffer<Line>,
    pub(crate) width: usize,
}

/// Queries as the binary filter takes them.
#[derive(Default)]
pub(crate) struct Tables {
    lines: Vec<Line>,
    /// For each query, the part of an estimate that is the same for all points.
    lifts: Vec<i32>,
}

impl Tables {
    /// The tables of many queries, each `width` codes.
    pub(crate) fn new(codes: &[i8], width: usize, margin: impl Fn(usize) -> f64 + Sync) -> Self {
        let count = codes.len() / width * table_lines(width);
        let mut lines: Vec<_> = rayon::iter::repeat_n(Line::zeroed(), count).with_min_len(4096).collect();
        let each = codes.par_chunks(width).zip(lines.par_chunks_mut(table_lines(width))).enumerate();
        let lifts =
            each.with_min_len(256).map(|(query, (code, lines))| fill(code, margin(query), lines)).collect();
        Self { lines, lifts }
    }

    /// Makes these the tables of one query.
    pub(crate) fn set(&mut self, code: &[i8], margin: f64) {
        self.lines.resize(table_lines(code.len()), Line::zeroed());
        self.lifts.clear();
        self.lifts.push(fill(code, margin, &mut self.lines));
    }

    /// The only query, for the kernel. Its threshold is left to the list of blocks.
    #[inline]
    pub(crate) fn probe(&self) -> BinaryProbe<'_> {
        BinaryProbe { query: 0, tables: &self.lines, lift: self.lifts[0], threshold: 0 }
    }

    /// Some `queries` for the kernel, each with its least estimate.
    #[inline]
    pub(crate) fn probes<'a>(
        &'a self,
        width: usize,
        queries: &'a [u32],
        thresholds: &'a [i32],
    ) -> BinaryProbes<'a> {
        BinaryProbes { width, tables: &self.lines, lifts: &self.lifts, queries, thresholds }
    }

    #[inline]
    pub(crate) fn of(&self, query: u32, width: usize) -> &[Line] {
        &self.lines[query as usize * table_lines(width)..][..table_lines(width)]
    }
}

/// Fills the tables of one query, and returns its lift.
#[inline]
fn fill(code: &[i8], margin: f64, lines: &mut [Line]) -> i32 {
    // A product with signs is all the sizes, less twice those where the signs differ.
    (margin.min(1e6) / 2.0).floor() as i32 + 1 + binary_tables(code, lines)
}

/// The least estimate of a point whose score is to reach `threshold`.
#[inline]
pub(super) fn least_estimate(threshold: i32, cell_score: i32) -> i32 {
    (2 * (i64::from(threshold) - i64::from(cell_score))).clamp((-LIMIT).into(), LIMIT.into()) as i32
}

/// Fills one binary block from up to a block of points, each a code with its bias.
#[inline(always)]
pub(super) fn encode<'a>(
    points: impl Iterator<Item = (&'a [i8], i32)>,
    (centroid, cell_bias): (&[i8], i32),
    out: &mut [Line],
) {
    out[0] = bytemuck::cast([i32::MIN; BLOCK]);
    for (lane, (codes, bias)) in points.enumerate() {
        let bias = i64::from(bias) - i64::from(cell_bias);
        let (mut squares, mut sizes, mut with_offset, mut with_signs) = (0, 0, 0, 0);
        for (&code, &centroid) in codes.iter().zip(centroid) {
            let (x, offset) = (i16::from(code), i16::from(code) - i16::from(centroid));
            squares += i32::from(offset) * i32::from(offset);
            sizes += i32::from(offset.abs());
            with_offset += i32::from(x) * i32::from(offset);
            with_signs += i32::from(i16::from(halve(code))) * i32::from(if offset > 0 { 2i16 } else { -2 });
        }
        let eights = codes.as_chunks::<8>().0.iter().zip(centroid.as_chunks::<8>().0);
        for (eight, (codes, centroid)) in eights.enumerate() {
            let (line, byte, _) = binary_bit(8 * eight, lane);
            let signs = u64::from_le_bytes(std::array::from_fn(|bit| u8::from(codes[bit] > centroid[bit])));
            // The product gathers the lowest bit of each byte in its top byte.
            out[line].0[byte] = (signs.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
        }
        let four_f = ((4 * squares + sizes / 2) / sizes.max(1)).clamp(1, 255);
        let doubled = 2 * (bias + i64::from(with_offset)) - i64::from(four_f * with_signs / 2);
        let header = match doubled.min(LIMIT.into()) {
            doubled if doubled < (-LIMIT).into() => i32::MIN,
            // Rounded up, so that the factor in the lowest byte takes nothing from the bias.
            doubled => (4 * doubled as i32 - four_f + 255) & !255 | four_f,
        };
        out[0].0[4 * lane..][..4].copy_from_slice(&header.to_ne_bytes());
    }
}

impl BinaryCodes {
    #[inline]
    pub(crate) fn lines(&self, blocks: Range<usize>) -> &[Line] {
        &self.blocks[blocks.start * binary_lines(self.width)..blocks.end * binary_lines(self.width)]
    }

    /// The bias of the point in `slot`, and four times its `f`.
    #[inline]
    pub(crate) fn header(&self, slot: usize) -> [i32; 2] {
        BinaryProbe::bias_and_factor(cast_slice(self.lines(slot / BLOCK..slot / BLOCK + 1))[slot % BLOCK])
    }

    /// What the filter makes of the point in `slot`, given the query's score against its cell.
    pub(crate) fn guess(&self, slot: usize, code: &[i8], cell_score: i32) -> Guess {
        let (block, lane) = (self.lines(slot / BLOCK..slot / BLOCK + 1), slot % BLOCK);
        let lift = kernels::active().vectorised(
            #[inline(always)]
            || 1 + code.iter().map(|&code| i32::from(halve(code).unsigned_abs())).sum::<i32>(),
        );
        let header = self.header(slot);
        let estimate = BinaryProbe::estimate(header, lift - 2 * binary_sum(block, lane, code));
        Guess { estimate, factor: header[1].max(1), cell_score }
    }
}

/// One point's estimate for one query, at no margin.
#[derive(Clone, Copy, Default)]
pub(crate) struct Guess {
    estimate: i32,
    factor: i32,
    cell_score: i32,
}

impl Guess {
    /// The least margin at which the point passes `threshold`.
    #[inline]
    pub(crate) fn margin_needed(self, threshold: i32) -> f64 {
        let least = least_estimate(threshold, self.cell_score);
        2.0 * (f64::from(least) - f64::from(self.estimate)) / f64::from(self.factor)
    }
}
