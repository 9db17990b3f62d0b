//! The exact search of a batch, by whichever way of reading the family is the cheapest.

use rangeann_core::kernels::{BLOCK, Probes};
use rangeann_core::scan::Scan;
use rangeann_core::{Neighbor, Picked, RangeResults, Result, RowRange};
use rayon::prelude::*;

use super::batch::{Batch, Ending, MOST_HITS, in_parts, scan};
use super::cells::Ivf;
use super::cost::{Reading, Sieve};
use super::family::Family;
use super::level::{Level, starts};
use super::queries::BATCH;
use super::scan::{ByPcaCodes, Filter, Hits};
use super::verify::{Checking, Verifier};
use crate::file::Buffer;
use crate::search::{Answers, Quiet, Work};
use crate::store::{Ask, least_to_share};

/// Nodes whose blocks stay in cache while all queries pass over them.
const CHUNK: usize = 256;

/// For fewer queries, measuring how well the code suits them would take too much of their time.
const LEAST_TO_MEASURE: usize = 4 * Sieve::QUERIES;

/// Handing on the matches of fewer queries takes less time than waking another thread.
const LEAST_TO_COPY: usize = 1024;

impl Batch<'_> {
    fn exact_reading(&self, queries: usize) -> (Reading, u64) {
        let is_measured = self.queries.radii.len() >= LEAST_TO_MEASURE && !self.family.cells().kind.is_blank;
        let sieve = if is_measured { self.queries.sieve(self.family.trained()) } else { Sieve::default() };
        self.family.exact_reading(queries, sieve)
    }

    /// For each, if so many of the `queries` are searched exactly.
    pub(crate) fn cost_of_exact(&self, queries: usize) -> u64 {
        self.exact_reading(queries).1
    }

    /// Puts all matches of `queries` among the `answers`.
    pub(crate) fn search_exactly(&self, queries: &[u32], answers: &mut Answers) -> Result<()> {
        if queries.is_empty() {
            return Ok(());
        }
        let held = self.gather.held();
        let is_done = match self.exact_reading(queries.len()).0 {
            Reading::Lookup => {
                self.family.members.iter().for_each(|member| member.store.prepare_for(&self.queries.radii));
                return self.each_member(queries, answers, |verifier, _, ask| verifier.look_up(ask));
            }
            Reading::Listed => {
                self.family.prepare_to_list()?;
                let listed = self.family.list();
                return self.each_member(queries, answers, |verifier, member, ask| {
                    verifier.verify_listed(ask, &listed[member])
                });
            }
            Reading::Packed => {
                let each = self.family.members.iter().zip(self.family.list());
                let packed: Vec<_> =
                    each.map(|(&ivf, nodes)| Packed::new(ivf, &nodes)).collect::<Result<_>>()?;
                self.by_codes(queries, &packed, answers)?
            }
            Reading::Stored => self.by_codes(queries, &[], answers)?,
            Reading::Fresh => false,
        };
        if is_done {
            return Ok(());
        }
        self.gather.hold_only(held);
        self.fresh(queries, answers)
    }

    /// `search` is given a member's verifier and its number.
    fn each_member(
        &self,
        queries: &[u32],
        answers: &mut Answers,
        search: impl Fn(&mut Verifier<'_>, usize, Ask<'_>) -> Work + Sync,
    ) -> Result<()> {
        let worker = || Verifier::each(self.family, Checking::default());
        let share = least_to_share(self.family.trained().store.metric, self.family.trained().store.dim);
        self.gather.fill(answers, (queries, share), worker, |verifiers, turn, found| {
            let answer = |(member, verifier): (usize, &mut Verifier<'_>)| {
                let work = search(verifier, member, self.queries.get(queries[turn], found.limit));
                verifier.add_to(found);
                work
            };
            verifiers.iter_mut().enumerate().map(answer).sum()
        })
    }

    /// Filters by the `packed` codes of each member, or else by its stored ones, at the threshold that loses nothing. Says
    /// whether the hits of each query did fit in memory.
    fn by_codes(&self, queries: &[u32], packed: &[Packed], answers: &mut Answers) -> Result<bool> {
        let (cells, members) = (self.family.cells(), &self.family.members);
        let cost = in_parts((queries, BATCH), |part| {
            let ((encoded, radii), mut passed) = (self.queries.encode(cells, part), Vec::new());
            let (everyone, room) = (Vec::from_iter(0..part.len() as u32), MOST_HITS / members.len());
            for (member, &ivf) in members.iter().enumerate() {
                let error = packed.get(member).map_or(cells.error, |own| own.error);
                let threshold = |(query, &radius)| cells.pca.threshold(query, radius, error);
                let thresholds = &Vec::from_iter(encoded.summaries.iter().zip(&radii).map(threshold));
                let probes = Probes { codes: &encoded.codes, thresholds, width: cells.pca.width };
                let (hits, nodes) = match packed.get(member) {
                    Some(own) => (own.filter(probes, &everyone, room), &own.nodes[..]),
                    None => {
                        let filter = ByPcaCodes { level: &ivf.cells.points, probes };
                        (
                            scan(ivf, filter, (true, self.queries.end(part)), room, |_| &everyone),
                            &ivf.cells.nodes[..],
                        )
                    }
                };
                let Some(hits) = hits else { return Ok(Ending::TooLarge) };
                passed.push((hits, nodes));
            }
            self.verify(part, (&passed, Checking::default()), &[], (0, u64::MAX), answers)
        })?;
        Ok(cost.is_some())
    }

    fn fresh(&self, queries: &[u32], answers: &mut Answers) -> Result<()> {
        let (Family { members, scope, .. }, quiet) = (self.family, Quiet(self.gather.progress));
        let (all, places) = (self.queries.vectors, queries.iter().map(|&query| query as usize));
        let radii = Vec::from_iter(places.clone().map(|query| self.queries.radii[query]));
        let vectors =
            if places.clone().eq(0..all.len()) { all.slice(0..all.len()) } else { all.select(places) };
        let limit = self.gather.limit.filter(|_| !scope.is_ring());
        let mut scan =
            Scan::range(members[0].store.metric, &radii[..]).keeping(limit).with_budget(self.gather.budget);
        // Ties go by id, and the scan knows only nodes.
        scan.keeps_ties = true;
        // Under a limit, rows that the mask leaves out must not take the places of others.
        let listed = (limit.is_some() && scope.has_mask()).then(|| self.family.list());
        let ends = Vec::from_iter(queries.iter().map(|&query| self.queries.before(query)));
        scan.ends = (listed.is_none() && self.queries.end(queries) < u32::MAX).then_some(&ends);
        let run = |(member, Ivf { store, .. }): (usize, &Ivf<'_>)| match &listed {
            Some(listed) => scan.run(&Picked(*store, &listed[member]), &vectors, &quiet),
            None => {
                let (mut scan, rows) = (scan, 0..store.nodes().min(self.queries.end(queries) as usize));
                scan.prepared = (rows.len() == store.nodes()).then_some(&store.prepared);
                scan.run(&RowRange { whole: *store, rows }, &vectors, &quiet)
            }
        };
        let each: Vec<RangeResults> = members.iter().enumerate().map(run).collect::<Result<_>>()?;
        self.gather.fill(answers, (queries, LEAST_TO_COPY), Vec::new, |matches, place, found| {
            for (member, (Ivf { store, .. }, nodes)) in members.iter().zip(&each).enumerate() {
                let node = |own: Neighbor| {
                    listed.as_ref().map_or(own, |listed| own.with_id(listed[member][own.id() as usize]))
                };
                matches.clear();
                matches.extend(
                    nodes
                        .neighbors(place)
                        .map(node)
                        .filter(|own| own.id() < self.queries.before(queries[place])),
                );
                scope.keep_unmasked(store, matches, Neighbor::id);
                scope.keep_ring(store, vectors.row(place), matches);
                found.add(store, scope, matches);
            }
            Work::new(self.family.nodes(), 0)
        })
    }
}

