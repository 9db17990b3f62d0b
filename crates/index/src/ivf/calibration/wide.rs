//! The search for the nearest nodes of the sample's rows.
//!
//! What it misses is what the rules would miss too, and calibration would never see that. So it is many times as
//! wide as they are.

use rangeann_core::kernels::BLOCK;
use rangeann_core::{Metric, Neighbor, Progress, RangeResults, Result, Vectors};

use super::scorer::{Near, Pair, Scorer};
use crate::ivf::batch::{Batch, Located};
use crate::ivf::cells::Ivf;
use crate::ivf::centroids::Tier;
use crate::ivf::family::Family;
use crate::ivf::plan::Plan;
use crate::ivf::quantile::quantile;
use crate::ivf::shrink::shrink_all;
use crate::ivf::thresholds::{Standing, reach_of};
use crate::search::{Gather, Output, Rule, SearchOptions, Threshold};

/// The nearest neighbours that are found for each row.
pub(super) const NEAREST: usize = 6;

/// The sample ends early if its searches have read the base so many times over, or scored it, as they do when the data
/// has no structure.
const MOST_READS: usize = 60;
const MOST_SCORINGS: u64 = 12_000;

/// It looks in this many cells for each value of the code, until it has seen that fewer will do.
const CELLS_PER_CODE: usize = 5;

/// It looks in so many times as many if this share of the rows have their nearest in the further half of them.
const WIDENING: usize = 4;
const MOST_FURTHER: f64 = 0.025;

/// The binary filter's margin, for each step of distance.
const WIDE_MARGIN: f64 = 1.2;

/// The queries that show what slack so many cells take.
const TRIAL: usize = 32;

/// A narrower search goes this many tenfold falls of the loss past the setting that loses 1%, given so many pairs.
const DECADES: f64 = 1.7;
const LEAST_PAIRS: usize = 500;

/// The weights of the two tiers.
const BANDS: [Threshold; 2] =
    [Threshold { nearest_weight: 1.0, ..Threshold::OPEN }, Threshold { kth_weight: 1.0, ..Threshold::OPEN }];

pub(super) struct Wide<'a> {
    scorer: &'a Scorer<'a>,
    rule: Rule,
    gather: Gather<'a>,
    trial: Located,
    /// About how many it looks in, until it is narrowed.
    cells: usize,
}

/// The `nodes` as queries, each with a radius that still holds its nearest within `radius`.
fn task(ivf: Ivf<'_>, nodes: &[u32], radius: f64) -> (Vectors<'static>, Vec<f64>) {
    let queries = ivf.store.select(nodes.iter().copied());
    let radii = shrink_all(&Family::of(ivf), &queries, vec![radius; nodes.len()], Some(NEAREST));
    (queries, radii)
}

impl<'a> Wide<'a> {
    pub(super) fn new(scorer: &'a Scorer<'a>, nodes: &[u32], progress: &'a dyn Progress) -> Result<Self> {
        let (cells, store) = (scorer.ivf.cells, scorer.ivf.store);
        let gather = Gather::new(Output::Nodes, Some(NEAREST + 1), None, progress);
        // Under ip the margin has no scale, and codes are about this far apart.
        let steps = if store.metric == Metric::Ip { 20.0 * (cells.pca.width as f64).sqrt() } else { 1.0 };
        let rule = Rule { binary_margin: Some(WIDE_MARGIN * steps), ..Rule::open(false) };
        let (queries, radii) = task(scorer.ivf, &nodes[..nodes.len().min(TRIAL)], f64::MAX);
        let trial = Located::new(cells, &queries, &radii);
        let cells = (CELLS_PER_CODE * cells.pca.width).min(cells.centroids.cells.slots() / 4).max(1);
        let mut wide = Self { scorer, rule, gather, trial, cells };
        wide.rule.cell_threshold = wide.band(cells);
        let (found, mut raises) = (wide.search(&queries, &radii)?, Vec::new());
        for (query, standing) in wide.trial.standings.iter().enumerate() {
            let furthest = found.neighbors(query).skip(NEAREST / 2);
            let pairs = furthest.filter_map(|found| wide.pair(wide.trial.code(query), found));
            raises.extend(
                pairs.filter(|pair| pair.point < i32::MAX).map(|pair| standing.raise_allowed(pair.point)),
            );
        }
        wide.rule.point_raise = quantile(raises, 0.1).unwrap_or(0.0).max(0.0);
        Ok(wide)
    }

