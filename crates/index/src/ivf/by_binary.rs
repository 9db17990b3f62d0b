//! The filter of points that goes by their binary codes, and falls back on PCA codes where many pass.
//!
//! Without the fall-back, a cell that is full of matches would be scored twice.

use std::ops::Range;

use rangeann_core::kernels::{
    self, BLOCK, Hit, Lagging, Line, Listed, MOST_LAGGING, Probes, binary_lines, block_lines,
};

use super::binary::{Tables, least_estimate};
use super::cells::{Cells, Ivf};
use super::lags::Demand;
use super::route::Route;
use super::router::Stop;
use super::scan::{ByPcaCodes, Filter, Visit};
use crate::search::Work;

/// Visitors of a cell that are filtered together: the first few, which show how dense it is, and the rest. With lags a
/// few read too little of a cell to show that.
const TRIAL: usize = 4;
const MOST: usize = MOST_LAGGING;

/// Once one block in so many has a hit, binary codes rule out too little, and PCA codes take over.
const DENSE: usize = 4;

/// A lone query reads this many cells by turns. Memory serves several streams faster than it does one.
const STREAMS: usize = 8;

pub(crate) struct ByBinaryCodes<'a> {
    cells: &'a Cells,
    by_pca: ByPcaCodes<'a>,
    tables: &'a Tables,
    /// When more points of a block pass, its PCA codes are less to read than their 8-bit codes.
    crowd: u32,
}

impl<'a> ByBinaryCodes<'a> {
    pub(crate) fn new(ivf: Ivf<'a>, probes: Probes<'a>, tables: &'a Tables) -> Self {
        let crowd = size_of::<Line>() * block_lines(probes.width) / ivf.store.code_stride();
        let crowd = if ivf.cells.has_point_codes() { crowd } else { BLOCK } as u32;
        Self { cells: ivf.cells, by_pca: ByPcaCodes { level: &ivf.cells.points, probes }, tables, crowd }
    }

    /// Appends the hits of the only query in the cells that it `stops` at. `listed` is working memory.
    #[inline]
    pub(crate) fn filter_alone(
        &self,
        (stops, demand): (&[Stop], Demand),
        skips_spills: bool,
        listed: &mut Vec<Listed>,
        hits: &mut Vec<Hit>,
    ) -> Work {
        let (Cells { binary, lags, .. }, first) = (self.cells, hits.len());
        let count = kernels::active().vectorised(
            #[inline(always)]
            || {
                let least = self.by_pca.probes.thresholds[0];
                let span = |stop: &Stop| self.cells.span(stop.cell as usize, skips_spills);
                if lags.is_empty() {
                    return list_by_turns(stops, least, span, listed);
                }
                let mut end = 0;
                for stop in stops {
                    let blocks = lags.within(span(stop), demand.spare(stop.score));
                    end = list_run(blocks, least_estimate(least, stop.score), listed, end);
                }
                end
            },
        );
        let listed = &listed[..count];
        kernels::active().filter_listed(&binary.blocks, listed, &self.tables.probe(), hits);
        let bytes = listed.len() * binary_lines(binary.width) * size_of::<Line>();
        Work::new(listed.len() * BLOCK, bytes) + self.thin_crowds(&mut hits[first..])
    }

    /// Filters for up to `MOST` `queries`, given their `scores` against the cell. The work leaves out reading the
    /// binary codes.
    #[inline]
    fn filter_some(
        &self,
        visit: &Visit,
        (queries, scores): (&[u32], &[i32]),
        demands: &[Demand],
        hits: &mut Vec<Hit>,
    ) -> Work {
        let (Cells { binary, lags, .. }, first) = (self.cells, hits.len());
        let (Probes { thresholds: points, width, .. }, mut thresholds) = (self.by_pca.probes, [0; MOST]);
        for ((threshold, &query), &score) in thresholds.iter_mut().zip(queries).zip(scores) {
            *threshold = least_estimate(points[query as usize], score);
        }
        let probes = self.tables.probes(width, queries, &thresholds);
        let (blocks, upcoming) = (binary.lines(visit.blocks.clone()), binary.lines(visit.upcoming.clone()));
        let read = if lags.is_empty() {
            kernels::active().filter_binary(blocks, probes, upcoming, hits);
            visit.blocks.len() * queries.len()
        } else {
            let mut spares = [0; MOST];
            for ((spare, &query), &score) in spares.iter_mut().zip(queries).zip(scores) {
                *spare = demands[query as usize].spare(score);
            }
            let run = Lagging { blocks, lags: &lags.0[visit.blocks.clone()], spares: &spares, upcoming };
            kernels::active().filter_lagging(run, probes, hits)
        };
        hits[first..].iter_mut().for_each(|hit| hit.block += visit.blocks.start as u32);
        Work::new(read * BLOCK, 0) + self.thin_crowds(&mut hits[first..])
    }

