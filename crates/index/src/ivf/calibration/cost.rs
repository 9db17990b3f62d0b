//! What a query would cost at any thresholds, in PCA codes scored.

use rangeann_core::kernels::BLOCK;
use rayon::prelude::*;

use crate::ivf::batch::Located;
use crate::ivf::cells::Cells;
use crate::ivf::centroids::{TIERS, Tier};

/// The queries on which costs are counted.
pub(super) const QUERIES: usize = 128;

/// What it costs to visit a cell, and to score a binary code.
const VISIT: f32 = 8.0;
const BINARY_CODE: f32 = 0.35;

/// The cost of all the centroids that have at least some score, with spills and without.
type Step = (i32, [f32; 2]);

/// For each query and tier, steps of falling score.
pub(super) struct Costs(Vec<[Vec<Step>; 2]>);

impl Costs {
    pub(super) fn new(cells: &Cells, located: &Located, has_binary_filter: bool) -> Self {
        let (centroids, point) = (&cells.centroids, if has_binary_filter { BINARY_CODE } else { 1.0 });
        let steps = |tier: Tier, code: &[i8]| {
            let (level, mut scores) = (centroids.level(tier), Vec::new());
            level.score(0..level.slots() / BLOCK, code, &mut scores);
            let mut ranked = Vec::from_iter(scores.into_iter().zip(0..));
            ranked.sort_unstable_by_key(|&(score, _): &(i32, u32)| std::cmp::Reverse(score));
            let (mut total, mut steps, mut next) = ([0.0; 2], Vec::new(), 0);
            for (rank, &(score, slot)) in ranked.iter().enumerate() {
                for (total, skips_spills) in total.iter_mut().zip([false, true]) {
                    *total += match tier {
                        Tier::Coarse => (centroids.cells.span(slot as usize).len() * BLOCK) as f32,
                        Tier::Cells => {
                            VISIT + point * (cells.span(slot as usize, skips_spills).len() * BLOCK) as f32
                        }
                    };
                }
                if rank == next || rank + 1 == ranked.len() {
                    steps.push((score, total));
                    next += 1 + rank / 32;
                }
            }
            steps
        };
        let queries = (0..located.standings.len().min(QUERIES)).into_par_iter();
        Self(queries.map(|query| TIERS.map(|tier| steps(tier, located.code(query)))).collect())
    }

    /// The mean cost of what passes in `tier`, given each query's threshold.
    pub(super) fn mean(&self, tier: Tier, skips_spills: bool, thresholds: impl Iterator<Item = i32>) -> f64 {
        let cost = |(tiers, threshold): (&[Vec<Step>; 2], i32)| {
            let steps = &tiers[tier as usize];
            let passing = steps.partition_point(|&(score, _)| score >= threshold);
            steps
                .get(passing.saturating_sub(1))
                .map_or(0.0, |step| f64::from(step.1[usize::from(skips_spills)]))
        };
        self.0.iter().zip(thresholds).map(cost).sum::<f64>() / self.0.len() as f64
    }
}