/// Blocks of the PCA codes of some nodes.
struct Packed {
    level: Level,
    error: f64,
    /// The node in each slot.
    nodes: Vec<u32>,
}

impl Packed {
    fn new(Ivf { store, cells }: Ivf<'_>, nodes: &[u32]) -> Result<Self> {
        let (pca, width) = (&cells.pca, cells.pca.width);
        let pack = |nodes: &[u32]| pca.blocks(&store.select(nodes.iter().copied()));
        let (blocks, errors): (Vec<_>, Vec<f64>) = nodes.par_chunks(CHUNK).map(pack).unzip();
        let starts = Buffer::copy_of(&starts(nodes.chunks(CHUNK).map(<[u32]>::len)))?;
        let mut nodes = nodes.to_vec();
        nodes.resize(nodes.len().next_multiple_of(BLOCK), u32::MAX);
        let level = Level { blocks: Buffer::copy_of(&blocks.concat())?, starts, width };
        Ok(Self { level, error: errors.into_iter().fold(0.0, f64::max), nodes })
    }

    /// Nothing, if there are more than `most_hits`.
    fn filter(&self, probes: Probes<'_>, queries: &[u32], most_hits: usize) -> Option<Hits> {
        const GROUP: usize = 256;
        // Threads share the queries, since the nodes may be a single chunk.
        let (groups, chunks) = (Vec::from_iter(queries.chunks(GROUP)), self.level.parents());
        let visit = |at: usize| (self.level.span(at % chunks), groups[at / chunks]);
        ByPcaCodes { level: &self.level, probes }.scan(groups.len() * chunks, most_hits, visit)
    }
}
