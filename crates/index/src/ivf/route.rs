//! Takes a batch down the two levels of centroids, and lists the queries that pass in each cell.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, BLOCK, Scored};
use rangeann_core::pca::EncodedQueries;
use rayon::prelude::*;

use super::buckets::Buckets;
use super::cells::Cells;
use super::lags::Demand;
use super::level::Level;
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
    /// The queries that pass in all cells, if that is all that any does. The legs then hold only scores.
    everywhere: Option<Vec<u32>>,
    pub(crate) work: Work,
}

/// The visitors of the cells from `first` on, with their scores.
struct Leg {
    first: usize,
    starts: Vec<u32>,
    queries: Vec<u32>,
    scores: Vec<i32>,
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

    /// One in which all of `queries` visit each cell of some `blocks`.
    fn of_all(level: &Level, blocks: Range<usize>, (codes, queries): (&[i8], &[u32])) -> Self {
        let (count, visitors) = (blocks.len() * BLOCK, queries.len());
        let mut by_query = vec![0; visitors * count];
        kernels::active().score_many(
            level.lines(blocks.clone()),
            (codes, level.width),
            queries,
            &mut by_query,
        );
        let mut scores = Vec::with_capacity(by_query.len());
        (0..count).for_each(|cell| scores.extend((0..visitors).map(|query| by_query[query * count + cell])));
        let starts = (0..=count).map(|cell| (cell * visitors) as u32).collect();
        Self { first: blocks.start * BLOCK, starts, queries: Vec::new(), scores }
    }
}

impl Route {
    /// Nothing, if the queries pass in more than `most` cells. Queries that are known to pass `in_all_cells` or in none are
    /// scored together.
    pub(crate) fn find(
        cells: &Cells,
        (limiter, in_all_cells): (Limiter<'_>, bool),
        queries: &EncodedQueries,
        radii: &[f64],
        most: usize,
    ) -> Option<Self> {
        let (level, found) = (&cells.centroids.cells, AtomicUsize::new(0));
        let fits = |stops: usize| found.fetch_add(stops, Ordering::Relaxed) + stops <= most;
        if in_all_cells && !fits(radii.len() * level.slots()) {
            return None;
        }
        let mut parents = vec![0; level.slots() / BLOCK];
        (0..level.parents()).for_each(|coarse| parents[level.span(coarse)].fill(coarse as u32));
        let (mut nearest, mut limits) = (vec![0; radii.len()], vec![Limits::CLOSED; radii.len()]);
        let descend =
            |(router, stops, scores): &mut (Router<'_>, Vec<_>, Vec<_>),
             (chunk, (nearest, limits)): (usize, (&mut [u32], &mut [Limits]))| {
                let mut distances = 0;
                stops.clear();
                let ids = Vec::from_iter((chunk * CHUNK) as u32..(chunk * CHUNK + limits.len()) as u32);
                let mut coarse = cells.centroids.score_coarse(&queries.codes, &ids, scores);
                for (query, (nearest, limits)) in (chunk * CHUNK..).zip(nearest.iter_mut().zip(limits)) {
                    let (code, summary) = queries.get(query);
                    let position = router.start((code, coarse.next()), summary, radii[query]);
                    (*nearest, *limits) =
                        (position.nearest.cell, limiter(query, &position).unwrap_or(Limits::CLOSED));
                    if in_all_cells {
                        distances += level.slots() as u64;
                        continue;
                    }
                    stops.extend(router.stops(code, limits).filter_map(|stop| {
                        let coarse = *parents.get(stop.cell as usize / BLOCK)?;
                        let point = stop.cell - level.starts[coarse as usize] * BLOCK as u32;
                        Some((coarse as usize, Scored { query: query as u32, point, score: stop.score }))
                    }));
                    distances += router.work().distances;
                }
                fits(stops.len())
                    .then(|| (Buckets::new(level.parents(), || stops.iter().copied()), distances))
            };
        let chunks = nearest.par_chunks_mut(CHUNK).zip(limits.par_chunks_mut(CHUNK)).enumerate();
        let worker = || (Router::new(cells), Vec::new(), Vec::new());
        let descents: Vec<(Buckets<Scored>, u64)> =
            chunks.map_init(worker, descend).collect::<Option<_>>()?;

        let open = (0..).zip(&limits).filter(|(_, limits)| limits.are_in_all_cells());
        let everywhere = in_all_cells.then(|| Vec::from_iter(open.map(|(query, _)| query)));
        let leg = |stops: &mut Vec<Scored>, coarse: usize| {
            let blocks = level.span(coarse);
            if let Some(visitors) = &everywhere {
                return Leg::of_all(level, blocks, (&queries.codes, visitors));
            }
            stops.clear();
            descents.iter().for_each(|(some, _)| stops.extend_from_slice(some.get(coarse)));
            Leg::new(blocks.start * BLOCK, blocks.len() * BLOCK, stops)
        };
        let legs: Vec<Leg> = (0..level.parents()).into_par_iter().map_init(Vec::new, leg).collect();
        let read = (0..level.parents()).filter(|&coarse| !legs[coarse].scores.is_empty());
        let bytes = read.map(|coarse| size_of_val(level.lines(level.span(coarse))) as u64).sum();
        let work = Work { distances: descents.iter().map(|(_, distances)| distances).sum(), bytes };
        let demands = limits.iter().map(|limits| limits.cell).collect();
        Some(Self { nearest, limits, demands, parents, legs, everywhere, work })
    }

    /// The queries that passed in `cell`, and their scores there.
    #[inline]
    pub(crate) fn visitors(&self, cell: usize) -> (&[u32], &[i32]) {
        let Leg { first, starts, queries, scores } = &self.legs[self.parents[cell / BLOCK] as usize];
        let span = starts[cell - first] as usize..starts[cell - first + 1] as usize;
        (self.everywhere.as_deref().unwrap_or_else(|| &queries[span.clone()]), &scores[span])
    }
}
