//! Fits each threshold of a rule to the matches of a sample.

use rangeann_core::kernels::BLOCK;

use super::sample::{Match, Place, Sample};
use super::tail::{Need, interval, setting_for};
use crate::ivf::cells::Ivf;
use crate::ivf::thresholds::{NearestCentroids, Tier};
use crate::search::{Estimate, Rule, Technique, Threshold};

/// The shares of the allowed misses that the coarse cells, the cells, the points' threshold and the binary
/// codes may cause.
const SHARES: [f64; 4] = [0.2, 0.65, 0.1, 0.05];

const NEAREST_WEIGHTS: [f64; 5] = [0.0, 0.25, 0.5, 0.75, 1.0];

/// A sample is thin if the allowed share of its matching queries comes to fewer than this.
pub(super) const LEAST_LOSSES: f64 = 2.0;

/// Queries on which the cost of a rule is counted.
const COST_QUERIES: usize = 256;

/// What a query costs whatever its rule, in slots scored.
const FIXED_COST: f64 = 1500.0;

const OPEN: Threshold = Threshold { nearest_weight: 0.0, slack: 1e18 };

/// Only the nearest centroid found passes.
const SHUT: Threshold = Threshold { nearest_weight: 0.0, slack: -1e18 };

/// The setting that loses at most `targets` of average precision and of query recall, given what each
/// match needs.
fn setting_for_both(mut values: Vec<(f64, &Match)>, sample: &Sample, targets: [f64; 2]) -> f64 {
    values.sort_by(|a, b| b.0.total_cmp(&a.0));
    let by = |measure: usize| {
        let needs: Vec<Need> = values
            .iter()
            .map(|&(value, found)| Need { value, query: found.query, weight: found.weights[measure] })
            .collect();
        setting_for(&needs, sample.located.nearest.len(), targets[measure])
    };
    by(0).max(by(1))
}

/// A query's nearest centroids and code.
type Seen<'a> = (&'a NearestCentroids, &'a [i8]);

pub(super) struct Fit<'a> {
    ivf: Ivf<'a>,
    sample: &'a Sample,
    /// The sample's matches, with the places that the rule still reaches.
    matches: Vec<Match>,
    pub(super) rule: Rule,
}

impl<'a> Fit<'a> {
    /// Starts from a rule that lets everything pass.
    pub(super) fn new(
        ivf: Ivf<'a>,
        sample: &'a Sample,
        skips_spills: bool,
        least_radius: Option<f64>,
    ) -> Self {
        let rule = Rule {
            coarse_threshold: OPEN,
            cell_threshold: OPEN,
            skips_spills,
            binary_margin: None,
            least_radius,
            point_raise: 0.0,
        };
        Self { ivf, sample, matches: sample.matches.clone(), rule }
    }

    /// Sets each part of the rule in turn, so that together they lose at most `target`.
    pub(super) fn choose(&mut self, target: f64, cautious: bool, without: Option<Technique>) {
        if self.rule.skips_spills {
            self.keep(|_, place| place.is_own);
        }
        // A match that the sample did not show may be anywhere, so then no query is stopped for being far.
        let weights = if cautious || without == Some(Technique::RadiusThresholds) {
            &NEAREST_WEIGHTS[4..]
        } else {
            &NEAREST_WEIGHTS
        };
        if without != Some(Technique::CoarseCells) {
            self.choose_threshold(Tier::Coarse, weights, SHARES[0] * target);
        }
        self.choose_threshold(Tier::Cells, weights, SHARES[1] * target);
        if !cautious && without != Some(Technique::PointThreshold) {
            self.choose_point_raise(SHARES[2] * target);
        }
        if !cautious && without != Some(Technique::BinaryCodes) {
            self.choose_margin(SHARES[3] * target);
        }
    }

