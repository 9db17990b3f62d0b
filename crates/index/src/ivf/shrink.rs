//! Bounds the work of a search for only the nearest matches, by shrinking its radius beforehand.

use rangeann_core::exact::{ExactQuery, widened};
use rangeann_core::kernels;
use rangeann_core::pca::Summary;
use rangeann_core::{Neighbor, Progress, RangeResults, Result, Row, Vectors};
use rayon::prelude::*;

use super::cells::Ivf;
use super::centroids::{Descent, EMPTY};
use super::family::Family;
use super::geometry::is_a_length;
use crate::search::{Gather, Output, Quiet, Request, Work};
use crate::store::Probe;

/// Slots looked at for each match that is wanted, and at least.
const SLOTS_PER_MATCH: usize = 16;
const LEAST_SLOTS: usize = 512;

/// Looking at a slot is so many times as quick as an exact distance, since a block's 16 slots are scored as one.
const SLOTS_PER_DISTANCE: f64 = 16.0;

pub(crate) struct Shrinker<'a> {
    family: Family<'a>,
    /// For each member. The probe is for where PCA codes cannot rank the points.
    measures: Vec<(ExactQuery, Probe<'a>)>,
    descent: Descent,
    /// The cells that are nearest to the query.
    cells: Vec<usize>,
    points: Vec<i32>,
    /// For each member.
    candidates: Vec<Vec<Neighbor>>,
    /// Those of the best candidates, each with its number of rows.
    distances: Vec<(f32, usize)>,
}

impl<'a> Shrinker<'a> {
    pub(crate) fn new(family: &Family<'a>) -> Self {
        let ((descent, cells, points, distances), candidates) =
            (Default::default(), vec![Vec::new(); family.members.len()]);
        let measure =
            |Ivf { store, .. }: &Ivf<'a>| (ExactQuery::new(store.metric, store.element), Probe::new(store));
        let measures = family.members.iter().map(measure).collect();
        Self { family: family.clone(), measures, descent, cells, points, candidates, distances }
    }

    /// A radius, at most `radius`, that still holds the nearest `limit + 1` rows of the scope within `radius`.
    pub(crate) fn shrink(
        &mut self,
        query: Row<'_>,
        code: &[i8],
        summary: &Summary,
        radius: f64,
        limit: usize,
    ) -> f64 {
        let (cells, rows) = (self.family.cells(), self.family.unmasked());
        let slots =
            limit.saturating_mul(SLOTS_PER_MATCH).max(LEAST_SLOTS) as f64 / self.family.share_unmasked();
        if limit >= rows || (self.family.scope.has_mask() && slots > SLOTS_PER_DISTANCE * rows as f64) {
            return radius;
        }
        let threshold = cells.pca.threshold(summary, radius, cells.error);
        let (mut slots, mut best) = (slots as usize, 2 * limit + 2);
        loop {
            self.list_cells(code, slots);
            let members = 0..self.measures.len();
            // Most queries have too few candidates, and are spared the exact distances.
            if members.clone().map(|member| self.collect(member, (query, code), threshold)).sum::<usize>()
                <= limit
            {
                return radius;
            }
            let has_more = self.candidates.iter().any(|candidates| candidates.len() > best);
            self.distances.clear();
            members.for_each(|member| self.measure(member, query, best));
            self.distances.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let mut rows = 0;
            let last = self.distances.iter().find(|&&(_, copies)| {
                rows += copies;
                rows > limit
            });
            match last {
                Some(&(distance, _)) => return radius.min(distance.next_up().into()),
                // The best all lay inside the ring.
                None if has_more && self.family.scope.is_ring() => {
                    (slots, best) = (slots.max(8 * best), 4 * best)
                }
                None => return radius,
            }
        }
    }

    /// The nodes of a member that the last radius was `shrunk` to hold. A search within it may miss some of them.
    pub(crate) fn held(&self, member: usize, shrunk: f64) -> impl Iterator<Item = Neighbor> {
        self.candidates[member].iter().copied().filter(move |node| f64::from(node.distance()) < shrunk)
    }

    /// Lists the nearest cells, until their own points fill so many `slots`.
    fn list_cells(&mut self, code: &[i8], mut slots: usize) {
        let (centroids, kernels) = (&self.family.cells().centroids, kernels::active());
        self.cells.clear();
        centroids.descend(code, &mut self.descent);
        while slots > 0 {
            let place = kernels.best(&self.descent.cells);
            if self.descent.cells.get(place).is_some_and(|&score| score >= EMPTY) {
                let cell = self.descent.cell_at(place) as usize;
                self.descent.cells[place] = i32::MIN;
                self.cells.push(cell);
                slots = slots
                    .saturating_sub(self.family.members.iter().map(|ivf| ivf.cells.own[cell] as usize).sum());
            } else if !centroids.try_more(code, &mut self.descent) {
                return;
            }
        }
    }

