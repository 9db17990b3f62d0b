//! Chooses the rules of a search from the table, and wider ones when those have missed too much.

use std::sync::Arc;

use rangeann_core::pca::Summary;
use rangeann_core::{Metric, Radii};

use super::batch::{Located, WORTH_A_FRESH_PCA};
use super::family::Family;
use super::plan::Plan;
use super::quantile::quantile;
use super::thresholds::{Standing, reach_of};
use crate::search::{Height, INNER_REACH, Request, Rung, SearchOptions, Setting, Table};

/// The loss to aim at, as a share of what is allowed. A batch's own luck takes the rest.
const AIM: f64 = 0.7;

/// Luck counts for more where fewer queries than this have a match, so the aim falls slowly with their number.
const STEADY_MATCHED: f64 = 2000.0;

/// The aim of cautious rules, where too few queries match for the check to notice a loss. Queries of
/// another kind than the base, such as questions about its passages, lose up to twice as much as its
/// own rows do.
const CAUTIOUS_AIM: f64 = 0.4;

/// A rule that loses more saves little, and leaves no narrower ones to estimate its loss by.
const MOST_LOSS: f64 = 0.06;

/// A typical rule is a gamble, so it is taken only where this many queries have a match. With fewer, the check
/// could not tell that the gamble is lost.
pub(super) const LEAST_MATCHED: f64 = 200.0;

/// The queries that stand for a batch when its rules are chosen.
const PROBES: usize = 120;

/// The most by which their mean rank among the base's rows, by distance from the nearest centroid, differs from
/// a half if they are like those rows. Other queries are expected to lose so many times as much.
const MOST_SHIFT: f64 = 0.12;
const LOSS_IF_UNLIKE: f64 = 2.0;

/// A row that was added had no part in placing the centroids, so it lies further from its own. Rules lose so many
/// times as much of such rows as of those that they were calibrated on.
const LOSS_IF_ADDED: f64 = 2.0;

/// The same for the matches in a ring. None of them lies deep in the ball, to make up for those on its edge.
const LOSS_IF_RING: f64 = 2.5;

/// Of the matches within a quarter of the radius, at most 1 in 10,000 is to be missed. The sample is too small to
/// show so rare a loss. The inner rule has this one, and the table's `shifts` widen it.
const INNER_LOSS: f64 = 3e-4;

/// Under ip, the share of the loss that rows may have in finding themselves.
const OWN_SHARE: f64 = 0.6;

/// A gamble that must be widened to less than this share of the first aim is given up.
const LOST_GAMBLE: f64 = 0.12;

/// A search that would cost more than this share of an exact one is made exact. The exact scan of a large batch is
/// quicker for each code.
const MOST_COST: f64 = 0.5;
const MOST_COST_IF_LARGE: f64 = 0.3;

/// The queries of a search, and where they come from.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) request: &'a Request<'a>,
    /// The node that each query is, if they are the segment's own.
    pub(crate) nodes: &'a [u32],
    /// The queries of the whole call, of which these may be a part.
    pub(crate) count: usize,
    /// They are known to be like those that the rules are for: the segment's own, or a sample of the user's.
    pub(crate) are_usual: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Choice<'a> {
    pub(crate) family: &'a Family<'a>,
    pub(crate) table: &'a Arc<Table>,
    pub(crate) options: &'a SearchOptions,
    /// How many are searched together.
    pub(crate) queries: usize,
}

