//! Bounds the work of a search for only the nearest matches, by shrinking its radius beforehand.

use std::cmp::Reverse;

use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{self, PANEL};
use rangeann_core::sketch::Summary;
use rangeann_core::{Row, Vectors};
use rayon::prelude::*;

use super::rule::Scores;
use crate::Index;

/// Slots looked at for each match that is wanted, and at least.
const SLOTS_PER_MATCH: usize = 16;
const LEAST_SLOTS: usize = 512;

pub(crate) struct Nearest<'a> {
    index: &'a Index,
    exact: ExactQuery,
    scores: Scores,
    points: Vec<i32>,
    candidates: Vec<(Reverse<i32>, u32)>,
    distances: Vec<(f32, usize)>,
}

impl<'a> Nearest<'a> {
    pub(crate) fn new(index: &'a Index) -> Self {
        let (scores, points, candidates, distances) = Default::default();
        Self {
            index,
            exact: ExactQuery::new(index.metric(), index.store.element),
            scores,
            points,
            candidates,
            distances,
        }
    }

    /// A radius, at most `radius`, that still holds the nearest `limit + 1` rows within `radius`.
    pub(crate) fn tighten(
        &mut self,
        query: Row<'_>,
        code: &[i8],
        summary: &Summary,
        radius: f64,
        limit: usize,
    ) -> f64 {
        let (cells, store) = (&self.index.cells, &self.index.store);
        if limit >= self.index.len() {
            return radius;
        }
        self.collect(
            code,
            cells.sketch.threshold(summary, radius, cells.error),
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
        let (cells, kernels) = (&self.index.cells, kernels::active());
        self.candidates.clear();
        cells.groups.score(cells.groups.span(0), code, &mut self.scores.groups);
        for _ in 0..self.scores.groups.len() {
            let span = cells.cells.span(kernels.take_best(&mut self.scores.groups));
            cells.cells.score(span.clone(), code, &mut self.scores.cells);
            for _ in 0..self.scores.cells.len() {
                let cell = span.start * PANEL + kernels.take_best(&mut self.scores.cells);
                let panels = cells.span(cell, true);
                cells.points.score(panels.clone(), code, &mut self.points);
                let own = self
                    .points
                    .iter()
                    .zip(&cells.nodes[panels.start * PANEL..])
                    .take(cells.own[cell] as usize);
                let passing = own.filter(|&(&score, &node)| {
                    score >= threshold && (node as usize) < self.index.store.nodes()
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

/// The radii of a batch, each tightened if there is a `limit`.
pub(crate) fn tighten_all(
    index: &Index,
    queries: &Vectors<'_>,
    mut radii: Vec<f64>,
    limit: Option<usize>,
) -> Vec<f64> {
    if let Some(limit) = limit {
        let sketched = index.cells.sketch.encode_queries(queries);
        let each = radii.par_iter_mut().zip(sketched.codes.par_chunks(index.cells.sketch.width)).enumerate();
        each.for_each_init(
            || Nearest::new(index),
            |nearest, (query, (radius, code))| {
                *radius =
                    nearest.tighten(queries.row(query), code, &sketched.summaries[query], *radius, limit)
            },
        );
    }
    radii
}
