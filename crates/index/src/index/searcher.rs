//! Searches one query at a time.

use rangeann_core::exact::widened;
use rangeann_core::{RangeResults, Result, Rounding, Scalar, Silent, Vectors};

use super::Index;
use crate::graph::{GraphSearch, Walk};
use crate::ivf::{Position, Single};
use crate::recall::Plan;
use crate::search::{Calibration, Found, Output, Purpose, Query, SearchOptions};

impl Index {
    /// Prepares to answer queries one at a time. Make one for each thread and keep it.
    ///
    /// For `auto` each query takes the width that its group needs by itself, unless it is given a
    /// [`SearchOptions::calibration`]. An index of an older release is calibrated
    /// first. Shards that were to be opened one at a time are all mapped from now on.
    pub fn searcher(&self, radius: f64, options: &SearchOptions) -> Result<Searcher<'_>> {
        self.check(Rounding::default(), radius.into(), options)?;
        let search = options.algorithm.graph_search();
        let given = options.calibration.as_ref();
        given.iter().try_for_each(|given| self.check_calibration(given, radius.into(), options))?;
        let (mut parts, mut engines) = (given.into_iter().flat_map(Calibration::parts), Vec::new());
        for slot in &self.slots {
            let segment = slot.hold()?;
            let family = slot.family(segment, &self.removed, options);
            family.prepare_to_list()?;
            match search {
                Some(_) if family.is_too_few_to_walk(options.beam) => {
                    engines.push(Engine::Ivf(Box::new(Single::new(&family, None)), None));
                }
                Some(search) => {
                    for member in slot.segments() {
                        let walk =
                            Walk::new(&member.store, self.graph_of(member, &Silent)?, family.scope.clone());
                        engines.push(Engine::Graph(search, Box::new(walk)));
                    }
                }
                None => {
                    let plan = segment.start((Purpose::Later, parts.next()), options, &Silent)?.lone_plan(
                        &family,
                        &[radius],
                        options,
                    );
                    engines.push(Engine::Ivf(Box::new(Single::new(&family, options.without)), plan));
                }
            }
        }
        let found = Found::new(Output::Rows, options.max_results);
        Ok(Searcher { index: self, radius: widened(radius), options: options.clone(), engines, found })
    }
}

enum Engine<'a> {
    /// Without a plan it is exact.
    Ivf(Box<Single<'a>>, Option<Plan>),
    Graph(&'static GraphSearch, Box<Walk<'a>>),
}

/// Answers one query at a time on the calling thread, reusing its memory. See [`Index::searcher`].
pub struct Searcher<'a> {
    index: &'a Index,
    radius: f64,
    options: SearchOptions,
    engines: Vec<Engine<'a>>,
    found: Found,
}

impl Searcher<'_> {
    /// The matches of `query`, as results that hold one query.
    pub fn search<T: Scalar>(&mut self, query: &[T]) -> Result<RangeResults> {
        let query =
            Query { vector: Vectors::new(query, query.len())?, radius: self.radius, options: &self.options };
        query.vector.check_queries(self.index.dim())?;
        self.index.metric().check_rows(&query.vector, || "the query".into())?;
        self.found.matches.clear();
        let limit = self.options.max_results;
        let can_match = query.vector.zero_rows(self.index.metric()).next().is_none();
        for engine in self.engines.iter_mut().filter(|_| can_match) {
            match engine {
                Engine::Ivf(single, None) => single.answer(&query, (None, limit), &mut self.found),
                Engine::Ivf(single, Some(plan)) => {
                    let limiter = |query: &Position| plan.limits(query);
                    single.answer(&query, (Some(&limiter), plan.depth().or(limit)), &mut self.found);
                }
                Engine::Graph(search, walk) => drop(walk.answer(*search, &query, &mut self.found)),
            }
        }
        self.found.close(0);
        let mut results = RangeResults::default();
        results.push(&self.found.matches, limit);
        Ok(results)
    }
}
