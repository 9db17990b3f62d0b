//! Bounds the work of a search for only the nearest matches, by shrinking its radius beforehand.

use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels;
use rangeann_core::pca::Summary;
use rangeann_core::{Metric, Neighbor, Row, Vectors};
use rayon::prelude::*;

use super::cells::Ivf;
use super::centroids::{Descent, EMPTY};
use crate::store::Probe;

/// Slots looked at for each match that is wanted, and at least.
const SLOTS_PER_MATCH: usize = 16;
const LEAST_SLOTS: usize = 512;

pub(crate) struct Shrinker<'a> {
    ivf: Ivf<'a>,
    exact: ExactQuery,
    /// For where PCA codes cannot rank the points.
    probe: Probe<'a>,
    descent: Descent,
    points: Vec<i32>,
    candidates: Vec<Neighbor>,
    distances: Vec<(f32, usize)>,
}

impl<'a> Shrinker<'a> {
    pub(crate) fn new(ivf: Ivf<'a>) -> Self {
        let (descent, points, candidates, distances) = Default::default();
        Self {
            ivf,
            exact: ExactQuery::new(ivf.store.metric, ivf.store.element),
            probe: Probe::new(ivf.store),
            descent,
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
        if !self.ranks_by_pca() {
            self.probe.set(query);
        }
        self.collect(
            code,
            cells.pca.threshold(summary, radius, cells.error),
            (limit * SLOTS_PER_MATCH).max(LEAST_SLOTS),
        );
        if self.candidates.len() > 2 * limit + 2 {
            self.candidates.select_nth_unstable(2 * limit + 2);
            self.candidates.truncate(2 * limit + 2);
        }
        if self.candidates.iter().map(|node| store.ids_of(node.id()).len()).sum::<usize>() <= limit {
            return radius;
        }
        self.exact.set(query);
        self.distances.clear();
        self.distances.extend(
            self.candidates
                .iter()
                .map(|node| (self.exact.distance(store.row(node.id())), store.ids_of(node.id()).len())),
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
        cells.centroids.descend(code, &mut self.descent);
        while slots > 0 {
            let place = kernels.best(&self.descent.cells);
            if self.descent.cells.get(place).is_some_and(|&score| score >= EMPTY) {
                let cell = self.descent.cell_at(place) as usize;
                self.descent.cells[place] = i32::MIN;
                self.add_own(cell, code, threshold);
                slots = slots.saturating_sub(cells.own[cell] as usize);
            } else if !cells.centroids.try_more(code, &mut self.descent) {
                return;
            }
        }
    }

    /// Under ip the score of a PCA code is a bound that favours long vectors.
    fn ranks_by_pca(&self) -> bool {
        self.ivf.cells.has_point_codes() && self.ivf.store.metric != Metric::Ip
    }

    fn add_own(&mut self, cell: usize, code: &[i8], threshold: i32) {
        let (cells, count) = (self.ivf.cells, self.ivf.store.nodes() as u32);
        let nodes = cells.nodes.get(cells.own_slots(cell)).unwrap_or_default();
        if !nodes.iter().all(|&node| node < count) {
            return;
        }
        if self.ranks_by_pca() {
            cells.points.score(cells.span(cell, true), code, &mut self.points);
            let passing = self.points.iter().zip(nodes).filter(|&(&score, _)| score >= threshold);
            self.candidates.extend(passing.map(|(&score, &node)| Neighbor::new(-score as f32, node)));
        } else {
            self.probe.estimate(nodes, &mut self.candidates);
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
