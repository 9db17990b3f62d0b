//! Divides the nodes into cells.
//!
//! The cells give the nodes their order, and they are what the `auto` search scans. Each node also
//! spills into a second cell, chosen as in SOAR (Sun et al., 2023) to lie in another direction than its
//! own, so that a query seldom misses both.

use std::cmp::Reverse;

use rangeann_core::kernels;
use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::points::Points;
use super::tree::Tree;
use crate::ivf::centroids::{Centroids, Descent};
use crate::ivf::held_out::HeldOut;
use crate::ivf::level::squared_distance;
use crate::store::Ids;

/// The weight of a spill's direction against its distance. At 0, a search scores twice as many codes on dict-phrases, and
/// 0.7 times as many on crops-whitened.
const DIRECTION_WEIGHT: f32 = 2.0;

/// The nearest cells, among which a spill is chosen.
const MOST_SPILLS: usize = 14;

pub(crate) struct Partition {
    pub(super) tree: Tree,
    /// Each node's own cell, and the one that it spills into. They are the same if there is no other.
    pub(super) cells: Vec<[u32; 2]>,
}

impl Partition {
    /// Also sorts `points` by cell. Their new places are their node numbers.
    pub(crate) fn new(
        encoded: &Points,
        points: &mut Vec<u32>,
        ids: Ids<'_>,
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let codes = encoded.codes();
        let held_out = HeldOut::of(points.len(), codes.width);
        let is_trained_on = |&point: &u32| !held_out.is_some_and(|rows| rows.has(ids.of(point as usize)));
        let (mut training, mut unseen): (Vec<u32>, Vec<u32>) =
            points.iter().copied().partition(is_trained_on);
        if training.is_empty() {
            training.append(&mut unseen);
        }
        let tree = Tree::train(codes, &training, &unseen, seed, progress)?;
        drop(training);
        let cells = place(encoded, (points, &[]), &tree.centroids(|_, _| 0)?, &tree.cells());
        Ok(Self { tree, cells })
    }
}

/// Sorts `points` by cell, and then by length if they have one. Gives the two cells of each, which may be `known` for the
/// first points. `cells` has the code of each centroid.
pub(super) fn place(
    encoded: &Points,
    (points, known): (&mut Vec<u32>, &[[u32; 2]]),
    centroids: &Centroids,
    cells: &[&[i8]],
) -> Vec<[u32; 2]> {
    let choose = |descent: &mut Descent, &point: &u32| {
        let known = known.get(point as usize).copied();
        (known.unwrap_or_else(|| choose_cells(encoded.codes().get(point), centroids, cells, descent)), point)
    };
    let mut placed: Vec<([u32; 2], u32)> =
        points.par_iter().with_max_len(256).map_init(Descent::default, choose).collect();
    placed.par_sort_unstable();
    if !encoded.lengths.is_empty() {
        let length = |&(_, point): &([u32; 2], u32)| encoded.lengths[point as usize];
        placed
            .par_chunk_by_mut(|a, b| a.0[0] == b.0[0])
            .for_each(|own| own.sort_by(|a, b| length(a).total_cmp(&length(b))));
    }
    let cells;
    (cells, *points) = placed.into_iter().unzip();
    cells
}

fn choose_cells(code: &[i8], centroids: &Centroids, codes: &[&[i8]], descent: &mut Descent) -> [u32; 2] {
    let (kernels, nearest) = (kernels::active(), centroids.descend(code, descent));
    let own = nearest.cell;
    // A spill is looked for further afield, and among a few of the nearest.
    centroids.try_more(code, descent);
    let mut near = [(0, 0); MOST_SPILLS];
    let count = near.iter_mut().zip(descent.best_cells(MOST_SPILLS)).map(|(near, cell)| *near = cell).count();
    near[..count].sort_unstable_by_key(|&(cell, score)| (Reverse(score), cell));
    // The first descent has missed the nearest cell, where most queries would look.
    if let Some(&(nearer, _)) = near[..count].first().filter(|&&(_, score)| score > nearest.best_cell) {
        return [own, nearer];
    }
    kernels.vectorised(
        #[inline(always)]
        || {
            let to_own = squared_distance(code, codes[own as usize]) as f32;
            let mut best = (f32::INFINITY, own);
            for &(cell, score) in near[..count].iter().filter(|&&(cell, _)| cell != own) {
                let to_cell = to_own + 2.0 * (nearest.best_cell - score) as f32;
                // The loss is at least the distance, which only grows from here.
                if to_cell >= best.0 {
                    break;
                }
                // The product of the two offsets from the point, by the law of cosines.
                let apart = squared_distance(codes[cell as usize], codes[own as usize]) as f32;
                let product = (to_cell + to_own - apart) / 2.0;
                let loss = to_cell + DIRECTION_WEIGHT * product * product / to_own.max(1.0);
                if loss < best.0 {
                    best = (loss, cell);
                }
            }
            [own, best.1]
        },
    )
}
