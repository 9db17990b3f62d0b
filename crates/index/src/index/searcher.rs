//! Searches one query at a time.

use rangeann_core::sort::sort_neighbors;
use rangeann_core::{Neighbor, RangeResults, Result, Scalar, Silent, Vectors};

use super::Index;
use crate::graph::{GraphSearch, Walk};
use crate::ivf::Single;
use crate::search::{Query, SearchOptions};
use crate::store::Store;

impl Index {
    /// Prepares to answer queries one at a time. Make one for each thread and keep it.
    ///
    /// For `auto` without a [`SearchOptions::calibration`], this calibrates on the index's own vectors.
    /// Shards that were to be opened one at a time are all mapped from now on.
    pub fn searcher(&self, radius: f64, options: &SearchOptions) -> Result<Searcher<'_>> {
        self.check(None, radius.into(), options)?;
        let search = options.algorithm.graph_search();
        let calibration = match (search, &options.calibration) {
            (Some(_), _) => None,
            (None, Some(given)) => {
                Some(self.check_calibration(given, radius.into(), options).map(|()| given.clone())?)
            }
            (None, None) => Some(self.calibrate(None, radius, options)?),
        };
        let mut engines = Vec::new();
        for (place, slot) in self.slots.iter().enumerate() {
            let segment = slot.hold()?;
            let engine = match search {
                Some(search) => Engine::Graph(search, Walk::new(&segment.store, segment.graph(&Silent)?)),
                None => Engine::Ivf(Single::new(
                    segment.ivf(),
                    calibration.as_ref().and_then(|all| all.rule(place)),
                )),
            };
            engines.push((&segment.store, engine));
        }
        let (matches, spare) = Default::default();
        Ok(Searcher { index: self, radius, options: options.clone(), engines, matches, spare })
    }
}

enum Engine<'a> {
    Ivf(Single<'a>),
    Graph(&'static GraphSearch, Walk<'a>),
}

/// Answers one query at a time on the calling thread, reusing its memory. See [`Index::searcher`].
pub struct Searcher<'a> {
    index: &'a Index,
    radius: f64,
    options: SearchOptions,
    engines: Vec<(&'a Store, Engine<'a>)>,
    matches: Vec<Neighbor>,
    spare: Vec<Neighbor>,
}

impl Searcher<'_> {
    /// The matches of `query`, as results that hold one query.
    pub fn search<T: Scalar>(&mut self, query: &[T]) -> Result<RangeResults> {
        let query =
            Query { vector: Vectors::new(query, query.len())?, radius: self.radius, options: &self.options };
        query.vector.check_queries(self.index.metric(), self.index.dim())?;
        self.matches.clear();
        for (store, engine) in &mut self.engines {
            let nodes = match engine {
                Engine::Ivf(single) => single.answer(&query).0,
                Engine::Graph(search, walk) => walk.answer(*search, &query).0,
            };
            store.expand(nodes, self.options.max_results, &mut self.matches, &mut self.spare);
        }
        if self.engines.len() > 1 {
            sort_neighbors(&mut self.matches, &mut self.spare);
        }
        let mut results = RangeResults::default();
        results.push(&self.matches, self.options.max_results);
        Ok(results)
    }
}
