//! One bit for each code of a point, so that a cell with few visitors costs a sixth as much to read.
//!
//! As in RaBitQ (Gao and Long, 2024), a point's offset `r` from its cell's centre is replaced by `f s`,
//! where `s` is its signs and `f = |r|² / |r|₁`. The score is made exact for a query at the point itself.
//! Elsewhere it errs in proportion to `f` and to the query's distance, so one calibrated margin, times
//! `f`, serves all points.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice};
use rangeann_core::Result;
use rangeann_core::kernels::{self, Hit, Line, PANEL, Probes, SignProbe, halve, panel_lines};
use rangeann_core::kernels::{sign_bit, sign_lines, sign_tables, table_lines};
use rayon::prelude::*;

use super::cells::{Cells, Level};
use super::sweep::{BySketches, Filter};
use crate::Index;
use crate::buffer::{Buffer, BufferMut};
use crate::gather::Work;

/// Estimates are twice a score. They stay within this, and an empty slot is below it.
const LIMIT: i32 = (1 << 29) - 256;

/// Signs are less to read and more to compute, so they pay until this many queries share a cell.
const FEW_VISITORS: usize = 8;

/// A sign panel for each panel of points.
pub(crate) struct Signs {
    pub(crate) panels: Buffer<Line>,
    pub(crate) width: usize,
}

/// Queries as the sign filter takes them.
#[derive(Default)]
pub(crate) struct Tables {
    lines: Vec<Line>,
    /// For each query, the part of an estimate that is the same for all points.
    lifts: Vec<i32>,
}

impl Tables {
    /// The tables of many queries, each `width` codes.
    pub(crate) fn new(codes: &[i8], width: usize, margin: impl Fn(usize) -> f64 + Sync) -> Self {
        let count = codes.len() / width * table_lines(width);
        let mut lines: Vec<_> = rayon::iter::repeat_n(Line::zeroed(), count).with_min_len(4096).collect();
        let each = codes.par_chunks(width).zip(lines.par_chunks_mut(table_lines(width))).enumerate();
        let lifts =
            each.with_min_len(256).map(|(query, (code, lines))| fill(code, margin(query), lines)).collect();
        Self { lines, lifts }
    }

    /// Makes these the tables of one query.
    pub(crate) fn set(&mut self, code: &[i8], margin: f64) {
        self.lines.resize(table_lines(code.len()), Line::zeroed());
        self.lifts.clear();
        self.lifts.push(fill(code, margin, &mut self.lines));
    }

    #[inline]
    fn of(&self, query: u32, width: usize) -> &[Line] {
        &self.lines[query as usize * table_lines(width)..][..table_lines(width)]
    }
}

/// Fills the tables of one query, and returns its lift.
#[inline]
fn fill(code: &[i8], margin: f64, lines: &mut [Line]) -> i32 {
    // A product with signs is twice the sizes where they agree, less all the sizes.
    (margin.min(1e6) / 2.0).floor() as i32 + 1 - sign_tables(code, lines)
}

/// The least estimate of a point whose score is to reach `threshold`.
#[inline]
fn least_estimate(threshold: i32, cell_score: i32) -> i32 {
    threshold.saturating_sub(cell_score).saturating_mul(2).clamp(-LIMIT, LIMIT)
}

/// The bias and the codes, each 64 too high, in one lane of a panel.
fn unpack(panel: &[Line], lane: usize, codes: &mut Vec<u8>) -> i32 {
    codes.clear();
    panel[1..].iter().for_each(|line| codes.extend_from_slice(&line.0[4 * lane..][..4]));
    cast_slice::<_, i32>(&panel[..1])[lane]
}

fn encode(panel: &[Line], (centre, cell_bias): (&[u8], i32), codes: &mut Vec<u8>, out: &mut [Line]) {
    for lane in 0..PANEL {
        let bias = i64::from(unpack(panel, lane, codes)) - i64::from(cell_bias);
        let (mut squares, mut sizes, mut with_offset, mut with_signs) = (0, 0, 0, 0);
        for (at, (&code, &centre)) in codes.iter().zip(centre).enumerate() {
            let (x, offset) = (i32::from(code) - 64, i32::from(code) - i32::from(centre));
            squares += offset * offset;
            sizes += offset.abs();
            with_offset += x * offset;
            with_signs += 2 * i32::from(halve(x as i8)) * if offset > 0 { 1 } else { -1 };
            let (line, byte, bit) = sign_bit(at, lane);
            out[line].0[byte] |= u8::from(offset > 0) << bit;
        }
        let four_f = ((4 * squares + sizes / 2) / sizes.max(1)).clamp(1, 255);
        let doubled = 2 * (bias + i64::from(with_offset)) - i64::from(four_f * with_signs / 2);
        let header = match doubled.min(LIMIT.into()) {
            doubled if doubled < (-LIMIT).into() => i32::MIN,
            // Rounded up, so that the factor in the lowest byte takes nothing from the bias.
            doubled => (4 * doubled as i32 - four_f + 255) & !255 | four_f,
        };
        out[0].0[4 * lane..][..4].copy_from_slice(&header.to_ne_bytes());
    }
}