    /// Filters each crowded hit again, by its PCA codes.
    #[inline]
    fn thin_crowds(&self, hits: &mut [Hit]) -> Work {
        let (ByPcaCodes { level, probes }, mut crowded) = (self.by_pca, 0);
        let is_crowded = |hit: &Hit| hit.lanes.count_ones() > self.crowd;
        for hit in hits.iter().filter(|hit| is_crowded(hit)) {
            kernels::prefetch(level.lines(hit.block as usize..hit.block as usize + 1));
            crowded += 1;
        }
        for hit in hits.iter_mut().filter(|hit| is_crowded(hit)).take(crowded) {
            let scores = level.scores_of(hit.block as usize, probes.code(hit.query));
            let least = probes.thresholds[hit.query as usize];
            hit.lanes = (0..BLOCK).map(|lane| u32::from(scores[lane] >= least) << lane).sum();
        }
        Work::new(0, crowded * block_lines(probes.width) * size_of::<Line>())
    }
}

/// Lists the blocks that `span` gives for each of `stops`, where a point must score `least`. Gives their number.
#[inline(always)]
fn list_by_turns(
    stops: &[Stop],
    least: i32,
    span: impl Fn(&Stop) -> Range<usize>,
    listed: &mut Vec<Listed>,
) -> usize {
    let mut end = 0;
    for stops in stops.chunks(STREAMS) {
        let (mut streams, mut longest) = ([(Listed::default(), 0); STREAMS], 0);
        for (stream, stop) in streams.iter_mut().zip(stops) {
            let blocks = span(stop);
            let first = Listed { block: blocks.start as u32, threshold: least_estimate(least, stop.score) };
            (*stream, longest) = ((first, blocks.len() as u32), longest.max(blocks.len()));
        }
        let room = room(listed, end + longest * STREAMS);
        for step in 0..longest as u32 {
            for (first, blocks) in streams {
                room[end] = Listed { block: first.block + step, ..first };
                end += usize::from(step < blocks);
            }
        }
    }
    end
}

/// Lists `blocks` from `end` on, and gives the new end. They are mostly one or two, so it writes a fixed number.
#[inline(always)]
fn list_run(blocks: Range<usize>, threshold: i32, listed: &mut Vec<Listed>, end: usize) -> usize {
    let room = &mut room(listed, end + blocks.len() + STREAMS)[end..];
    // As whole words, a run of entries is one sum of vectors.
    let word = |block: usize, threshold| bytemuck::cast::<_, u64>(Listed { block: block as u32, threshold });
    for (at, run) in
        room.as_chunks_mut::<STREAMS>().0.iter_mut().take(blocks.len().div_ceil(STREAMS)).enumerate()
    {
        kernels::one_turn_at_a_time();
        let first = word(blocks.start + at * STREAMS, threshold);
        *run = bytemuck::cast(std::array::from_fn::<_, STREAMS, _>(|step| first.wrapping_add(word(step, 0))));
    }
    end + blocks.len()
}

#[inline(always)]
fn room(listed: &mut Vec<Listed>, least: usize) -> &mut [Listed] {
    if listed.len() < least {
        listed.resize(2 * least, Listed::default());
    }
    listed
}

/// The filter of a batch that goes along a route, which has the score of each visitor against its cell.
pub(crate) struct Along<'a>(pub(crate) ByBinaryCodes<'a>, pub(crate) &'a Route);