    /// The threshold that about so many `cells` pass.
    fn band(&self, cells: usize) -> Threshold {
        let (level, mut scores) = (&self.scorer.ivf.cells.centroids.cells, Vec::new());
        let Some(rank) = level.slots().checked_sub(cells + 1) else { return Threshold::OPEN };
        let slack = |(query, standing): (usize, &Standing)| {
            level.score(0..level.slots() / BLOCK, self.trial.code(query), &mut scores);
            standing.for_a_band().slack_needed(Tier::Cells, BANDS[1], *scores.select_nth_unstable(rank).1)
        };
        let slack = quantile(self.trial.standings.iter().enumerate().map(slack).collect(), 0.5);
        Threshold { slack: slack.unwrap_or(0.0), ..BANDS[1] }
    }

    /// Widens it if many of the `nearest` that it has found for `nodes` lay in the further half of its cells, since more
    /// then lie behind them. Says whether it did.
    pub(super) fn widen(&mut self, nodes: &[u32], nearest: &[Vec<Neighbor>]) -> bool {
        let ivf = self.scorer.ivf;
        if self.cells >= ivf.cells.centroids.cells.slots() || !self.has_time() {
            return false;
        }
        let located =
            Located::new(ivf.cells, &ivf.store.select(nodes.iter().copied()), &vec![0.0; nodes.len()]);
        let (half, mut pairs, mut further) = (self.band(self.cells / 2), 0, 0);
        for (query, nearest) in nearest.iter().enumerate() {
            let Some((found, last)) = nearest.first().zip(nearest.last()) else { continue };
            let reach = reach_of(&ivf.cells.pca, &located.encoded.summaries[query], last.distance().into());
            let least = located.standings[query].reaching(reach).for_a_band().threshold(Tier::Cells, half);
            let places = self.pair(located.code(query), *found).map(|pair| pair.places);
            further += usize::from(
                places.is_some_and(|places| places.iter().all(|place| place.centroids[1] < least)),
            );
            pairs += 1;
        }
        let is_leaky = further as f64 > MOST_FURTHER * f64::from(pairs);
        if is_leaky {
            self.cells *= WIDENING;
            self.rule.cell_threshold = self.band(self.cells);
        }
        is_leaky
    }

    fn pair(&self, code: &[i8], found: Neighbor) -> Option<Pair> {
        self.scorer.pair(code, i32::MIN, Near { node: found.id(), distance: found.distance(), nodes: 1.0 })
    }

    /// Makes it no wider than `radius` needs, going by the `nearest` that it has found for `nodes`.
    pub(super) fn narrow(&mut self, nodes: &[u32], nearest: &[Vec<Neighbor>], radius: f64) {
        let ivf = self.scorer.ivf;
        let located =
            Located::new(ivf.cells, &ivf.store.select(nodes.iter().copied()), &vec![radius; nodes.len()]);
        let mut pairs = Vec::new();
        for (query, nearest) in nearest.iter().enumerate() {
            // The furthest within the radius is the hardest to find.
            let found = nearest.iter().rfind(|found| f64::from(found.distance()) <= radius);
            let pair = found.and_then(|&found| self.pair(located.code(query), found));
            pairs.extend(pair.map(|pair| (&located.standings[query], pair)));
        }
        if pairs.len() < LEAST_PAIRS {
            return;
        }
        let enough = |needs: Vec<f64>| {
            let [tenth, hundredth] = [0.9, 0.99].map(|share| quantile(needs.clone(), share).unwrap_or(0.0));
            hundredth + DECADES * (hundredth - tenth)
        };
        let slack = |tier: Tier| {
            let needed = |(standing, pair): &(&Standing, Pair)| {
                let best = pair.places.map(|place| place.centroids[tier as usize]);
                standing.for_a_band().slack_needed(tier, BANDS[tier as usize], best[0].max(best[1]))
            };
            enough(pairs.iter().map(needed).collect()).max(0.0)
        };
        let rule = &mut self.rule;
        rule.coarse_threshold = Threshold { slack: slack(Tier::Coarse), ..BANDS[0] };
        rule.cell_threshold.slack = rule.cell_threshold.slack.min(slack(Tier::Cells));
        let lacking = pairs.iter().map(|(standing, pair)| -standing.raise_allowed(pair.point));
        rule.point_raise = rule.point_raise.min(-enough(lacking.collect())).max(0.0);
    }

