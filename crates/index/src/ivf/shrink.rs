//! Bounds the work of a search for only the nearest matches, by shrinking its radius beforehand.

use std::cmp::Reverse;

use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::Summary;
use rangeann_core::{Row, Vectors};
use rayon::prelude::*;

use super::cells::Ivf;
use super::thresholds::Scores;

/// Slots looked at for each match that is wanted, and at least.
const SLOTS_PER_MATCH: usize = 16;
const LEAST_SLOTS: usize = 512;

pub(crate) struct Shrinker<'a> {
    ivf: Ivf<'a>,
    exact: ExactQuery,
    scores: Scores,
    points: Vec<i32>,
    candidates: Vec<(Reverse<i32>, u32)>,
    distances: Vec<(f32, usize)>,
}

impl<'a> Shrinker<'a> {
    pub(crate) fn new(ivf: Ivf<'a>) -> Self {
        let (scores, points, candidates, distances) = Default::default();
        Self {
            ivf,
            exact: ExactQuery::new(ivf.store.metric, ivf.store.element),
            scores,
            points,
            candidates,
            distances,
        }
    }

    /// A radius, at most `radius`, that still holds the nearest `limit + 1` rows within `radius`.
    pub(crate) fn shrink(
        &mut self,
        query: Row<'_>,
        code: &[i8],
        summary: &Summary,
        radius: f64,
        limit: usize,
    ) -> f64 {
        let (cells, store) = (self.ivf.cells, self.ivf.store);
        if limit >= self.ivf.store.ids.len() {
            return radius;
        }
        self.collect(
            code,
            cells.pca.threshold(summary, radius, cells.error),
            (limit * SLOTS_PER_MATCH).max(LEAST_SLOTS),
        );
        self.candidates.sort_unstable();
        self.candidates.dedup();
        self.candidates.truncate(2 * limit + 2);
        if self.candidates.iter().map(|&(_, node)| store.ids_of(node).len()).sum::<usize>() <= limit {
            return radius;
        }
        self.exact.set(query);
        self.distances.clear();
        self.distances.extend(
            self.candidates
                .iter()
                .map(|&(_, node)| (self.exact.distance(store.row(node)), store.ids_of(node).len())),
        );
        self.distances.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut rows = 0;
        let last = self.distances.iter().find(|&&(_, copies)| {
            rows += copies;
            rows > limit
        });
        last.map_or(radius, |&(distance, _)| radius.min(distance.next_up().into()))
    }

    /// Gathers the points that reach `threshold` among the own points of the nearest cells.
    fn collect(&mut self, code: &[i8], threshold: i32, mut slots: usize) {
        let (cells, kernels) = (self.ivf.cells, kernels::active());
        self.candidates.clear();
        cells.coarse.score(cells.coarse.span(0), code, &mut self.scores.coarse);
        for _ in 0..self.scores.coarse.len() {
            let span = cells.cells.span(kernels.take_best(&mut self.scores.coarse));
            cells.cells.score(span.clone(), code, &mut self.scores.cells);
            for _ in 0..self.scores.cells.len() {
                let cell = span.start * BLOCK + kernels.take_best(&mut self.scores.cells);
                let blocks = cells.span(cell, true);
                cells.points.score(blocks.clone(), code, &mut self.points);
                let own = self
                    .points
                    .iter()
                    .zip(&cells.nodes[blocks.start * BLOCK..])
                    .take(cells.own[cell] as usize);
                let passing = own.filter(|&(&score, &node)| {
                    score >= threshold && (node as usize) < self.ivf.store.nodes()
                });
                self.candidates.extend(passing.map(|(&score, &node)| (Reverse(score), node)));
                slots = slots.saturating_sub(self.points.len());
                if slots == 0 {
                    return;
                }
            }
        }
    }
}

/// The radii of a batch, each shrunk if there is a `limit`.
pub(crate) fn shrink_all(
    ivf: Ivf<'_>,
    queries: &Vectors<'_>,
    mut radii: Vec<f64>,
    limit: Option<usize>,
) -> Vec<f64> {
    if let Some(limit) = limit {
        let encoded = ivf.cells.pca.encode_queries(queries);
        let each = radii.par_iter_mut().zip(encoded.codes.par_chunks(ivf.cells.pca.width)).enumerate();
        each.for_each_init(
            || Shrinker::new(ivf),
            |shrinker, (query, (radius, code))| {
                *radius = shrinker.shrink(queries.row(query), code, &encoded.summaries[query], *radius, limit)
            },
        );
    }
    radii
}
