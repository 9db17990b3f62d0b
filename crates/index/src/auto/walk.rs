//! A walk on the graph from the nearest cell, for one query at a time.
//!
//! A lone query shares no reads with others, so where cells overlap much a walk touches less memory
//! than a scan. The walk visits its nearest node next, until that node's excess over the radius passes a
//! gate like those of the cells. The order of the visits does not depend on the gate, so one walk shows
//! a calibration what each match would have needed.

use rangeann_core::kernels::{self, PANEL};
use rangeann_core::{Neighbor, Row};

use super::rule::Gate;
use crate::Index;
use crate::beam::Beam;

/// The beam. It bounds the work of a walk whatever its gate.
const WIDTH: usize = 128;

/// With this many nodes in reach, a scan of the cells finds the rest sooner.
const CROWD: usize = 48;

/// Points of the nearest cell that a walk starts from.
const STARTS: usize = 4;

/// What a gate sees before a visit, as distances beyond the radius.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    next: f64,
    best: f64,
}

impl Step {
    /// The least slack at which the visit is made.
    pub(crate) fn slack_needed(self, slope: f64) -> f64 {
        self.next - slope * self.best.max(0.0)
    }

    pub(crate) fn passes(self, gate: Gate) -> bool {
        self.slack_needed(gate.slope) <= gate.slack.max(0.0)
    }
}

pub(crate) struct Walker<'a> {
    index: &'a Index,
    pub(crate) beam: Beam<'a>,
    scores: Vec<i32>,
    keys: Vec<Neighbor>,
}

impl<'a> Walker<'a> {
    pub(crate) fn new(index: &'a Index) -> Self {
        let beam = Beam::new(index.probe(), index.store.nodes());
        Self { index, beam, scores: Vec::new(), keys: Vec::new() }
    }

    /// Starts among the points of `cell`, as if the index lacked the node `hidden`.
    pub(crate) fn start(&mut self, query: Row<'_>, code: &[i8], cell: u32, hidden: Option<u32>) {
        let (cells, panels) = (&self.index.cells, self.index.cells.span(cell as usize, false));
        self.beam.clear(WIDTH);
        self.beam.probe.set(query);
        self.beam.request(hidden.as_slice());
        self.beam.evaluate();
        cells.points.score(panels.clone(), code, &mut self.scores);
        for _ in 0..STARTS.min(self.scores.len()) {
            let slot = panels.start * PANEL + kernels::active().take_best(&mut self.scores);
            self.beam.request(&cells.nodes[slot..=slot]);
        }
        self.beam.offer(&[self.index.about.start]);
    }

    /// Walks while `go_on` says so. Returns false if it met a crowd, and so gave up.
    #[inline]
    pub(crate) fn walk(&mut self, radius: f64, mut go_on: impl FnMut(&Beam<'_>, Step) -> bool) -> bool {
        let reach = self.beam.probe.reach(radius);
        let is_crowded =
            |beam: &Beam<'_>| beam.nearest().nth(CROWD).is_some_and(|node| node.distance() <= reach.key);
        self.beam.search(self.index.graph(), |beam, next| {
            let excess = |node: Neighbor| beam.probe.distance(node.distance()) - radius;
            is_crowded(beam) || !go_on(beam, Step { next: excess(next), best: excess(beam.best()) })
        });
        !is_crowded(&self.beam)
    }

    /// Replaces `matches` with those that the walk found.
    pub(crate) fn confirm(&mut self, radius: f64, matches: &mut Vec<Neighbor>) {
        let reach = self.beam.probe.reach(radius);
        self.keys.clear();
        self.keys.extend(self.beam.nearest().take_while(|node| node.distance() <= reach.key));
        matches.clear();
        self.beam.probe.confirm_all(&self.keys, reach, matches);
    }

    pub(crate) fn distances(&self) -> u64 {
        self.beam.seen.len() as u64 + self.beam.probe.full_distances
    }
}