    /// Gathers a member's own points in those cells that reach `threshold` and pass the mask. Gives their number of rows.
    fn collect(&mut self, member: usize, (query, code): (Row<'_>, &[i8]), threshold: i32) -> usize {
        let (candidates, scope) = (&mut self.candidates[member], &self.family.scope);
        let (Ivf { store, cells }, probe) = (self.family.members[member], &mut self.measures[member].1);
        let ranks_by_pca = cells.has_point_codes() && is_a_length(store.metric);
        if !ranks_by_pca {
            probe.set(query);
        }
        candidates.clear();
        for &cell in &self.cells {
            let nodes = cells.nodes.get(cells.own_slots(cell)).unwrap_or_default();
            if !nodes.iter().all(|&node| (node as usize) < store.nodes()) {
                continue;
            }
            if ranks_by_pca {
                cells.points.score(cells.span(cell, true), code, &mut self.points);
                let passing = self.points.iter().zip(nodes).filter(|&(&score, _)| score >= threshold);
                candidates.extend(passing.map(|(&score, &node)| Neighbor::new(-(score as f32), node)));
            } else {
                probe.estimate(nodes, candidates);
            }
        }
        scope.keep_unmasked(store, candidates, Neighbor::id);
        candidates.iter().map(|node| scope.rows_of(store, node.id())).sum()
    }

    /// Notes the exact distances of the `best` candidates that are in the scope.
    fn measure(&mut self, member: usize, query: Row<'_>, best: usize) {
        let (store, scope) = (self.family.members[member].store, &self.family.scope);
        let candidates = &mut self.candidates[member];
        if candidates.len() > best {
            candidates.select_nth_unstable(best);
            candidates.truncate(best);
        }
        if candidates.is_empty() {
            return;
        }
        let exact = &mut self.measures[member].0;
        exact.set(query);
        for node in &mut *candidates {
            *node = Neighbor::new(exact.distance(store.row(node.id())), node.id());
        }
        scope.keep_ring(store, query, candidates);
        self.distances
            .extend(candidates.iter().map(|node| (node.distance(), scope.rows_of(store, node.id()))));
    }
}

/// The radii of a batch, each shrunk if there is a `limit`.
pub(crate) fn shrink_all(
    family: &Family<'_>,
    queries: &Vectors<'_>,
    mut radii: Vec<f64>,
    limit: Option<usize>,
) -> Vec<f64> {
    if let Some(limit) = limit.filter(|_| family.can_shrink()) {
        let pca = &family.cells().pca;
        let encoded = pca.encode_queries(queries);
        let each = radii.par_iter_mut().zip(encoded.codes.par_chunks(pca.width)).enumerate();
        each.for_each_init(
            || Shrinker::new(family),
            |shrinker, (query, (radius, code))| {
                *radius = shrinker.shrink(queries.row(query), code, &encoded.summaries[query], *radius, limit)
            },
        );
    }
    radii
}

/// A query whose radius was `shrunk` has more matches than the maximum. Where its `results` do not show that, this adds
/// those that shrinking found.
pub(crate) fn complete(
    family: &Family<'_>,
    Request { queries, radii, options }: &Request<'_>,
    shrunk: &[f64],
    results: RangeResults,
    progress: &dyn Progress,
) -> Result<RangeResults> {
    let (Some(limit), pca) = (options.max_results, &family.cells().pca) else { return Ok(results) };
    let asked = |query: usize| widened(radii.get(query));
    let is_short =
        |&query: &usize| results.truncated().binary_search(&query).is_err() && shrunk[query] < asked(query);
    let short = Vec::from_iter((0..shrunk.len()).filter(is_short).map(|query| query as u32));
    if short.is_empty() {
        return Ok(results);
    }
    let quiet = Quiet(progress);
    let gather = Gather::new(Output::Rows, Some(limit), None, &quiet);
    let known = gather.run(
        shrunk.len(),
        &short,
        || Shrinker::new(family),
        |shrinker, query, found| {
            let encoded = pca.encode_queries(&queries.slice(query..query + 1));
            let radius = shrinker.shrink(
                queries.row(query),
                &encoded.codes,
                &encoded.summaries[0],
                asked(query),
                limit,
            );
            for (member, ivf) in family.members.iter().enumerate().filter(|_| radius < asked(query)) {
                found.add(ivf.store, &family.scope, &Vec::from_iter(shrinker.held(member, radius)));
            }
            Work::default()
        },
    )?;
    Ok(RangeResults::merge(&[results, known], Some(limit)))
}
