//! Under ip, lets a query read only the longest points of a cell that it barely passes in.
//!
//! A longer point matches at a wider angle, so it is found further from the query. A cell scores as its longest point
//! deserves, and each of its blocks *lags* behind that by how much shorter its own longest point is. Own points rise
//! in length and spills fall, so the blocks that pass lie together.

use std::hint::select_unpredictable;
use std::ops::Range;

use rangeann_core::kernels::{self, BLOCK};

use crate::file::Buffer;

/// What a step of length adds to a score, over the typical length. On tasb-passages, whose lengths differ little, a search
/// scores as many codes at 0, and 1.9 times as many at 0.5.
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
    pub(crate) fn spare(self, score: i32) -> i32 {
        select_unpredictable(
            score >= self.in_full,
            i32::MAX,
            score.abs_diff(self.least).min(i32::MAX as u32) as i32,
        )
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
    pub(crate) fn within(&self, blocks: Range<usize>, spare: i32) -> Range<usize> {
        const RUN: usize = BLOCK;
        let (mut first, mut end, mut start) = (usize::MAX, blocks.start, blocks.start);
        // Neither their number nor where they start and end can be predicted, so a whole run is compared at once.
        while start < blocks.end {
            let rest: &[i32] = bytemuck::cast_slice(&self.0[start..]);
            let failing = match rest.first_chunk() {
                Some(lags) => kernels::above(lags, spare),
                None => kernels::above(&padded(rest), spare),
            };
            let passing = !failing & ((1 << RUN.min(blocks.end - start)) - 1);
            let none = usize::from(passing == 0).wrapping_neg();
            first = first.min((start + passing.trailing_zeros() as usize) | none);
            end = end.max((start + (u32::BITS - passing.leading_zeros()) as usize) & !none);
            start += RUN;
        }
        first.min(end)..end
    }
}

#[cold]
fn padded(last: &[i32]) -> [i32; BLOCK] {
    std::array::from_fn(|at| last.get(at).copied().unwrap_or(0))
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
            let read = lags.within(blocks.clone(), spare);
            assert_eq!([read.clone().next(), read.clone().last()], [passing().next(), passing().next_back()]);
        }
    }
}
