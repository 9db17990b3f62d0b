//! The thresholds that say which coarse cells, cells and points a query looks at.
//!
//! The *excess* of a centroid is its squared distance from the query less the squared radius, in steps of
//! the PCA code. It passes if `excess <= nearest_weight * least excess + slack * scale`, where the least
//! excess is what a quick descent finds on that level. At weight 0 this is a ball a little larger than the
//! radius, which stops a far query at once. At weight 1 it is a band behind the nearest centroid.

use rangeann_core::Metric;
use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::Summary;

use super::cells::Cells;
use crate::search::Threshold;

/// Coarse cells that the descent tries.
const COARSE_CELLS_TRIED: usize = 2;

/// Thresholds stay above the score of an empty slot.
const LOWEST: f64 = -((1 << 29) as f64);

/// Where a query stands among the centroids.
#[derive(Clone, Copy, Default)]
pub(crate) struct NearestCentroids {
    /// The best scores of a coarse cell and of a cell, that cell, and the score of its coarse cell.
    best_coarse: i32,
    best_cell: i32,
    pub(crate) cell: u32,
    coarse_of_cell: i32,
    /// The excess of a score of zero.
    origin: f64,
    pub(crate) scale: f64,
    /// The threshold for points that loses nothing.
    lossless: i32,
}

/// The two levels of centroids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Coarse,
    Cells,
}

#[derive(Default)]
pub(crate) struct Scores {
    pub(crate) coarse: Vec<i32>,
    pub(crate) cells: Vec<i32>,
}

impl NearestCentroids {
    #[inline]
    pub(crate) fn take(
        cells: &Cells,
        code: &[i8],
        query: &Summary,
        radius: f64,
        least_radius: Option<f64>,
        scores: &mut Scores,
    ) -> Self {
        let squared_reach =
            cells.pca.squared_reach(query, radius.max(least_radius.unwrap_or(radius))).clamp(-1e12, 1e12);
        let mut nearest = Self {
            best_coarse: i32::MIN,
            best_cell: i32::MIN,
            origin: f64::from(query.offset) - squared_reach,
            // Moving a query by the radius shifts the gap between two centroids in proportion.
            scale: if cells.pca.metric == Metric::Ip { 1.0 } else { squared_reach.sqrt().max(1.0) },
            lossless: cells.pca.threshold(query, radius, cells.error),
            ..Self::default()
        };
        let kernels = kernels::active();
        cells.coarse.score(cells.coarse.span(0), code, &mut scores.coarse);
        for _ in 0..COARSE_CELLS_TRIED.min(scores.coarse.len()) {
            let coarse_cell = kernels.best(&scores.coarse);
            let (score, span) =
                (std::mem::replace(&mut scores.coarse[coarse_cell], i32::MIN), cells.cells.span(coarse_cell));
            nearest.best_coarse = nearest.best_coarse.max(score);
            cells.cells.score(span.clone(), code, &mut scores.cells);
            let best = kernels.best(&scores.cells);
            if let Some(&cell_score) =
                scores.cells.get(best).filter(|&&cell_score| cell_score > nearest.best_cell)
            {
                (nearest.best_cell, nearest.cell, nearest.coarse_of_cell) =
                    (cell_score, (span.start * BLOCK + best) as u32, score);
            }
        }
        nearest
    }

    #[inline]
    fn excess(&self, score: i32) -> f64 {
        self.origin - 2.0 * f64::from(score)
    }

    #[inline]
    fn least_excess(&self, tier: Tier) -> f64 {
        self.excess(if tier == Tier::Coarse { self.best_coarse } else { self.best_cell })
    }

    /// The least score that passes. The nearest cell found always does, whatever the calibration saw.
    #[inline]
    pub(crate) fn threshold(&self, tier: Tier, threshold: Threshold) -> i32 {
        let most = threshold.nearest_weight * self.least_excess(tier) + threshold.slack * self.scale;
        let always = if tier == Tier::Coarse { self.coarse_of_cell } else { self.best_cell };
        ((self.origin - most) / 2.0 - 1.0).min(always.into()).max(LOWEST) as i32
    }

    /// The least score of a point that passes. At a `raise` of 0 it loses nothing.
    #[inline]
    pub(crate) fn point_threshold(&self, raise: f64) -> i32 {
        self.lossless + (raise * self.scale * self.scale).min(1e8) as i32
    }

    /// The greatest raise at which a point with `score` passes.
    pub(crate) fn raise_allowed(&self, score: i32) -> f64 {
        (f64::from(score) - f64::from(self.lossless)) / (self.scale * self.scale)
    }

    /// The least slack at which a centroid with `score` passes.
    pub(crate) fn slack_needed(&self, tier: Tier, nearest_weight: f64, score: i32) -> f64 {
        (self.excess(score) - nearest_weight * self.least_excess(tier)) / self.scale
    }
}
