//! The `auto` search of one query on the calling thread.

use std::ops::Range;

use rangeann_core::Vectors;
use rangeann_core::kernels::{self, Hit, PANEL, Probes};
use rangeann_core::sketch::Role;

use super::by_signs::BySigns;
use super::cells::Cells;
use super::nearest::Nearest;
use super::rule::{Bearing, Rule, Scores, Tier};
use super::signs::Tables;
use super::sweep::{BySketches, Filter, Visit};
use super::verify::Verifier;
use crate::Index;
use crate::gather::Work;

/// Cells whose signs are being loaded while one is filtered.
const CELLS_AHEAD: usize = 2;

pub(crate) struct Single<'a> {
    index: &'a Index,
    rule: Option<Rule>,
    pub(crate) verifier: Verifier<'a>,
    nearest: Nearest<'a>,
    scores: Scores,
    tables: Tables,
    /// The cells to look in, with their scores.
    visits: Vec<(usize, i32)>,
    hits: Vec<Hit>,
}

impl<'a> Single<'a> {
    /// Without a rule the search is exact.
    pub(crate) fn new(index: &'a Index, rule: Option<Rule>) -> Self {
        let (scores, tables, visits, hits) = Default::default();
        Self {
            index,
            rule,
            verifier: Verifier::new(index, true),
            nearest: Nearest::new(index),
            scores,
            tables,
            visits,
            hits,
        }
    }

    /// Answers the one row of `query` into `self.verifier.matches`.
    pub(crate) fn search(&mut self, query: &Vectors<'_>, mut radius: f64, limit: Option<usize>) -> Work {
        let cells = &self.index.cells;
        let codes = cells.sketch.encode(query, Role::Query);
        let (code, summary) = (&codes.codes, codes.summaries(cells.sketch.width).next().unwrap_or_default());
        if let Some(limit) = limit {
            radius = self.nearest.tighten(query.row(0), code, &summary, radius, limit);
        }
        let bearing = Bearing::take(
            cells,
            code,
            &summary,
            radius,
            self.rule.and_then(|rule| rule.least_radius),
            &mut self.scores,
        );
        self.hits.clear();
        let work = match self.rule {
            Some(rule) => self.route(&rule, &bearing, code) + self.filter(&rule, &bearing, code),
            None => {
                let probes = Probes { codes: code, thresholds: &[bearing.lossless], width: code.len() };
                let visits = (0..cells.points.parents()).map(|cell| (cell, cells.span(cell, true)));
                filter_all(BySketches { level: &cells.points, probes }, visits, &mut self.hits)
            }
        };
        work + self.verifier.verify(query.row(0), radius, self.hits.iter())
    }

    /// Fills `self.visits`.
    fn route(&mut self, rule: &Rule, bearing: &Bearing, code: &[i8]) -> Work {
        let Cells { groups, cells, .. } = &self.index.cells;
        let least =
            [bearing.threshold(Tier::Groups, rule.groups), bearing.threshold(Tier::Cells, rule.cells)];
        self.visits.clear();
        groups.score(groups.span(0), code, &mut self.scores.groups);
        let mut scored = groups.span(0).len();
        for (group, _) in self.scores.groups.iter().enumerate().filter(|&(_, &score)| score >= least[0]) {
            let span = cells.span(group);
            cells.score(span.clone(), code, &mut self.scores.cells);
            scored += span.len();
            for (panel, scores) in span.zip(self.scores.cells.chunks_exact(PANEL)) {
                // Most panels have no cell that passes, and this test vectorises.
                if scores.iter().fold(false, |any, &score| any | (score >= least[1])) {
                    let slots = (panel * PANEL..).zip(scores.iter().copied());
                    self.visits.extend(slots.filter(|&(_, score)| score >= least[1]));
                }
            }
        }
        Work::new(scored * PANEL, scored * size_of_val(groups.lines(0..1)))
    }

    /// Fills `self.hits` from the cells of `self.visits`.
    fn filter(&mut self, rule: &Rule, bearing: &Bearing, code: &[i8]) -> Work {
        let (level, thresholds) = (&self.index.cells.points, &[bearing.point_threshold(rule.cut)]);
        let probes = Probes { codes: code, thresholds, width: code.len() };
        let visits = self.visits.iter().map(|&(cell, _)| (cell, self.index.cells.span(cell, rule.own_only)));
        let Some(margin) = rule.margin else {
            return filter_all(BySketches { level, probes }, visits, &mut self.hits);
        };
        self.tables.set(code, margin * bearing.scale);
        let (signs, mut ahead, mut work) =
            (BySigns::new(self.index, probes, &self.tables), visits.clone(), Work::default());
        for (_, panels) in ahead.by_ref().take(CELLS_AHEAD) {
            kernels::prefetch(self.index.cells.signs.lines(panels));
        }
        for ((parent, panels), &(_, score)) in visits.zip(&self.visits) {
            let visit = Visit { parent, panels, upcoming: ahead.next().unwrap_or_default().1 };
            work = work + signs.filter_one(&visit, 0, score, &mut self.hits);
        }
        work
    }
}

/// Appends the hits in some cells' panels.
fn filter_all(
    filter: BySketches<'_>,
    visits: impl Iterator<Item = (usize, Range<usize>)>,
    hits: &mut Vec<Hit>,
) -> Work {
    let (mut visits, mut work) = (visits.peekable(), Work::default());
    while let Some((parent, panels)) = visits.next() {
        let (_, upcoming) = visits.peek().cloned().unwrap_or_default();
        filter.prefetch(upcoming.clone(), &[]);
        work = work + filter.filter(Visit { parent, panels, upcoming }, &[0], hits);
    }
    work
}
