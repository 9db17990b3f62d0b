//! The `auto` search of one query on the calling thread.
//!
//! It scans cells as a batch does. A graph walk that is calibrated to the same recall is hardly faster.

use std::ops::Range;

use rangeann_core::kernels::{Hit, Listed, Probes};
use rangeann_core::pca::{Codes, Encoder, Role};
use rangeann_core::{Neighbor, Vectors};

use super::binary::Tables;
use super::by_binary::ByBinaryCodes;
use super::cells::Ivf;
use super::plan::Plan;
use super::router::{Router, Stop};
use super::scan::{ByPcaCodes, Filter, Visit};
use super::shrink::Shrinker;
use super::thresholds::{Limits, Standing};
use super::verify::Verifier;
use super::witness::{Answered, Witness};
use crate::search::{Algorithm, Observation, Query, Search, Work};

struct Auto;

impl Search<Single<'_>> for Auto {
    fn name(&self) -> &'static str {
        Algorithm::Auto.name()
    }

    fn search(&self, single: &mut Single<'_>, query: &Query<'_>) {
        single.work = single.search(&query.vector, query.radius, query.options.max_results);
    }
}

pub(crate) struct Single<'a> {
    ivf: Ivf<'a>,
    router: Router<'a>,
    verifier: Verifier<'a>,
    /// Made when it is first needed.
    shrinker: Option<Shrinker<'a>>,
    tables: Tables,
    encoder: Encoder,
    listed: Vec<Listed>,
    /// Those of the last query.
    encoded: Codes,
    standing: Standing,
    stops: Vec<Stop>,
    hits: Vec<Hit>,
    work: Work,
}

impl<'a> Single<'a> {
    pub(crate) fn new(ivf: Ivf<'a>, plan: Plan) -> Self {
        let (shrinker, tables, encoder, listed, encoded, standing, stops, hits, work) = Default::default();
        let (router, verifier) = (Router::new(ivf.cells, plan), Verifier::new(ivf, true));
        Self {
            ivf,
            router,
            verifier,
            shrinker,
            tables,
            encoder,
            listed,
            encoded,
            standing,
            stops,
            hits,
            work,
        }
    }

    /// Gives the matching nodes of `query`, and the work that they took.
    pub(crate) fn answer(&mut self, query: &Query<'_>) -> (&[Neighbor], Work) {
        Auto.search(self, query);
        (self.matches(), self.work)
    }

    pub(crate) fn matches(&self) -> &[Neighbor] {
        &self.verifier.matches
    }

    /// Shows the last query to `witness`.
    pub(crate) fn testify(&self, witness: &mut Witness<'_>, node: Option<u32>) -> Option<Observation> {
        let query =
            Answered { standing: &self.standing, code: &self.encoded.codes, matches: self.matches(), node };
        witness.observe(&query, self.hits.iter())
    }

    pub(crate) fn search(&mut self, query: &Vectors<'_>, mut radius: f64, limit: Option<usize>) -> Work {
        let cells = self.ivf.cells;
        self.encoder.encode(&cells.pca, query, Role::Query, &mut self.encoded);
        let summary = self.encoded.summaries(cells.pca.width).next().unwrap_or_default();
        if let Some(limit) = limit {
            let shrinker = self.shrinker.get_or_insert_with(|| Shrinker::new(self.ivf));
            radius = shrinker.shrink(query.row(0), &self.encoded.codes, &summary, radius, limit);
        }
        let (standing, limits) = self.router.start(&self.encoded.codes, &summary, radius);
        self.standing = standing;
        self.hits.clear();
        let work = if !self.router.plan.is_exact() {
            self.router.try_all(&self.encoded.codes, &limits);
            self.stops.clear();
            self.stops.extend(self.router.stops(&limits));
            self.router.work() + self.filter(&limits)
        } else if cells.has_point_codes() {
            let probes =
                Probes { codes: &self.encoded.codes, thresholds: &[limits.point], width: cells.pca.width };
            let visits = (0..cells.points.parents()).map(|cell| (cell, cells.span(cell, true)));
            filter_all(ByPcaCodes { level: &cells.points, probes }, visits, &mut self.hits)
        } else {
            return self.verifier.verify_all(query.row(0), radius);
        };
        work + self.verifier.verify(query.row(0), radius, self.hits.iter())
    }

    /// Fills `self.hits` from `self.stops`.
    fn filter(&mut self, limits: &Limits) -> Work {
        let (cells, skips_spills) = (self.ivf.cells, self.router.plan.skips_spills());
        let probes =
            Probes { codes: &self.encoded.codes, thresholds: &[limits.point], width: cells.pca.width };
        let visits =
            self.stops.iter().map(|stop| (stop.cell as usize, cells.span(stop.cell as usize, skips_spills)));
        if !self.router.plan.has_binary_filter() && cells.has_point_codes() {
            return filter_all(ByPcaCodes { level: &cells.points, probes }, visits, &mut self.hits);
        }
        self.tables.set(&self.encoded.codes, limits.binary_margin);
        let binary = ByBinaryCodes::new(self.ivf, probes, &self.tables);
        binary.filter_alone(&self.stops, skips_spills, &mut self.listed, &mut self.hits)
    }
}

/// Appends the hits in some cells' blocks.
fn filter_all(
    filter: ByPcaCodes<'_>,
    visits: impl Iterator<Item = (usize, Range<usize>)>,
    hits: &mut Vec<Hit>,
) -> Work {
    let (mut visits, mut work) = (visits.peekable(), Work::default());
    while let Some((parent, blocks)) = visits.next() {
        let (_, upcoming) = visits.peek().cloned().unwrap_or_default();
        filter.prefetch(upcoming.clone(), &[]);
        work = work + filter.filter(Visit { parent, blocks, upcoming }, &[0], hits);
    }
    work
}
