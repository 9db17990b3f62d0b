//! The paper's DoublingSearch.

use super::beam::beam_search;
use super::walk::Walk;
use crate::search::{Query, Search};

/// Searches again with twice the beam for as long as matches fill it.
pub(super) struct DoublingSearch;

impl Search<Walk<'_>> for DoublingSearch {
    fn name(&self) -> &'static str {
        "doubling"
    }

    fn search(&self, walk: &mut Walk<'_>, query: &Query<'_>) {
        beam_search(walk, query.options.early_stop);
        // Until |N| < λb.
        while walk.is_filled(query.options.lambda) && walk.wants_more() {
            let width = 2 * walk.width(); // b ← 2b
            if query.options.restart {
                walk.restart(width); // S ← S ∪ V
            } else {
                // Our form, which keeps what has been seen and computes no distance twice.
                walk.widen(width);
            }
            beam_search(walk, None);
        }
    }
}