    fn has_time(&self) -> bool {
        let (store, done) = (self.scorer.ivf.store, self.gather.report());
        (done.bytes_read as usize) < MOST_READS * (store.nodes() * store.code_stride()).max(32 << 20)
            && done.distance_computations < MOST_SCORINGS * store.nodes().max(1 << 18) as u64
    }

    /// The nearest other nodes within `radius`, for as many of `nodes` as there is time for.
    pub(super) fn nearest(&self, nodes: &[u32], radius: f64) -> Result<Vec<Vec<Neighbor>>> {
        let mut all = Vec::new();
        while all.len() < nodes.len() && self.has_time() {
            let nodes = &nodes[all.len()..nodes.len().min(all.len() + all.len().clamp(1024, 4096))];
            let (queries, radii) = task(self.scorer.ivf, nodes, radius);
            let found = self.search(&queries, &radii)?;
            let others = |(query, &own)| found.neighbors(query).filter(|found| found.id() != own).collect();
            all.extend(nodes.iter().enumerate().map(others));
        }
        Ok(all)
    }

    fn search(&self, queries: &Vectors<'_>, radii: &[f64]) -> Result<RangeResults> {
        let (plan, options) = (&Plan::Fixed(self.rule), &SearchOptions::default());
        Ok(Batch { family: &Family::of(self.scorer.ivf), plan, options, gather: &self.gather }
            .search(queries, radii, &[])?
            .0)
    }
}

#[cfg(test)]
mod tests {
    use rangeann_core::Silent;
    use rangeann_core::scan::Scan;
    use rangeann_testing::clusters;

    use super::*;
    use crate::ivf::build::tests::build;

    #[test]
    fn it_misses_far_fewer_of_the_nearest_than_a_rule_may() {
        // Small clusters, many of which share a cell, so that a row's nearest is often several cells away.
        let (store, cells) = build(&Vectors::new(clusters(30_000, 64, (6000, 1.3, 0.4), 1), 64).unwrap());
        let (scorer, nodes) =
            (Scorer::new(Ivf { store: &store, cells: &cells }), Vec::from_iter((0..30_000).step_by(7)));
        let truth = Scan::top_k(Metric::Euclidean, 2)
            .run(&store, &store.select(nodes.iter().copied()), &Silent)
            .unwrap();
        let radius =
            quantile((0..nodes.len()).map(|row| truth.distances(row)[1].into()).collect(), 0.46).unwrap();
        let mut wide = Wide::new(&scorer, &nodes, &Silent).unwrap();
        let at_any_radius = wide.nearest(&nodes, f64::MAX).unwrap();
        assert!(!wide.widen(&nodes, &at_any_radius));
        wide.narrow(&nodes, &at_any_radius, radius);
        for found in [at_any_radius, wide.nearest(&nodes, radius).unwrap()] {
            let rows = (0..nodes.len()).filter(|&row| f64::from(truth.distances(row)[1]) <= radius);
            let missed =
                rows.clone().filter(|&row| found[row].iter().all(|found| found.id() != truth.ids(row)[1]));
            assert!(500 * missed.clone().count() <= rows.count(), "{}", missed.count());
        }
    }
}
