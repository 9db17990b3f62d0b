//! Searches many queries together: down the two levels of centroids, through the cells, and then each query's exact check.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rangeann_core::Result;
use rangeann_core::kernels::Probes;
use rangeann_core::pca::EncodedQueries;

use super::binary::Tables;
use super::by_binary::{Along, ByBinaryCodes};
use super::cells::Ivf;
use super::family::Family;
use super::queries::{BATCH, Queries};
use super::route::Route;
use super::scan::{ByPcaCodes, Filter, Hits, WithoutSpills};
use super::single::Single;
use super::verify::{Checking, Verifier};
use super::width::{Limiter, Position};
use crate::search::{Answers, Gather, Technique, Work};

/// Fewer queries than this share too few cells to gain from going together, unless they look in all.
const LEAST_BATCH: usize = 200;

/// The first of so many parts of such queries must keep to its share of their cost. A pass that may cost half the exact
/// scan is then given up after a sixteenth of that scan. With 4, a batch of 100 on sparse rows takes 1.4 times the scan.
const LEADING_PARTS: usize = 8;

/// Once so many queries of a part score each node, a larger part only pushes their tables out of the cache. Without this limit
/// a batch takes a fifth longer on minilm-questions.
const ENOUGH_READERS: u64 = 512;

/// The most hits, or visits to cells, held at once.
pub(super) const MOST_HITS: usize = 16 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub(crate) family: &'a Family<'a>,
    pub(crate) queries: &'a Queries<'a>,
    pub(crate) without: Option<Technique>,
    pub(crate) gather: &'a Gather<'a>,
}

/// How to search some of the queries.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub(crate) limiter: Limiter<'a>,
    pub(crate) manner: Manner,
    /// The pass is given up if its queries [cost](super::cost) more than this on average.
    pub(crate) most_cost: u64,
    /// What earlier queries have cost on average, or 0.
    pub(crate) usual_cost: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    Usual,
    /// Every query looks in all cells, so the spills would only repeat them.
    InAllCells,
    /// Whatever passes the filters is given as a match at distance 0.
    Unchecked,
}

/// How a part of the queries went.
pub(super) enum Ending {
    /// At this cost.
    Done(u64),
    TooLarge,
    TooDear,
}

/// Gives `queries` to `answer` in parts of at `most` so many, and halves a part whose hits would not fit in memory. Gives
/// their cost, or nothing once a part is too dear.
pub(super) fn in_parts(
    (queries, most): (&[u32], usize),
    mut answer: impl FnMut(&[u32]) -> Result<Ending>,
) -> Result<Option<u64>> {
    let size = queries.len().div_ceil(queries.len().div_ceil(most).max(1)).max(1);
    let (mut parts, mut total) = (Vec::from_iter(queries.chunks(size).rev()), 0);
    while let Some(part) = parts.pop() {
        match answer(part)? {
            Ending::Done(cost) => total += cost,
            Ending::TooLarge if part.len() > 1 => parts.extend(part.chunks(part.len().div_ceil(2)).rev()),
            Ending::TooLarge | Ending::TooDear => return Ok(None),
        }
    }
    Ok(Some(total))
}

