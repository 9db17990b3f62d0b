//! The calibration that an index stores: rules for every radius and recall.
//!
//! A rule is looked up by its *reach*, the squared radius in steps of the PCA code, and by its *loss*, the
//! share of matches that it may miss. There are two kinds. A *cautious* rule keeps its loss for a match on the
//! edge of any query's ball. A *typical* rule keeps it on average over queries like the base's own rows, and
//! saves work on those that are too far from every centroid to be likely to match.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::rule::{Rule, Threshold};

/// The rungs of a ladder. The first loses half, and each further one a quarter as much as the last.
pub(crate) const RUNGS: usize = 8;

/// The shares of a rule's loss that the coarse cells, the points' threshold and the binary codes may cause.
/// The cells have the rest.
pub(crate) const COARSE_SHARE: f64 = 0.25;
pub(crate) const POINT_SHARE: f64 = 0.1;
pub(crate) const BINARY_SHARE: f64 = 0.07;

/// A typical rule never looks at fewer cells than the cautious one with this loss, so that the check can see
/// matches of any query.
pub(crate) fn floor_loss(loss: f64) -> f64 {
    1.4 * loss.sqrt()
}

/// The reach of a quarter of the radius, as a share.
pub(crate) const INNER_REACH: f64 = 1.0 / 16.0;

pub(crate) fn loss_of_rung(rung: usize) -> f64 {
    0.5 / 4f64.powi(rung as i32)
}

/// A rule, and what it did on the sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, Pod, Zeroable)]
#[repr(C)]
#[serde(from = "Values", into = "Values")]
pub(crate) struct Rung {
    /// For the coarse cells and for the cells: the two weights and the slack.
    pub(crate) thresholds: [[f32; 3]; 2],
    /// The cells' third weight.
    pub(crate) kth_weight: f32,
    pub(crate) point_raise: f32,
    pub(crate) binary_margin: f32,
    /// The logarithm of a query's cost, in PCA codes scored.
    pub(crate) log_cost: f32,
    /// The logarithms of the losses of average precision and of query recall.
    pub(crate) log_losses: [f32; 2],
}

/// A rung in a file. Older ones lack the last value.
#[derive(Serialize, Deserialize)]
struct Values(f32, f32, f32, f32, f32, f32, f32, f32, f32, f32, f32, #[serde(default)] f32);

impl From<Values> for Rung {
    fn from(
        Values(a, b, c, d, e, f, point_raise, binary_margin, log_cost, g, h, kth_weight): Values,
    ) -> Self {
        let (thresholds, log_losses) = ([[a, b, c], [d, e, f]], [g, h]);
        Self { thresholds, kth_weight, point_raise, binary_margin, log_cost, log_losses }
    }
}

impl From<Rung> for Values {
    fn from(rung: Rung) -> Self {
        let Rung { thresholds: [[a, b, c], [d, e, f]], log_losses: [g, h], .. } = rung;
        Self(a, b, c, d, e, f, rung.point_raise, rung.binary_margin, rung.log_cost, g, h, rung.kth_weight)
    }
}

impl Rung {
    #[inline]
    fn towards(self, other: Self, share: f32) -> Self {
        let [from, to]: [[f32; 12]; 2] = bytemuck::cast([self, other]);
        bytemuck::cast::<[f32; 12], _>(std::array::from_fn(|at| from[at] + share * (to[at] - from[at])))
    }

    #[inline]
    pub(crate) fn rule(&self, skips_spills: bool) -> Rule {
        let threshold = |values: [f32; 3], kth_weight| {
            let [nearest_weight, coarse_weight, slack] = values.map(f64::from);
            Threshold { nearest_weight, coarse_weight, kth_weight, slack }
        };
        Rule {
            coarse_threshold: threshold(self.thresholds[0], 0.0),
            cell_threshold: threshold(self.thresholds[1], self.kth_weight.into()),
            skips_spills,
            binary_margin: Some(self.binary_margin.max(0.0).into()),
            least_radius: None,
            point_raise: self.point_raise.max(0.0).into(),
        }
    }
}

/// The rules for one reach.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ladder {
    pub(crate) reach: f32,
    /// The share of the base's rows that have a match.
    pub(crate) matched: f32,
    /// With spills, and without.
    pub(crate) rungs: [[Rung; RUNGS]; 2],
}

