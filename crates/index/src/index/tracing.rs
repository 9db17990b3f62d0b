//! What the searches of the graph see, step by step.

use rangeann_core::{Result, Silent, Vectors, ensure};

use super::Index;
use crate::graph::{self, Trace};
use crate::search::{Algorithm, Request, SearchOptions};

impl Index {
    /// A greedy search with `beam` for each query, step by step. Of several segments, the first is searched,
    /// and its removed rows count like any other.
    ///
    /// `hidden` is empty, or has a row for each query that its search treats as absent, with that row's
    /// copies. The index's own rows can then stand in for queries.
    pub fn trace(
        &self,
        queries: &Vectors<'_>,
        hidden: &[u32],
        radius: f64,
        beam: usize,
    ) -> Result<Vec<Trace>> {
        let options = &SearchOptions { algorithm: Algorithm::Greedy, beam, ..SearchOptions::default() };
        let queries = &self.checked(queries, radius.into(), options)?;
        ensure!(
            hidden.is_empty() || hidden.len() == queries.len(),
            "{} rows are to be hidden from {} queries; give one for each, or none",
            hidden.len(),
            queries.len()
        );
        let request = Request { queries: queries.slice(0..queries.len()), radii: radius.into(), options };
        self.first_slot()?.with(|segment| {
            Ok(graph::traces(&segment.store, self.graph_of(segment, &Silent)?, &request, hidden))
        })
    }
}
