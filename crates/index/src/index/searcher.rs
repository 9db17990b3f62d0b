//! Searches one query at a time.

use rangeann_core::sort::sort_neighbors;
use rangeann_core::{Neighbor, RangeResults, Result, Scalar, Silent, Vectors};

use super::Index;
use crate::graph::{GraphSearch, Walk};
use crate::ivf::Single;
use crate::search::{Calibration, Purpose, Query, SearchOptions};
use crate::store::Store;

impl Index {
    /// Prepares to answer queries one at a time. Make one for each thread and keep it.
    ///
    /// For `auto` it takes rules that keep the recall for any query, unless it is given a
    /// [`SearchOptions::calibration`]. An index that is not [calibrated](Self::is_calibrated) is calibrated
    /// first. Shards that were to be opened one at a time are all mapped from now on.
    pub fn searcher(&self, radius: f64, options: &SearchOptions) -> Result<Searcher<'_>> {
        self.check(None, radius.into(), options)?;
        let search = options.algorithm.graph_search();
        let given = options.calibration.as_ref().filter(|_| search.is_none());
        given.iter().try_for_each(|given| self.check_calibration(given, radius.into(), options))?;
        let (mut parts, mut engines) = (given.into_iter().flat_map(Calibration::parts), Vec::new());
        for slot in &self.slots {
            let segment = slot.hold()?;
            let engine = match search {
                Some(search) => {
                    Engine::Graph(search, Box::new(Walk::new(&segment.store, segment.graph(&Silent)?)))
                }
                None => {
                    let own = || segment.part(Purpose::Later, options, &Silent);
                    let part = parts.next().cloned().map_or_else(own, Ok)?;
                    Engine::Ivf(Box::new(Single::new(
                        segment.ivf(),
                        segment.lone_plan(&part, radius, options),
                    )))
                }
            };
            engines.push((&segment.store, engine));
        }
        let (matches, spare) = Default::default();
        Ok(Searcher { index: self, radius, options: options.clone(), engines, matches, spare })
    }
}

enum Engine<'a> {
    Ivf(Box<Single<'a>>),
    Graph(&'static GraphSearch, Box<Walk<'a>>),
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
