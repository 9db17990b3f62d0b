//! Takes a batch down the two levels of centroids, and lists the queries that pass in each cell.
//!
//! Each query picks its first coarse cells and scores their cells alone. The other coarse cells that it passes in are scored for all their
//! visitors together, which reads their centroids once.

use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, BLOCK, Probes, Scored};
use rangeann_core::pca::EncodedQueries;
use rayon::prelude::*;

use super::buckets::Buckets;
use super::cells::Cells;
use super::lags::Demand;
use super::router::Router;
use super::width::{Limiter, Limits};
use crate::search::Work;

/// Queries that a thread routes at a time.
const CHUNK: usize = 128;

/// The route of a batch.
pub(crate) struct Route {
    /// The nearest cell of each query.
    pub(crate) nearest: Vec<u32>,
    pub(crate) limits: Vec<Limits>,
    /// The part of each that every visit reads, kept small to stay in cache.
    pub(crate) demands: Vec<Demand>,
    /// The coarse cell of each block of cells.
    parents: Vec<u32>,
    /// One for each coarse cell.
    legs: Vec<Leg>,
    pub(crate) work: Work,
}

/// The visitors of the cells from `first` on, with their scores.
struct Leg {
    first: usize,
    starts: Vec<u32>,
    queries: Vec<u32>,
    scores: Vec<i32>,
}

/// What the descents of some queries found, by coarse cell.
struct Descents {
    /// The cells that passed.
    stops: Buckets<Scored>,
    /// The queries for which its cells are still to be scored.
    untried: Buckets<u32>,
    distances: u64,
}

impl Leg {
    /// Sorts `stops` by their cells, of which there are `count`.
    fn new(first: usize, count: usize, stops: &[Scored]) -> Self {
        let mut starts = vec![0u32; count + 2];
        stops.iter().for_each(|stop| starts[stop.point as usize + 2] += 1);
        (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let (mut queries, mut scores) = (vec![0; stops.len()], vec![0; stops.len()]);
        for stop in stops {
            let next = &mut starts[stop.point as usize + 1];
            (queries[*next as usize], scores[*next as usize]) = (stop.query, stop.score);
            *next += 1;
        }
        Self { first, starts, queries, scores }
    }
}

impl Route {
    /// Nothing, if the queries pass in more than `most` cells.
    pub(crate) fn find(
        cells: &Cells,
        limiter: Limiter<'_>,
        queries: &EncodedQueries,
        radii: &[f64],
        most: usize,
    ) -> Option<Self> {
        let (level, width, found) = (&cells.centroids.cells, cells.pca.width, AtomicUsize::new(0));
        let fits = |stops: usize| found.fetch_add(stops, Ordering::Relaxed) + stops <= most;
        let mut parents = vec![0; level.slots() / BLOCK];
        (0..level.parents()).for_each(|coarse| parents[level.span(coarse)].fill(coarse as u32));
        let (mut nearest, mut limits) = (vec![0; radii.len()], vec![Limits::CLOSED; radii.len()]);
        let descend =
            |(router, stops, untried, scores): &mut (Router<'_>, Vec<_>, Vec<_>, Vec<_>),
             (chunk, (nearest, limits)): (usize, (&mut [u32], &mut [Limits]))| {
                let mut distances = 0;
                stops.clear();
                untried.clear();
                let ids = Vec::from_iter((chunk * CHUNK) as u32..(chunk * CHUNK + limits.len()) as u32);
                let mut coarse = cells.centroids.score_coarse(&queries.codes, &ids, scores);
                for (query, (nearest, limits)) in (chunk * CHUNK..).zip(nearest.iter_mut().zip(limits)) {
                    let code = &queries.codes[query * width..][..width];
                    let position =
                        router.start((code, coarse.next()), &queries.summaries[query], radii[query]);
                    (*nearest, *limits) =
                        (position.nearest.cell, limiter(query, &position).unwrap_or(Limits::CLOSED));
                    distances += router.work().distances;
                    stops.extend(router.stops(limits).filter_map(|stop| {
                        let coarse = *parents.get(stop.cell as usize / BLOCK)?;
                        let point = stop.cell - level.starts[coarse as usize] * BLOCK as u32;
                        Some((coarse as usize, Scored { query: query as u32, point, score: stop.score }))
                    }));
                    untried
                        .extend(router.untried(limits).iter().map(|&coarse| (coarse as usize, query as u32)));
                }
                fits(stops.len() + untried.len()).then(|| Descents {
                    stops: Buckets::new(level.parents(), || stops.iter().copied()),
                    untried: Buckets::new(level.parents(), || untried.iter().copied()),
                    distances,
                })
            };
        let chunks = nearest.par_chunks_mut(CHUNK).zip(limits.par_chunks_mut(CHUNK)).enumerate();
        let worker = || (Router::new(cells), Vec::new(), Vec::new(), Vec::new());
        let descents: Vec<Descents> = chunks.map_init(worker, descend).collect::<Option<_>>()?;

        let thresholds = &Vec::from_iter(limits.iter().map(|limits| limits.cell.least));
        let leg = |(stops, visitors): &mut (Vec<Scored>, Vec<u32>), coarse: usize| {
            let (blocks, probes) = (level.span(coarse), Probes { codes: &queries.codes, thresholds, width });
            stops.clear();
            visitors.clear();
            descents.iter().for_each(|some| visitors.extend_from_slice(some.untried.get(coarse)));
            kernels::active().list_scores(level.lines(blocks.clone()), probes, visitors, stops);
            fits(stops.len()).then(|| {
                descents.iter().for_each(|some| stops.extend_from_slice(some.stops.get(coarse)));
                let (first, count) = (blocks.start * BLOCK, blocks.len() * BLOCK);
                let is_read = !(visitors.is_empty() && stops.is_empty());
                let bytes = if is_read { size_of_val(level.lines(blocks)) } else { 0 };
                (Leg::new(first, count, stops), Work::new(count * visitors.len(), bytes))
            })
        };
        let legs: Vec<_> =
            (0..level.parents()).into_par_iter().map_init(Default::default, leg).collect::<Option<_>>()?;
        let descending = Work { distances: descents.iter().map(|some| some.distances).sum(), bytes: 0 };
        let work = legs.iter().fold(descending, |all, (_, work)| all + *work);
        let (demands, legs) =
            (limits.iter().map(|limits| limits.cell).collect(), legs.into_iter().map(|(leg, _)| leg));
        Some(Self { nearest, limits, demands, parents, legs: legs.collect(), work })
    }

    /// The queries that passed in `cell`, and their scores there.
    #[inline]
    pub(crate) fn visitors(&self, cell: usize) -> (&[u32], &[i32]) {
        let Leg { first, starts, queries, scores } = &self.legs[self.parents[cell / BLOCK] as usize];
        let span = starts[cell - first] as usize..starts[cell - first + 1] as usize;
        (&queries[span.clone()], &scores[span])
    }
}
