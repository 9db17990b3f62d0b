//! Divides the nodes into cells, and gathers the cells into coarse cells.
//!
//! The cells give the nodes their order, and they are what the `auto` search scans. Each node also
//! spills into a second cell, chosen as in SOAR (Sun et al., 2023) to lie in another direction than its
//! own, so that a query seldom misses both.

use rangeann_core::kernels::{self, BLOCK, Line, block_lines};
use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::kmeans::{Codes, members, squared_distance};

/// Rounds of k-means over all cells, which let points cross the borders of the first coarse cells.
const ROUNDS: usize = 3;
const TRAINING_POINTS_PER_CELL: usize = 48;

/// A point's cells are looked for in one coarse cell for this many values of its code, and its spill
/// among as many of the nearest. Data that needs a wide PCA code has clusters that overlap more.
const CODES_PER_TRY: usize = 8;

/// The weight of a spill's direction against its distance.
const DIRECTION_WEIGHT: f32 = 1.5;

pub(crate) struct Partition {
    /// The code of each cell's centroid.
    pub(super) centroids: Vec<i8>,
    /// The cells of each coarse cell.
    pub(super) coarse: Vec<Vec<u32>>,
    /// Each node's own cell, and the one that it spills into. They are the same if there is no other.
    pub(super) cells: Vec<[u32; 2]>,
}

/// Finds near cells by way of their coarse cells.
struct Finder<'a> {
    coarse: &'a [Vec<u32>],
    top: Vec<Line>,
    blocks: Vec<Vec<Line>>,
}

#[derive(Default)]
struct Scratch {
    coarse_scores: Vec<i32>,
    scores: Vec<i32>,
    cells: Vec<u32>,
}

impl<'a> Finder<'a> {
    fn new(centroids: Codes<'_>, coarse: &'a [Vec<u32>]) -> Self {
        let top = centroids.like(&centroids.means(coarse)).blocks(0..coarse.len() as u32);
        Self {
            coarse,
            top,
            blocks: coarse.iter().map(|cells| centroids.blocks(cells.iter().copied())).collect(),
        }
    }

    /// Sorts `points` by their nearest coarse cell, so that one after another they read the same centroids.
    fn sort(&self, codes: Codes<'_>, points: &mut [u32]) {
        let kernels = kernels::active();
        let keyed = |scores: &mut Vec<i32>, &point: &u32| {
            kernels.score_blocks(&self.top, codes.get(point), scores);
            (kernels.best(scores) as u64) << 32 | u64::from(point)
        };
        let scores = || vec![0; self.coarse.len().next_multiple_of(BLOCK)];
        let mut keys: Vec<u64> = points.par_iter().map_init(scores, keyed).collect();
        keys.par_sort_unstable();
        points.iter_mut().zip(keys).for_each(|(point, key)| *point = key as u32);
    }

    /// Near cells, the nearest first.
    fn near<'s>(
        &self,
        code: &[i8],
        Scratch { coarse_scores, scores, cells }: &'s mut Scratch,
    ) -> impl Iterator<Item = u32> + use<'s> {
        let kernels = kernels::active();
        coarse_scores.resize(self.coarse.len().next_multiple_of(BLOCK), 0);
        kernels.score_blocks(&self.top, code, coarse_scores);
        scores.clear();
        cells.clear();
        let mut count = 0;
        for _ in 0..(code.len() / CODES_PER_TRY).max(8).min(self.coarse.len()) {
            let coarse_cell = kernels.take_best(coarse_scores);
            let first = scores.len();
            scores.resize(first + self.blocks[coarse_cell].len() / block_lines(code.len()) * BLOCK, 0);
            kernels.score_blocks(&self.blocks[coarse_cell], code, &mut scores[first..]);
            cells.extend(&self.coarse[coarse_cell]);
            cells.resize(scores.len(), 0);
            count += self.coarse[coarse_cell].len();
        }
        (0..count).map(move |_| cells[kernels.take_best(scores)])
    }
}