impl Signs {
    pub(crate) fn new(cells: &Level, points: &Level) -> Result<Self> {
        let (width, lines) = (points.width, sign_lines(points.width));
        let mut panels = BufferMut::<Line>::zeroed(points.slots() / PANEL * lines)?;
        let mut left = panels.as_mut();
        let tasks: Vec<_> = (0..points.parents())
            .filter_map(|cell| left.split_off_mut(..points.span(cell).len() * lines))
            .collect();
        tasks.into_par_iter().enumerate().for_each(|(cell, out)| {
            let (mut centre, mut codes) = (Vec::new(), Vec::new());
            let bias = unpack(cells.lines(cell / PANEL..cell / PANEL + 1), cell % PANEL, &mut centre);
            let each = points.lines(points.span(cell)).chunks_exact(panel_lines(width));
            each.zip(out.chunks_exact_mut(lines))
                .for_each(|(panel, out)| encode(panel, (&centre, bias), &mut codes, out));
        });
        Ok(Self { panels: panels.freeze()?, width })
    }

    #[inline]
    pub(crate) fn lines(&self, panels: Range<usize>) -> &[Line] {
        &self.panels[panels.start * sign_lines(self.width)..panels.end * sign_lines(self.width)]
    }

    /// The least margin at which the point in `slot` passes.
    pub(crate) fn margin_needed(&self, slot: usize, code: &[i8], threshold: i32, cell_score: i32) -> f64 {
        let (panel, lane) = (self.lines(slot / PANEL..slot / PANEL + 1), slot % PANEL);
        let size = |at: usize| i32::from(halve(code[at])).abs();
        let agrees = |&at: &usize| {
            let (line, byte, bit) = sign_bit(at, lane);
            (panel[line].0[byte] >> bit & 1 == 1) == (code[at] > 0)
        };
        let probe = SignProbe {
            query: 0,
            tables: &[],
            lift: 1 - (0..code.len()).map(size).sum::<i32>(),
            threshold: least_estimate(threshold, cell_score),
        };
        let sum = (0..code.len()).filter(agrees).map(size).sum();
        let header = cast_slice::<_, i32>(&panel[..1])[lane];
        2.0 * (f64::from(probe.threshold) - f64::from(probe.estimate(header, sum)))
            / f64::from((header & 255).max(1))
    }
}

/// The filter of points that goes by signs where a cell has few visitors.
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

    /// Appends the hits of one query in `panels`, given its score against their cell.
    #[inline]
    pub(crate) fn filter_one(
        &self,
        panels: Range<usize>,
        query: u32,
        cell_score: i32,
        hits: &mut Vec<Hit>,
    ) -> Work {
        let (BySketches { level, probes }, first) = (self.sketches, hits.len());
        let (code, least) = (probes.code(query), probes.thresholds[query as usize]);
        let probe = SignProbe {
            query,
            tables: self.tables.of(query, code.len()),
            lift: self.tables.lifts[query as usize],
            threshold: least_estimate(least, cell_score),
        };
        let lines = self.cells.signs.lines(panels.clone());
        kernels::active().filter_signs(lines, probe, hits);
        let mut crowded = 0;
        for hit in &mut hits[first..] {
            hit.panel += panels.start as u32;
            if hit.lanes.count_ones() > self.crowd {
                kernels::prefetch(level.lines(hit.panel as usize..hit.panel as usize + 1));
                crowded += 1;
            }
        }
        for hit in hits[first..].iter_mut().filter(|hit| hit.lanes.count_ones() > self.crowd).take(crowded) {
            let scores = level.scores_of(hit.panel as usize, code);
            hit.lanes = (0..PANEL).map(|lane| u32::from(scores[lane] >= least) << lane).sum();
        }
        Work::new(
            panels.len() * PANEL,
            size_of_val(lines) + crowded * panel_lines(code.len()) * size_of::<Line>(),
        )
    }
}

impl Filter for BySigns<'_> {
    #[inline]
    fn prefetch(&self, panels: Range<usize>, queries: &[u32]) {
        if queries.len() > FEW_VISITORS {
            return self.sketches.prefetch(panels, queries);
        }
        kernels::prefetch_scattered(self.cells.signs.lines(panels));
        for &query in queries {
            kernels::prefetch(self.sketches.probes.code(query));
            kernels::prefetch(self.tables.of(query, self.sketches.probes.width));
        }
    }

    #[inline]
    fn filter(&self, cell: usize, panels: Range<usize>, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        if queries.len() > FEW_VISITORS {
            return self.sketches.filter(cell, panels, queries, hits);
        }
        let mut work = queries.iter().fold(Work::default(), |work, &query| {
            let score = self.cells.cells.score_of(cell, self.sketches.probes.code(query));
            work + self.filter_one(panels.clone(), query, score, hits)
        });
        // The later visitors found the signs in cache.
        work.bytes -= (queries.len().saturating_sub(1) * size_of_val(self.cells.signs.lines(panels))) as u64;
        work
    }
}

#[cfg(test)]
mod tests {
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
                        slot / PANEL..slot / PANEL + 1,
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
}
