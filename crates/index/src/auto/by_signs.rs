//! The filter of points that goes by their signs, and falls back on sketches where many pass.

use std::ops::Range;

use rangeann_core::kernels::{self, Hit, Line, PANEL, Probes, SignProbe, panel_lines};

use super::cells::Cells;
use super::route::Route;
use super::signs::Tables;
use super::sweep::{BySketches, Filter, Visit};
use crate::Index;
use crate::gather::Work;

/// Visitors of a cell that are filtered together: the first few, which show how dense it is, and the rest.
const TRIAL: usize = 4;
const MOST: usize = 32;

/// Once one panel in so many has a hit, the signs rule out too little, and sketches take over the cell.
const DENSE: usize = 4;

pub(crate) struct BySigns<'a> {
    cells: &'a Cells,
    sketches: BySketches<'a>,
    tables: &'a Tables,
    /// When more points of a panel pass, its sketches are less to read than their codes.
    crowd: u32,
}

impl<'a> BySigns<'a> {
    pub(crate) fn new(index: &'a Index, probes: Probes<'a>, tables: &'a Tables) -> Self {
        let crowd = (size_of::<Line>() * panel_lines(probes.width) / index.store.code_stride()) as u32;
        Self {
            cells: &index.cells,
            sketches: BySketches { level: &index.cells.points, probes },
            tables,
            crowd,
        }
    }

    #[inline]
    fn probe(&self, query: u32, cell_score: i32) -> SignProbe<'_> {
        let Probes { thresholds, width, .. } = self.sketches.probes;
        self.tables.probe(query, width, thresholds[query as usize], cell_score)
    }

    /// Appends the hits of one query in a cell, given its score against that cell.
    #[inline]
    pub(crate) fn filter_one(&self, visit: &Visit, query: u32, cell_score: i32, hits: &mut Vec<Hit>) -> Work {
        let bytes = size_of_val(self.cells.signs.lines(visit.panels.clone()));
        Work::new(0, bytes) + self.filter_probes(visit, &[self.probe(query, cell_score)], hits)
    }

    /// The work leaves out reading the signs.
    #[inline]
    fn filter_probes(&self, visit: &Visit, visitors: &[SignProbe<'_>], hits: &mut Vec<Hit>) -> Work {
        let (BySketches { level, probes }, signs, first) = (self.sketches, &self.cells.signs, hits.len());
        let (panels, upcoming) = (&visit.panels, signs.lines(visit.upcoming.clone()));
        kernels::active().filter_signs(signs.lines(panels.clone()), visitors, upcoming, hits);
        let mut crowded = 0;
        for hit in &mut hits[first..] {
            hit.panel += panels.start as u32;
            if hit.lanes.count_ones() > self.crowd {
                kernels::prefetch(level.lines(hit.panel as usize..hit.panel as usize + 1));
                crowded += 1;
            }
        }
        for hit in hits[first..].iter_mut().filter(|hit| hit.lanes.count_ones() > self.crowd).take(crowded) {
            let scores = level.scores_of(hit.panel as usize, probes.code(hit.query));
            let least = probes.thresholds[hit.query as usize];
            hit.lanes = (0..PANEL).map(|lane| u32::from(scores[lane] >= least) << lane).sum();
        }
        Work::new(
            panels.len() * PANEL * visitors.len(),
            crowded * panel_lines(probes.width) * size_of::<Line>(),
        )
    }
}

/// The filter of a batch that goes along a route, which has the score of each visitor against its cell.
pub(crate) struct Along<'a>(pub(crate) BySigns<'a>, pub(crate) &'a Route);

