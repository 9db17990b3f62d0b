//! The `auto` search of one query on the calling thread.
//!
//! It scans cells as a batch does. A graph walk that is calibrated to the same recall is hardly faster.

use std::ops::Range;

use rangeann_core::Vectors;
use rangeann_core::kernels::{Hit, Listed, Probes};
use rangeann_core::pca::{Codes, Encoder, Role, Summary};

use super::binary::Tables;
use super::by_binary::ByBinaryCodes;
use super::cells::Ivf;
use super::cost::{ALONE, LEAST_COST, Reading, Sieve};
use super::family::Family;
use super::router::{Router, Stop};
use super::scan::{ByPcaCodes, Filter, Visit};
use super::shrink::{Shrinker, Shrunk};
use super::verify::{Checking, Verifier};
use super::width::{Limits, Position};
use crate::search::{Found, Query, Technique, Work};
use crate::store::Ask;

/// Gives the limits of the query, or nothing if it is to be scanned exactly.
pub(crate) type LoneLimiter<'a> = &'a dyn Fn(&Position) -> Option<Limits>;

pub(crate) struct Single<'a> {
    family: Family<'a>,
    without: Option<Technique>,
    /// How it would scan exactly, and what that costs.
    exact: (Reading, u64),
    router: Router<'a>,
    verifiers: Vec<Verifier<'a>>,
    /// These two are made when they are first needed. The first has the nodes of each member that pass the mask.
    unmasked: Option<Vec<Vec<u32>>>,
    shrinker: Option<Shrinker<'a>>,
    tables: Tables,
    encoder: Encoder,
    listed: Vec<Listed>,
    /// Those of the last query.
    encoded: Codes,
    stops: Vec<Stop>,
    hits: Vec<Vec<Hit>>,
}

impl<'a> Single<'a> {
    pub(crate) fn new(family: &Family<'a>, without: Option<Technique>) -> Self {
        let (unmasked, shrinker, tables, encoder, listed, encoded, stops) = Default::default();
        Self {
            family: family.clone(),
            without,
            exact: family.exact_reading(1, Sieve::default()),
            router: Router::new(family.cells()),
            verifiers: Verifier::each(family, Checking { has_repeats: true, is_skipped: false }),
            unmasked,
            shrinker,
            tables,
            encoder,
            listed,
            encoded,
            stops,
            hits: vec![Vec::new(); family.members.len()],
        }
    }

