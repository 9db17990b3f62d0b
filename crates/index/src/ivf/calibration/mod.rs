//! Makes the table of rules for every radius and recall, from some of the base's rows and their neighbours.

mod cost;
mod fit;
mod pairs;
mod sample;
mod scorer;
mod shifts;
mod tail;
mod wide;

use rangeann_core::{Metric, Progress, Result, Unit};
use rayon::prelude::*;

use self::cost::Costs;
use self::fit::{Case, Match};
use self::pairs::Edge;
pub(crate) use self::sample::HeldOut;
use self::sample::Sample;
use self::scorer::{Pair, Scorer};
use self::shifts::{large_factor, shifts};
use super::cells::Ivf;
use super::quantile::quantile;
use super::thresholds::Standing;
use crate::search::{Ladder, Ladders, RUNGS, Table, Technique, loss_of_rung};

/// The edges are shared among this many cautious ladders.
const CAUTIOUS_LADDERS: usize = 16;

/// The same for the edges of rows with themselves.
const OWN_LADDERS: usize = 6;

/// Under ip a cautious ladder goes by at least this share of the real pairs. With fewer, the one or two hardest of them
/// would decide its rules.
const ENOUGH_REAL: f64 = 0.2;

/// Fewer edges than this outside the descent do not show the shape of a tail.
const LEAST_EXPOSED: usize = 24;

/// There is a typical ladder for the radius at which each of these shares of the rows has a match.
const MATCHED: [f64; 10] = [0.02, 0.04, 0.07, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 0.95];

/// Further ones are for the radii at which the median row has so many matches.
const MATCHES: [f32; 6] = [16.0, 64.0, 256.0, 1024.0, 4096.0, 16_384.0];

/// A typical ladder needs this many queries with a match, and takes no more once it has so many pairs.
const LEAST_MATCHED: usize = 150;
const MOST_PAIRS: usize = 20_000;

/// What it costs to find a match in two cells and drop the repeat, in values of codes scored.
const REPEAT_COST: f64 = 400.0;

/// The quantiles of the distance to the nearest centroid that a table keeps.
const QUANTILES: usize = 32;

struct Calibrator<'a> {
    ivf: Ivf<'a>,
    sample: Sample,
    /// Of each query, the nearest first.
    pairs: Vec<Vec<Pair>>,
    costs: Costs,
    without: Option<Technique>,
}

impl Ivf<'_> {
    /// Whether it is large enough for a table to gain anything over the exact scan.
    pub(crate) fn needs_table(self) -> bool {
        HeldOut::of(self.store.nodes(), self.cells.pca.width).is_some()
    }

    /// Its time and memory depend on the number of nodes, and on no radius.
    pub(crate) fn calibrate(
        self,
        without: Option<Technique>,
        progress: &dyn Progress,
    ) -> Result<Option<Table>> {
        let Some(held_out) = HeldOut::of(self.store.nodes(), self.cells.pca.width) else { return Ok(None) };
        progress.begin("calibrating", 0, Unit::Items);
        let scorer = Scorer::new(self);
        let Some(sample) = Sample::draw(&scorer, held_out, progress)? else { return Ok(None) };
        let has_binary_filter = without != Some(Technique::BinaryCodes);
        let (pairs, moved) = (scorer.real(&sample), scorer.moved(&sample)?);
        let own = if self.store.metric == Metric::Ip { scorer.own(&sample) } else { Vec::new() };
        let costs = Costs::new(self.cells, &sample.located, has_binary_filter);
        let calibrator = Calibrator { ivf: self, sample, pairs, costs, without };
        progress.step(0)?;
        let cautious = calibrator.cautious(moved);
        let mut nearest =
            Vec::from_iter(calibrator.sample.located.standings.iter().map(|query| query.to_nearest() as f32));
        nearest.sort_unstable_by(f32::total_cmp);
        let typical = calibrator.typical(&cautious);
        Ok(Some(Table {
            typical,
            cautious,
            own: calibrator.ladders(own, (OWN_LADDERS, 0), |_| 0.0),
            shifts: shifts(self.cells, &calibrator.sample.located),
            factor: large_factor(self.cells),
            nearest: (0..QUANTILES)
                .map(|at| nearest[(2 * at + 1) * nearest.len() / (2 * QUANTILES)])
                .collect(),
            has_binary_filter,
            variants: [without != Some(Technique::Spills), true],
        }))
    }
}

