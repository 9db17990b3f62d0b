//! The `auto` search of a batch: down the three levels together, then each query's exact check.

use std::sync::OnceLock;

use rangeann_core::kernels::Probes;
use rangeann_core::pca::EncodedQueries;
use rangeann_core::scan::Scan;
use rangeann_core::{Neighbor, RangeResults, Result, Vectors};
use rayon::prelude::*;

use super::binary::Tables;
use super::by_binary::{Along, ByBinaryCodes};
use super::cells::{Cells, Ivf};
use super::centroids::Descent;
use super::plan::Plan;
use super::route::Route;
use super::scan::{ByPcaCodes, Filter, Hits, WithoutSpills};
use super::single::Single;
use super::thresholds::Standing;
use super::verify::Verifier;
use super::witness::{Answered, Witness, expected};
use crate::search::{Evidence, Gather, Observation, Quiet, SearchOptions, Technique, Work};

/// Queries that go down the levels together. Their codes should stay in cache.
pub(crate) const BATCH: usize = 16_384;

/// Fewer queries than this share too few cells to gain from going together.
pub(super) const LEAST_BATCH: usize = 200;

/// From this many queries on, an exact search gains more from a PCA code fitted to its radius than it
/// spends on making one.
const WORTH_A_FRESH_PCA: usize = 2500;

/// The most hits, or visits to cells, held at once. A batch that has more is halved.
const MOST_HITS: usize = 16 << 20;

/// Queries with their PCA codes and nearest centroids.
pub(crate) struct Located {
    pub(crate) encoded: EncodedQueries,
    pub(crate) standings: Vec<Standing>,
}

impl Located {
    pub(crate) fn new(cells: &Cells, queries: &Vectors<'_>, radii: &[f64]) -> Self {
        let encoded = cells.pca.encode_queries(queries);
        let each =
            encoded.codes.par_chunks(cells.pca.width).zip(&encoded.summaries).zip(radii).with_min_len(64);
        let locate = |descent: &mut Descent, ((code, query), &radius)| {
            Standing::new(cells, cells.centroids.descend(code, descent), query, radius)
        };
        Self { standings: each.map_init(Descent::default, locate).collect(), encoded }
    }

    pub(crate) fn code(&self, query: usize) -> &[i8] {
        let width = self.encoded.codes.len() / self.standings.len();
        &self.encoded.codes[query * width..][..width]
    }
}

/// The numbers of `queries`, with those of the same nearest cell together.
pub(crate) fn order_by_cell(cells: &Cells, queries: &Vectors<'_>) -> Vec<u32> {
    let mut nearest = Vec::with_capacity(queries.len());
    for first in (0..queries.len()).step_by(BATCH) {
        let part = queries.slice(first..queries.len().min(first + BATCH));
        let located = Located::new(cells, &part, &vec![0.0; part.len()]);
        nearest.extend(located.standings.iter().map(|query| query.nearest.cell));
    }
    let mut order = Vec::from_iter(0..queries.len() as u32);
    order.sort_unstable_by_key(|&query| nearest[query as usize]);
    order
}

/// One pass of the `auto` search, by one plan.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub(crate) ivf: Ivf<'a>,
    pub(crate) plan: &'a Plan,
    pub(crate) options: &'a SearchOptions,
    pub(crate) gather: &'a Gather<'a>,
}

/// Some queries, and a place for what is seen of each.
#[derive(Clone, Copy)]
struct Part<'a> {
    queries: &'a Vectors<'a>,
    radii: &'a [f64],
    nodes: &'a [u32],
    seen: &'a [OnceLock<Observation>],
}

impl Part<'_> {
    fn note(&self, query: usize, observe: impl FnOnce(Option<u32>) -> Option<Observation>) {
        if let Some(observation) = observe(self.nodes.get(query).copied()) {
            self.seen[query].get_or_init(|| observation);
        }
    }
}

impl<'a> Batch<'a> {
    /// `nodes` is empty, or has the node that each query is.
    pub(crate) fn search(
        &self,
        queries: &Vectors<'_>,
        radii: &[f64],
        nodes: &[u32],
    ) -> Result<(RangeResults, Evidence)> {
        let Plan::Tabled(table, setting) = self.plan else {
            let results = self.answer(Part { queries, radii, nodes, seen: &[] })?;
            let counts = (0..results.len()).map(|query| results.ids(query).len());
            let counts = counts.filter(|&count| count > usize::from(!nodes.is_empty()));
            let seen = counts.map(|count| Observation { rows: count as f64, ..Observation::default() });
            let evidence = Evidence::new(queries.len(), Default::default(), seen);
            return Ok((results, evidence));
        };
        let seen = Vec::from_iter(radii.iter().map(|_| OnceLock::new()));
        let results = self.answer(Part { queries, radii, nodes, seen: &seen })?;
        // In the order of the queries, so that the sums do not depend on the threads.
        let seen = seen.into_iter().filter_map(OnceLock::into_inner);
        Ok((results, Evidence::new(queries.len(), expected(self.ivf.cells, table, setting), seen)))
    }

