//! The paper's BeamSearch: the one loop under the build and under every search of the graph.

use rangeann_core::Neighbor;

use super::early_stop;
use super::edges::Edges;
use super::sets::Beam;
use super::walk::Walk;
use crate::search::{EarlyStop, Query, Search};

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
    match early_stop.map(|stop| early_stop::rule(stop, walk.width(), walk.radius())) {
        Some(stop) => beam_loop(&mut walk.beam, walk.graph, stop),
        None => beam_loop(&mut walk.beam, walk.graph, |_, _| false),
    }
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
