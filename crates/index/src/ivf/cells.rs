//! The arrays of the IVF. In a file they have the names of its version 1.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytemuck::cast_slice;
use rangeann_core::kernels::{BLOCK, Line, binary_lines};
use rangeann_core::pca::{Pca, Projection};
use rangeann_core::{Metric, Result};
use serde::{Deserialize, Serialize};

use super::binary::BinaryCodes;
use super::centroids::{Centroids, MOST_TRIES};
use super::lags::Lags;
use super::level::{Level, MAX_WIDTH};
use crate::file::{Buffer, Container};
use crate::search::Technique;
use crate::store::{Shape, Store};

const LAGS: &str = "panel lags";

/// Cells, with the store that their points are in.
#[derive(Clone, Copy)]
pub(crate) struct Ivf<'a> {
    pub(crate) store: &'a Store,
    pub(crate) cells: &'a Cells,
}

/// A delta shares the first four fields with its trained segment.
pub(crate) struct Cells {
    pub(crate) pca: Arc<Pca>,
    /// The largest error of a point's code, in steps.
    pub(crate) error: f64,
    pub(crate) kind: CodeKind,
    pub(crate) centroids: Centroids,
    /// Its blocks are empty if the points have only binary codes.
    pub(crate) points: Level,
    pub(crate) binary: BinaryCodes,
    pub(crate) lags: Lags,
    /// For each cell, how many of its points are its own. They come before the spills of other cells.
    pub(crate) own: Buffer<u32>,
    /// The node in each slot of `points`.
    pub(crate) nodes: Buffer<u32>,
    /// For each cell, one past its last node. Nodes are numbered in the order of their own cells.
    pub(crate) ends: Vec<u32>,
    /// The blocks of a few nodes from all over, once a search has needed them to judge its cost.
    pub(crate) sample: OnceLock<Vec<Line>>,
}

/// What kind of code suits the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CodeKind {
    /// The code is wide, so the points keep only its binary form.
    pub(crate) binary_only: bool,
    /// It holds most of the variance, so the threshold for points that loses nothing rules out most of them.
    pub(crate) holds_most: bool,
    /// It is all zeros and there is one cell, since the rows are few or have a lookup. Every search is exact.
    pub(crate) is_blank: bool,
}

/// The part of [`Cells`] that goes in the header of an index file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AboutCells {
    #[serde(rename = "sketch")]
    pca: Arc<Pca>,
    error: f64,
    #[serde(flatten)]
    pub(crate) kind: CodeKind,
    /// Files from before this key have none, and their descent tries two coarse cells.
    tries: Option<usize>,
}

/// One past the last node of each cell.
pub(super) fn ends_of(own: &[u32]) -> Vec<u32> {
    let add = |end: &mut u32, &count: &u32| {
        *end = end.saturating_add(count);
        Some(*end)
    };
    own.iter().scan(0, add).collect()
}

impl Cells {
    /// The blocks of a cell: all of them, or just enough to cover its own points.
    #[inline]
    pub(crate) fn span(&self, cell: usize, skips_spills: bool) -> Range<usize> {
        let all = self.points.span(cell);
        if skips_spills {
            all.start..all.end.min(all.start + (self.own[cell] as usize).div_ceil(BLOCK))
        } else {
            all
        }
    }

    /// Those of its [blocks](Self::span) that may hold a node before `end`.
    #[inline]
    pub(super) fn span_before(&self, cell: usize, skips_spills: bool, end: u32) -> Range<usize> {
        let (all, own) = (self.span(cell, skips_spills), self.own_slots(cell));
        if end == u32::MAX {
            return all;
        }
        let first = if self.ends[cell] - self.own[cell] < end { all.start } else { own.end / BLOCK };
        // Spills are in the order of their nodes, unless they have lags.
        let spills = &self.nodes[own.end..all.end * BLOCK];
        let needed =
            if self.lags.is_empty() { spills.partition_point(|&node| node < end) } else { spills.len() };
        first..(own.end + needed).div_ceil(BLOCK)
    }

    /// The slots of the points that are not spills.
    #[inline]
    pub(crate) fn own_slots(&self, cell: usize) -> Range<usize> {
        let first = self.points.span(cell).start * BLOCK;
        first..first + self.own[cell] as usize
    }

    /// The own cell of `node` and its slot there, if there is such a node.
    #[inline]
    pub(crate) fn own_place(&self, node: u32) -> Option<(usize, usize)> {
        let cell = self.ends.partition_point(|&end| end <= node);
        let from_end = (self.ends.get(cell)? - node) as usize;
        Some((cell, self.own_slots(cell).end - from_end))
    }