impl Choice<'_> {
    /// The plan for the queries of `task`, which have `radii`.
    pub(crate) fn for_batch(self, task: Task<'_>, radii: &[f64]) -> Plan {
        let (count, table) = (task.count, self.table);
        let is_one_radius =
            matches!(task.request.radii, Radii::Same(_)) && self.options.max_results.is_none();
        // The matches in a ring all lie towards the ball's edge.
        let may_gamble = is_one_radius && count as f64 >= LEAST_MATCHED && !self.family.scope.is_ring();
        if is_one_radius && !may_gamble && self.metric() != Metric::Ip {
            return self.for_any(task.request.radii.get(0));
        }
        let probes = self.probes(task, radii);
        let reach = quantile(probes.iter().map(|query| query.reach).collect(), 0.5).unwrap_or(0.0);
        let matched = self.matched(reach).map_or(0.0, |share| count as f64 * share);
        if !may_gamble || matched < LEAST_MATCHED {
            return self.cautious(reach);
        }
        let below = |distance: f64| table.nearest.partition_point(|&own| f64::from(own) < distance) as f64;
        let rank = probes.iter().map(|query| below(query.to_nearest())).sum::<f64>()
            / (probes.len() * table.nearest.len()) as f64;
        let is_like_base =
            task.are_usual || ((rank - 0.5).abs() <= MOST_SHIFT && !self.family.scope.has_filter());
        let share = AIM * (matched / STEADY_MATCHED).min(1.0).powf(0.15);
        self.gamble(reach, self.aim(share) / if is_like_base { 1.0 } else { LOSS_IF_UNLIKE }, || probes)
    }

    /// Where some of the queries stand.
    pub(super) fn probes(self, task: Task<'_>, radii: &[f64]) -> Vec<Standing> {
        let Request { queries, .. } = task.request;
        let picks = (0..queries.len()).step_by(queries.len().div_ceil(PROBES).max(1));
        let radii = Vec::from_iter(picks.clone().map(|query| radii[query]));
        Located::new(self.family.cells(), &queries.select(picks), &radii).standings
    }

    /// The typical plan, unless it saves nothing. Under ip it is fitted to the longest of the base's rows, and can be far
    /// too wide for queries that differ less in length.
    fn gamble(self, reach: f64, loss: f64, probes: impl FnOnce() -> Vec<Standing>) -> Plan {
        let typical = self.cheapest(reach, loss, true);
        if self.metric() != Metric::Ip {
            return typical;
        }
        let cautious = self.cautious(reach);
        let (probes, [mut first, mut second]) = (probes(), [&typical, &cautious].map(Plan::limiter));
        let is_wider =
            |query: &&Standing| first.limits(query).centroids[1] < second.limits(query).centroids[1];
        if 2 * probes.iter().filter(is_wider).count() > probes.len() { cautious } else { typical }
    }

    /// The plan for queries of which nothing is known.
    pub(crate) fn for_any(self, radius: f64) -> Plan {
        // Where each query has a reach of its own, this one only says whether to read the spills.
        let ladders = &self.table.cautious.0;
        let usual = ladders.get(ladders.len() / 2).map_or(0.0, |ladder| ladder.reach.into());
        let reach = || reach_of(&self.family.cells().pca, &Summary::default(), radius);
        self.cautious(match (self.metric(), self.options.max_results) {
            (Metric::Ip, _) => usual,
            (_, Some(_)) => reach().min(usual),
            (_, None) => reach(),
        })
    }

    /// The plan that loses `share` as much as `setting`.
    pub(super) fn adjusted(
        self,
        setting: &Setting,
        share: f64,
        probes: impl FnOnce() -> Vec<Standing>,
    ) -> Plan {
        let loss = (setting.loss * share).min(self.aim(AIM).max(setting.loss));
        if !setting.is_typical {
            self.cheapest(setting.reach, loss, false)
        } else if loss < LOST_GAMBLE * self.aim(AIM) {
            self.cautious(setting.reach)
        } else {
            self.gamble(setting.reach, loss, probes)
        }
    }

    pub(super) fn cautious(self, reach: f64) -> Plan {
        self.cheapest(reach, self.aim(CAUTIOUS_AIM), false)
    }

    fn aim(self, share: f64) -> f64 {
        (share * (1.0 - self.options.recall)).min(MOST_LOSS) / self.excess_loss()
    }

    fn excess_loss(self) -> f64 {
        let ring = if self.family.scope.is_ring() { LOSS_IF_RING } else { 1.0 };
        ring * (1.0 + (LOSS_IF_ADDED - 1.0) * self.family.share_added())
    }

    /// The least share of queries like the base's rows that have a match under the mask.
    pub(super) fn matched(self, reach: f64) -> Option<f64> {
        self.table.typical.matched(reach).map(|share| share * self.family.share_unmasked())
    }

    fn metric(self) -> Metric {
        self.family.trained().store.metric
    }

    /// With spills or without, or exact if that is no dearer.
    fn cheapest(self, reach: f64, loss: f64, is_typical: bool) -> Plan {
        let growth = self.family.nodes() as f64 / self.family.trained().store.nodes() as f64;
        let cost = |skips_spills: bool| {
            let is_ip = self.metric() == Metric::Ip;
            let inner_loss = if is_ip { OWN_SHARE * loss } else { INNER_LOSS / self.excess_loss() };
            let setting = Setting { loss, inner_loss, reach, is_typical, skips_spills };
            let cost = |rung: Rung| f64::from(rung.log_cost).exp();
            let inner = self.table.cautious.rung(INNER_REACH * reach, Height::of(inner_loss), skips_spills);
            let inner = inner.filter(|_| !is_ip).map_or(0.0, cost);
            let own = self.table.rung(&setting).filter(|_| self.table.variants[usize::from(skips_spills)])?;
            Some((cost(own).max(inner) * growth, setting))
        };
        // Under ip the queries with matches are far longer than the median one, and lose many without the spills.
        let needs_spills = self.metric() == Metric::Ip && self.table.variants[0];
        let most = if self.queries >= WORTH_A_FRESH_PCA { MOST_COST_IF_LARGE } else { MOST_COST };
        match [false, true]
            .into_iter()
            .take(if needs_spills { 1 } else { 2 })
            .filter_map(cost)
            .min_by(|a, b| a.0.total_cmp(&b.0))
        {
            Some((cost, setting))
                if setting.loss > 0.0 && cost < most * self.family.exact_reading(self.queries).1 =>
            {
                Plan::Tabled(Arc::clone(self.table), setting)
            }
            _ => Plan::Exact,
        }
    }
}
