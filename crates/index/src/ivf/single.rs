//! The `auto` search of one query on the calling thread.
//!
//! It scans cells as a batch does. A graph walk that is calibrated to the same recall is hardly faster.

use std::ops::Range;

use rangeann_core::kernels::{self, BLOCK, Hit, Probes};
use rangeann_core::pca::Role;
use rangeann_core::{Neighbor, Vectors};

use super::binary::Tables;
use super::by_binary::ByBinaryCodes;
use super::cells::{Cells, Ivf};
use super::scan::{ByPcaCodes, Filter, Visit};
use super::shrink::Shrinker;
use super::thresholds::{NearestCentroids, Scores, Tier};
use super::verify::Verifier;
use crate::search::{Algorithm, Query, Rule, Search, Work};

/// Cells whose binary codes are being loaded while one is filtered.
/// Memory bandwidth bounds a lone query, so looking further ahead gains nothing.
const CELLS_AHEAD: usize = 2;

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
    rule: Option<Rule>,
    verifier: Verifier<'a>,
    shrinker: Shrinker<'a>,
    scores: Scores,
    tables: Tables,
    /// The cells to look in, with their scores.
    visits: Vec<(usize, i32)>,
    hits: Vec<Hit>,
    work: Work,
}

impl<'a> Single<'a> {
    /// Without a rule the search is exact.
    pub(crate) fn new(ivf: Ivf<'a>, rule: Option<Rule>) -> Self {
        let (scores, tables, visits, hits, work) = Default::default();
        Self {
            ivf,
            rule,
            verifier: Verifier::new(ivf, true),
            shrinker: Shrinker::new(ivf),
            scores,
            tables,
            visits,
            hits,
            work,
        }
    }

    /// Gives the matching nodes of `query`, and the work that they took.
    pub(crate) fn answer(&mut self, query: &Query<'_>) -> (&[Neighbor], Work) {
        Auto.search(self, query);
        (&self.verifier.matches, self.work)
    }

    fn search(&mut self, query: &Vectors<'_>, mut radius: f64, limit: Option<usize>) -> Work {
        let cells = self.ivf.cells;
        let codes = cells.pca.encode(query, Role::Query);
        let (code, summary) = (&codes.codes, codes.summaries(cells.pca.width).next().unwrap_or_default());
        if let Some(limit) = limit {
            radius = self.shrinker.shrink(query.row(0), code, &summary, radius, limit);
        }
        let nearest = NearestCentroids::take(
            cells,
            code,
            &summary,
            radius,
            self.rule.and_then(|rule| rule.least_radius),
            &mut self.scores,
        );
        self.hits.clear();
        let work = match self.rule {
            Some(rule) => self.route(&rule, &nearest, code) + self.filter(&rule, &nearest, code),
            None => {
                let probes =
                    Probes { codes: code, thresholds: &[nearest.point_threshold(0.0)], width: code.len() };
                let visits = (0..cells.points.parents()).map(|cell| (cell, cells.span(cell, true)));
                filter_all(ByPcaCodes { level: &cells.points, probes }, visits, &mut self.hits)
            }
        };
        work + self.verifier.verify(query.row(0), radius, self.hits.iter())
    }

    /// Fills `self.visits`.
    fn route(&mut self, rule: &Rule, nearest: &NearestCentroids, code: &[i8]) -> Work {
        let Cells { coarse, cells, .. } = self.ivf.cells;
        let least = [
            nearest.threshold(Tier::Coarse, rule.coarse_threshold),
            nearest.threshold(Tier::Cells, rule.cell_threshold),
        ];
        self.visits.clear();
        coarse.score(coarse.span(0), code, &mut self.scores.coarse);
        let mut scored = coarse.span(0).len();
        for (coarse_cell, _) in self.scores.coarse.iter().enumerate().filter(|&(_, &score)| score >= least[0])
        {
            let span = cells.span(coarse_cell);
            cells.score(span.clone(), code, &mut self.scores.cells);
            scored += span.len();
            for (block, scores) in span.zip(self.scores.cells.chunks_exact(BLOCK)) {
                // Most blocks have no cell that passes, and this test vectorises.
                if scores.iter().fold(false, |any, &score| any | (score >= least[1])) {
                    let slots = (block * BLOCK..).zip(scores.iter().copied());
                    self.visits.extend(slots.filter(|&(_, score)| score >= least[1]));
                }
            }
        }
        Work::new(scored * BLOCK, scored * size_of_val(coarse.lines(0..1)))
    }

    /// Fills `self.hits` from the cells of `self.visits`.
    fn filter(&mut self, rule: &Rule, nearest: &NearestCentroids, code: &[i8]) -> Work {
        let (level, thresholds) = (&self.ivf.cells.points, &[nearest.point_threshold(rule.point_raise)]);
        let probes = Probes { codes: code, thresholds, width: code.len() };
        let visits =
            self.visits.iter().map(|&(cell, _)| (cell, self.ivf.cells.span(cell, rule.skips_spills)));
        let Some(margin) = rule.binary_margin else {
            return filter_all(ByPcaCodes { level, probes }, visits, &mut self.hits);
        };
        self.tables.set(code, margin * nearest.scale);
        let (binary, mut ahead, mut work) =
            (ByBinaryCodes::new(self.ivf, probes, &self.tables), visits.clone(), Work::default());
        for (_, blocks) in ahead.by_ref().take(CELLS_AHEAD) {
            kernels::prefetch(self.ivf.cells.binary.lines(blocks));
        }
        for ((parent, blocks), &(_, score)) in visits.zip(&self.visits) {
            let visit = Visit { parent, blocks, upcoming: ahead.next().unwrap_or_default().1 };
            work = work + binary.filter_one(&visit, 0, score, &mut self.hits);
        }
        work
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