impl Filter for Along<'_> {
    #[inline]
    fn prefetch(&self, _: Range<usize>, queries: &[u32]) {
        for &query in queries.iter().take(TRIAL) {
            kernels::prefetch(self.0.tables.of(query, self.0.by_pca.probes.width));
        }
    }

    #[inline]
    fn filter(&self, mut visit: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        let (Self(binary, route), first) = (self, hits.len());
        let (scores, lags) = (route.visitors(visit.parent).1, &binary.cells.lags);
        let mut work = Work::new(0, size_of_val(binary.cells.binary.lines(visit.blocks.clone())));
        let mut done = 0;
        while let rest @ [_, ..] = &queries[done..] {
            let is_dense = DENSE * (hits.len() - first) > visit.blocks.len() * done;
            if rest.len() >= TRIAL && is_dense && binary.cells.has_point_codes() {
                return work + binary.by_pca.filter(visit, rest, hits);
            }
            let part = done..done + rest.len().min(if done == 0 && lags.is_empty() { TRIAL } else { MOST });
            done = part.end;
            self.prefetch(0..0, &queries[done..]);
            work = work
                + binary.filter_some(&visit, (&queries[part.clone()], &scores[part]), &route.demands, hits);
            visit.upcoming = 0..0;
        }
        work
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rangeann_core::Vectors;
    use rangeann_core::pca::Role;
    use rangeann_testing::cloud;

    use super::*;
    use crate::ivf::build::tests::build;
    use crate::ivf::width::{Limits, Position};

    #[test]
    fn a_query_at_a_point_needs_no_margin_and_the_filter_agrees_with_the_margin_needed() {
        for dim in [5, 40, 100] {
            let base = Vectors::new(cloud(500, dim, 1), dim).unwrap();
            let built = build(&base);
            let ivf = Ivf { store: &built.0, cells: &built.1 };
            let (Cells { pca, points, binary, nodes, .. }, cells) = (ivf.cells, &ivf.cells.centroids.cells);
            let code_of = |node| pca.encode(&ivf.store.select([node].into_iter()), Role::Point).codes;
            for (slot, &node) in nodes.iter().enumerate().filter(|&(_, &node)| node < 500) {
                let needed = |code: &[i8]| {
                    let cell = cells.score_of(points.parent_of(slot), code);
                    (binary.guess(slot, code, cell).margin_needed(points.score_of(slot, code)), cell)
                };
                assert!(needed(&code_of(node)).0 <= 0.0, "{dim} {slot}");

                let code = &code_of((node + 1) % 500);
                let (margin, cell) = needed(code);
                let passes = |margin: f64| {
                    let probes =
                        Probes { codes: code, thresholds: &[points.score_of(slot, code)], width: code.len() };
                    let (tables, mut hits) = (Tables::new(code, code.len(), |_| margin), Vec::new());
                    ByBinaryCodes { crowd: BLOCK as u32, ..ByBinaryCodes::new(ivf, probes, &tables) }
                        .filter_alone(
                            (
                                &[Stop { cell: points.parent_of(slot) as u32, score: cell }],
                                Demand { least: cell, in_full: cell },
                            ),
                            false,
                            &mut Vec::new(),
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
        let built = build(&base);
        let ivf = Ivf { store: &built.0, cells: &built.1 };
        let (Cells { pca, points, .. }, cells) = (ivf.cells, &ivf.cells.centroids.cells);
        let (width, encoded) = (pca.width, pca.encode_queries(&base.slice(0..75)));
        let codes = encoded.codes.clone();
        let tables = Tables::new(&codes, width, |_| 0.0);
        let visit = || Visit { parent: 0, blocks: points.span(0), upcoming: points.span(1) };
        let sorted =
            |hits: Vec<Hit>| BTreeSet::from_iter(hits.iter().map(|hit| (hit.query, hit.block, hit.lanes)));
        for is_dense in [false, true] {
            // Every query asks for the score of a point, or only every tenth does.
            let threshold =
                |(query, code)| if is_dense || query % 10 == 9 { points.score_of(0, code) } else { i32::MAX };
            let thresholds = &Vec::from_iter(codes.chunks(width).enumerate().map(threshold));
            let binary = ByBinaryCodes::new(ivf, Probes { codes: &codes, thresholds, width }, &tables);
            let (mut together, mut expected) = (Vec::new(), Vec::new());
            let route = Route::find(
                ivf.cells,
                (&|_, _: &Position| Some(Limits::CLOSED.in_all_cells()), true),
                &encoded,
                &[1.0; 75],
                usize::MAX,
            )
            .unwrap();
            // A cell's visitors come in no particular order.
            let queries = route.visitors(0).0;
            Along(ByBinaryCodes { ..binary }, &route).filter(visit(), queries, &mut together);
            let (alone, rest) = queries.split_at(if is_dense { TRIAL } else { queries.len() });
            for &query in alone {
                let score = cells.score_of(0, binary.by_pca.probes.code(query));
                binary.filter_some(&visit(), (&[query], &[score]), &[], &mut expected);
            }
            binary.by_pca.filter(visit(), rest, &mut expected);
            assert!(!expected.is_empty());
            assert_eq!(sorted(together), sorted(expected));
        }
    }
}