/// Where few of a ladder's `edges` are `exposed` to a threshold, they say nothing of losses too rare for them
/// to show. Those rungs take the slack of a `wider` reach, which is more than enough.
fn borrow_tail(ladder: &mut Ladder, wider: &Ladder, exposed: [[usize; 2]; 2], edges: usize) {
    for ((rungs, wider), exposed) in ladder.rungs.iter_mut().zip(&wider.rungs).zip(exposed) {
        for rung in (0..RUNGS).filter(|&rung| loss_of_rung(rung) * (edges as f64) < 3.0) {
            for tier in (0..2).filter(|&tier| exposed[tier] < LEAST_EXPOSED) {
                let slack = &mut rungs[rung].thresholds[tier][2];
                *slack = slack.max(wider[rung].thresholds[tier][2]);
            }
        }
    }
}

/// Ladders of strictly rising reach.
fn in_order(mut ladders: Vec<Ladder>) -> Ladders {
    ladders.sort_by(|a, b| a.reach.total_cmp(&b.reach));
    ladders.dedup_by_key(|ladder| ladder.reach);
    Ladders(ladders)
}

impl Calibrator<'_> {
    fn standing(&self, query: usize, radius: f64) -> Standing {
        let located = &self.sample.located;
        Standing::new(
            self.ivf.cells,
            located.standings[query].nearest,
            &located.encoded.summaries[query],
            radius,
        )
    }

    fn fixed_costs(&self, mean_matches: f64) -> [f64; 2] {
        // Encoding a query costs about as much as scoring a code for each of its coordinates.
        let start = (self.ivf.store.dim + self.ivf.cells.centroids.coarse.slots()) as f64;
        [start + mean_matches * REPEAT_COST / self.ivf.cells.pca.width as f64, start]
    }

    fn may_raise_points(&self) -> bool {
        self.without != Some(Technique::PointThreshold)
    }

    /// The cautious ladder of its `own` edges, and how many edges are exposed to each threshold.
    ///
    /// Under ip a real pair is a longer vector at a wider angle than a moved one of its reach, and is harder to find. So
    /// there the loss must also hold for the real ones by themselves. At a short reach they are too few to show a tail,
    /// and the first of the `wider` ones make up `enough`.
    fn ladder(
        &self,
        (own, wider): (&[Edge], &[Edge]),
        enough: usize,
        (reach, mean_matches): (f64, f64),
    ) -> (Ladder, [[usize; 2]; 2]) {
        let (is_ip, mut edges) = (self.ivf.store.metric == Metric::Ip, own.to_vec());
        let mut real = own.iter().filter(|edge| !edge.is_moved).count();
        if is_ip {
            edges.extend(wider.iter().filter(|edge| !edge.is_moved).take(enough.saturating_sub(real)));
            edges.iter_mut().for_each(|edge| *edge = edge.at(reach));
            real += edges.len() - own.len();
        }
        let weights = |at: usize, edge: &Edge| {
            let of_own = f64::from(at < own.len()) / own.len() as f64;
            [of_own, if is_ip && real > 0 { f64::from(!edge.is_moved) / real as f64 } else { of_own }]
        };
        let costed = self.sample.located.standings.iter().take(cost::QUERIES);
        let case = Case {
            queries: edges.iter().map(|edge| edge.query).collect(),
            matches: edges
                .iter()
                .enumerate()
                .map(|(query, edge)| Match { query, weights: weights(query, edge), pair: &edge.pair })
                .collect(),
            costs: &self.costs,
            costed: costed.map(|query| query.reaching(reach)).collect(),
            fixed_costs: self.fixed_costs(mean_matches),
            floor: None,
            // A query may differ from its match in just the directions that the code holds.
            raises_points: self.may_raise_points() && !self.ivf.cells.kind.holds_most,
            without: self.without,
        };
        let rungs = [false, true].map(|skips| case.rungs(skips));
        (Ladder { reach: reach as f32, matched: 0.0, rungs }, [false, true].map(|skips| case.exposed(skips)))
    }

    fn cautious(&self, mut edges: Vec<Edge>) -> Ladders {
        // Each real pair's reach, with the matches that it adds to a query's mean.
        let mut reached = Vec::new();
        let full = self.sample.full;
        for (query, pairs) in self.pairs.iter().enumerate() {
            for (place, pair) in pairs.iter().enumerate().take(if query < full { usize::MAX } else { 2 }) {
                let standing = self.standing(query, pair.distance.into());
                reached
                    .extend((query < full).then_some((standing.reach, f64::from(pair.rows) / full as f64)));
                // Far neighbours would otherwise take most of the ladders.
                edges.extend((place < 4 || (place + query) % 3 == 0).then_some(Edge {
                    query: standing,
                    pair: *pair,
                    is_moved: false,
                }));
            }
        }
        let mean_matches = |reach| reached.iter().filter(|pair| pair.0 <= reach).map(|pair| pair.1).sum();
        let enough = ENOUGH_REAL * edges.iter().filter(|edge| !edge.is_moved).count() as f64;
        self.ladders(edges, (CAUTIOUS_LADDERS, enough as usize), mean_matches)
    }

    /// Shares `edges` among `count` cautious ladders, each with `enough` real ones. `mean_matches` gives those of a query at some reach.
    fn ladders(
        &self,
        mut edges: Vec<Edge>,
        (count, enough): (usize, usize),
        mean_matches: impl Fn(f64) -> f64 + Sync,
    ) -> Ladders {
        edges.par_sort_by(|a, b| a.query.reach.total_cmp(&b.query.reach));
        let size = edges.len().div_ceil(count).max(1);
        let ladder = |(at, own): (usize, &[Edge])| {
            let reach = own[own.len() / 2].query.reach;
            self.ladder((own, &edges[at * size + own.len()..]), enough, (reach, mean_matches(reach)))
        };
        let (mut ladders, exposed): (Vec<Ladder>, Vec<_>) =
            edges.par_chunks(size).enumerate().map(ladder).unzip();
        for at in (1..ladders.len()).rev() {
            let wider = ladders[at].clone();
            borrow_tail(&mut ladders[at - 1], &wider, exposed[at - 1], size);
        }
        in_order(ladders)
    }

    /// The distance within which a query has `matches` rows.
    fn radius_for(pairs: &[Pair], matches: f32) -> f64 {
        let mut rows = 0.0;
        let last = pairs.iter().find(|pair| {
            rows += pair.rows;
            rows >= matches
        });
        last.map_or(f64::INFINITY, |pair| pair.distance.into())
    }

    fn typical(&self, floor: &Ladders) -> Ladders {
        let radii_for = |matches| {
            Vec::from_iter(
                self.pairs[..self.sample.full].iter().map(|pairs| Self::radius_for(pairs, matches)),
            )
        };
        let mut nearest = radii_for(1.0);
        nearest.sort_unstable_by(f64::total_cmp);
        let few = MATCHED.map(|share| nearest[(share * nearest.len() as f64) as usize]);
        let many = MATCHES.into_iter().filter(|&matches| matches < self.ivf.store.nodes() as f32 / 8.0);
        let radii = few.into_iter().chain(many.filter_map(|matches| quantile(radii_for(matches), 0.5)));
        let radii = Vec::from_iter(radii.filter(|radius| radius.is_finite()));
        in_order(radii.into_par_iter().filter_map(|radius| self.typical_at(radius, floor)).collect())
    }

    fn typical_at(&self, radius: f64, floor: &Ladders) -> Option<Ladder> {
        let (mut queries, mut matches, mut all_rows, mut asked) = (Vec::new(), Vec::new(), 0.0, 0.0);
        let known = if radius <= self.sample.radius { self.pairs.len() } else { self.sample.full };
        for (query, pairs) in self.pairs[..known].iter().enumerate() {
            let within = &pairs[..pairs.partition_point(|pair| f64::from(pair.distance) <= radius)];
            let rows: f64 = within.iter().map(|pair| f64::from(pair.rows)).sum();
            for pair in within {
                matches.push(Match {
                    query: queries.len(),
                    weights: [1.0, rows].map(|all| f64::from(pair.rows) / all),
                    pair,
                });
            }
            queries.extend((rows > 0.0).then(|| self.standing(query, radius)));
            (all_rows, asked) = (all_rows + rows, asked + 1.0);
            if matches.len() >= MOST_PAIRS {
                break;
            }
        }
        if queries.len() < LEAST_MATCHED {
            return None;
        }
        let matched = queries.len() as f64;
        matches
            .iter_mut()
            .for_each(|found| found.weights = [found.weights[0] / all_rows, found.weights[1] / matched]);
        let reach =
            quantile((0..self.sample.full).map(|query| self.standing(query, radius).reach).collect(), 0.5)?;
        let cells = self.ivf.cells;
        let case = Case {
            queries,
            matches,
            costs: &self.costs,
            costed: (0..cost::QUERIES).map(|query| self.standing(query, radius)).collect(),
            fixed_costs: self.fixed_costs(all_rows / asked),
            floor: Some(floor),
            raises_points: self.may_raise_points() && (cells.has_point_codes() || !cells.kind.holds_most),
            without: self.without,
        };
        let rungs = [false, true].map(|skips| case.rungs(skips));
        Some(Ladder { reach: reach as f32, matched: (matched / asked) as f32, rungs })
    }
}
