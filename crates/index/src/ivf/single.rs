//! The `auto` search of one query on the calling thread.
//!
//! It scans cells as a batch does. A graph walk that is calibrated to the same recall is hardly faster.

use std::ops::Range;

use rangeann_core::Vectors;
use rangeann_core::kernels::{Hit, Listed, Probes};
use rangeann_core::pca::{Codes, Encoder, Role};

use super::binary::Tables;
use super::by_binary::ByBinaryCodes;
use super::cells::Ivf;
use super::family::Family;
use super::listed::Reading;
use super::plan::Plan;
use super::router::{Router, Stop};
use super::scan::{ByPcaCodes, Filter, Visit};
use super::shrink::Shrinker;
use super::thresholds::{Limits, Standing};
use super::verify::Verifier;
use super::witness::{Answered, Witness};
use crate::search::{Algorithm, Found, Observation, Query, Search, Work};

struct Auto;

impl Search<Single<'_>> for Auto {
    fn name(&self) -> &'static str {
        Algorithm::Auto.name()
    }

    fn search(&self, single: &mut Single<'_>, query: &Query<'_>) {
        single.search(&query.vector, query.radius, query.options.max_results);
    }
}

pub(crate) struct Single<'a> {
    family: Family<'a>,
    router: Router<'a>,
    verifiers: Vec<Verifier<'a>>,
    /// The nodes of each member that pass the mask, if no others are looked at.
    unmasked: Option<Vec<Vec<u32>>>,
    /// Made when it is first needed.
    shrinker: Option<Shrinker<'a>>,
    tables: Tables,
    encoder: Encoder,
    listed: Vec<Listed>,
    /// Those of the last query.
    encoded: Codes,
    standing: Standing,
    stops: Vec<Stop>,
    hits: Vec<Vec<Hit>>,
}

impl<'a> Single<'a> {
    pub(crate) fn new(family: &Family<'a>, plan: Plan) -> Self {
        let (shrinker, tables, encoder, listed, encoded, standing, stops) = Default::default();
        let is_listed = plan.is_exact() && family.exact_reading(1).0 != Reading::Everything;
        Self {
            family: family.clone(),
            router: Router::new(family.cells(), plan),
            verifiers: Verifier::each(family, true),
            unmasked: is_listed.then(|| family.list()),
            shrinker,
            tables,
            encoder,
            listed,
            encoded,
            standing,
            stops,
            hits: vec![Vec::new(); family.members.len()],
        }
    }

    /// Adds the matches of `query` to `found`.
    pub(crate) fn answer(&mut self, query: &Query<'_>, found: &mut Found) {
        Auto.search(self, query);
        self.add_to(found);
    }

    /// Adds the matches of the last query.
    pub(crate) fn add_to(&self, found: &mut Found) {
        self.verifiers.iter().for_each(|verifier| verifier.add_to(found));
    }

    /// Shows the last query to `witness`.
    pub(crate) fn testify(&self, witness: &mut Witness, node: Option<u32>) -> Option<Observation> {
        let query = Answered {
            standing: &self.standing,
            code: &self.encoded.codes,
            verifiers: &self.verifiers,
            node,
        };
        witness.observe(&query, |member| self.hits[member].iter())
    }

    pub(crate) fn search(&mut self, query: &Vectors<'_>, mut radius: f64, limit: Option<usize>) -> Work {
        let (cells, row) = (self.family.cells(), query.row(0));
        if let Some(unmasked) = &self.unmasked {
            let each = self.verifiers.iter_mut().zip(unmasked);
            return each.map(|(verifier, nodes)| verifier.verify_listed((row, radius), nodes)).sum();
        }
        self.encoder.encode(&cells.pca, query, Role::Query, &mut self.encoded);
        let summary = self.encoded.summaries(cells.pca.width).next().unwrap_or_default();
        let asked = radius;
        if let Some(limit) = limit {
            let shrinker = self.shrinker.get_or_insert_with(|| Shrinker::new(&self.family));
            radius = shrinker.shrink(row, &self.encoded.codes, &summary, radius, limit);
        }
        let (standing, limits) = self.router.start((&self.encoded.codes, None), &summary, radius);
        let mut work = Work::default();
        self.standing = standing;
        if !self.router.plan.is_exact() {
            self.router.try_all(&self.encoded.codes, &limits);
            self.stops.clear();
            self.stops.extend(self.router.stops(&limits));
            work = self.router.work();
        } else if !cells.has_point_codes() {
            return self.verifiers.iter_mut().map(|verifier| verifier.verify_all((row, radius))).sum();
        }
        let by_binary = self.router.plan.goes_by_binary(cells);
        if by_binary {
            self.tables.set(&self.encoded.codes, limits.binary_margin);
        }
        for member in 0..self.verifiers.len() {
            work = work + self.filter(member, &limits, by_binary);
            let slots = &self.family.members[member].cells.nodes;
            work = work + self.verifiers[member].verify((row, radius), slots, self.hits[member].iter());
            if let Some(shrinker) = self.shrinker.as_ref().filter(|_| radius < asked) {
                let matches = &mut self.verifiers[member].matches;
                matches.extend(shrinker.held(member, radius));
                matches.sort_unstable();
                matches.dedup();
            }
        }
        work
    }

    /// Fills the hits of a member, from `self.stops` unless the plan is exact.
    fn filter(&mut self, member: usize, limits: &Limits, by_binary: bool) -> Work {
        let (ivf @ Ivf { cells, .. }, hits) = (self.family.members[member], &mut self.hits[member]);
        let probes =
            Probes { codes: &self.encoded.codes, thresholds: &[limits.point], width: cells.pca.width };
        let (by_pca, skips_spills) =
            (ByPcaCodes { level: &cells.points, probes }, self.router.plan.skips_spills());
        let visit = |cell: usize| (cell, cells.span(cell, skips_spills));
        hits.clear();
        if by_binary {
            ByBinaryCodes::new(ivf, probes, &self.tables).filter_alone(
                (&self.stops, limits.demand()),
                skips_spills,
                &mut self.listed,
                hits,
            )
        } else if self.router.plan.is_exact() {
            filter_all(by_pca, (0..cells.points.parents()).map(visit), hits)
        } else {
            filter_all(by_pca, self.stops.iter().map(|stop| visit(stop.cell as usize)), hits)
        }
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