fn coarse_cells(centroids: Codes<'_>, seed: u64) -> Vec<Vec<u32>> {
    centroids.cluster(&Vec::from_iter(0..centroids.len() as u32), centroids.len().isqrt(), seed)
}

/// The codes of the cells' centroids, by k-means over a sample of `points`.
fn train_centroids(codes: Codes<'_>, points: &[u32], seed: u64, progress: &dyn Progress) -> Result<Vec<i8>> {
    // Small cells are scanned with less waste, and large ones are found with less work. At twice this size,
    // a query of text embeddings scores far more points.
    let cells = points.len().div_ceil((points.len().isqrt() / 10).clamp(32, 256));
    let step = (points.len() / cells / TRAINING_POINTS_PER_CELL).max(1);
    let mut training: Vec<u32> = points.iter().copied().step_by(step).collect();
    let places = Vec::from_iter(0..training.len() as u32);
    let split = |coarse_cell: &Vec<u32>| {
        let (own, count) = (codes.gather(coarse_cell), (cells * coarse_cell.len()).div_ceil(training.len()));
        let own = codes.like(&own);
        own.means(&own.cluster(&places[..coarse_cell.len()], count, seed))
    };
    let mut centroids: Vec<i8> =
        codes.cluster(&training, cells.isqrt(), seed).par_iter().flat_map_iter(split).collect();
    let mut sample = Vec::new();
    for round in 0..ROUNDS {
        progress.step(0)?;
        let coarse = coarse_cells(codes.like(&centroids), seed);
        let finder = Finder::new(codes.like(&centroids), &coarse);
        if round == 0 {
            finder.sort(codes, &mut training);
            sample = codes.gather(&training);
        }
        let nearest = |scratch: &mut Scratch, code| finder.near(code, scratch).next().unwrap_or(0);
        let nearest: Vec<u32> = sample.par_chunks(codes.width).map_init(Scratch::default, nearest).collect();
        centroids = codes.like(&sample).means(&members(&places, &nearest, codes.like(&centroids).len()));
    }
    Ok(centroids)
}

impl Partition {
    /// Also sorts `points` by cell. Their new places are their node numbers.
    pub(crate) fn new(
        codes: Codes<'_>,
        points: &mut Vec<u32>,
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let centroids = train_centroids(codes, points, seed, progress)?;
        // The cells of a coarse cell are numbered together, so that near cells have near nodes.
        let mut coarse = coarse_cells(codes.like(&centroids), seed);
        let centroids = codes.like(&centroids).gather(&coarse.concat());
        coarse.iter_mut().flatten().zip(0..).for_each(|(cell, number)| *cell = number);
        let finder = Finder::new(codes.like(&centroids), &coarse);
        finder.sort(codes, points);
        let place = |scratch: &mut Scratch, &point: &u32| {
            (
                choose_cells(
                    codes.get(point),
                    finder.near(codes.get(point), scratch),
                    codes.like(&centroids),
                ),
                point,
            )
        };
        let mut placed: Vec<([u32; 2], u32)> = points.par_iter().map_init(Scratch::default, place).collect();
        placed.par_sort_unstable();
        let cells;
        (cells, *points) = placed.into_iter().unzip();
        Ok(Self { centroids, coarse, cells })
    }
}

fn choose_cells(code: &[i8], mut near: impl Iterator<Item = u32>, centroids: Codes<'_>) -> [u32; 2] {
    let first = near.next().unwrap_or(0);
    let to_first = squared_distance(code, centroids.get(first)) as f32;
    let loss = |cell: u32| {
        let to_cell = squared_distance(code, centroids.get(cell)) as f32;
        // The product of the two offsets from the point, by the law of cosines.
        let product =
            (to_cell + to_first - squared_distance(centroids.get(cell), centroids.get(first)) as f32) / 2.0;
        (to_cell + DIRECTION_WEIGHT * product * product / to_first.max(1.0), cell)
    };
    [
        first,
        near.take((code.len() / CODES_PER_TRY).max(4))
            .map(loss)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(first, |best| best.1),
    ]
}
