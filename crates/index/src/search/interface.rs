//! The trait that a search implements.

use std::ops::Range;

use rangeann_core::{Radii, Vectors};

use super::options::SearchOptions;

/// A way to answer one query with an engine `E`, which holds a thread's working memory and its matches.
///
/// A search of the graph implements `Search<Walk<'_>>`. The engine checks every match exactly, so no search
/// can return a point outside the radius or an id twice. `examples/toy_search` adds one.
pub trait Search<E>: Sync {
    /// What `--algorithm`, an experiment's TOML and Python call it.
    fn name(&self) -> &'static str;

    /// Leaves the matches of `query` in `engine`.
    fn search(&self, engine: &mut E, query: &Query<'_>);
}

/// One query, and how it is to be answered.
#[derive(Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// One row.
    pub vector: Vectors<'a>,
    /// A point matches when its distance is at most this.
    pub radius: f64,
    /// The caller's settings.
    pub options: &'a SearchOptions,
}

/// A batch of queries that have been checked.
pub(crate) struct Request<'a> {
    pub(crate) queries: Vectors<'a>,
    pub(crate) radii: Radii<'a>,
    pub(crate) options: &'a SearchOptions,
}

impl Request<'_> {
    pub(crate) fn len(&self) -> usize {
        self.queries.len()
    }

    #[inline]
    pub(crate) fn query(&self, query: usize) -> Query<'_> {
        let vector = self.queries.slice(query..query + 1);
        Query { vector, radius: self.radii.get(query), options: self.options }
    }

    pub(crate) fn slice(&self, queries: Range<usize>) -> Request<'_> {
        let radii = self.radii.slice(queries.clone());
        Request { queries: self.queries.slice(queries), radii, options: self.options }
    }
}
