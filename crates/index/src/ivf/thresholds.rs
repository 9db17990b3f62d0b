//! The thresholds that say which coarse cells, cells and points a query looks at.
//!
//! The *excess* of a centroid is its squared distance from the query less the squared radius, in steps of
//! the PCA code. It passes if `excess <= nearest_weight * least excess + slack * scale`, where the least
//! excess is that of the descent's cell, or of the last coarse cell that it tried. At weight 0 this is a
//! ball a little larger than the radius, which stops a far query at once. At weight 1 it is a band behind
//! the nearest centroid. For cells, some of that weight may go to the coarse cells' least excess. A query
//! that is about as near to many centroids then gets a narrower band.

use rangeann_core::Metric;
use rangeann_core::pca::{Pca, Summary};

use super::cells::Cells;
use super::centroids::{EMPTY, Nearest};
use crate::search::{Rule, Threshold};

/// The points' threshold loses nothing within this share of the squared radius. That leaves the matches
/// within a quarter of the radius room for the binary filter's error.
const SAFE_REACH: f64 = 0.3;

/// Where a query stands among the centroids.
#[derive(Clone, Copy, Default)]
pub(crate) struct Standing {
    pub(crate) nearest: Nearest,
    /// The squared distance that a score of zero stands for.
    offset: f64,
    /// The squared radius.
    pub(crate) reach: f64,
    pub(crate) scale: f64,
    pub(crate) is_ip: bool,
    /// The threshold for points that loses nothing, and the highest that a rule may take.
    lossless: i32,
    inner: i32,
}

/// The two levels of centroids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Coarse,
    Cells,
}

pub(crate) const TIERS: [Tier; 2] = [Tier::Coarse, Tier::Cells];

/// The least scores that pass for one query.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    /// For each tier.
    pub(crate) centroids: [i32; 2],
    pub(crate) point: i32,
    pub(crate) binary_margin: f64,
}

impl Limits {
    /// The same, looking also at the cells of `other`.
    #[inline]
    pub(crate) fn with(self, other: Self) -> Self {
        Self {
            centroids: [0, 1].map(|tier| self.centroids[tier].min(other.centroids[tier])),
            binary_margin: self.binary_margin.max(other.binary_margin),
            ..self
        }
    }
}

/// The squared radius, in steps of the code.
#[inline]
pub(crate) fn reach_of(pca: &Pca, query: &Summary, radius: f64) -> f64 {
    pca.squared_reach(query, radius).clamp(-1e12, 1e12)
}

impl Standing {
    #[inline]
    pub(crate) fn new(cells: &Cells, nearest: Nearest, query: &Summary, radius: f64) -> Self {
        let threshold = |radius| cells.pca.threshold(query, radius, cells.error);
        let inner = match cells.pca.metric {
            Metric::Ip => i32::MAX,
            Metric::Euclidean => threshold(radius * SAFE_REACH.sqrt()),
            _ => threshold(radius * SAFE_REACH),
        };
        let (offset, is_ip) = (query.offset.into(), cells.pca.metric == Metric::Ip);
        Self { nearest, offset, is_ip, lossless: threshold(radius), inner, ..Self::default() }
            .reaching(reach_of(&cells.pca, query, radius))
    }

    /// The same, with its cells chosen as for another radius.
    #[inline]
    pub(crate) fn reaching(&self, reach: f64) -> Self {
        // Moving a query by the radius shifts the gap between two centroids in proportion.
        Self { reach, scale: if self.is_ip { 1.0 } else { reach.sqrt().max(1.0) }, ..*self }
    }

    /// The squared distance to the nearest centroid.
    pub(crate) fn to_nearest(self) -> f64 {
        self.least_excess(Tier::Cells) + self.reach
    }

    #[inline]
    fn excess(&self, score: i32) -> f64 {
        self.offset - self.reach - 2.0 * f64::from(score)
    }

    #[inline]
    fn least_excess(&self, tier: Tier) -> f64 {
        self.excess(self.always(tier))
    }

    /// The score that passes whatever the rule, which is also the one that the least excess is of.
    #[inline]
    pub(crate) fn always(&self, tier: Tier) -> i32 {
        if tier == Tier::Coarse { self.nearest.last_coarse } else { self.nearest.best_cell }
    }

    /// The excess that passes at no slack.
    #[inline]
    fn base(&self, tier: Tier, Threshold { nearest_weight, coarse_weight, .. }: Threshold) -> f64 {
        // Under ip, the matches of a long query reach far behind its nearest centroid.
        let least = |tier| self.least_excess(tier).max(if self.is_ip { 0.0 } else { f64::MIN });
        nearest_weight * least(tier) + coarse_weight * least(Tier::Coarse)
    }

    /// The least score that passes.
    #[inline]
    pub(crate) fn threshold(&self, tier: Tier, threshold: Threshold) -> i32 {
        let most = self.base(tier, threshold) + threshold.slack * self.scale;
        ((self.excess(0) - most) / 2.0 - 1.0).min(self.always(tier).into()).max(EMPTY.into()) as i32
    }

    /// The least score of a point that passes. At a `raise` of 0 it loses nothing.
    #[inline]
    pub(crate) fn point_threshold(&self, raise: f64) -> i32 {
        (self.lossless + (raise * self.scale * self.scale).min(1e8) as i32).min(self.inner)
    }

    #[inline]
    pub(crate) fn limits(&self, rule: &Rule) -> Limits {
        Limits {
            centroids: [
                self.threshold(Tier::Coarse, rule.coarse_threshold),
                self.threshold(Tier::Cells, rule.cell_threshold),
            ],
            point: self.point_threshold(rule.point_raise),
            binary_margin: rule.binary_margin.unwrap_or(1e6) * self.scale,
        }
    }

    /// The greatest raise at which a point with `score` passes.
    pub(crate) fn raise_allowed(&self, score: i32) -> f64 {
        (f64::from(score) - f64::from(self.lossless)) / (self.scale * self.scale)
    }

    /// The least slack at which a centroid with `score` passes.
    #[inline]
    pub(crate) fn slack_needed(&self, tier: Tier, weights: Threshold, score: i32) -> f64 {
        (self.excess(score) - self.base(tier, weights)) / self.scale
    }
}