    /// Adds the matches of `query` to `found`. Without a `limiter` the search is exact. Its radius is first shrunk to hold so
    /// many nodes, if there is a `depth`.
    pub(crate) fn answer(
        &mut self,
        query: &Query<'_>,
        (limiter, depth): (Option<LoneLimiter<'_>>, Option<usize>),
        found: &mut Found,
    ) {
        let mut ask = Ask::new(query.vector.row(0), query.radius, found.limit);
        if self.exact.0 == Reading::Lookup {
            self.verifiers.iter_mut().for_each(|verifier| _ = verifier.look_up(ask));
            return self.add_to(found);
        }
        let limiter = limiter.filter(|_| self.exact.1 > LEAST_COST);
        let (depth, mut shrunk) = (depth.filter(|_| self.family.can_shrink()), Shrunk::default());
        let is_listed = limiter.is_none() && self.exact.0 != Reading::Stored && depth.is_none();
        let summary = if is_listed { Summary::default() } else { self.encode(&query.vector) };
        if depth.is_some() {
            let shrinker = self.shrinker.get_or_insert_with(|| Shrinker::new(&self.family));
            (ask.radius, shrunk) =
                shrinker.shrink(Ask { limit: depth, ..ask }, &self.encoded.codes, &summary);
        }
        if limiter.and_then(|limiter| self.search_encoded((ask, &shrunk), &summary, limiter)).is_none() {
            self.search_exactly(ask, &summary);
        }
        self.add_to(found);
    }

    /// Adds the matches of the last query.
    pub(super) fn add_to(&self, found: &mut Found) {
        self.verifiers.iter().for_each(|verifier| verifier.add_to(found));
    }

    /// Gives the work and its [cost](super::cost), or nothing if the query gets no limits.
    pub(super) fn search_within(
        &mut self,
        (code, summary): (&[i8], &Summary),
        ask: (Ask<'_>, &Shrunk),
        limiter: LoneLimiter<'_>,
    ) -> Option<(Work, u64)> {
        code.clone_into(&mut self.encoded.codes);
        self.search_encoded(ask, summary, limiter)
    }

    fn encode(&mut self, query: &Vectors<'_>) -> Summary {
        let pca = &self.family.cells().pca;
        self.encoder.encode(pca, query, Role::Query, &mut self.encoded);
        self.encoded.summaries(pca.width).next().unwrap_or_default()
    }

    fn search_encoded(
        &mut self,
        (query, shrunk): (Ask<'_>, &Shrunk),
        summary: &Summary,
        limiter: LoneLimiter<'_>,
    ) -> Option<(Work, u64)> {
        let mut limits =
            limiter(&shrunk.judge(&self.router.start((&self.encoded.codes, None), summary, query.radius)))?;
        self.stops.clear();
        self.stops.extend(self.router.stops(&self.encoded.codes, &mut limits));
        let by_binary = self.family.cells().goes_by_binary(self.without);
        // A scan of the stored codes would have at least as many candidates as this search, so it is never the cheaper way.
        let most = if self.exact.0 == Reading::Stored { u64::MAX } else { self.exact.1 };
        let (points, stops) = (&self.family.cells().points, self.stops.len());
        if self.family.cost_of_codes((stops * points.slots() / points.parents()) as u64, by_binary) > most {
            return Some((self.search_exactly(query, summary), self.exact.1));
        }
        if by_binary {
            self.tables.set(&self.encoded.codes, limits.binary_margin);
        }
        let (routing, scoring) = (self.router.work(), self.filter(Some(&limits), limits.point, by_binary));
        let candidates = self.hits.iter().flatten().map(|hit| u64::from(hit.lanes.count_ones())).sum();
        let cost = self.family.cost_of_codes(routing.distances, false)
            + self.family.cost_of_codes(scoring.distances, by_binary);
        let (checking, rest) = match self.family.cost_of_candidates(candidates) {
            rest if rest > most => (self.search_exactly(query, summary), self.exact.1),
            rest => (self.verify(query, shrunk), rest),
        };
        Some((routing + scoring + checking, ALONE as u64 * cost + rest))
    }

    fn search_exactly(&mut self, query: Ask<'_>, summary: &Summary) -> Work {
        let cells = self.family.cells();
        if self.exact.0 == Reading::Stored {
            return self.filter(None, cells.pca.threshold(summary, query.radius, cells.error), false)
                + self.verify(query, Shrunk::NOT);
        }
        let each = self.verifiers.iter_mut().zip(&*self.unmasked.get_or_insert_with(|| self.family.list()));
        each.map(|(verifier, nodes)| verifier.verify_listed(query, nodes)).sum()
    }

    fn verify(&mut self, query: Ask<'_>, shrunk: &Shrunk) -> Work {
        let verify = |(member, verifier): (usize, &mut Verifier<'_>)| {
            let slots = &self.family.members[member].cells.nodes;
            verifier.verify((query, shrunk.known(member)), slots, self.hits[member].iter())
        };
        self.verifiers.iter_mut().enumerate().map(verify).sum()
    }

    /// Fills the hits of each member with the points that reach `threshold`: in `self.stops`, or without `limits` anywhere.
    fn filter(&mut self, limits: Option<&Limits>, threshold: i32, by_binary: bool) -> Work {
        let skips_spills =
            limits.is_none_or(Limits::are_in_all_cells) || self.without == Some(Technique::Spills);
        let in_member = |(&ivf, hits): (&Ivf<'_>, &mut Vec<Hit>)| {
            let cells = ivf.cells;
            let probes =
                Probes { codes: &self.encoded.codes, thresholds: &[threshold], width: cells.pca.width };
            let by_pca = ByPcaCodes { level: &cells.points, probes };
            let visit = |cell: usize| (cell, cells.span(cell, skips_spills));
            hits.clear();
            match limits {
                Some(limits) if by_binary => ByBinaryCodes::new(ivf, probes, &self.tables).filter_alone(
                    (&self.stops, limits.cell),
                    skips_spills,
                    &mut self.listed,
                    hits,
                ),
                Some(_) => filter_all(by_pca, self.stops.iter().map(|stop| visit(stop.cell as usize)), hits),
                None => filter_all(by_pca, (0..cells.points.parents()).map(visit), hits),
            }
        };
        self.family.members.iter().zip(&mut self.hits).map(in_member).sum()
    }
}

/// Appends the hits in some cells' blocks.
fn filter_all(
    filter: ByPcaCodes<'_>,
    visits: impl Iterator<Item = (usize, Range<usize>)>,
    hits: &mut Vec<Hit>,
) -> Work {
    let (mut visits, mut work) =
        (visits.filter(|(_, blocks)| !blocks.is_empty()).peekable(), Work::default());
    while let Some((parent, blocks)) = visits.next() {
        let (_, upcoming) = visits.peek().cloned().unwrap_or_default();
        filter.prefetch(upcoming.clone(), &[]);
        work = work + filter.filter(Visit { parent, blocks, upcoming }, &[0], hits);
    }
    work
}
