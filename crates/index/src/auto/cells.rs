//! What the `auto` search scans: three levels of sketch panels, for groups, cells and points.
//!
//! Each slot of one level is a parent in the next, so one routine serves all three.

use std::ops::Range;

use bytemuck::cast_slice;
use rangeann_core::Result;
use rangeann_core::kernels::{self, Line, PANEL, panel_lines, sign_lines};
use rangeann_core::sketch::Sketch;
use serde::{Deserialize, Serialize};

use super::signs::Signs;
use crate::buffer::Buffer;
use crate::container::Container;

/// The most codes in a sketch.
pub(crate) const MAX_WIDTH: usize = 256;

pub(crate) struct Level {
    pub(crate) panels: Buffer<Line>,
    /// Parent `p` has the panels `starts[p]..starts[p + 1]`.
    pub(crate) starts: Buffer<u32>,
    pub(crate) width: usize,
}

impl Level {
    pub(crate) fn parents(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn slots(&self) -> usize {
        self.starts[self.parents()] as usize * PANEL
    }

    #[inline]
    pub(crate) fn span(&self, parent: usize) -> Range<usize> {
        self.starts[parent] as usize..self.starts[parent + 1] as usize
    }

    #[inline]
    pub(crate) fn lines(&self, panels: Range<usize>) -> &[Line] {
        &self.panels[panels.start * panel_lines(self.width)..panels.end * panel_lines(self.width)]
    }

    /// Replaces `scores` with those of the slots in `panels`.
    #[inline]
    pub(crate) fn score(&self, panels: Range<usize>, code: &[i8], scores: &mut Vec<i32>) {
        scores.resize(panels.len() * PANEL, 0);
        kernels::active().score_panels(self.lines(panels), code, scores);
    }

    #[inline]
    pub(crate) fn scores_of(&self, panel: usize, code: &[i8]) -> [i32; PANEL] {
        let mut scores = [0; PANEL];
        kernels::active().score_panels(self.lines(panel..panel + 1), code, &mut scores);
        scores
    }

    #[inline]
    pub(crate) fn score_of(&self, slot: usize, code: &[i8]) -> i32 {
        self.scores_of(slot / PANEL, code)[slot % PANEL]
    }

    /// Writes the codes in `slot`, each 64 too high, and returns its bias.
    #[inline]
    pub(crate) fn unpack(&self, slot: usize, codes: &mut [i16]) -> i32 {
        let (panel, lane) = (self.lines(slot / PANEL..slot / PANEL + 1), slot % PANEL);
        for (codes, line) in codes.as_chunks_mut::<4>().0.iter_mut().zip(&panel[1..]) {
            *codes = line.0.as_chunks::<4>().0[lane].map(i16::from);
        }
        cast_slice::<_, i32>(&panel[..1])[lane]
    }

    pub(crate) fn parent_of(&self, slot: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= slot / PANEL) - 1
    }

    fn read(file: &Container, name: &str, parents: usize, width: usize) -> Result<Self> {
        let starts = file.array::<u32>(&format!("{name} starts"), parents + 1)?;
        if !starts.is_sorted() {
            return Err(file.damaged(format!("its {name} starts are out of order")));
        }
        let panels = file.array(&format!("{name} panels"), starts[parents] as usize * panel_lines(width))?;
        Ok(Self { panels, starts, width })
    }
}

pub(crate) struct Cells {
    pub(crate) sketch: Sketch,
    /// The largest error of a point's code, in steps.
    pub(crate) error: f64,
    pub(crate) groups: Level,
    pub(crate) cells: Level,
    pub(crate) points: Level,
    pub(crate) signs: Signs,
    /// For each cell, how many of its points have it as their first cell. They come first.
    pub(crate) own: Buffer<u32>,
    /// The node in each slot of `points`.
    pub(crate) nodes: Buffer<u32>,
}

/// The part of [`Cells`] that goes in the header of an index file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AboutCells {
    sketch: Sketch,
    error: f64,
}

impl Cells {
    /// The panels of a cell: all of them, or just enough to cover its own points.
    #[inline]
    pub(crate) fn span(&self, cell: usize, own_only: bool) -> Range<usize> {
        let all = self.points.span(cell);
        if own_only {
            all.start..all.end.min(all.start + (self.own[cell] as usize).div_ceil(PANEL))
        } else {
            all
        }
    }

    /// The slots of the points that have `cell` as their first.
    #[inline]
    pub(crate) fn own_slots(&self, cell: usize) -> Range<usize> {
        let first = self.points.span(cell).start * PANEL;
        first..first + self.own[cell] as usize
    }

    pub(crate) fn about(&self) -> AboutCells {
        AboutCells { sketch: self.sketch.clone(), error: self.error }
    }

    pub(crate) fn arrays(&self) -> [(&'static str, &[u8]); 11] {
        [
            ("sketch centre", cast_slice(&self.sketch.centre)),
            ("sketch projection", cast_slice(&self.sketch.projection)),
            ("group starts", self.groups.starts.bytes()),
            ("group panels", self.groups.panels.bytes()),
            ("cell starts", self.cells.starts.bytes()),
            ("cell panels", self.cells.panels.bytes()),
            ("point starts", self.points.starts.bytes()),
            ("point panels", self.points.panels.bytes()),
            ("sign panels", self.signs.panels.bytes()),
            ("cell sizes", self.own.bytes()),
            ("point nodes", self.nodes.bytes()),
        ]
    }

    pub(crate) fn read(
        file: &Container,
        AboutCells { mut sketch, error }: AboutCells,
        dim: usize,
    ) -> Result<Self> {
        let width = sketch.width;
        if !(8..=MAX_WIDTH).contains(&width) || !width.is_multiple_of(8) {
            return Err(file.damaged("its sketch has an impossible width"));
        }
        sketch.centre = file.array("sketch centre", dim)?.to_vec();
        sketch.projection = file.array("sketch projection", dim * width)?.to_vec();
        let groups = Level::read(file, "group", 1, width)?;
        let cells = Level::read(file, "cell", groups.slots(), width)?;
        let points = Level::read(file, "point", cells.slots(), width)?;
        let (own, nodes) =
            (file.array("cell sizes", cells.slots())?, file.array("point nodes", points.slots())?);
        let signs =
            Signs { panels: file.array("sign panels", points.slots() / PANEL * sign_lines(width))?, width };
        Ok(Self { sketch, error, groups, cells, points, signs, own, nodes })
    }
}
