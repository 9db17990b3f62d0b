//! Chooses the cheapest rule that keeps the recall, from a sample with exact answers.

use rangeann_core::kernels::PANEL;
use rangeann_core::{Progress, Radii, Result, Unit, Vectors};

use super::Technique;
use super::calibration::{Calibration, Estimate};
use super::rule::{Bearing, Gate, Rule, Tier};
use super::sample::{Match, Place, Pool, Sample};
use super::tail::{Need, interval, setting_for};
use crate::{Index, SearchOptions};

/// The shares of the allowed misses that the groups, the cells, the points' filter and the signs may cause.
const SHARES: [f64; 4] = [0.2, 0.65, 0.1, 0.05];

const SLOPES: [f64; 5] = [0.0, 0.25, 0.5, 0.75, 1.0];

/// With fewer matching queries than this in the sample, matches are too rare to calibrate on.
const LEAST_MATCHED: usize = 40;

/// A sample is thin if the allowed share of its matching queries comes to fewer than this.
const LEAST_LOSSES: f64 = 2.0;

/// Queries on which the cost of a rule is counted.
const COST_QUERIES: usize = 256;

/// What a query costs whatever its rule, in slots scored.
const FIXED_COST: f64 = 1500.0;

/// What it costs to find a match in two cells and drop the repeat, in codes scored.
const REPEAT_COST: f64 = 400.0;

/// The work of a calibration's exact scan, in products of 64 codes: a few seconds.
const MOST_WORK: usize = 12_000_000_000;

/// A scan this small takes less time than a calibration's fixed costs.
const LEAST_WORK: usize = 100_000_000;

impl Index {
    fn scan_work(&self) -> usize {
        self.store.nodes() * self.cells.sketch.width.max(32) / 64 + 1
    }

    /// How many queries of a batch to calibrate on. Nothing, if scanning them all is the cheaper way.
    pub(crate) fn sample_for_batch(&self, queries: usize) -> Option<usize> {
        (queries >= 600 && queries.saturating_mul(self.scan_work()) >= LEAST_WORK).then_some(queries / 3)
    }

    /// Calibrates on `queries`, or on the index's own vectors. For one batch it takes at `most` so many.
    pub(crate) fn calibrate_on(
        &self,
        queries: Option<&Vectors<'_>>,
        radii: Radii<'_>,
        most: Option<usize>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        let mut calibration = Calibration::exact(self, radii, options);
        let target = 1.0 - options.recall;
        if target == 0.0 {
            return Ok(calibration);
        }
        let affordable = (MOST_WORK / self.scan_work()).clamp(2000, 50_000);
        let mut pool = Pool::new(self, queries, radii, most.map_or(affordable, |most| most.min(affordable)));
        pool.radii = pool.tightened(self, pool.radii.clone(), options.max_results);
        progress.begin("calibrating", pool.radii.len() as u64, Unit::Items);
        let mut sample =
            Sample::draw(self, &pool, &pool.radii, (40.0 / target).max(1000.0) as usize, progress)?;
        calibration.sample_queries = sample.located.bearings.len();
        calibration.matched_queries = sample.matched;
        let mut least_radius = None;
        if let Some((queries, share)) = wider_sample(&sample, pool.radii.len(), target) {
            least_radius = pool.radius_matching(self, share);
            let wider = |radius: &f64| radius.max(least_radius.unwrap_or(*radius));
            let radii: Vec<f64> = pool.radii[..queries].iter().map(wider).collect();
            sample = Sample::draw(self, &pool, &radii, usize::MAX, progress)?;
        }
        calibration.cautious = least_radius.is_some();
        if sample.matched < LEAST_MATCHED {
            return Ok(calibration);
        }

        let (target, cautious) = (aim(target, sample.matched), calibration.cautious);
        let fit = |own_only| {
            let rule = Rule {
                groups: Gate::OPEN,
                cells: Gate::OPEN,
                own_only,
                cut: 0.0,
                margin: None,
                least_radius,
            };
            let mut fit = Fit { index: self, sample: &sample, matches: sample.matches.clone(), rule };
            fit.choose(target, cautious, options.without);
            (fit.cost(&fit.rule, Tier::Cells), fit)
        };
        let (both, own) = rayon::join(|| fit(false), || fit(true));
        // Second cells also guard against what the sample did not show.
        let repeats = sample.mean_matches * REPEAT_COST / self.cells.sketch.width as f64;
        let is_own_better = !cautious && own.0 < both.0 + repeats;
        let (cost, fit) =
            if is_own_better || options.without == Some(Technique::SecondCells) { own } else { both };
        if cost < 0.6 * self.store.nodes() as f64 {
            [calibration.average_precision, calibration.query_recall] =
                [0, 1].map(|measure| fit.estimate(measure));
            calibration.rule = Some(fit.rule);
        }
        Ok(calibration)
    }
}

/// If `sample` has too few matches, the harder task to calibrate on: how many queries of the pool to take,
/// and what share of them a wider radius should give a match.
///
/// At a small radius nearly all matches lie in a query's nearest cell, and they say nothing about the few
/// that do not. So a sample must be large enough to show the loss that is allowed.
fn wider_sample(sample: &Sample, pool: usize, target: f64) -> Option<(usize, f64)> {
    if sample.matched < LEAST_MATCHED {
        return Some((pool.min(1000) / 2, 0.5));
    }
    let (wanted, queries) = (LEAST_LOSSES / target, pool / 2);
    // Where many queries have a match, a wider radius would add few.
    let is_thin = (sample.matched as f64) < wanted && 8 * sample.matched < sample.located.bearings.len();
    is_thin.then_some((queries, (2.0 * wanted / queries as f64).min(0.5)))
}

