//! Divides the nodes into cells, and the cells into groups.
//!
//! The cells give the nodes their order, and they are what the `auto` search scans. Each node also
//! has a second cell, chosen as in SOAR (Sun et al., 2023) to lie in another direction than its first,
//! so that a query seldom misses both.

use rangeann_core::kernels::{self, Line, PANEL, panel_lines};
use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::kmeans::{Codes, members, squared_distance};

/// Rounds of k-means over all cells, which let points cross the borders of the first groups.
const ROUNDS: usize = 3;
const TRAINING_POINTS_PER_CELL: usize = 48;

/// A point's cells are looked for in one group for this many codes, and its second cell among as many
/// of the nearest. Data that needs a wide sketch has clusters that overlap more.
const CODES_PER_TRY: usize = 8;

/// The weight of a second cell's direction against its distance.
const DIRECTION_WEIGHT: f32 = 1.5;

pub(super) struct Partition {
    /// The code of each cell's centre.
    pub(super) centres: Vec<i8>,
    /// The cells of each group.
    pub(super) groups: Vec<Vec<u32>>,
    /// The first and second cell of each node. They are the same if there is no other.
    pub(super) cells: Vec<[u32; 2]>,
}

/// Finds near cells by way of their groups.
struct Finder<'a> {
    groups: &'a [Vec<u32>],
    top: Vec<Line>,
    panels: Vec<Vec<Line>>,
}

#[derive(Default)]
struct Scratch {
    group_scores: Vec<i32>,
    scores: Vec<i32>,
    cells: Vec<u32>,
}

impl<'a> Finder<'a> {
    fn new(centres: Codes<'_>, groups: &'a [Vec<u32>]) -> Self {
        let top = centres.like(&centres.means(groups)).panels(0..groups.len() as u32);
        Self {
            groups,
            top,
            panels: groups.iter().map(|cells| centres.panels(cells.iter().copied())).collect(),
        }
    }

    /// Sorts `points` by their nearest group, so that one after another they read the same centres.
    fn sort(&self, codes: Codes<'_>, points: &mut [u32]) {
        let kernels = kernels::active();
        let keyed = |scores: &mut Vec<i32>, &point: &u32| {
            kernels.score_panels(&self.top, codes.get(point), scores);
            (kernels.best(scores) as u64) << 32 | u64::from(point)
        };
        let scores = || vec![0; self.groups.len().next_multiple_of(PANEL)];
        let mut keys: Vec<u64> = points.par_iter().map_init(scores, keyed).collect();
        keys.par_sort_unstable();
        points.iter_mut().zip(keys).for_each(|(point, key)| *point = key as u32);
    }

    /// Near cells, the nearest first.
    fn near<'s>(
        &self,
        code: &[i8],
        Scratch { group_scores, scores, cells }: &'s mut Scratch,
    ) -> impl Iterator<Item = u32> + use<'s> {
        let kernels = kernels::active();
        group_scores.resize(self.groups.len().next_multiple_of(PANEL), 0);
        kernels.score_panels(&self.top, code, group_scores);
        scores.clear();
        cells.clear();
        let mut count = 0;
        for _ in 0..(code.len() / CODES_PER_TRY).max(8).min(self.groups.len()) {
            let group = kernels.take_best(group_scores);
            let first = scores.len();
            scores.resize(first + self.panels[group].len() / panel_lines(code.len()) * PANEL, 0);
            kernels.score_panels(&self.panels[group], code, &mut scores[first..]);
            cells.extend(&self.groups[group]);
            cells.resize(scores.len(), 0);
            count += self.groups[group].len();
        }
        (0..count).map(move |_| cells[kernels.take_best(scores)])
    }
}

fn grouped(centres: Codes<'_>, seed: u64) -> Vec<Vec<u32>> {
    centres.cluster(&Vec::from_iter(0..centres.len() as u32), centres.len().isqrt(), seed)
}

/// The codes of the cells' centres, by k-means over a sample of `points`.
fn train_centres(codes: Codes<'_>, points: &[u32], seed: u64, progress: &dyn Progress) -> Result<Vec<i8>> {
    // Small cells are scanned with less waste, and large ones are found with less work.
    let cells = points.len().div_ceil((points.len().isqrt() / 10).clamp(32, 256));
    let step = (points.len() / cells / TRAINING_POINTS_PER_CELL).max(1);
    let mut training: Vec<u32> = points.iter().copied().step_by(step).collect();
    let places = Vec::from_iter(0..training.len() as u32);
    let split = |group: &Vec<u32>| {
        let (own, count) = (codes.gather(group), (cells * group.len()).div_ceil(training.len()));
        let own = codes.like(&own);
        own.means(&own.cluster(&places[..group.len()], count, seed))
    };
    let mut centres: Vec<i8> =
        codes.cluster(&training, cells.isqrt(), seed).par_iter().flat_map_iter(split).collect();
    let mut sample = Vec::new();
    for round in 0..ROUNDS {
        progress.step(0)?;
        let groups = grouped(codes.like(&centres), seed);
        let finder = Finder::new(codes.like(&centres), &groups);
        if round == 0 {
            finder.sort(codes, &mut training);
            sample = codes.gather(&training);
        }
        let nearest = |scratch: &mut Scratch, code| finder.near(code, scratch).next().unwrap_or(0);
        let nearest: Vec<u32> = sample.par_chunks(codes.width).map_init(Scratch::default, nearest).collect();
        centres = codes.like(&sample).means(&members(&places, &nearest, codes.like(&centres).len()));
    }
    Ok(centres)
}

impl Partition {
    /// Also sorts `points` by cell. Their new places are their node numbers.
    pub(super) fn new(
        codes: Codes<'_>,
        points: &mut Vec<u32>,
        seed: u64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let centres = train_centres(codes, points, seed, progress)?;
        // Cells are numbered group by group, so that near cells have near nodes.
        let mut groups = grouped(codes.like(&centres), seed);
        let centres = codes.like(&centres).gather(&groups.concat());
        groups.iter_mut().flatten().zip(0..).for_each(|(cell, number)| *cell = number);
        let finder = Finder::new(codes.like(&centres), &groups);
        finder.sort(codes, points);
        let place = |scratch: &mut Scratch, &point: &u32| {
            (
                choose_cells(codes.get(point), finder.near(codes.get(point), scratch), codes.like(&centres)),
                point,
            )
        };
        let mut placed: Vec<([u32; 2], u32)> = points.par_iter().map_init(Scratch::default, place).collect();
        placed.par_sort_unstable();
        let cells;
        (cells, *points) = placed.into_iter().unzip();
        Ok(Self { centres, groups, cells })
    }
}

fn choose_cells(code: &[i8], mut near: impl Iterator<Item = u32>, centres: Codes<'_>) -> [u32; 2] {
    let first = near.next().unwrap_or(0);
    let to_first = squared_distance(code, centres.get(first)) as f32;
    let loss = |cell: u32| {
        let to_cell = squared_distance(code, centres.get(cell)) as f32;
        // The product of the two offsets from the point, by the law of cosines.
        let product =
            (to_cell + to_first - squared_distance(centres.get(cell), centres.get(first)) as f32) / 2.0;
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
