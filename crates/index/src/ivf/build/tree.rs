//! Trains the centroids: coarse cells first, and then cells within each.

use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::{pack_blocks, point_bias};
use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::kmeans::{Codes, members};
use crate::file::Buffer;
use crate::ivf::centroids::{Centroids, Descent};
use crate::ivf::level::{Level, starts};
use crate::ivf::thresholds::Tier;

/// Rounds of k-means over all cells, which let points cross the borders of the coarse cells.
const ROUNDS: usize = 4;
const TRAINING_POINTS_PER_CELL: usize = 48;

/// A descent tries one coarse cell for this many values of its code. Data that needs a wide PCA code has
/// clusters that overlap more.
const CODES_PER_TRY: usize = 12;

/// The codes of the centroids.
pub(super) struct Tree {
    /// For each coarse cell, those of its cells.
    pub(super) groups: Vec<Vec<i8>>,
    width: usize,
    tries: usize,
}

/// Sorts `points` by their nearest coarse cell, so that one after another they read the same centroids.
pub(super) fn sort_by_coarse_cell(centroids: &Centroids, codes: Codes<'_>, points: &mut [u32]) {
    let keyed = |scores: &mut Vec<i32>, &point: &u32| {
        centroids.coarse.score(centroids.coarse.span(0), codes.get(point), scores);
        (kernels::active().best(scores) as u64) << 32 | u64::from(point)
    };
    let mut keys: Vec<u64> = points.par_iter().map_init(Vec::new, keyed).collect();
    keys.par_sort_unstable();
    points.iter_mut().zip(keys).for_each(|(point, key)| *point = key as u32);
}

impl Tree {
    /// Centroids for `nodes` nodes, by k-means over a sample of `points`.
    pub(super) fn train(
        codes: Codes<'_>,
        points: &[u32],
        nodes: usize,
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        // Small cells are scanned with less waste, and large ones are found with less work. At twice this size,
        // a query of text embeddings scores far more points.
        let cells = nodes.div_ceil((nodes.isqrt() / 10).clamp(32, 256));
        let tries = (codes.width / CODES_PER_TRY).clamp(3, 14);
        // With this many, a descent spends as much on each level.
        let coarse = (cells * tries).isqrt().min(cells / BLOCK).max(1);
        let step = (points.len() / cells / TRAINING_POINTS_PER_CELL).max(1);
        let mut training: Vec<u32> = points.iter().copied().step_by(step).collect();
        let places = Vec::from_iter(0..training.len() as u32);
        let split = |coarse_cell: &Vec<u32>| {
            let (own, share) =
                (codes.gather(coarse_cell), (cells * coarse_cell.len()).div_ceil(training.len()));
            // Centroids are scored a block at a time, so the rest of a block is free.
            let count = ((share + BLOCK / 2) / BLOCK * BLOCK).max((2 * share).min(BLOCK));
            let own = codes.like(&own);
            own.means(&own.cluster(&places[..coarse_cell.len()], count, seed))
        };
        let groups = codes.cluster(&training, coarse, seed).par_iter().map(split).collect();
        let (mut tree, mut sample) = (Self { groups, width: codes.width, tries }, Vec::new());
        for round in 0..ROUNDS {
            progress.step(0)?;
            let centroids = tree.centroids(|_, _| 0)?;
            if round == 0 {
                sort_by_coarse_cell(&centroids, codes, &mut training);
                sample = codes.gather(&training);
            }
            let nearest = |descent: &mut Descent, code| centroids.descend(code, descent).cell;
            let nearest: Vec<u32> =
                sample.par_chunks(codes.width).map_init(Descent::default, nearest).collect();
            let members = members(&places, &nearest, centroids.cells.slots());
            let means = |coarse_cell: usize| {
                let blocks = centroids.cells.span(coarse_cell);
                codes.like(&sample).means(&members[blocks.start * BLOCK..blocks.end * BLOCK])
            };
            tree.groups = (0..tree.groups.len()).into_par_iter().map(means).collect();
            tree.groups.retain(|cells| !cells.is_empty());
        }
        Ok(tree)
    }

    /// The centroid in each slot of the cells' level. That of an empty slot is empty.
    pub(super) fn cells(&self) -> Vec<&[i8]> {
        let mut slots = Vec::new();
        for cells in &self.groups {
            slots.extend(cells.chunks_exact(self.width));
            slots.resize(slots.len().next_multiple_of(BLOCK), &[]);
        }
        slots
    }

    /// The centroid of each coarse cell.
    pub(super) fn coarse(&self) -> Vec<Vec<i8>> {
        let mean = |codes: &Vec<i8>| {
            let codes = Codes { codes, width: self.width };
            codes.means(&[Vec::from_iter(0..codes.len() as u32)])
        };
        self.groups.iter().map(mean).collect()
    }

    /// The two levels. `favour` is added to the score of a slot.
    pub(super) fn centroids(&self, favour: impl Fn(Tier, usize) -> i32) -> Result<Centroids> {
        let level = |tier: Tier, parents: &[&[i8]]| {
            let (starts, mut blocks) =
                (starts(parents.iter().map(|codes| codes.len() / self.width)), Vec::new());
            for (codes, &first) in parents.iter().zip(&starts) {
                let slots = codes.chunks_exact(self.width).zip(first as usize * BLOCK..);
                let biased = slots.map(|(code, slot)| (code, point_bias(code) + favour(tier, slot)));
                pack_blocks(biased, self.width, &mut blocks);
            }
            let (blocks, starts) = (Buffer::copy_of(&blocks)?, Buffer::copy_of(&starts)?);
            Result::<_>::Ok(Level { blocks, starts, width: self.width })
        };
        // Each slot of one level is a parent in the next, even if it is empty.
        let mut groups = Vec::from_iter(self.groups.iter().map(Vec::as_slice));
        groups.resize(groups.len().next_multiple_of(BLOCK), &[]);
        Ok(Centroids {
            coarse: level(Tier::Coarse, &[&self.coarse().concat()])?,
            cells: level(Tier::Cells, &groups)?,
            tries: self.tries,
        })
    }
}
