//! Fits the rules of one ladder to some pairs.

use std::hint::select_unpredictable;

use super::cost::Costs;
use super::scorer::{Pair, Place};
use super::tail::{Need, setting_for};
use crate::ivf::centroids::{TIERS, Tier};
use crate::ivf::plan::Cautious;
use crate::ivf::thresholds::{Limits, Standing};
use crate::search::{
    BINARY_SHARE, COARSE_SHARE, Ladders, POINT_SHARE, RUNGS, Rung, Technique, Threshold, floor_loss,
    loss_of_rung,
};

/// The weights to choose from, for each tier: of the nearest centroid, the kth and the last coarse cell. The first
/// few are cautious. The others gamble that a query has no match if it is far from the centroids, or about as
/// near to many.
const WEIGHTS: [&[[f64; 3]]; 2] = [
    &[[1.0, 0.0, 0.0], [0.75, 0.0, 0.0], [0.4, 0.0, 0.0]],
    &[
        [1.0, 0.0, 0.0],
        [0.5, 0.5, 0.0],
        [0.15, 0.85, 0.0],
        [0.35, 0.0, 0.65],
        [0.0, 0.5, 0.5],
        [0.75, 0.0, 0.0],
        [0.25, 0.5, 0.0],
        [0.0, 0.75, 0.0],
        [0.25, 0.0, 0.5],
        [0.5, 0.0, 0.0],
        [0.0, 0.5, 0.0],
        [0.25, 0.0, 0.25],
    ],
];
const CAUTIOUS_WEIGHTS: [usize; 2] = [1, 3];

/// The weights are chosen at a little more than the default loss, where luck has less say.
const CHOOSING_LOSS: f64 = 0.02;

/// A loss that is spread over fewer queries than this is too uncertain to store.
const LEAST_LOST: usize = 10;

/// A pair of one of the queries, with its shares of average precision and of query recall.
#[derive(Clone, Copy)]
pub(super) struct Match<'a> {
    pub(super) query: usize,
    pub(super) weights: [f64; 2],
    pub(super) pair: &'a Pair,
}

/// What one ladder is fitted to.
pub(super) struct Case<'a> {
    pub(super) queries: Vec<Standing>,
    /// In the order of their queries.
    pub(super) matches: Vec<Match<'a>>,
    pub(super) costs: &'a Costs,
    /// The queries that `costs` is of, at this ladder's radius.
    pub(super) costed: Vec<Standing>,
    /// The cost of each query that no threshold changes, with spills and without.
    pub(super) fixed_costs: [f64; 2],
    /// For a typical ladder, the cautious ones that are its floor.
    pub(super) floor: Option<&'a Ladders>,
    pub(super) raises_points: bool,
    pub(super) without: Option<Technique>,
}

/// One rule while it is being fitted.
#[derive(Clone)]
struct Fit<'a> {
    case: &'a Case<'a>,
    skips_spills: bool,
    /// For each tier, the scores that pass whatever the rule: of each query, and of each costed one.
    free: Vec<[i32; 2]>,
    costed_free: Vec<[i32; 2]>,
    /// For each match, which of its places are still in reach.
    reached: Vec<[bool; 2]>,
}

impl Case<'_> {
    pub(super) fn rungs(&self, skips_spills: bool) -> [Rung; RUNGS] {
        let weights = Fit::new(self, skips_spills, CHOOSING_LOSS).weights();
        let mut rungs: Vec<Rung> = Vec::new();
        for rung in 0..RUNGS {
            let loss = loss_of_rung(rung);
            rungs.push(Fit::new(self, skips_spills, loss).rung(weights, loss, rungs.last()));
        }
        std::array::from_fn(|rung| rungs[rung])
    }

    /// For each tier, the matches that the descent alone would miss there.
    pub(super) fn exposed(&self, skips_spills: bool) -> [usize; 2] {
        let is_exposed = |found: &Match<'_>, tier: Tier| {
            let places = &found.pair.places[..if skips_spills { 1 } else { 2 }];
            places.iter().all(|place| place.centroids[tier as usize] < self.queries[found.query].always(tier))
        };
        TIERS.map(|tier| self.matches.iter().filter(|found| is_exposed(found, tier)).count())
    }

    fn shares(&self) -> [f64; 2] {
        let point = if self.raises_points { POINT_SHARE } else { 0.0 };
        [COARSE_SHARE, 1.0 - COARSE_SHARE - point - BINARY_SHARE]
    }
}

