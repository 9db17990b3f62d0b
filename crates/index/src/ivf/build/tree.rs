//! Trains the centroids: coarse cells first, and then cells within each.

use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::{pack_blocks, point_bias};
use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::kmeans::{Codes, members};
use crate::file::Buffer;
use crate::ivf::centroids::{Centroids, Descent, MOST_TRIES, Tier};
use crate::ivf::level::{Level, starts};
use crate::ivf::quantile::quantile;

/// Rounds of k-means over all cells, which let points cross the borders of the coarse cells.
const ROUNDS: usize = 2;

/// In each round, a descent lists a few cells for each point. The points then choose among those several times.
const CANDIDATES: usize = 8;
const CHOICES: usize = 3;

const TRAINING_POINTS_PER_CELL: usize = 48;

/// A descent tries at most one coarse cell for this many values of its code. Data that needs a wide PCA code
/// tends to have clusters that overlap more.
const CODES_PER_TRY: usize = 12;
const LEAST_TRIES: usize = 3;

/// It tries fewer if that finds the nearest cell for this share of so many points that k-means has not seen. At 0.5 a
/// search scores five times as many codes on dict-phrases, and at 0.99 a seventh more on crops-whitened.
const FOUND: f64 = 0.93;
const UNSEEN: usize = 512;

/// The codes of the centroids.
pub(super) struct Tree {
    /// For each coarse cell, those of its cells.
    pub(super) groups: Vec<Vec<i8>>,
    width: usize,
    tries: usize,
}

impl Tree {
    /// One cell, at the origin.
    pub(super) fn blank(width: usize) -> Self {
        Self { groups: vec![vec![0; width]], width, tries: 1 }
    }

    /// Centroids for `points` and the `unseen` ones, by k-means over a sample of the first.
    pub(super) fn train(
        codes: Codes<'_>,
        points: &[u32],
        unseen: &[u32],
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        // Small cells are scanned with less waste, and large ones are found with less work. At half this size, a search
        // of text takes a fifth to a third longer at equal loss, and so does its build.
        let nodes = points.len() + unseen.len();
        let cells = nodes.div_ceil((nodes.isqrt() / 5).clamp(32, 256));
        let tries = (codes.width / CODES_PER_TRY).clamp(LEAST_TRIES, MOST_TRIES);
        // With this many, a descent spends as much on each level.
        let coarse = (cells * tries).isqrt().min(cells / BLOCK).max(1);
        let step = (points.len() / cells / TRAINING_POINTS_PER_CELL).max(1);
        let training: Vec<u32> = points.iter().copied().step_by(step).collect();
        let places = Vec::from_iter(0..training.len() as u32);
        let split = |coarse_cell: &Vec<u32>| {
            let (own, share) =
                (codes.gather(coarse_cell), (cells * coarse_cell.len()).div_ceil(training.len()));
            // Centroids are scored a block at a time, so the rest of a block is free.
            let count = ((share + BLOCK / 2) / BLOCK * BLOCK).max((2 * share).min(BLOCK));
            let own = codes.like(&own);
            own.means(&own.cluster(&places[..coarse_cell.len()], count, seed))
        };
        let coarse_cells = codes.cluster(&training, coarse, seed);
        let groups = coarse_cells.par_iter().map(split).collect();
        // In this order, one point after another reads the same centroids.
        let (mut tree, sample) =
            (Self { groups, width: codes.width, tries }, codes.gather(&coarse_cells.concat()));
        let unseen = codes.gather(&Vec::from_iter(unseen.iter().copied().step_by(unseen.len() / UNSEEN + 1)));
        for round in 0..=ROUNDS {
            progress.step(0)?;
            if round > 0 {
                tree.refine(codes.like(&sample), &places)?;
            }
            tree.tries = tree.tries_needed(codes.like(&unseen))?.clamp(LEAST_TRIES, tries);
        }
        Ok(tree)
    }

    /// The coarse cells that a descent must try to find the nearest cell for most of `points`.
    fn tries_needed(&self, points: Codes<'_>) -> Result<usize> {
        let Centroids { coarse, cells, .. } = self.centroids(|_, _| 0)?;
        let needed = |scores: &mut Vec<i32>, code| {
            cells.score(0..cells.slots() / BLOCK, code, scores);
            let parent = cells.parent_of(kernels::active().best(scores));
            coarse.score(coarse.span(0), code, scores);
            scores.iter().filter(|&&score| score >= scores[parent]).count() as f64
        };
        let needed = points.codes.par_chunks(self.width).map_init(Vec::new, needed).collect();
        Ok(quantile(needed, FOUND).map_or(usize::MAX, |tries| tries as usize))
    }

    /// One round of k-means over all cells. `places` are the numbers of the points.
    fn refine(&mut self, points: Codes<'_>, places: &[u32]) -> Result<()> {
        let (centroids, width) = (self.centroids(|_, _| 0)?, self.width);
        let list = |descent: &mut Descent, code| {
            let mut cells = [centroids.descend(code, descent).cell; CANDIDATES];
            cells.iter_mut().zip(descent.best_cells(CANDIDATES)).for_each(|(place, (cell, _))| *place = cell);
            cells
        };
        let candidates: Vec<_> = points.codes.par_chunks(width).map_init(Descent::default, list).collect();
        let (mut means, mut clusters) = (vec![0; centroids.cells.slots() * width], Vec::new());
        for (mean, cell) in means.chunks_exact_mut(width).zip(self.cells()) {
            mean[..cell.len()].copy_from_slice(cell);
        }
        for _ in 0..CHOICES {
            clusters =
                members(places, &points.choose(&candidates, points.like(&means)), centroids.cells.slots());
            means.par_chunks_mut(width).zip(&clusters).for_each(|(mean, members)| points.mean(members, mean));
        }
        for (coarse_cell, group) in self.groups.iter_mut().enumerate() {
            let blocks = centroids.cells.span(coarse_cell);
            let filled =
                (blocks.start * BLOCK..blocks.end * BLOCK).filter(|&slot| !clusters[slot].is_empty());
            *group = points.like(&means).gather(&Vec::from_iter(filled.map(|slot| slot as u32)));
        }
        self.groups.retain(|cells| !cells.is_empty());
        Ok(())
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
