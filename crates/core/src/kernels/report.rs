//! What the filters tell of the points that pass: a mask for each block, or each point with its score.
#![allow(unsafe_op_in_unsafe_fn, clippy::needless_range_loop)]

use super::block::BLOCK;
use super::simd::Simd;

/// The points of one block that passed the filter for one query.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hit {
    pub query: u32,
    pub block: u32,
    /// A bit for each point.
    pub lanes: u32,
}

impl Hit {
    /// The points, counted from the start of the first block.
    #[inline]
    pub fn points(self) -> impl Iterator<Item = usize> {
        let mut lanes = self.lanes;
        (0..lanes.count_ones()).map(move |_| {
            let lane = lanes.trailing_zeros() as usize;
            lanes &= lanes - 1;
            self.block as usize * BLOCK + lane
        })
    }
}

/// A point that passed the filter for one query.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scored {
    pub query: u32,
    /// Counted from the start of the first block.
    pub point: u32,
    pub score: i32,
}

/// The scores of `P` blocks, from `block` on, against `Q` queries.
pub(super) struct Tile<'a, S: Simd, const P: usize, const Q: usize> {
    pub(super) scores: [[S::Lanes; P]; Q],
    pub(super) ids: &'a [u32; Q],
    pub(super) block: usize,
}

impl<S: Simd, const P: usize, const Q: usize> Tile<'_, S, P, Q> {
    /// Appends what reaches the threshold of its query. It needs the instruction set `S`.
    #[inline(always)]
    pub(super) unsafe fn report<R: Report>(self, thresholds: [i32; Q], out: &mut Vec<R>) {
        if !S::may_pass(self.scores, thresholds) {
            return;
        }
        let (mut masks, mut any) = ([[0u32; P]; Q], 0);
        for q in 0..Q {
            for p in 0..P {
                masks[q][p] = S::at_least(self.scores[q][p], thresholds[q]);
                any |= masks[q][p];
            }
        }
        if any != 0 {
            R::append(self, &masks, out);
        }
    }
}

pub(super) trait Report: Sized {
    /// Appends the lanes of `tile` that are in `masks`. It needs the instruction set `S`.
    unsafe fn append<S: Simd, const P: usize, const Q: usize>(
        tile: Tile<'_, S, P, Q>,
        masks: &[[u32; P]; Q],
        out: &mut Vec<Self>,
    );
}

impl Report for Hit {
    #[inline(always)]
    unsafe fn append<S: Simd, const P: usize, const Q: usize>(
        tile: Tile<'_, S, P, Q>,
        masks: &[[u32; P]; Q],
        out: &mut Vec<Self>,
    ) {
        push_hits(masks, tile.ids, tile.block as u32, out);
    }
}

#[inline(never)]
fn push_hits<const P: usize, const Q: usize>(
    masks: &[[u32; P]; Q],
    ids: &[u32; Q],
    block: u32,
    hits: &mut Vec<Hit>,
) {
    let mut count = hits.len();
    hits.resize(count + P * Q, Hit::default());
    for q in 0..Q {
        for p in 0..P {
            hits[count] = Hit { query: ids[q], block: block + p as u32, lanes: masks[q][p] };
            count += usize::from(masks[q][p] != 0);
        }
    }
    hits.truncate(count);
}

impl Report for Scored {
    #[inline(always)]
    unsafe fn append<S: Simd, const P: usize, const Q: usize>(
        tile: Tile<'_, S, P, Q>,
        masks: &[[u32; P]; Q],
        out: &mut Vec<Self>,
    ) {
        let mut scores = [[[0; BLOCK]; P]; Q];
        for q in 0..Q {
            for p in 0..P {
                S::store_lanes(scores[q][p].as_mut_ptr(), tile.scores[q][p]);
            }
        }
        // Four masks share one loop, whose end is the only branch that is hard to predict.
        for (four, masks) in masks.as_flattened().chunks(4).enumerate() {
            let mut lanes = masks.iter().rev().fold(0, |lanes, &mask| lanes << BLOCK | u64::from(mask));
            while lanes != 0 {
                let at = four * 4 * BLOCK + lanes.trailing_zeros() as usize;
                out.push(Self {
                    query: tile.ids[at / (P * BLOCK)],
                    point: (tile.block * BLOCK + at % (P * BLOCK)) as u32,
                    score: scores.as_flattened().as_flattened()[at],
                });
                lanes &= lanes - 1;
            }
        }
    }
}
