//! Answers a batch with one search of the graph.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use rangeann_core::exact::all_widened;
use rangeann_core::{RangeResults, Result};

use super::edges::Graph;
use super::walk::{GraphSearch, Walk};
use crate::search::{Gather, QueryStats, Report, Request, Work};
use crate::store::{Scope, Store};

impl Graph {
    /// Takes the queries in `order`, which changes no answer.
    pub(crate) fn search(
        &self,
        (store, scope): (&Store, &Scope),
        search: &GraphSearch,
        request: &Request<'_>,
        order: &[u32],
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Report)> {
        let (radii, queries) =
            (all_widened(request.radii, request.len()), request.queries.slice(0..request.len()));
        let request = Request { queries, radii: radii[..].into(), options: request.options };
        let keeps_stats = request.options.per_query_stats;
        let per_query = Mutex::new(vec![QueryStats::default(); if keeps_stats { request.len() } else { 0 }]);
        let saturated = Vec::from_iter((0..request.len()).map(|_| AtomicBool::new(false)));
        let results = gather.run(
            request.len(),
            order,
            || Walk::new(store, self, scope.clone()),
            |walk, query, found| {
                let stats = walk.answer(search, &request.query(query), found);
                if stats.saturated {
                    saturated[query].store(true, Ordering::Relaxed);
                }
                if keeps_stats {
                    per_query.lock().into_iter().for_each(|mut all| all[query] = stats);
                }
                Work { distances: stats.distance_computations, bytes: 0 }
            },
        )?;
        let saturated =
            (0..request.len()).filter(|&query| saturated[query].load(Ordering::Relaxed)).collect();
        Ok((
            results,
            Report { saturated, per_query: per_query.into_inner().unwrap_or_default(), ..gather.report() },
        ))
    }
}
