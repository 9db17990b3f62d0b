//! Divides the nodes into cells.
//!
//! The cells give the nodes their order, and they are what the `auto` search scans. Each node also
//! spills into a second cell, chosen as in SOAR (Sun et al., 2023) to lie in another direction than its
//! own, so that a query seldom misses both.

use rangeann_core::kernels;
use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::kmeans::{Codes, squared_distance};
use super::tree::{Tree, sort_by_coarse_cell};
use crate::ivf::calibration::HeldOut;
use crate::ivf::centroids::{Centroids, Descent};

/// The weight of a spill's direction against its distance.
const DIRECTION_WEIGHT: f32 = 2.0;

pub(crate) struct Partition {
    pub(super) tree: Tree,
    /// Each node's own cell, and the one that it spills into. They are the same if there is no other.
    pub(super) cells: Vec<[u32; 2]>,
}

impl Partition {
    /// Also sorts `points` by cell. Their new places are their node numbers. Point 0 has the id `first_id`.
    pub(crate) fn new(
        codes: Codes<'_>,
        points: &mut Vec<u32>,
        first_id: usize,
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let held_out = HeldOut::of(points.len(), codes.width);
        let is_trained_on = |&point: &u32| !held_out.is_some_and(|rows| rows.has(first_id as u32 + point));
        let mut training = Vec::from_iter(points.iter().copied().filter(is_trained_on));
        if training.is_empty() {
            training.clone_from(points);
        }
        let tree = Tree::train(codes, &training, points.len(), seed, progress)?;
        drop(training);
        let (centroids, cell_codes) = (tree.centroids(|_, _| 0)?, tree.cells());
        sort_by_coarse_cell(&centroids, codes, points);
        let place = |descent: &mut Descent, &point: &u32| {
            (choose_cells(codes.get(point), &centroids, &cell_codes, descent), point)
        };
        let mut placed: Vec<([u32; 2], u32)> = points.par_iter().map_init(Descent::default, place).collect();
        placed.par_sort_unstable();
        let cells;
        (cells, *points) = placed.into_iter().unzip();
        Ok(Self { tree, cells })
    }
}

fn choose_cells(code: &[i8], centroids: &Centroids, codes: &[&[i8]], descent: &mut Descent) -> [u32; 2] {
    let (kernels, own) = (kernels::active(), centroids.descend(code, descent).cell);
    // A spill is looked for further afield, and among a few of the nearest.
    centroids.try_more(code, descent);
    kernels.vectorised(
        #[inline(always)]
        || {
            let to_own = squared_distance(code, codes[own as usize]) as f32;
            let mut best = (f32::INFINITY, own);
            for _ in 0..(2 * centroids.tries).min(descent.cells.len()) {
                let place = kernels.take_best(&mut descent.cells);
                let cell = descent.cell_at(place);
                let centroid = codes[cell as usize];
                let to_cell = squared_distance(code, centroid) as f32;
                // The loss is at least the distance, which only grows from here.
                if centroid.is_empty() || to_cell >= best.0 {
                    break;
                }
                // The product of the two offsets from the point, by the law of cosines.
                let product =
                    (to_cell + to_own - squared_distance(centroid, codes[own as usize]) as f32) / 2.0;
                let loss = to_cell + DIRECTION_WEIGHT * product * product / to_own.max(1.0);
                if cell != own && loss < best.0 {
                    best = (loss, cell);
                }
            }
            [own, best.1]
        },
    )
}