/// A loss as a place on a ladder.
#[derive(Clone, Copy)]
pub(crate) struct Height {
    rung: usize,
    beyond: f32,
}

impl Height {
    pub(crate) fn of(loss: f64) -> Self {
        let height = ((loss_of_rung(0) / loss).log2() / 2.0).clamp(0.0, 30.0);
        let rung = (height as usize).min(RUNGS - 2);
        Self { rung, beyond: (height - rung as f64) as f32 }
    }
}

/// Ladders of rising reach.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ladders(pub(crate) Vec<Ladder>);

impl Ladders {
    /// The ladders on either side of `reach`, and how far it is from the first to the second.
    #[inline]
    fn around(&self, reach: f64) -> Option<(&Ladder, &Ladder, f32)> {
        let next = self.0.partition_point(|ladder| f64::from(ladder.reach) < reach);
        let (low, high) = (self.0.get(next.saturating_sub(1))?, self.0.get(next)?);
        let share = if next == 0 { 0.0 } else { (reach as f32 - low.reach) / (high.reach - low.reach) };
        Some((low, high, share))
    }

    /// Nothing past the last ladder. Short of the first, that one serves.
    #[inline]
    pub(crate) fn rung(&self, reach: f64, height: Height, skips_spills: bool) -> Option<Rung> {
        let on = |ladder: &Ladder| {
            let rungs = &ladder.rungs[usize::from(skips_spills)];
            rungs[height.rung].towards(rungs[height.rung + 1], height.beyond)
        };
        self.around(reach).map(|(low, high, share)| on(low).towards(on(high), share))
    }

    pub(crate) fn least_reach(&self) -> f64 {
        self.0.first().map_or(f64::INFINITY, |ladder| ladder.reach.into())
    }

    /// The share of the base's rows that have a match, if `reach` lies among the ladders.
    pub(crate) fn matched(&self, reach: f64) -> Option<f64> {
        let (low, high, share) = self.around(reach).filter(|_| reach >= self.least_reach())?;
        Some((low.matched + share * (high.matched - low.matched)).into())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Table {
    pub(crate) cautious: Ladders,
    /// Under ip each query has a reach of its own, and these go by the median one.
    pub(crate) typical: Ladders,
    /// Only under ip: the rules by which a query that is a row of the base finds itself.
    #[serde(default)]
    pub(crate) own: Ladders,
    /// For each tier, by how much a step of the query seldom shifts one near centroid against another. It is in
    /// squared distance, for each unit of the step's length and of the distance to the centroids.
    #[serde(default)]
    pub(crate) shifts: [f32; 2],
    /// A factor that the binary codes of few points exceed. Those points lie far from their centroids.
    #[serde(default)]
    pub(crate) factor: f32,
    /// Quantiles of the squared distance from a row of the base to its nearest centroid.
    pub(crate) nearest: Vec<f32>,
    pub(crate) has_binary_filter: bool,
    /// Whether the rules with spills, and those without, are there to choose from.
    pub(crate) variants: [bool; 2],
}

/// Which rules of a table a search takes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Setting {
    pub(crate) loss: f64,
    /// That of the cautious rule for a quarter of the radius, or under ip of the rule for a row's match with itself.
    pub(crate) inner_loss: f64,
    /// The median reach of the queries.
    pub(crate) reach: f64,
    pub(crate) is_typical: bool,
    pub(crate) skips_spills: bool,
}

impl Table {
    /// The rule for a query of the median reach.
    pub(crate) fn rung(&self, setting: &Setting) -> Option<Rung> {
        let ladders = if setting.is_typical { &self.typical } else { &self.cautious };
        ladders.rung(setting.reach, Height::of(setting.loss), setting.skips_spills)
    }
}
