//! The paper's GreedyRangeSearch and GreedySearch.

use super::beam::beam_search;
use super::walk::Walk;
use crate::search::{Query, Search};

/// Once matches fill the beam, follows the edges from match to match.
pub(super) struct GreedySearch;

impl Search<Walk<'_>> for GreedySearch {
    fn name(&self) -> &'static str {
        "greedy"
    }

    fn search(&self, walk: &mut Walk<'_>, query: &Query<'_>) {
        beam_search(walk, query.options.early_stop);
        // Unless |N| < λb.
        if walk.is_filled(query.options.lambda) {
            greedy_search(walk);
        }
    }
}

/// The order of the visits does not change what is found, so they are taken as they come.
pub(super) fn greedy_search(walk: &mut Walk<'_>) {
    walk.queue_matches(); // F ← N
    // While F \ V is not empty.
    while walk.has_queued() {
        if let Some(width) = walk.width_for_the_nearest() {
            walk.widen(width);
            return beam_search(walk, None);
        }
        walk.visit_queued(); // V ← V ∪ {p*}
        walk.queue_matches(); // F ← F ∪ {f ∈ N(p*) : ‖f, q‖ ≤ r}
    }
}