    fn answer(&self, part: Part<'_>) -> Result<RangeResults> {
        let (count, is_exact) = (part.radii.len(), self.plan.is_exact());
        if self.options.without == Some(Technique::Batching) || (count < LEAST_BATCH && !is_exact) {
            return self.one_by_one(part);
        }
        if is_exact && (count >= WORTH_A_FRESH_PCA || !self.ivf.cells.has_point_codes()) {
            return self.exact_scan(part);
        }
        let encoded = self.ivf.cells.pca.encode_queries(part.queries);
        let route = Route::find(self.ivf.cells, self.plan, &encoded, part.radii, MOST_HITS);
        match route.and_then(|route| Some((self.filter(&encoded, &route)?, route.standings))) {
            Some((hits, standings)) => self.verify(part, &Located { encoded, standings }, &hits),
            None if is_exact => self.exact_scan(part),
            None => {
                let mut results = RangeResults::default();
                for half in [0..count / 2, count / 2..count] {
                    results.append(self.answer(Part {
                        queries: &part.queries.slice(half.clone()),
                        radii: &part.radii[half.clone()],
                        nodes: part.nodes.get(half.clone()).unwrap_or_default(),
                        seen: part.seen.get(half).unwrap_or_default(),
                    })?);
                }
                Ok(results)
            }
        }
    }

    fn witness(&self) -> Option<Witness<'a>> {
        let Plan::Tabled(table, setting) = self.plan else { return None };
        Some(Witness::new(self.ivf, table, setting, self.options.max_results))
    }

    fn one_by_one(&self, part: Part<'_>) -> Result<RangeResults> {
        let order = Vec::from_iter(0..part.radii.len() as u32);
        let worker = || (Single::new(self.ivf, self.plan.clone()), self.witness());
        self.gather.run(order.len(), &order, worker, |(single, witness), query| {
            let work = single.search(&part.queries.slice(query..query + 1), part.radii[query], None);
            part.note(query, |node| single.testify(witness.as_mut()?, node));
            (single.matches(), work)
        })
    }

    fn filter(&self, queries: &EncodedQueries, route: &Route) -> Option<Hits> {
        let (cells, count, width) = (self.ivf.cells, route.limits.len(), self.ivf.cells.pca.width);
        let thresholds = &Vec::from_iter(route.limits.iter().map(|limits| limits.point));
        let by_pca =
            ByPcaCodes { level: &cells.points, probes: Probes { codes: &queries.codes, thresholds, width } };
        let visitors = |cell| route.visitors(cell).0;
        let mut hits = if self.plan.is_exact() {
            // Past one hit in a hundred pairs, a scan that fits its own PCA code to the radius is quicker.
            let most_hits =
                if count < 64 { MOST_HITS } else { MOST_HITS.min(count * self.ivf.store.nodes() / 100) };
            let everyone = Vec::from_iter(0..count as u32);
            self.scan(by_pca, most_hits, |_| &everyone)?
        } else if self.plan.has_binary_filter() || !cells.has_point_codes() {
            let tables = Tables::new(&queries.codes, width, |query| route.limits[query].binary_margin);
            self.scan(
                Along(ByBinaryCodes::new(self.ivf, by_pca.probes, &tables), route),
                MOST_HITS,
                visitors,
            )?
        } else {
            self.scan(by_pca, MOST_HITS, visitors)?
        };
        hits.work = hits.work + route.work;
        Some(hits)
    }

    /// Filters the points of each cell for its `visitors`.
    fn scan<'q>(
        &self,
        filter: impl Filter,
        most_hits: usize,
        visitors: impl Fn(usize) -> &'q [u32] + Sync,
    ) -> Option<Hits> {
        let (cells, skips_spills) = (self.ivf.cells, self.plan.skips_spills());
        let visit = |cell| (cells.span(cell, skips_spills), visitors(cell));
        if skips_spills {
            WithoutSpills(cells, filter).scan(cells.points.parents(), most_hits, visit)
        } else {
            filter.scan(cells.points.parents(), most_hits, visit)
        }
    }

    fn verify(&self, part: Part<'_>, located: &Located, hits: &Hits) -> Result<RangeResults> {
        self.gather.count(hits.work);
        let count = part.radii.len();
        let by_query = hits.by_query(count);
        let hits_of = |query: usize| by_query.iter().flat_map(move |part| part.get(query));
        // Queries of the same cell have many of the same candidates, so they go one after another.
        let mut order: Vec<u32> =
            (0..count as u32).filter(|&query| hits_of(query as usize).next().is_some()).collect();
        order.sort_unstable_by_key(|&query| located.standings[query as usize].nearest.cell);
        let worker = || (Verifier::new(self.ivf, !self.plan.skips_spills()), self.witness());
        self.gather.run(count, &order, worker, |(verifier, witness), query| {
            let work = verifier.verify(part.queries.row(query), part.radii[query], hits_of(query));
            let (standing, code, matches) =
                (&located.standings[query], located.code(query), &verifier.matches);
            part.note(query, |node| {
                witness.as_mut()?.observe(&Answered { standing, code, matches, node }, hits_of(query))
            });
            (matches, work)
        })
    }

    fn exact_scan(&self, Part { queries, radii, .. }: Part<'_>) -> Result<RangeResults> {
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