impl<'a> Fit<'a> {
    fn new(case: &'a Case<'a>, skips_spills: bool, loss: f64) -> Self {
        let mut cautious = Cautious::new(floor_loss(loss), skips_spills);
        let mut free = |query: &Standing| match case.floor {
            Some(floor) => cautious.limits(floor, query, query.reach),
            None => Limits { centroids: TIERS.map(|tier| query.always(tier)), ..Limits::default() },
        };
        let [free, costed_free] = [&case.queries, &case.costed]
            .map(|queries| queries.iter().map(|query| free(query).centroids).collect());
        Self {
            case,
            skips_spills,
            free,
            costed_free,
            reached: vec![[true, !skips_spills]; case.matches.len()],
        }
    }

    /// The setting that loses at most `target` by both measures. A match needs the least of what its places in reach
    /// do, and is safe if that is `least` or less.
    fn setting(&self, target: f64, least: f64, needed: impl Fn(&Match<'_>, &Place) -> f64) -> f64 {
        let (mut needs, mut count) = (vec![Need::default(); self.case.matches.len()], 0);
        // Which of them are kept cannot be predicted, so this has no branch.
        for (found, reached) in self.case.matches.iter().zip(&self.reached) {
            let of = |at: usize| {
                select_unpredictable(reached[at], needed(found, &found.pair.places[at]), f64::MAX)
            };
            let value = if self.skips_spills { of(0) } else { of(0).min(of(1)) };
            needs[count] = Need { value, query: found.query, weights: found.weights };
            count += usize::from((value > least) & (reached[0] | reached[1]));
        }
        setting_for(&mut needs[..count], self.case.queries.len(), target, least)
    }

    fn keep(&mut self, passes: impl Fn(&Match<'_>, &Place) -> bool) {
        for (found, reached) in self.case.matches.iter().zip(&mut self.reached) {
            for (place, reached) in found.pair.places.iter().zip(reached) {
                *reached &= passes(found, place);
            }
        }
    }

    fn threshold(&self, tier: Tier, weights: Threshold, loss: f64) -> Threshold {
        if tier == Tier::Coarse && self.case.without == Some(Technique::CoarseCells) {
            return Threshold::OPEN;
        }
        let (queries, at) = (&self.case.queries, tier as usize);
        // At this slack no query gains a centroid that it would not have anyway.
        let idle = |(query, free): (&Standing, &[i32; 2])| query.slack_needed(tier, weights, free[at]);
        let least = queries.iter().zip(&self.free).map(idle).fold(f64::INFINITY, f64::min);
        let slack = self.setting(loss * self.case.shares()[at], least, |found, place| {
            let (score, free) = (place.centroids[at], self.free[found.query][at]);
            select_unpredictable(
                score >= free,
                least,
                queries[found.query].slack_needed(tier, weights, score),
            )
        });
        Threshold { slack, ..weights }
    }

    fn keep_passing(&mut self, tier: Tier, threshold: Threshold) {
        let each = self.case.queries.iter().zip(&self.free);
        let least = Vec::from_iter(
            each.map(|(query, free)| query.threshold(tier, threshold).min(free[tier as usize])),
        );
        self.keep(|found, place| place.centroids[tier as usize] >= least[found.query]);
    }

    fn cost(&self, tier: Tier, threshold: Threshold) -> f64 {
        let each = self.case.costed.iter().zip(&self.costed_free);
        let least = each.map(|(query, free)| query.threshold(tier, threshold).min(free[tier as usize]));
        self.case.costs.mean(tier, self.skips_spills, least)
    }

    /// The cheapest weights for each tier.
    fn weights(mut self) -> [Threshold; 2] {
        let gambles = self.case.floor.is_some() && self.case.without != Some(Technique::RadiusThresholds);
        TIERS.map(|tier| {
            let count = if gambles { usize::MAX } else { CAUTIOUS_WEIGHTS[tier as usize] };
            let allowed = WEIGHTS[tier as usize].iter().take(count);
            let priced = |&[nearest_weight, kth_weight, coarse_weight]: &[f64; 3]| {
                let weights = Threshold { nearest_weight, coarse_weight, kth_weight, slack: 0.0 };
                let threshold = self.threshold(tier, weights, CHOOSING_LOSS);
                (self.cost(tier, threshold), threshold)
            };
            let tried = Vec::from_iter(allowed.map(priced));
            // The later weights are the greater gamble, and must be worth it.
            let affordable = 1.05 * tried.iter().map(|(cost, _)| *cost).fold(f64::INFINITY, f64::min);
            let chosen = tried.iter().find(|(cost, _)| *cost <= affordable).unwrap_or(&tried[0]).1;
            self.keep_passing(tier, chosen);
            chosen
        })
    }

    /// Sets each part of the rule in turn, never narrower than in the rung `before`.
    fn rung(mut self, weights: [Threshold; 2], loss: f64, before: Option<&Rung>) -> Rung {
        let (case, mut rung) = (self.case, Rung::default());
        let mut cost = case.fixed_costs[usize::from(self.skips_spills)];
        for (at, tier) in TIERS.into_iter().enumerate() {
            let mut threshold = self.threshold(tier, weights[at], loss);
            threshold.slack = threshold.slack.max(before.map_or(-1e18, |rung| rung.thresholds[at][2].into()));
            self.keep_passing(tier, threshold);
            cost += self.cost(tier, threshold);
            rung.thresholds[at] =
                [threshold.nearest_weight, threshold.coarse_weight, threshold.slack.min(1e18)]
                    .map(|value| value as f32);
        }
        let mut raise = 0.0;
        if case.raises_points {
            let lacking =
                |found: &Match<'_>, _: &Place| -case.queries[found.query].raise_allowed(found.pair.point);
            raise = (-self.setting(POINT_SHARE * loss, -1e9, lacking)).max(0.0);
            raise = raise.min(before.map_or(f64::MAX, |rung| rung.point_raise.into()));
            self.keep(|found, _| found.pair.point >= case.queries[found.query].point_threshold(raise));
        }
        let margin = |found: &Match<'_>, place: &Place| {
            let query = &case.queries[found.query];
            place.guess.margin_needed(query.point_threshold(raise)) / query.scale
        };
        if case.without != Some(Technique::BinaryCodes) {
            let most = self.setting(BINARY_SHARE * loss, 0.0, margin);
            let most = most.max(before.map_or(0.0, |rung| rung.binary_margin.into()));
            self.keep(|found, place| margin(found, place) <= most);
            rung.binary_margin = most as f32;
        }
        Rung {
            kth_weight: weights[1].kth_weight as f32,
            point_raise: raise as f32,
            log_cost: cost.ln() as f32,
            log_losses: self.log_losses(loss, before),
            ..rung
        }
    }

    fn log_losses(&self, nominal: f64, before: Option<&Rung>) -> [f32; 2] {
        let each = self.case.matches.iter().zip(&self.reached);
        let lost =
            Vec::from_iter(each.filter(|(_, reached)| **reached == [false; 2]).map(|(found, _)| found));
        let is_measured = lost.chunk_by(|a, b| a.query == b.query).count() >= LEAST_LOST;
        let matched = self.case.matches.chunk_by(|a, b| a.query == b.query).count() as f64;
        [0, 1].map(|measure| {
            let measured: f64 = lost.iter().map(|found| found.weights[measure]).sum();
            let loss = if is_measured { measured } else { (measured + 1.0 / matched).min(0.7 * nominal) };
            (loss.max(1e-9).ln() as f32).min(before.map_or(0.0, |rung| rung.log_losses[measure]))
        })
    }
}
