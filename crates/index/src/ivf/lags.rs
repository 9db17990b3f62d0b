//! Under ip, lets a query read only the longest points of a cell that it barely passes in.
//!
//! A longer point matches at a wider angle, so it is found further from the query. A cell scores as its longest point
//! deserves, and each of its blocks *lags* behind that by how much shorter its own longest point is. Own points rise
//! in length and spills fall, so the blocks that pass lie together.

use std::ops::Range;

use rangeann_core::kernels::{BLOCK, BinaryProbe};

use crate::file::Buffer;

/// What a step of length adds to a score, over the typical length.
const LENGTH_WORTH: f64 = 0.25;

/// Fills the `lags` of a cell, and gives what its longest point adds to its score. The points' `lengths` and their
/// `mean` are by how much a squared length exceeds the square of the `typical` one, all in steps.
pub(super) fn fill(lengths: impl Iterator<Item = f64>, mean: f64, typical: f64, lags: &mut [u32]) -> i32 {
    let worth =
        |excess: f64| (LENGTH_WORTH * typical * (typical * typical + excess).max(0.0).sqrt()).min(1e8) as u32;
    let (each, longest) =
        (Vec::from_iter(lengths.map(worth)), |part: &[u32]| *part.iter().max().unwrap_or(&0));
    let most = longest(&each);
    lags.iter_mut().zip(each.chunks(BLOCK)).for_each(|(lag, block)| *lag = most - longest(block));
    most as i32 - worth(mean) as i32
}

/// What one query asks of a block.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) least: i32,
    /// A cell with this score is read in full.
    pub(crate) in_full: i32,
}

impl Demand {
    /// The most that a block may lag in a cell which has passed with `score`.
    #[inline]
    pub(crate) fn spare(self, score: i32) -> u32 {
        score.abs_diff(self.least) | u32::from(score >= self.in_full).wrapping_neg()
    }
}

/// One for each block of points, or none at all: under another metric, in a delta, and in an older file.
pub(crate) struct Lags(pub(crate) Buffer<u32>);

impl Lags {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The score of `block`, in a cell that has `score`. From `in_full` on, a cell is read in full.
    #[inline]
    pub(crate) fn score_of(&self, block: usize, score: i32, in_full: i32) -> i32 {
        score.saturating_sub_unsigned(self.0.get(block).copied().filter(|_| score < in_full).unwrap_or(0))
    }

    /// Those of a cell's `blocks` from the first to the last that lags by at most `spare`. There must be lags.
    #[inline(always)]
    pub(crate) fn within(&self, blocks: Range<usize>, spare: u32) -> Range<usize> {
        const RUN: usize = 16;
        let (mut first, mut end) = (usize::MAX, blocks.start);
        // Neither their number nor where they start and end can be predicted, so a whole run is compared at once.
        for start in blocks.clone().step_by(RUN) {
            let rest = &self.0[start..];
            let padded = || std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
            let lags: [u32; RUN] = rest.first_chunk().copied().unwrap_or_else(padded);
            let passing = (0..RUN).map(|at| u32::from(lags[at] <= spare) << at).sum::<u32>()
                & ((1 << RUN.min(blocks.end - start)) - 1);
            let none = usize::from(passing == 0).wrapping_neg();
            first = first.min((start + passing.trailing_zeros() as usize) | none);
            end = end.max((start + (u32::BITS - passing.leading_zeros()) as usize) & !none);
        }
        first.min(end)..end
    }

    /// Has each of `visitors` read those. `spares` has one for each, and is padded to a multiple of eight.
    #[inline]
    pub(crate) fn narrow(&self, blocks: Range<usize>, spares: &[u32], visitors: &mut [BinaryProbe<'_>]) {
        let lags = self.0.get(blocks).unwrap_or_default();
        for (spares, visitors) in spares.as_chunks().0.iter().zip(visitors.chunks_mut(8)) {
            let (first, last) = (leading(lags.iter(), spares), leading(lags.iter().rev(), spares));
            (0..visitors.len()).for_each(|at| visitors[at].skipped = [first[at], last[at]]);
        }
    }
}

/// For each of `spares`, how many of `lags` exceed it before one does not.
#[inline(always)]
fn leading<'a>(lags: impl Iterator<Item = &'a u32>, spares: &[u32; 8]) -> [u32; 8] {
    let (mut counts, mut least) = ([0; 8], u32::MAX);
    for &lag in lags.take_while(|&&lag| lag > 0) {
        least = least.min(lag);
        (0..8).for_each(|at| counts[at] += u32::from(least > spares[at]));
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_lags_by_how_much_shorter_its_longest_point_is() {
        // With a typical length of 40, a step is worth 10. The last block is not full.
        let lengths = [[30.0; BLOCK], [44.0; BLOCK], [41.0; BLOCK]].concat();
        let lengths = [&lengths[1..BLOCK], &[38.0], &lengths[BLOCK..], &[20.0]].concat();
        let mut lags = [9; 4];
        let lead = fill(lengths.iter().map(|length| length * length - 1600.0), 0.0, 40.0, &mut lags);
        assert_eq!((lead, lags), (40, [60, 0, 30, 240]));
    }

    #[test]
    fn a_query_reads_every_block_that_calibration_takes_it_to_read() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let lags = Lags(Buffer::copy_of(&[(); 40].map(|()| rng.u32(0..10))).expect("it is small"));
            let (blocks, spare) = (rng.usize(0..6)..rng.usize(6..=40), rng.i32(0..10));
            let passing = || blocks.clone().filter(|&block| lags.score_of(block, spare, i32::MAX) >= 0);
            let read = lags.within(blocks.clone(), spare as u32);
            assert_eq!([read.clone().next(), read.clone().last()], [passing().next(), passing().next_back()]);
            let (mut spares, mut visitors) =
                ([(); 16].map(|()| rng.u32(0..10)), [BinaryProbe::default(); 11]);
            spares[10] = spare as u32;
            lags.narrow(blocks.clone(), &spares, &mut visitors);
            assert!(visitors[10].blocks(blocks.len()).map(|block| blocks.start + block).eq(read));
        }
    }
}
