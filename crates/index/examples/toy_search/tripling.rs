//! A toy search, which triples its beam for as long as matches fill it.
//!
//! To give it to `--algorithm`, experiments and Python, copy this file to `src/graph/`. Then declare it in
//! `src/graph/mod.rs`, and add `&tripling::TriplingSearch` to `SEARCHES` there.

use rangeann_index::{Query, Search, Walk, beam_search};

pub(super) struct TriplingSearch;

impl Search<Walk<'_>> for TriplingSearch {
    fn name(&self) -> &'static str {
        "tripling"
    }

    fn search(&self, walk: &mut Walk<'_>, query: &Query<'_>) {
        beam_search(walk, query.options.early_stop);
        while walk.is_filled(query.options.lambda) && walk.wants_more() {
            walk.widen(3 * walk.width());
            beam_search(walk, None);
        }
    }
}
