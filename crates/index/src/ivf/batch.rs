//! The `auto` search of a batch: down the three levels together, then each query's exact check.

use std::sync::OnceLock;

use rangeann_core::kernels::Probes;
use rangeann_core::pca::EncodedQueries;
use rangeann_core::scan::Scan;
use rangeann_core::{Neighbor, RangeResults, Result, Row, Vectors};
use rayon::prelude::*;

use super::binary::Tables;
use super::by_binary::{Along, ByBinaryCodes};
use super::cells::{Cells, Ivf};
use super::centroids::Descent;
use super::family::Family;
use super::listed::{Packed, Reading};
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
pub(super) const WORTH_A_FRESH_PCA: usize = 2500;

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
    pub(crate) family: &'a Family<'a>,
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
    fn query(&self, query: usize) -> (Row<'_>, f64) {
        (self.queries.row(query), self.radii[query])
    }

    fn everyone(&self) -> Vec<u32> {
        (0..self.radii.len() as u32).collect()
    }

    fn note(&self, query: usize, observe: impl FnOnce(Option<u32>) -> Option<Observation>) {
        if let Some(observation) = observe(self.nodes.get(query).copied()) {
            self.seen[query].get_or_init(|| observation);
        }
    }
}

impl Batch<'_> {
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
        Ok((results, Evidence::new(queries.len(), expected(self.family.cells(), table, setting), seen)))
    }

    fn answer(&self, part: Part<'_>) -> Result<RangeResults> {
        let (count, is_exact, cells) = (part.radii.len(), self.plan.is_exact(), self.family.cells());
        let reading = if is_exact { self.family.exact_reading(count).0 } else { Reading::Everything };
        let is_lone = self.options.without == Some(Technique::Batching) || (count < LEAST_BATCH && !is_exact);
        let results = match reading {
            _ if is_lone => return self.one_by_one(part),
            Reading::Listed => return self.listed(part),
            Reading::Packed => self.packed(part)?,
            _ if !is_exact => self.routed(part)?,
            _ if count >= WORTH_A_FRESH_PCA || !cells.has_point_codes() => return self.exact_scan(part),
            _ => return self.routed(part)?.map_or_else(|| self.exact_scan(part), Ok),
        };
        results.map_or_else(|| self.in_halves(part), Ok)
    }

    fn in_halves(&self, part: Part<'_>) -> Result<RangeResults> {
        let (count, mut results) = (part.radii.len(), RangeResults::default());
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

    fn witness(&self) -> Option<Witness> {
        let Plan::Tabled(table, setting) = self.plan else { return None };
        Some(Witness::new(table, setting, self.options.max_results))
    }

    fn one_by_one(&self, part: Part<'_>) -> Result<RangeResults> {
        let worker = || (Single::new(self.family, self.plan.clone()), self.witness());
        self.gather.run(part.radii.len(), &part.everyone(), worker, |(single, witness), query, found| {
            let work = single.search(&part.queries.slice(query..query + 1), part.radii[query], None);
            part.note(query, |node| single.testify(witness.as_mut()?, node));
            single.add_to(found);
            work
        })
    }

    fn listed(&self, part: Part<'_>) -> Result<RangeResults> {
        let (listed, worker) = (self.family.list(), || Verifier::each(self.family, false));
        self.gather.run(part.radii.len(), &part.everyone(), worker, |verifiers, query, found| {
            let each = verifiers.iter_mut().zip(&listed);
            let work = each.map(|(verifier, nodes)| verifier.verify_listed(part.query(query), nodes)).sum();
            verifiers.iter().for_each(|verifier| verifier.add_to(found));
            work
        })
    }

    /// Nothing, if there are too many hits to hold.
    fn packed(&self, part: Part<'_>) -> Result<Option<RangeResults>> {
        let (members, mut passed) = (&self.family.members, Vec::new());
        let encoded = self.family.cells().pca.encode_queries(part.queries);
        let each = members.iter().zip(self.family.list()).map(|(&ivf, nodes)| Packed::new(ivf, &nodes));
        let packed: Vec<Packed> = each.collect::<Result<_>>()?;
        for (packed, &ivf) in packed.iter().zip(members) {
            let hits = packed.filter(ivf, (&encoded, part.radii), MOST_HITS / members.len());
            let Some(hits) = hits else { return Ok(None) };
            passed.push((hits, &packed.nodes[..]));
        }
        self.verify(part, None, &passed).map(Some)
    }

    /// Nothing, if there are too many hits to hold.
    fn routed(&self, part: Part<'_>) -> Result<Option<RangeResults>> {
        let cells = self.family.cells();
        let encoded = cells.pca.encode_queries(part.queries);
        let Some(route) = Route::find(cells, self.plan, &encoded, part.radii, MOST_HITS) else {
            return Ok(None);
        };
        let Some(passed) = self.filter(&encoded, &route) else { return Ok(None) };
        self.gather.count(route.work);
        self.verify(part, Some(&Located { encoded, standings: route.standings }), &passed).map(Some)
    }

    /// The hits in each member, with the node in each of its slots.
    fn filter(&self, queries: &EncodedQueries, route: &Route) -> Option<Vec<(Hits, &[u32])>> {
        let (count, width, is_exact) =
            (route.limits.len(), self.family.cells().pca.width, self.plan.is_exact());
        let thresholds = &Vec::from_iter(route.limits.iter().map(|limits| limits.point));
        let probes = Probes { codes: &queries.codes, thresholds, width };
        let by_binary = self.plan.goes_by_binary(self.family.cells());
        let tables =
            by_binary.then(|| Tables::new(&queries.codes, width, |query| route.limits[query].binary_margin));
        // Past one hit in a hundred pairs, an exact scan that fits its own PCA code to the radius is quicker.
        let mut room = if is_exact && count >= 64 {
            MOST_HITS.min(count * self.family.nodes() / 100)
        } else {
            MOST_HITS
        };
        let everyone = Vec::from_iter(0..if is_exact { count as u32 } else { 0 });
        let visitors = |cell| if is_exact { &everyone } else { route.visitors(cell).0 };
        let mut passed = Vec::new();
        for &ivf in &self.family.members {
            let hits = match &tables {
                Some(tables) => {
                    self.scan(ivf, Along(ByBinaryCodes::new(ivf, probes, tables), route), room, visitors)
                }
                None => self.scan(ivf, ByPcaCodes { level: &ivf.cells.points, probes }, room, visitors),
            }?;
            room -= hits.len();
            passed.push((hits, &ivf.cells.nodes[..]));
        }
        Some(passed)
    }

    /// Filters the points of each cell for its `visitors`.
    fn scan<'q>(
        &self,
        Ivf { cells, .. }: Ivf<'_>,
        filter: impl Filter,
        most_hits: usize,
        visitors: impl Fn(usize) -> &'q [u32] + Sync,
    ) -> Option<Hits> {
        let skips_spills = self.plan.skips_spills();
        let visit = |cell| (cells.span(cell, skips_spills), visitors(cell));
        if skips_spills {
            WithoutSpills(cells, filter).scan(cells.points.parents(), most_hits, visit)
        } else {
            filter.scan(cells.points.parents(), most_hits, visit)
        }
    }

    fn verify(
        &self,
        part: Part<'_>,
        located: Option<&Located>,
        passed: &[(Hits, &[u32])],
    ) -> Result<RangeResults> {
        self.gather.count(passed.iter().map(|(hits, _)| hits.work).sum());
        let count = part.radii.len();
        let by_query = Vec::from_iter(passed.iter().map(|(hits, _)| hits.by_query(count)));
        let hits_of =
            |member: usize, query: usize| by_query[member].iter().flat_map(move |part| part.get(query));
        let mut order = part.everyone();
        order.retain(|&query| {
            (0..passed.len()).any(|member| hits_of(member, query as usize).next().is_some())
        });
        if let Some(located) = located {
            // Queries of the same cell have many of the same candidates, so they go one after another.
            order.sort_unstable_by_key(|&query| located.standings[query as usize].nearest.cell);
        }
        let worker = || (Verifier::each(self.family, !self.plan.skips_spills()), self.witness());
        self.gather.run(count, &order, worker, |(verifiers, witness), query, found| {
            let mut work = Work::default();
            for (member, (verifier, (_, slots))) in verifiers.iter_mut().zip(passed).enumerate() {
                work = work + verifier.verify(part.query(query), slots, hits_of(member, query));
                verifier.add_to(found);
            }
            part.note(query, |node| {
                let (standing, code) = (&located?.standings[query], located?.code(query));
                witness
                    .as_mut()?
                    .observe(&Answered { standing, code, verifiers, node }, |member| hits_of(member, query))
            });
            work
        })
    }

    fn exact_scan(&self, part: Part<'_>) -> Result<RangeResults> {
        let (Family { members, scope, .. }, quiet) = (self.family, Quiet(self.gather.progress));
        // Nodes tied at the maximum of results are all needed, since ties go by id, so the scan has none.
        let scan = Scan::range(members[0].store.metric, part.radii).with_budget(self.gather.budget);
        let each = members.iter().map(|member| scan.run(member.store, part.queries, &quiet));
        let each: Vec<RangeResults> = each.collect::<Result<_>>()?;
        self.gather.run(part.radii.len(), &part.everyone(), Vec::new, |matches, query, found| {
            for (Ivf { store, .. }, nodes) in members.iter().zip(&each) {
                matches.clear();
                matches.extend(nodes.neighbors(query));
                scope.keep_unmasked(store, matches, Neighbor::id);
                scope.keep_ring(store, part.queries.row(query), matches);
                found.add(store, scope, matches);
            }
            Work::new(self.family.nodes(), 0)
        })
    }
}
