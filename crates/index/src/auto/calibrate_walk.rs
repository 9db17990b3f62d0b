//! Chooses the gate of the walk, if a walk keeps the recall and is cheaper than the cells.

use rayon::prelude::*;

use super::calibrate::{COST_QUERIES, SLOPES, setting_for_both};
use super::rule::Gate;
use super::sample::{Match, Pool, Sample};
use super::walk::Walker;
use crate::Index;
use crate::beam::Beam;

/// A byte that is read at random costs this many that are read in order.
const RANDOM_READ: f64 = 3.0;

/// Besides its code, a node costs a walk about this many bytes, for its edges and its place in the beam.
const NODE_OVERHEAD: usize = 64;

/// The slack that a match needs at each slope. Nothing, if it is lost at any slack.
type Needs = Option<[f64; SLOPES.len()]>;

pub(super) struct WalkFit<'a> {
    pub(super) index: &'a Index,
    pub(super) pool: &'a Pool,
    /// After the rule for the cells is chosen, so that its matches show which of them that rule loses.
    pub(super) sample: &'a Sample,
    /// The slots that a query scores under that rule.
    pub(super) scan_cost: f64,
}

impl<'a> WalkFit<'a> {
    pub(super) fn choose(&self, target: f64) -> Option<Gate> {
        let by_query: Vec<&[Match]> = self.sample.matches.chunk_by(|a, b| a.query == b.query).collect();
        let trace = |walker: &mut Walker<'a>, matches: &&[Match]| self.trace(walker, matches);
        let needs: Vec<Needs> =
            by_query.par_iter().map_init(|| Walker::new(self.index), trace).flatten_iter().collect();
        let each = || needs.iter().zip(&self.sample.matches);
        let left = [0, 1].map(|measure| {
            let lost = each().filter(|(needs, _)| needs.is_none()).map(|(_, found)| found.weights[measure]);
            target - lost.sum::<f64>()
        });
        if left.iter().any(|&left| left < 0.3 * target) {
            return None;
        }
        let with_slope = |(place, &slope): (usize, &f64)| {
            let values = each().filter_map(|(needs, found)| Some((needs.as_ref()?[place], found))).collect();
            let gate = Gate { slope, slack: setting_for_both(values, self.sample, left) };
            (self.cost(gate), gate)
        };
        let cheapest = SLOPES.iter().enumerate().map(with_slope).min_by(|a, b| a.0.total_cmp(&b.0));
        cheapest.filter(|&(cost, _)| cost < self.scan_cost).map(|(_, gate)| gate)
    }

    fn start(&self, walker: &mut Walker<'_>, query: usize) {
        let located = &self.sample.located;
        let (row, cell) = (self.pool.queries.row(query), located.bearings[query].cell);
        walker.start(row, located.code(query), cell, self.pool.nodes.get(query).copied());
    }

    /// Walks one query until all of its `matches` are seen.
    fn trace(&self, walker: &mut Walker<'_>, matches: &[Match]) -> Vec<Needs> {
        self.start(walker, matches[0].query);
        let (mut needs, mut so_far) = (vec![None; matches.len()], [0.0; SLOPES.len()]);
        let mut note_seen = |beam: &Beam<'_>, so_far| {
            for (need, _) in needs.iter_mut().zip(matches).filter(|(_, found)| beam.has_seen(found.node)) {
                need.get_or_insert(so_far);
            }
            needs.contains(&None)
        };
        let is_whole = walker.walk(self.pool.radii[matches[0].query], |beam, step| {
            let go_on = note_seen(beam, so_far) || step.slack_needed(0.0) <= 0.0;
            if go_on {
                so_far
                    .iter_mut()
                    .zip(SLOPES)
                    .for_each(|(most, slope)| *most = step.slack_needed(slope).max(*most));
            }
            go_on
        });
        note_seen(&walker.beam, so_far);
        if !is_whole {
            // The query goes to the cells, and gets what they find.
            let from_cells =
                |(need, found): (&Needs, &Match)| need.or(Some(so_far)).filter(|_| !found.places.is_empty());
            return needs.iter().zip(matches).map(from_cells).collect();
        }
        needs
    }

    /// The mean cost of a query, in slots scored.
    fn cost(&self, gate: Gate) -> f64 {
        let per_node = RANDOM_READ * (self.index.store.code_stride() + NODE_OVERHEAD) as f64
            / self.index.cells.sketch.width as f64;
        let cost = |walker: &mut Walker<'a>, query: usize| {
            self.start(walker, query);
            let is_whole = walker.walk(self.pool.radii[query], |_, step| step.passes(gate));
            (per_node * walker.distances() as f64 + if is_whole { 0.0 } else { self.scan_cost }) as u64
        };
        let queries = self.sample.located.bearings.len().min(COST_QUERIES);
        let total: u64 = (0..queries).into_par_iter().map_init(|| Walker::new(self.index), cost).sum();
        total as f64 / queries as f64
    }
}
