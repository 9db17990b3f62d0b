//! The `auto` search of a batch: down the three levels together, then each query's exact check.

use std::ops::Range;

use rangeann_core::kernels::Probes;
use rangeann_core::scan::Scan;
use rangeann_core::sketch::SketchedQueries;
use rangeann_core::{Neighbor, RangeResults, Result, Vectors};
use rayon::prelude::*;

use super::by_signs::{Along, BySigns};
use super::cells::Cells;
use super::route::Route;
use super::rule::{Bearing, Rule, Scores, Tier};
use super::signs::Tables;
use super::sweep::{BySketches, Filter, Hits, OwnOnly};
use super::verify::Verifier;
use crate::Index;
use crate::gather::{Gather, Quiet, Work};

/// Queries that go down the levels together. Their codes should stay in cache.
const BATCH: usize = 16_384;

/// From this many queries on, an exact search gains more from a sketch fitted to its radius than it
/// spends on making one.
const WORTH_A_FRESH_SKETCH: usize = 2500;

/// The most hits, or visits to cells, held at once. A batch that has more is halved.
const MOST_HITS: usize = 16 << 20;

/// Queries with their sketches and bearings.
pub(crate) struct Located {
    pub(crate) sketched: SketchedQueries,
    pub(crate) bearings: Vec<Bearing>,
    width: usize,
}

impl Located {
    pub(crate) fn new(
        cells: &Cells,
        queries: &Vectors<'_>,
        radii: &[f64],
        least_radius: Option<f64>,
    ) -> Self {
        let (sketched, width) = (cells.sketch.encode_queries(queries), cells.sketch.width);
        let each = sketched.codes.par_chunks(width).zip(&sketched.summaries).zip(radii).with_min_len(64);
        let take = |scores: &mut Scores, ((code, query), &radius)| {
            Bearing::take(cells, code, query, radius, least_radius, scores)
        };
        Self { bearings: each.map_init(Scores::default, take).collect(), sketched, width }
    }

    pub(crate) fn code(&self, query: usize) -> &[i8] {
        &self.sketched.codes[query * self.width..][..self.width]
    }

    pub(crate) fn get(&self, query: usize) -> (&Bearing, &[i8]) {
        (&self.bearings[query], self.code(query))
    }

    fn thresholds(&self, threshold: impl Fn(&Bearing) -> i32) -> Vec<i32> {
        self.bearings.iter().map(threshold).collect()
    }

    fn probes<'a>(&'a self, thresholds: &'a [i32]) -> Probes<'a> {
        Probes { codes: &self.sketched.codes, thresholds, width: self.width }
    }

    /// The cells that pass `rule` for `queries`.
    pub(crate) fn route(&self, cells: &Cells, rule: &Rule, queries: &[u32], most: usize) -> Option<Route> {
        let least = [(Tier::Groups, rule.groups), (Tier::Cells, rule.cells)]
            .map(|(tier, gate)| self.thresholds(|bearing| bearing.threshold(tier, gate)));
        Route::find(cells, least.each_ref().map(|least| self.probes(least)), queries, most)
    }
}

/// The numbers of `queries`, with those of the same nearest cell together.
pub(crate) fn order_by_cell(cells: &Cells, queries: &Vectors<'_>) -> Vec<u32> {
    let mut nearest = Vec::with_capacity(queries.len());
    for first in (0..queries.len()).step_by(BATCH) {
        let part = queries.slice(first..queries.len().min(first + BATCH));
        let located = Located::new(cells, &part, &vec![0.0; part.len()], None);
        nearest.extend(located.bearings.iter().map(|bearing| bearing.cell));
    }
    let mut order = Vec::from_iter(0..queries.len() as u32);
    order.sort_unstable_by_key(|&query| nearest[query as usize]);
    order
}

/// One `auto` search. Without a rule it is exact.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub(crate) index: &'a Index,
    pub(crate) rule: Option<&'a Rule>,
    pub(crate) gather: &'a Gather<'a>,
}