impl Batch<'_> {
    /// Puts the matches of `queries` among the `answers`, and gives their cost. Nothing, if the pass is given up. A query
    /// that gets no limits is left for the caller to scan exactly.
    pub(crate) fn search(
        &self,
        queries: &[u32],
        pass: Pass<'_>,
        answers: &mut Answers,
    ) -> Result<Option<u64>> {
        let is_lone = self.without == Some(Technique::Batching) || queries.len() < LEAST_BATCH;
        let shared = ENOUGH_READERS * self.family.cost_of_all_cells() / pass.usual_cost.max(1);
        in_parts((queries, (shared as usize).clamp(2 * LEAST_BATCH, BATCH)), |part| {
            match is_lone && pass.manner == Manner::Usual {
                true => self.one_by_one(part, pass, answers),
                false => self.together(part, pass, answers),
            }
        })
    }

    /// As [`search`](Self::search), but by the exact scan if there is no `limiter` or that scan is the cheaper way.
    pub(crate) fn search_or_scan(
        &self,
        queries: &[u32],
        (limiter, manner): (Option<Limiter<'_>>, Manner),
        answers: &mut Answers,
    ) -> Result<u64> {
        let (most_cost, held) = (self.cost_of_exact(queries.len()), self.gather.held());
        let may_gain = manner != Manner::InAllCells || self.family.cost_of_all_cells() < most_cost;
        if let Some(limiter) = limiter.filter(|_| may_gain)
            && let Some(cost) =
                self.search(queries, Pass { limiter, manner, most_cost, usual_cost: 0 }, answers)?
        {
            return Ok(cost);
        }
        self.gather.hold_only(held);
        self.search_exactly(queries, answers).map(|()| most_cost * queries.len() as u64)
    }

    fn one_by_one(&self, queries: &[u32], pass: Pass<'_>, answers: &mut Answers) -> Result<Ending> {
        // Neither sum depends on the order in which the threads finish.
        let budget = |count: usize| (count, pass.most_cost.saturating_mul(count as u64), AtomicU64::new(0));
        let budgets = [queries.len().div_ceil(LEADING_PARTS), queries.len()].map(budget);
        let (is_given_up, encoded) = (AtomicBool::new(false), self.queries.encoded(self.family.cells()));
        let worker = || Single::new(self.family, self.without);
        self.gather.fill(answers, (queries, 1), worker, |single, turn, found| {
            let query = queries[turn] as usize;
            if is_given_up.load(Ordering::Relaxed) {
                return Work::default();
            }
            let ask = self.queries.get(query as u32, found.limit);
            let (limiter, shrunk) =
                (|position: &Position| (pass.limiter)(query, position), self.queries.shrunk(query as u32));
            let Some((work, cost)) = single.search_within(encoded.get(query), (ask, shrunk), &limiter) else {
                return Work::default();
            };
            for (_, most, total) in budgets.iter().filter(|(count, ..)| turn < *count) {
                is_given_up
                    .fetch_or(total.fetch_add(cost, Ordering::Relaxed) + cost > *most, Ordering::Relaxed);
            }
            single.add_to(found);
            work
        })?;
        let [_, (.., total)] = budgets;
        Ok(if is_given_up.into_inner() { Ending::TooDear } else { Ending::Done(total.into_inner()) })
    }

    fn together(&self, queries: &[u32], pass: Pass<'_>, answers: &mut Answers) -> Result<Ending> {
        let (family, cells) = (self.family, self.family.cells());
        let (encoded, radii) = self.queries.encode(cells, queries);
        let limiter = |place: usize, position: &Position| {
            (pass.limiter)(queries[place] as usize, &self.queries.shrunk(queries[place]).judge(position))
        };
        let Some(route) =
            Route::find(cells, (&limiter, pass.manner == Manner::InAllCells), &encoded, &radii, MOST_HITS)
        else {
            return Ok(Ending::TooLarge);
        };
        let skips_spills = pass.manner == Manner::InAllCells || self.without == Some(Technique::Spills);
        let Some(passed) = self.filter(&encoded, &route, (skips_spills, self.queries.end(queries))) else {
            return Ok(Ending::TooLarge);
        };
        self.gather.count(route.work);
        let scored = passed.iter().map(|(hits, _)| hits.work.distances).sum();
        let cost = family.cost_of_codes(route.work.distances, false)
            + family.cost_of_codes(scored, cells.goes_by_binary(self.without));
        let most = pass.most_cost.saturating_mul(queries.len() as u64);
        let checking = Checking { has_repeats: !skips_spills, is_skipped: pass.manner == Manner::Unchecked };
        self.verify(queries, (&passed, checking), &route.nearest, (cost, most), answers)
    }

    /// The hits in each member, with the node in each of its slots. Nothing, if they are too many to hold.
    fn filter(
        &self,
        queries: &EncodedQueries,
        route: &Route,
        part: (bool, u32),
    ) -> Option<Vec<(Hits, &[u32])>> {
        let (width, mut room) = (self.family.cells().pca.width, MOST_HITS);
        let thresholds = &Vec::from_iter(route.limits.iter().map(|limits| limits.point));
        let probes = Probes { codes: &queries.codes, thresholds, width };
        let tables = (self.family.cells().goes_by_binary(self.without))
            .then(|| Tables::new(&queries.codes, width, |query| route.limits[query].binary_margin));
        let (visitors, mut passed) = (|cell| route.visitors(cell).0, Vec::new());
        for &ivf in &self.family.members {
            let hits = match &tables {
                Some(tables) => {
                    scan(ivf, Along(ByBinaryCodes::new(ivf, probes, tables), route), part, room, visitors)
                }
                None => scan(ivf, ByPcaCodes { level: &ivf.cells.points, probes }, part, room, visitors),
            }?;
            room -= hits.len();
            passed.push((hits, &ivf.cells.nodes[..]));
        }
        Some(passed)
    }

    /// Checks what has `passed` the filters, unless that would bring the `cost` so far above the `most`. Hits go by the
    /// place of their query among `queries`, as does the `nearest` cell, if it is known.
    pub(super) fn verify(
        &self,
        queries: &[u32],
        (passed, checking): (&[(Hits, &[u32])], Checking),
        nearest: &[u32],
        (cost, most): (u64, u64),
        answers: &mut Answers,
    ) -> Result<Ending> {
        self.gather.count(passed.iter().map(|(hits, _)| hits.work).sum());
        let cost = cost + self.family.cost_of_candidates(passed.iter().map(|(hits, _)| hits.points()).sum());
        if cost > most {
            return Ok(Ending::TooDear);
        }
        let by_query = Vec::from_iter(passed.iter().map(|(hits, _)| hits.by_query(queries.len())));
        let hits_of =
            |member: usize, place: usize| by_query[member].iter().flat_map(move |part| part.get(place));
        let known = |member: usize, place: usize| self.queries.shrunk(queries[place]).known(member);
        let has_hits = |&place: &usize| {
            (0..passed.len())
                .any(|member| hits_of(member, place).next().is_some() || !known(member, place).is_empty())
        };
        let mut order = Vec::from_iter((0..queries.len()).filter(has_hits));
        // Queries of the same cell have many of the same candidates, so they go one after another.
        order.sort_unstable_by_key(|&place| nearest.get(place).copied());
        let (worker, ids) =
            (|| Verifier::each(self.family, checking), order.iter().map(|&place| queries[place]));
        self.gather.fill(answers, (&Vec::from_iter(ids), 1), worker, |verifiers, turn, found| {
            let (place, mut work) = (order[turn], Work::default());
            for (member, (verifier, (_, slots))) in verifiers.iter_mut().zip(passed).enumerate() {
                work = work
                    + verifier.verify(
                        (self.queries.get(queries[place], found.limit), known(member, place)),
                        slots,
                        hits_of(member, place),
                    );
                verifier.add_to(found);
            }
            work
        })?;
        self.gather.progress.step(queries.len() - order.len()).map(|()| Ending::Done(cost))
    }
}

/// Filters the points of each cell for its `visitors`, who need no node from `end` on.
pub(super) fn scan<'q>(
    Ivf { cells, .. }: Ivf<'_>,
    filter: impl Filter,
    (skips_spills, end): (bool, u32),
    most_hits: usize,
    visitors: impl Fn(usize) -> &'q [u32] + Sync,
) -> Option<Hits> {
    let visit = |cell| (cells.span_before(cell, skips_spills, end), visitors(cell));
    if skips_spills {
        WithoutSpills(cells, filter).scan(cells.points.parents(), most_hits, visit)
    } else {
        filter.scan(cells.points.parents(), most_hits, visit)
    }
}