impl Filter for Along<'_> {
    #[inline]
    fn prefetch(&self, _: Range<usize>, queries: &[u32]) {
        for &query in queries.iter().take(TRIAL) {
            kernels::prefetch(self.0.tables.of(query, self.0.sketches.probes.width));
        }
    }

    #[inline]
    fn filter(&self, mut visit: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        let (Self(signs, route), first) = (self, hits.len());
        let scores = route.visitors(visit.parent).1;
        let mut work = Work::new(0, size_of_val(signs.cells.signs.lines(visit.panels.clone())));
        let (mut visitors, mut done) = ([SignProbe::default(); MOST], 0);
        while let rest @ [_, ..] = &queries[done..] {
            if rest.len() >= TRIAL && DENSE * (hits.len() - first) > visit.panels.len() * done {
                return work + signs.sketches.filter(visit, rest, hits);
            }
            let part = &rest[..rest.len().min(if done == 0 { TRIAL } else { MOST })];
            for ((visitor, &query), &score) in visitors.iter_mut().zip(part).zip(&scores[done..]) {
                *visitor = signs.probe(query, score);
            }
            done += part.len();
            self.prefetch(0..0, &queries[done..]);
            work = work + signs.filter_probes(&visit, &visitors[..part.len()], hits);
            visit.upcoming = 0..0;
        }
        work
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rangeann_core::sketch::Role;
    use rangeann_core::testing::cloud;
    use rangeann_core::{Metric, Silent, Vectors};

    use super::*;
    use crate::BuildOptions;

    #[test]
    fn a_query_at_a_point_needs_no_margin_and_the_filter_agrees_with_the_margin_needed() {
        for dim in [5, 40, 100] {
            let base = Vectors::new(cloud(500, dim, 1), dim).unwrap();
            let index = Index::arrange(&base, Metric::Euclidean, &BuildOptions::default(), &Silent).unwrap();
            let Cells { sketch, cells, points, signs, nodes, .. } = &index.cells;
            let code_of = |node| sketch.encode(&index.store.select([node].into_iter()), Role::Point).codes;
            for (slot, &node) in nodes.iter().enumerate().filter(|&(_, &node)| node < 500) {
                let needed = |code: &[i8]| {
                    let cell = cells.score_of(points.parent_of(slot), code);
                    (signs.margin_needed(slot, code, points.score_of(slot, code), cell), cell)
                };
                assert!(needed(&code_of(node)).0 <= 0.0, "{dim} {slot}");

                let code = &code_of((node + 1) % 500);
                let (margin, cell) = needed(code);
                let passes = |margin: f64| {
                    let probes =
                        Probes { codes: code, thresholds: &[points.score_of(slot, code)], width: code.len() };
                    let (tables, mut hits) = (Tables::new(code, code.len(), |_| margin), Vec::new());
                    BySigns { crowd: PANEL as u32, ..BySigns::new(&index, probes, &tables) }.filter_one(
                        &Visit {
                            parent: points.parent_of(slot),
                            panels: slot / PANEL..slot / PANEL + 1,
                            upcoming: 0..0,
                        },
                        0,
                        cell,
                        &mut hits,
                    );
                    hits.iter().flat_map(|hit| hit.points()).any(|point| point == slot)
                };
                assert!(passes(margin + 4.0) && !passes(margin - 4.0), "{dim} {slot} {margin}");
            }
        }
    }

    #[test]
    fn visitors_of_a_cell_get_what_each_would_alone_until_it_proves_dense() {
        let base = Vectors::new(cloud(3000, 40, 2), 40).unwrap();
        let index = Index::arrange(&base, Metric::Euclidean, &BuildOptions::default(), &Silent).unwrap();
        let Cells { sketch, cells, points, .. } = &index.cells;
        let (width, queries) = (sketch.width, Vec::from_iter(0..75));
        let codes = sketch.encode(&base.slice(0..queries.len()), Role::Query).codes;
        let tables = Tables::new(&codes, width, |_| 0.0);
        let visit = || Visit { parent: 0, panels: points.span(0), upcoming: points.span(1) };
        let sorted =
            |hits: Vec<Hit>| BTreeSet::from_iter(hits.iter().map(|hit| (hit.query, hit.panel, hit.lanes)));
        for is_dense in [false, true] {
            // Every query asks for the score of a point, or only every tenth does.
            let threshold =
                |(query, code)| if is_dense || query % 10 == 9 { points.score_of(0, code) } else { i32::MAX };
            let thresholds = &Vec::from_iter(codes.chunks(width).enumerate().map(threshold));
            let signs = BySigns::new(&index, Probes { codes: &codes, thresholds, width }, &tables);
            let (mut together, mut expected) = (Vec::new(), Vec::new());
            let everyone = Probes { thresholds: &[i32::MIN; 75], ..signs.sketches.probes };
            let route = Route::find(&index.cells, [everyone; 2], &queries, usize::MAX).unwrap();
            Along(BySigns { ..signs }, &route).filter(visit(), &queries, &mut together);
            let (alone, rest) = queries.split_at(if is_dense { TRIAL } else { queries.len() });
            for &query in alone {
                signs.filter_one(
                    &visit(),
                    query,
                    cells.score_of(0, signs.sketches.probes.code(query)),
                    &mut expected,
                );
            }
            signs.sketches.filter(visit(), rest, &mut expected);
            assert!(!expected.is_empty());
            assert_eq!(sorted(together), sorted(expected));
        }
    }
}