/// The share to aim at, so that a batch misses at most 1.5 times `target` even when it is unlucky by two
/// standard deviations. The batch is taken to be three times its sample, and to lose whole queries.
fn aim(target: f64, matched: usize) -> f64 {
    let batch = 3.0 * matched as f64;
    let allowed = (1.5 * target * batch).floor();
    // Where not even one may be lost, one is lost in one batch out of forty.
    target.min(((1.0 + allowed).sqrt() - 1.0).powi(2).max(0.025) / batch)
}

/// The setting that loses at most `targets` of average precision and of query recall, given what each
/// match needs.
fn setting_for_both(mut values: Vec<(f64, &Match)>, sample: &Sample, targets: [f64; 2]) -> f64 {
    values.sort_by(|a, b| b.0.total_cmp(&a.0));
    let by = |measure: usize| {
        let needs: Vec<Need> = values
            .iter()
            .map(|&(value, found)| Need { value, query: found.query, weight: found.weights[measure] })
            .collect();
        setting_for(&needs, sample.located.bearings.len(), targets[measure])
    };
    by(0).max(by(1))
}

/// A query's bearing and code.
type Seen<'a> = (&'a Bearing, &'a [i8]);

struct Fit<'a> {
    index: &'a Index,
    sample: &'a Sample,
    /// The sample's matches, with the places that the rule still reaches.
    matches: Vec<Match>,
    rule: Rule,
}

impl Fit<'_> {
    /// Sets each part of the rule in turn, so that together they lose at most `target`.
    fn choose(&mut self, target: f64, cautious: bool, without: Option<Technique>) {
        if self.rule.own_only {
            self.keep(|_, place| place.is_own);
        }
        // A match that the sample did not show may be anywhere, so then no query is stopped for being far.
        let slopes = if cautious || without == Some(Technique::Slope) { &SLOPES[4..] } else { &SLOPES };
        if without != Some(Technique::Groups) {
            self.choose_gate(Tier::Groups, slopes, SHARES[0] * target);
        }
        self.choose_gate(Tier::Cells, slopes, SHARES[1] * target);
        if !cautious && without != Some(Technique::Cut) {
            self.choose_cut(SHARES[2] * target);
        }
        if !cautious && without != Some(Technique::Signs) {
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

    fn choose_gate(&mut self, tier: Tier, slopes: &[f64], target: f64) {
        let score = |place: &Place| if tier == Tier::Groups { place.group } else { place.cell };
        let with_slope = |&slope: &f64| {
            let gate = Gate {
                slope,
                slack: self
                    .setting(target, |(bearing, _), place| bearing.slack_needed(tier, slope, score(place))),
            };
            let rule = if tier == Tier::Groups {
                Rule { groups: gate, ..self.rule }
            } else {
                Rule { cells: gate, ..self.rule }
            };
            (self.cost(&rule, tier), rule, gate)
        };
        let tried: Vec<_> = slopes.iter().map(with_slope).collect();
        let least = tried.iter().map(|(cost, ..)| *cost).fold(f64::INFINITY, f64::min);
        // A low slope gambles that far queries have no match. On thin evidence, pay a little not to.
        let affordable = if target * (self.sample.matched as f64) < LEAST_LOSSES {
            1.25 * least + FIXED_COST
        } else {
            least
        };
        if let Some(&(_, rule, gate)) = tried.iter().rfind(|(cost, ..)| *cost <= affordable) {
            self.rule = rule;
            self.keep(|(bearing, _), place| score(place) >= bearing.threshold(tier, gate));
        }
    }

    fn choose_cut(&mut self, target: f64) {
        let cut = (-self.setting(target, |(bearing, _), place| -bearing.cut_allowed(place.point))).max(0.0);
        self.rule.cut = cut;
        self.keep(|(bearing, _), place| place.point >= bearing.point_threshold(cut));
    }

    fn choose_margin(&mut self, target: f64) {
        let (signs, cut) = (&self.index.cells.signs, self.rule.cut);
        let needed = |(bearing, code): Seen<'_>, place: &Place| {
            signs.margin_needed(place.slot, code, bearing.point_threshold(cut), place.cell) / bearing.scale
        };
        let margin = self.setting(target, needed).max(0.0);
        self.rule.margin = Some(margin);
        self.keep(|seen, place| needed(seen, place) <= margin);
    }

    /// The slots that a query scores under `rule`, down to the level below `tier`.
    fn cost(&self, rule: &Rule, tier: Tier) -> f64 {
        let (cells, located) = (&self.index.cells, &self.sample.located);
        let queries = Vec::from_iter(0..located.bearings.len().min(COST_QUERIES) as u32);
        // Which cells pass has no bearing on the cost of the groups' gate, and listing them takes time.
        let rule = &if tier == Tier::Cells { *rule } else { Rule { cells: Gate::SHUT, ..*rule } };
        let Some(route) = located.route(cells, rule, &queries, usize::MAX) else { return f64::INFINITY };
        let scored = |cell| route.visitors(cell).0.len() * cells.span(cell, rule.own_only).len() * PANEL;
        let points: usize =
            if tier == Tier::Cells { (0..cells.points.parents()).map(scored).sum() } else { 0 };
        (route.work.distances as f64 + points as f64) / queries.len() as f64
    }

    fn estimate(&self, measure: usize) -> Estimate {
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
