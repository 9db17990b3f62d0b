//! The `auto` search of a batch: down the three levels together, then each query's exact check.

use std::ops::Range;

use rangeann_core::kernels::Probes;
use rangeann_core::pca::EncodedQueries;
use rangeann_core::scan::Scan;
use rangeann_core::{Neighbor, RangeResults, Result, Vectors};
use rayon::prelude::*;

use super::binary::Tables;
use super::by_binary::{Along, ByBinaryCodes};
use super::cells::{Cells, Ivf};
use super::route::Route;
use super::scan::{ByPcaCodes, Filter, Hits, WithoutSpills};
use super::shrink::shrink_all;
use super::single::Single;
use super::thresholds::{NearestCentroids, Scores, Tier};
use super::verify::Verifier;
use crate::search::{Gather, Quiet, Request, Rule, Technique, Work};

/// Queries that go down the levels together. Their codes should stay in cache.
const BATCH: usize = 16_384;

/// From this many queries on, an exact search gains more from a PCA code fitted to its radius than it
/// spends on making one.
const WORTH_A_FRESH_PCA: usize = 2500;

/// The most hits, or visits to cells, held at once. A batch that has more is halved.
const MOST_HITS: usize = 16 << 20;

/// Queries with their PCA codes and nearest centroids.
pub(crate) struct Located {
    pub(crate) encoded: EncodedQueries,
    pub(crate) nearest: Vec<NearestCentroids>,
    width: usize,
}

impl Located {
    pub(crate) fn new(
        cells: &Cells,
        queries: &Vectors<'_>,
        radii: &[f64],
        least_radius: Option<f64>,
    ) -> Self {
        let (encoded, width) = (cells.pca.encode_queries(queries), cells.pca.width);
        let each = encoded.codes.par_chunks(width).zip(&encoded.summaries).zip(radii).with_min_len(64);
        let take = |scores: &mut Scores, ((code, query), &radius)| {
            NearestCentroids::take(cells, code, query, radius, least_radius, scores)
        };
        Self { nearest: each.map_init(Scores::default, take).collect(), encoded, width }
    }

    pub(crate) fn code(&self, query: usize) -> &[i8] {
        &self.encoded.codes[query * self.width..][..self.width]
    }

    pub(crate) fn get(&self, query: usize) -> (&NearestCentroids, &[i8]) {
        (&self.nearest[query], self.code(query))
    }

    fn thresholds(&self, threshold: impl Fn(&NearestCentroids) -> i32) -> Vec<i32> {
        self.nearest.iter().map(threshold).collect()
    }

    fn probes<'a>(&'a self, thresholds: &'a [i32]) -> Probes<'a> {
        Probes { codes: &self.encoded.codes, thresholds, width: self.width }
    }

    /// The cells that pass `rule` for `queries`.
    pub(crate) fn route(&self, cells: &Cells, rule: &Rule, queries: &[u32], most: usize) -> Option<Route> {
        let least = [(Tier::Coarse, rule.coarse_threshold), (Tier::Cells, rule.cell_threshold)]
            .map(|(tier, threshold)| self.thresholds(|nearest| nearest.threshold(tier, threshold)));
        Route::find(cells, least.each_ref().map(|least| self.probes(least)), queries, most)
    }
}

/// The numbers of `queries`, with those of the same nearest cell together.
pub(crate) fn order_by_cell(cells: &Cells, queries: &Vectors<'_>) -> Vec<u32> {
    let mut nearest = Vec::with_capacity(queries.len());
    for first in (0..queries.len()).step_by(BATCH) {
        let part = queries.slice(first..queries.len().min(first + BATCH));
        let located = Located::new(cells, &part, &vec![0.0; part.len()], None);
        nearest.extend(located.nearest.iter().map(|nearest| nearest.cell));
    }
    let mut order = Vec::from_iter(0..queries.len() as u32);
    order.sort_unstable_by_key(|&query| nearest[query as usize]);
    order
}

impl Ivf<'_> {
    /// Answers a batch. Without a rule the search is exact.
    pub(crate) fn search(
        self,
        rule: Option<Rule>,
        request: &Request<'_>,
        gather: &Gather<'_>,
    ) -> Result<RangeResults> {
        let (Request { queries, radii, options }, count) = (request, request.len());
        if options.without == Some(Technique::Batching) {
            let order = Vec::from_iter(0..count as u32);
            return gather.run(
                count,
                &order,
                || Single::new(self, rule),
                |single, query| single.answer(&request.query(query)),
            );
        }
        let radii = shrink_all(self, queries, radii.to_vec(count), options.max_results);
        Batch { ivf: self, rule: rule.as_ref(), gather }.search(queries, &radii)
    }
}

