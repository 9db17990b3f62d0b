//! Which groups, cells and points a query looks at.
//!
//! The *excess* of a centre is its squared distance from the query less the squared radius, in sketch
//! steps. A query goes where `excess <= slope * anchor + slack * scale`, and its *anchor* is the least
//! excess that a quick descent finds on that level. At slope 0 this is a ball a little larger than the
//! radius, which stops a far query at once. At slope 1 it is a band behind the nearest centre.

use rangeann_core::Metric;
use rangeann_core::kernels::{self, PANEL};
use rangeann_core::sketch::Summary;
use serde::{Deserialize, Serialize};

use super::cells::Cells;

/// Groups that the descent tries.
const ANCHOR_GROUPS: usize = 2;

/// Thresholds stay above the score of an empty slot.
const LOWEST: f64 = -((1 << 29) as f64);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gate {
    pub(crate) slope: f64,
    pub(crate) slack: f64,
}

impl Gate {
    pub(crate) const OPEN: Self = Self { slope: 0.0, slack: 1e18 };
    /// Only the nearest centre found passes.
    pub(crate) const SHUT: Self = Self { slope: 0.0, slack: -1e18 };
}

/// The settings that calibration chooses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rule {
    pub(crate) groups: Gate,
    pub(crate) cells: Gate,
    /// Leave out the second copy of each point.
    pub(crate) own_only: bool,
    /// How far to raise the points' threshold above the one that loses nothing.
    pub(crate) cut: f64,
    /// The margin of the sign filter, if it is to be used.
    pub(crate) margin: Option<f64>,
    /// Groups and cells are chosen as if the radius were at least this.
    pub(crate) least_radius: Option<f64>,
}

/// Where a query stands among the centres.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bearing {
    /// The best scores of a group and of a cell, that cell, and the score of its group.
    best_group: i32,
    best_cell: i32,
    pub(crate) cell: u32,
    cell_group: i32,
    /// The excess of a score of zero.
    origin: f64,
    pub(crate) scale: f64,
    /// The threshold for points that loses nothing.
    pub(crate) lossless: i32,
}

/// The two levels of centres.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Groups,
    Cells,
}

#[derive(Default)]
pub(crate) struct Scores {
    pub(crate) groups: Vec<i32>,
    pub(crate) cells: Vec<i32>,
}

impl Bearing {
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
            cells.sketch.squared_reach(query, radius.max(least_radius.unwrap_or(radius))).clamp(-1e12, 1e12);
        let mut bearing = Self {
            best_group: i32::MIN,
            best_cell: i32::MIN,
            origin: f64::from(query.offset) - squared_reach,
            // Moving a query by the radius shifts the gap between two centres in proportion.
            scale: if cells.sketch.metric == Metric::Ip { 1.0 } else { squared_reach.sqrt().max(1.0) },
            lossless: cells.sketch.threshold(query, radius, cells.error),
            ..Self::default()
        };
        let kernels = kernels::active();
        cells.groups.score(cells.groups.span(0), code, &mut scores.groups);
        for _ in 0..ANCHOR_GROUPS.min(scores.groups.len()) {
            let group = kernels.best(&scores.groups);
            let (score, span) =
                (std::mem::replace(&mut scores.groups[group], i32::MIN), cells.cells.span(group));
            bearing.best_group = bearing.best_group.max(score);
            cells.cells.score(span.clone(), code, &mut scores.cells);
            let best = kernels.best(&scores.cells);
            if let Some(&cell_score) =
                scores.cells.get(best).filter(|&&cell_score| cell_score > bearing.best_cell)
            {
                (bearing.best_cell, bearing.cell, bearing.cell_group) =
                    (cell_score, (span.start * PANEL + best) as u32, score);
            }
        }
        bearing
    }

    #[inline]
    fn excess(&self, score: i32) -> f64 {
        self.origin - 2.0 * f64::from(score)
    }

    #[inline]
    fn anchor(&self, tier: Tier) -> f64 {
        self.excess(if tier == Tier::Groups { self.best_group } else { self.best_cell })
    }

    /// The least score that passes. The nearest cell found always does, whatever the calibration saw.
    #[inline]
    pub(crate) fn threshold(&self, tier: Tier, gate: Gate) -> i32 {
        let most = gate.slope * self.anchor(tier) + gate.slack * self.scale;
        let always = if tier == Tier::Groups { self.cell_group } else { self.best_cell };
        ((self.origin - most) / 2.0 - 1.0).min(always.into()).max(LOWEST) as i32
    }

    /// The least slack at which a centre with `score` passes.
    pub(crate) fn slack_needed(&self, tier: Tier, slope: f64, score: i32) -> f64 {
        (self.excess(score) - slope * self.anchor(tier)) / self.scale
    }

    #[inline]
    pub(crate) fn point_threshold(&self, cut: f64) -> i32 {
        self.lossless + (cut * self.scale * self.scale).min(1e8) as i32
    }

    /// The greatest cut at which a point with `score` passes.
    pub(crate) fn cut_allowed(&self, score: i32) -> f64 {
        (f64::from(score) - f64::from(self.lossless)) / (self.scale * self.scale)
    }
}