    /// The setting that loses at most `target` by both measures, given what each place needs.
    fn setting(&self, target: f64, needed: impl Fn(Seen<'_>, &Place) -> f64) -> f64 {
        let least = |found: &Match| {
            found
                .places
                .iter()
                .map(|place| needed(self.sample.located.get(found.query), place))
                .reduce(f64::min)
        };
        let values = self.matches.iter().filter_map(|found| Some((least(found)?, found))).collect();
        setting_for_both(values, self.sample, [target; 2])
    }

    fn keep(&mut self, passes: impl Fn(Seen<'_>, &Place) -> bool) {
        let located = &self.sample.located;
        self.matches
            .iter_mut()
            .for_each(|found| found.places.retain(|place| passes(located.get(found.query), place)));
    }

    fn choose_threshold(&mut self, tier: Tier, weights: &[f64], target: f64) {
        let score = |place: &Place| if tier == Tier::Coarse { place.coarse_cell } else { place.cell };
        let with_weight = |&nearest_weight: &f64| {
            let threshold = Threshold {
                nearest_weight,
                slack: self.setting(target, |(nearest, _), place| {
                    nearest.slack_needed(tier, nearest_weight, score(place))
                }),
            };
            let rule = if tier == Tier::Coarse {
                Rule { coarse_threshold: threshold, ..self.rule }
            } else {
                Rule { cell_threshold: threshold, ..self.rule }
            };
            (self.cost(&rule, tier), rule, threshold)
        };
        let tried: Vec<_> = weights.iter().map(with_weight).collect();
        let least = tried.iter().map(|(cost, ..)| *cost).fold(f64::INFINITY, f64::min);
        // A low weight gambles that far queries have no match. On thin evidence, pay a little not to.
        let affordable = if target * (self.sample.matched as f64) < LEAST_LOSSES {
            1.25 * least + FIXED_COST
        } else {
            least
        };
        if let Some(&(_, rule, threshold)) = tried.iter().rfind(|(cost, ..)| *cost <= affordable) {
            self.rule = rule;
            self.keep(|(nearest, _), place| score(place) >= nearest.threshold(tier, threshold));
        }
    }

    /// On whitened data a PCA code holds only part of each distance, and the lossless threshold rules out little.
    fn choose_point_raise(&mut self, target: f64) {
        let raise =
            (-self.setting(target, |(nearest, _), place| -nearest.raise_allowed(place.point))).max(0.0);
        self.rule.point_raise = raise;
        self.keep(|(nearest, _), place| place.point >= nearest.point_threshold(raise));
    }

    fn choose_margin(&mut self, target: f64) {
        let (binary, raise) = (&self.ivf.cells.binary, self.rule.point_raise);
        let needed = |(nearest, code): Seen<'_>, place: &Place| {
            binary.margin_needed(place.slot, code, nearest.point_threshold(raise), place.cell) / nearest.scale
        };
        let margin = self.setting(target, needed).max(0.0);
        self.rule.binary_margin = Some(margin);
        self.keep(|seen, place| needed(seen, place) <= margin);
    }

    /// The slots that a query scores under `rule`, down to the level below `tier`.
    pub(super) fn cost(&self, rule: &Rule, tier: Tier) -> f64 {
        let (cells, located) = (self.ivf.cells, &self.sample.located);
        let queries = Vec::from_iter(0..located.nearest.len().min(COST_QUERIES) as u32);
        // The cost of the coarse threshold does not depend on which cells pass, and listing them takes time.
        let rule = &if tier == Tier::Cells { *rule } else { Rule { cell_threshold: SHUT, ..*rule } };
        let Some(route) = located.route(cells, rule, &queries, usize::MAX) else { return f64::INFINITY };
        let scored = |cell| route.visitors(cell).0.len() * cells.span(cell, rule.skips_spills).len() * BLOCK;
        let points: usize =
            if tier == Tier::Cells { (0..cells.points.parents()).map(scored).sum() } else { 0 };
        (route.work.distances as f64 + points as f64) / queries.len() as f64
    }

    pub(super) fn estimate(&self, measure: usize) -> Estimate {
        let lost = self.matches.iter().filter(|found| found.places.is_empty());
        let value = (1.0 - lost.map(|found| found.weights[measure]).sum::<f64>()).clamp(0.0, 1.0);
        let of_queries = self
            .matches
            .chunk_by(|a, b| a.query == b.query)
            .map(|all| all.iter().map(|found| found.weights[measure]).sum::<f64>());
        let (low, high) = interval(value, 1.0 / of_queries.map(|weight| weight * weight).sum::<f64>());
        Estimate { value, low, high }
    }
}