/// One `auto` search. Without a rule it is exact.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub(crate) ivf: Ivf<'a>,
    pub(crate) rule: Option<&'a Rule>,
    pub(crate) gather: &'a Gather<'a>,
}

impl Batch<'_> {
    pub(crate) fn search(&self, queries: &Vectors<'_>, radii: &[f64]) -> Result<RangeResults> {
        if self.rule.is_none() && queries.len() >= WORTH_A_FRESH_PCA {
            return self.exact_scan(queries, radii);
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
            Located::new(self.ivf.cells, queries, radii, self.rule.and_then(|rule| rule.least_radius));
        match (self.filter(&located), self.rule) {
            (Some(hits), _) => results.append(self.verify(queries, radii, &located, &hits)?),
            (None, None) => results.append(self.exact_scan(queries, radii)?),
            (None, Some(_)) => {
                let middle = part.start + part.len() / 2;
                self.search_part(all, all_radii, part.start..middle, results)?;
                self.search_part(all, all_radii, middle..part.end, results)?;
            }
        }
        Ok(())
    }

    fn filter(&self, located: &Located) -> Option<Hits> {
        let (cells, count) = (self.ivf.cells, located.nearest.len());
        let everyone = Vec::from_iter(0..count as u32);
        let Some(rule) = self.rule else {
            // Past one hit in a hundred pairs, a scan that fits its own PCA code to the radius is quicker.
            let most_hits =
                if count < 64 { MOST_HITS } else { MOST_HITS.min(count * self.ivf.store.nodes() / 100) };
            let least = located.thresholds(|nearest| nearest.point_threshold(0.0));
            let by_pca = ByPcaCodes { level: &cells.points, probes: located.probes(&least) };
            return self.scan(by_pca, most_hits, |_| &everyone);
        };
        let most_hits = if count == 1 { usize::MAX } else { MOST_HITS };
        let route = located.route(cells, rule, &everyone, most_hits)?;
        let least = located.thresholds(|nearest| nearest.point_threshold(rule.point_raise));
        let (probes, visitors) = (located.probes(&least), |cell| route.visitors(cell).0);
        let mut hits = match rule.binary_margin {
            Some(margin) => {
                let margin = |query: usize| margin * located.nearest[query].scale;
                let tables = Tables::new(&located.encoded.codes, located.width, margin);
                self.scan(Along(ByBinaryCodes::new(self.ivf, probes, &tables), &route), most_hits, visitors)?
            }
            None => self.scan(ByPcaCodes { level: &cells.points, probes }, most_hits, visitors)?,
        };
        hits.work = hits.work + route.work;
        Some(hits)
    }

    fn skips_spills(&self) -> bool {
        self.rule.is_none_or(|rule| rule.skips_spills)
    }

    /// Filters the points of each cell for its `visitors`.
    fn scan<'q>(
        &self,
        filter: impl Filter,
        most_hits: usize,
        visitors: impl Fn(usize) -> &'q [u32] + Sync,
    ) -> Option<Hits> {
        let (cells, skips_spills) = (self.ivf.cells, self.skips_spills());
        let visit = |cell| (cells.span(cell, skips_spills), visitors(cell));
        if skips_spills {
            WithoutSpills(cells, filter).scan(cells.points.parents(), most_hits, visit)
        } else {
            filter.scan(cells.points.parents(), most_hits, visit)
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
        order.sort_unstable_by_key(|&query| located.nearest[query as usize].cell);
        self.gather.run(
            queries.len(),
            &order,
            || Verifier::new(self.ivf, !self.skips_spills()),
            |verifier, query| {
                let work = verifier.verify(queries.row(query), radii[query], hits_of(query));
                (&verifier.matches, work)
            },
        )
    }

    fn exact_scan(&self, queries: &Vectors<'_>, radii: &[f64]) -> Result<RangeResults> {
        let store = self.ivf.store;
        // Nodes tied at the maximum of results are all needed, since ties go by id, so the scan has none.
        let scan = Scan::range(store.metric, radii).with_budget(self.gather.budget);
        let nodes = scan.run(store, queries, &Quiet(self.gather.progress))?;
        let order = Vec::from_iter(0..queries.len() as u32);
        self.gather.run(queries.len(), &order, Vec::<Neighbor>::new, |matches, query| {
            matches.clear();
            matches.extend(nodes.neighbors(query));
            (matches, Work::new(store.nodes(), 0))
        })
    }
}