    #[inline]
    pub(crate) fn has_point_codes(&self) -> bool {
        !self.kind.binary_only
    }

    /// Whether a search that goes `without` some technique filters the points by their binary codes.
    #[inline]
    pub(super) fn goes_by_binary(&self, without: Option<Technique>) -> bool {
        self.kind.binary_only || without != Some(Technique::BinaryCodes)
    }

    pub(crate) fn about(&self) -> AboutCells {
        AboutCells {
            pca: Arc::clone(&self.pca),
            error: self.error,
            kind: self.kind,
            tries: Some(self.centroids.tries),
        }
    }

    /// The arrays of the code and the centroids, which a delta does not store.
    pub(crate) fn shared_arrays(&self) -> [(&'static str, &[u8]); 6] {
        [
            ("sketch centre", cast_slice(&self.pca.mean)),
            ("sketch projection", cast_slice(self.pca.projection.floats())),
            ("group starts", self.centroids.coarse.starts.bytes()),
            ("group panels", self.centroids.coarse.blocks.bytes()),
            ("cell starts", self.centroids.cells.starts.bytes()),
            ("cell panels", self.centroids.cells.blocks.bytes()),
        ]
    }

    pub(crate) fn own_arrays(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        let lags = (!self.lags.is_empty()).then(|| (LAGS, self.lags.0.bytes()));
        [
            ("point starts", self.points.starts.bytes()),
            ("point panels", self.points.blocks.bytes()),
            ("sign panels", self.binary.blocks.bytes()),
            ("cell sizes", self.own.bytes()),
            ("point nodes", self.nodes.bytes()),
        ]
        .into_iter()
        .chain(lags)
    }

    pub(crate) fn read(
        file: &Container,
        AboutCells { pca, error, kind, tries }: AboutCells,
        Shape { metric, dim, nodes, .. }: Shape,
    ) -> Result<Self> {
        let mut pca = Arc::unwrap_or_clone(pca);
        let (width, tries) = (pca.width, tries.unwrap_or(2));
        if pca.metric != metric || pca.step <= 0.0 || error < 0.0 || !(1..=MOST_TRIES).contains(&tries) {
            return Err(file.damaged("its header contradicts itself"));
        }
        if metric == Metric::Hamming && !kind.is_blank || kind.is_blank && !kind.binary_only {
            return Err(file.damaged("its header contradicts itself"));
        }
        if !(8..=MAX_WIDTH).contains(&width) || !width.is_multiple_of(8) {
            return Err(file.damaged("its PCA codes have an impossible width"));
        }
        pca.mean = file.array("sketch centre", dim)?.to_vec();
        pca.projection = Projection::new(file.array("sketch projection", dim * width)?.to_vec(), width);
        let coarse = Level::read(file, "group", 1, width, true)?;
        let cells = Level::read(file, "cell", coarse.slots(), width, true)?;
        Self::read_points(file, (Arc::new(pca), error, kind, Centroids { coarse, cells, tries }), nodes)
    }

    /// Those of a delta of this segment, which has so many `nodes`.
    pub(crate) fn read_delta(&self, file: &Container, nodes: usize) -> Result<Self> {
        Self::read_points(file, (Arc::clone(&self.pca), self.error, self.kind, self.centroids.clone()), nodes)
    }

    fn read_points(
        file: &Container,
        (pca, error, kind, centroids): (Arc<Pca>, f64, CodeKind, Centroids),
        count: usize,
    ) -> Result<Self> {
        let (width, cells) = (pca.width, centroids.cells.slots());
        let points = Level::read(file, "point", cells, width, !kind.binary_only)?;
        let (own, nodes) = (file.array("cell sizes", cells)?, file.array("point nodes", points.slots())?);
        let fits = |(cell, &own): (usize, &u32)| own as usize <= points.span(cell).len() * BLOCK;
        let total = own.iter().map(|&own| own as usize).sum::<usize>();
        if !own.iter().enumerate().all(fits) || (total != count && !kind.is_blank) {
            return Err(file.damaged("its cell sizes do not add up"));
        }
        let binary = BinaryCodes {
            blocks: file.array("sign panels", points.slots() / BLOCK * binary_lines(width))?,
            width,
        };
        let lags = Lags(if file.has(LAGS) {
            file.array(LAGS, points.slots() / BLOCK)?
        } else {
            Buffer::copy_of(&[])?
        });
        let (ends, sample) = (ends_of(&own), OnceLock::new());
        Ok(Self { pca, error, kind, centroids, points, binary, lags, own, nodes, ends, sample })
    }
}