impl Batch<'_> {
    pub(crate) fn search(&self, queries: &Vectors<'_>, radii: &[f64]) -> Result<RangeResults> {
        if self.rule.is_none() && queries.len() >= WORTH_A_FRESH_SKETCH {
            return self.scan(queries, radii);
        }
        let mut results = RangeResults::default();
        let size = queries.len().div_ceil(queries.len().div_ceil(BATCH).max(1)).max(1);
        for first in (0..queries.len()).step_by(size) {
            self.search_part(queries, radii, first..queries.len().min(first + size), &mut results)?;
        }
        Ok(results)
    }

    fn search_part(
        &self,
        all: &Vectors<'_>,
        all_radii: &[f64],
        part: Range<usize>,
        results: &mut RangeResults,
    ) -> Result<()> {
        let (queries, radii) = (&all.slice(part.clone()), &all_radii[part.clone()]);
        let located =
            Located::new(&self.index.cells, queries, radii, self.rule.and_then(|rule| rule.least_radius));
        match (self.filter(&located), self.rule) {
            (Some(hits), _) => results.append(self.verify(queries, radii, &located, &hits)?),
            (None, None) => results.append(self.scan(queries, radii)?),
            (None, Some(_)) => {
                let middle = part.start + part.len() / 2;
                self.search_part(all, all_radii, part.start..middle, results)?;
                self.search_part(all, all_radii, middle..part.end, results)?;
            }
        }
        Ok(())
    }

    fn filter(&self, located: &Located) -> Option<Hits> {
        let (cells, count) = (&self.index.cells, located.bearings.len());
        let everyone = Vec::from_iter(0..count as u32);
        let Some(rule) = self.rule else {
            // Past one hit in a hundred pairs, a scan that fits its own sketch to the radius is quicker.
            let most_hits =
                if count < 64 { MOST_HITS } else { MOST_HITS.min(count * self.index.store.nodes() / 100) };
            let least = located.thresholds(|bearing| bearing.lossless);
            let sketches = BySketches { level: &cells.points, probes: located.probes(&least) };
            return self.sweep(sketches, most_hits, |_| &everyone);
        };
        let most_hits = if count == 1 { usize::MAX } else { MOST_HITS };
        let route = located.route(cells, rule, &everyone, most_hits)?;
        let least = located.thresholds(|bearing| bearing.point_threshold(rule.cut));
        let (probes, visitors) = (located.probes(&least), |cell| route.visitors(cell).0);
        let mut hits = match rule.margin {
            Some(margin) => {
                let margin = |query: usize| margin * located.bearings[query].scale;
                let tables = Tables::new(&located.sketched.codes, located.width, margin);
                self.sweep(Along(BySigns::new(self.index, probes, &tables), &route), most_hits, visitors)?
            }
            None => self.sweep(BySketches { level: &cells.points, probes }, most_hits, visitors)?,
        };
        hits.work = hits.work + route.work;
        Some(hits)
    }

    fn is_own_only(&self) -> bool {
        self.rule.is_none_or(|rule| rule.own_only)
    }

    /// Filters the points of each cell for its `visitors`.
    fn sweep<'q>(
        &self,
        filter: impl Filter,
        most_hits: usize,
        visitors: impl Fn(usize) -> &'q [u32] + Sync,
    ) -> Option<Hits> {
        let (cells, own_only) = (&self.index.cells, self.is_own_only());
        let visit = |cell| (cells.span(cell, own_only), visitors(cell));
        if own_only {
            OwnOnly(cells, filter).sweep(cells.points.parents(), most_hits, visit)
        } else {
            filter.sweep(cells.points.parents(), most_hits, visit)
        }
    }

    fn verify(
        &self,
        queries: &Vectors<'_>,
        radii: &[f64],
        located: &Located,
        hits: &Hits,
    ) -> Result<RangeResults> {
        self.gather.count(hits.work);
        let by_query = hits.by_query(queries.len());
        let hits_of = |query: usize| by_query.iter().flat_map(move |part| part.get(query));
        // Queries of the same cell have many of the same candidates, so they go one after another.
        let mut order: Vec<u32> =
            (0..queries.len() as u32).filter(|&query| hits_of(query as usize).next().is_some()).collect();
        order.sort_unstable_by_key(|&query| located.bearings[query as usize].cell);
        self.gather.run(
            queries.len(),
            &order,
            || Verifier::new(self.index, !self.is_own_only()),
            |verifier, query| {
                let work = verifier.verify(queries.row(query), radii[query], hits_of(query));
                (&verifier.matches, work)
            },
        )
    }

    fn scan(&self, queries: &Vectors<'_>, radii: &[f64]) -> Result<RangeResults> {
        let store = &self.index.store;
        // Nodes tied at the cut are all needed, since ties go by id, so the scan is not told of it.
        let scan = Scan { budget: self.gather.budget, ..Scan::range(self.index.metric(), radii) };
        let nodes = scan.run(store, queries, &Quiet(self.gather.progress))?;
        let order = Vec::from_iter(0..queries.len() as u32);
        self.gather.run(queries.len(), &order, Vec::<Neighbor>::new, |matches, query| {
            matches.clear();
            matches.extend(nodes.neighbors(query));
            (matches, Work::new(store.nodes(), 0))
        })
    }
}
