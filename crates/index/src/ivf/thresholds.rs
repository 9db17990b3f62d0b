//! The thresholds that say which coarse cells, cells and points a query looks at.
//!
//! The *excess* of a centroid is its squared distance from the query less the squared radius, in steps of
//! the PCA code. It passes if `excess <= nearest_weight * least excess + slack * scale`, where the least
//! excess is that of the descent's cell, or of the last coarse cell that it tried. At weight 0 this is a
//! ball a little larger than the radius, which stops a far query at once. At weight 1 it is a band behind
//! the nearest centroid. For cells, some of that weight may go to the excess of the kth nearest centroid, or to
//! the coarse cells' least. A query that stands out for one centroid then gets a wider band, and one that is
//! about as near to many a narrower one.

use rangeann_core::Metric;
use rangeann_core::pca::{Pca, Summary};

use super::cells::Cells;
use super::centroids::{EMPTY, Nearest, TIERS, Tier};
use super::lags::Demand;
use crate::search::{Rule, Table, Threshold};

/// The points' threshold loses nothing within this share of the squared radius. That leaves the matches
/// within a quarter of the radius room for the binary filter's error.
const SAFE_REACH: f64 = 0.3;

/// The standard errors of the binary filter that such a match is allowed.
const BINARY_ERRORS: f64 = 3.5;

/// The variance of what the signs leave out of one value of a normal offset, over the square of their factor.
const LEFT_BY_SIGNS: f64 = 1.0 - std::f64::consts::FRAC_2_PI;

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
    /// Only under ip, and if the query is within the radius of itself: the reach at which it only just is.
    pub(crate) own_reach: Option<f64>,
    /// The squared length of what rounding adds to the difference of two codes.
    rounding: f64,
    /// The threshold for points that loses nothing, and the highest that a rule may take.
    lossless: i32,
    inner: i32,
}

/// The least scores that pass for one query.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    /// For each tier.
    pub(crate) centroids: [i32; 2],
    /// A cell with this score is read in full, however its blocks lag. Without one, every cell is.
    pub(crate) in_full: Option<i32>,
    pub(crate) point: i32,
    pub(crate) binary_margin: f64,
}

impl Limits {
    #[inline]
    pub(crate) fn demand(&self) -> Demand {
        Demand { least: self.centroids[1], in_full: self.in_full.unwrap_or(i32::MIN) }
    }

    /// These limits, looking also at the cells of `other`.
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
        let (offset, is_ip) = (query.offset.into(), cells.pca.metric == Metric::Ip);
        let own = is_ip.then(|| query.distance_to_itself()).filter(|&own| own <= radius);
        let inner = match cells.pca.metric {
            Metric::Ip => own.map_or(i32::MAX, threshold),
            Metric::Euclidean => threshold(radius * SAFE_REACH.sqrt()),
            _ => threshold(radius * SAFE_REACH),
        };
        let (own_reach, rounding) =
            (own.map(|own| reach_of(&cells.pca, query, own)), cells.pca.width as f64 / 6.0);
        Self {
            nearest,
            offset,
            is_ip,
            own_reach,
            rounding,
            lossless: threshold(radius),
            inner,
            ..Self::default()
        }
        .reaching(reach_of(&cells.pca, query, radius))
    }

    /// The same, with its cells chosen as for another radius.
    #[inline]
    pub(crate) fn reaching(&self, reach: f64) -> Self {
        // Moving a query by the radius shifts the gap between two centroids in proportion.
        Self { reach, scale: if self.is_ip { 1.0 } else { reach.sqrt().max(1.0) }, ..*self }
    }

    /// The same, such that weights which add up to 1 give a band behind the nearest centroids even under ip.
    #[inline]
    pub(crate) fn for_a_band(self) -> Self {
        if self.is_ip { self.reaching(-1e9) } else { self }
    }

    /// The squared distance to the nearest centroid.
    pub(crate) fn to_nearest(self) -> f64 {
        self.least_excess(Tier::Cells) + self.reach
    }

    /// The distance, in steps, to the centroid that `tier` measures from.
    #[inline]
    pub(crate) fn away(&self, tier: Tier) -> f64 {
        (self.offset - 2.0 * f64::from(self.always(tier))).max(1.0).sqrt()
    }

    /// The limits that allow for a step from a point, whose squared length is `reach`. A point must score `least`.
    #[inline]
    pub(crate) fn allowing(&self, Table { shifts, factor, .. }: &Table, reach: f64, least: i32) -> Limits {
        let squared = reach + self.rounding;
        let step = squared.sqrt();
        let [coarse, cells] =
            TIERS.map(|tier| f64::from(shifts[tier as usize]) * step * self.away(tier) / 2.0);
        let Nearest { best_cell, last_coarse, own_coarse, other_cell, .. } = self.nearest;
        // After the step, a descent may not try the coarse cell that the nearest centroid is in.
        let from = if f64::from(own_coarse) - coarse <= last_coarse.into() { other_cell } else { best_cell };
        let behind = |from: i32, band: f64| (f64::from(from) - band).max(EMPTY.into()) as i32;
        // Signs leave out some of an offset, and tables drop the last bit of each value that the step has changed.
        let error = (LEFT_BY_SIGNS * squared + squared.min(3.0 * self.rounding)).sqrt();
        let room = (self.offset - 2.0 * f64::from(least) - squared).max(0.0);
        Limits {
            centroids: [behind(last_coarse, coarse), behind(from, cells)],
            binary_margin: (BINARY_ERRORS * error - room / (2.0 * f64::from(*factor))).max(0.0),
            ..Limits::default()
        }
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
    fn base(&self, tier: Tier, weights: Threshold) -> f64 {
        // Under ip, the matches of a long query reach far behind its nearest centroid.
        let excess = |score| self.excess(score).max(if self.is_ip { 0.0 } else { f64::MIN });
        weights.nearest_weight * excess(self.always(tier))
            + weights.coarse_weight * excess(self.nearest.last_coarse)
            + weights.kth_weight * excess(self.nearest.kth_cell)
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
        self.lossless.saturating_add((raise * self.scale * self.scale).min(1e8) as i32).min(self.inner)
    }

    #[inline]
    pub(crate) fn limits(&self, rule: &Rule) -> Limits {
        Limits {
            centroids: [
                self.threshold(Tier::Coarse, rule.coarse_threshold),
                self.threshold(Tier::Cells, rule.cell_threshold),
            ],
            in_full: None,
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
