//! The `auto` search of one query on the calling thread.

use rangeann_core::Vectors;
use rangeann_core::kernels::{Hit, PANEL, Probes};
use rangeann_core::sketch::Role;

use super::nearest::Nearest;
use super::rule::{Bearing, Rule, Scores, Tier};
use super::verify::Verifier;
use crate::Index;

pub(crate) struct Single<'a> {
    index: &'a Index,
    rule: Option<Rule>,
    pub(crate) verifier: Verifier<'a>,
    nearest: Nearest<'a>,
    scores: Scores,
    parents: Vec<usize>,
    hits: Vec<Hit>,
}

impl<'a> Single<'a> {
    /// Without a rule the search is exact.
    pub(crate) fn new(index: &'a Index, rule: Option<Rule>) -> Self {
        let (scores, parents, hits) = Default::default();
        Self {
            index,
            rule,
            verifier: Verifier::new(index),
            nearest: Nearest::new(index),
            scores,
            parents,
            hits,
        }
    }

    /// Answers the one row of `query` into `self.verifier.matches`. Returns the distances computed.
    pub(crate) fn search(&mut self, query: &Vectors<'_>, mut radius: f64, limit: Option<usize>) -> u64 {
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
        let steps = match self.rule {
            Some(rule) => &[
                (&cells.groups, bearing.threshold(Tier::Groups, rule.groups)),
                (&cells.cells, bearing.threshold(Tier::Cells, rule.cells)),
                (&cells.points, bearing.point_threshold(rule.cut)),
            ][..],
            None => &[(&cells.points, bearing.lossless)],
        };
        let mut scored = 0;
        for (depth, &(level, threshold)) in steps.iter().enumerate() {
            self.parents.clear();
            if depth == 0 {
                self.parents.extend(0..level.parents());
            } else {
                self.parents.extend(self.hits.iter().flat_map(|hit| hit.points()));
            }
            self.hits.clear();
            let probes = Probes { codes: code, thresholds: &[threshold], width: code.len() };
            let span = |parent: usize| {
                if self.rule.is_some() { level.span(parent) } else { cells.span(parent, true) }
            };
            for (place, &parent) in self.parents.iter().enumerate() {
                self.parents.get(place + 1).into_iter().for_each(|&next| level.prefetch(span(next)));
                scored += span(parent).len() * PANEL;
                level.filter(span(parent), probes, &[0], &mut self.hits);
            }
        }
        scored as u64 + self.verifier.verify(query.row(0), radius, &self.hits)
    }
}
