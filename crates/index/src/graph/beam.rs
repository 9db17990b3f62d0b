//! The paper's BeamSearch: the one loop under the build and under every search of the graph.

use rangeann_core::Neighbor;

use super::early_stop::{self, Gauge};
use super::edges::Edges;
use super::sets::Beam;
use super::walk::Walk;
use crate::search::{EarlyStop, Query, Search, Step};

/// The paper's baseline, which returns the matches that are in its beam at the end.
pub(super) struct BeamSearch;

impl Search<Walk<'_>> for BeamSearch {
    fn name(&self) -> &'static str {
        "beam"
    }

    fn search(&self, walk: &mut Walk<'_>, query: &Query<'_>) {
        beam_search(walk, query.options.early_stop);
    }
}

/// Searches on from the beam as it stands. The matches in the beam then become the walk's.
pub fn beam_search(walk: &mut Walk<'_>, early_stop: Option<EarlyStop>) {
    let (width, radius) = (walk.width(), walk.radius());
    match early_stop {
        Some(stop) if stop.weights.is_some() => {
            return beam_search_until(walk, early_stop::learned_rule(stop, width, radius));
        }
        Some(stop) => beam_loop(&mut walk.beam, walk.graph, early_stop::rule(stop, width, radius)),
        None => beam_loop(&mut walk.beam, walk.graph, |_, _| false),
    }
    walk.collect_beam();
}

/// As [`beam_search`], with a rule of your own: `stop` sees the walk's distances before each visit, and
/// ends the search by returning true.
pub fn beam_search_until(walk: &mut Walk<'_>, mut stop: impl FnMut(&Step) -> bool) {
    search_until(walk, &mut stop);
}

/// This is not generic, so that the loop is compiled here and not in the caller's crate.
fn search_until(walk: &mut Walk<'_>, stop: &mut dyn FnMut(&Step) -> bool) {
    let mut gauge = Gauge::default();
    beam_loop(&mut walk.beam, walk.graph, |beam, next| stop(&gauge.step(beam, next)));
    walk.collect_beam();
}

/// Before each step, `stop` sees the node that is next.
#[inline]
pub(super) fn beam_loop(
    beam: &mut Beam<'_>,
    graph: Edges<'_>,
    mut stop: impl FnMut(&Beam<'_>, Neighbor) -> bool,
) {
    // While B \ V is not empty, p* is its point nearest to q.
    while let Some(next) = beam.nearest_unvisited() {
        if stop(beam, next) {
            break;
        }
        beam.visit_nearest(graph); // V ← V ∪ {p*}
        beam.admit_requested(); // B ← B ∪ N(p*), trimmed to the b nearest
    }
}
