//! A directed graph as rows of equal length.

use rangeann_core::{Result, kernels};
use rayon::prelude::*;

use crate::file::{Buffer, Container};

/// The most edges that a node may have.
pub(super) const MAX_DEGREE: usize = 1024;

/// Fills the end of a row that has fewer edges than places.
pub(crate) const NO_EDGE: u32 = u32::MAX;

/// A finished graph between the nodes of a store.
#[derive(Clone)]
pub(crate) struct Graph {
    pub(super) rows: Buffer<u32>,
    pub(super) degree: usize,
    /// The node at which searches start.
    pub(crate) start: u32,
}

impl Graph {
    /// Its name in a file.
    pub(crate) const ARRAY: &str = "edges";

    pub(crate) fn read(file: &Container, nodes: usize, degree: usize, start: u32) -> Result<Self> {
        if start as usize >= nodes || !(1..=MAX_DEGREE).contains(&degree) {
            return Err(file.damaged("its header contradicts itself"));
        }
        Ok(Self { rows: file.array(Self::ARRAY, nodes * degree)?, degree, start })
    }

    /// Whether each row holds nodes, and then only padding.
    pub(crate) fn is_sound(&self, nodes: usize) -> bool {
        self.rows
            .par_chunks(self.degree)
            .all(|row| row[..degree(row)].iter().all(|&edge| (edge as usize) < nodes))
    }

    pub(crate) fn array(&self) -> (&'static str, &[u8]) {
        (Self::ARRAY, self.rows.bytes())
    }

    pub(super) fn edges(&self) -> Edges<'_> {
        Edges::new(&self.rows, self.degree)
    }
}

/// The edges of a graph that is finished or still being built.
#[derive(Clone, Copy)]
pub(crate) struct Edges<'a> {
    pub(crate) edges: &'a [u32],
    /// Places in each row.
    pub(crate) stride: usize,
    /// Places in each row that are read.
    width: usize,
}

impl<'a> Edges<'a> {
    pub(crate) fn new(edges: &'a [u32], stride: usize) -> Self {
        Self { edges, stride, width: stride }
    }

    /// The same graph with only the first `width` edges of each node.
    pub(crate) fn narrowed(self, width: usize) -> Self {
        Self { width: width.min(self.stride), ..self }
    }

    /// A node's whole row, padding included.
    #[inline]
    pub(crate) fn row(&self, node: u32) -> &'a [u32] {
        &self.edges[node as usize * self.stride..][..self.width]
    }

    pub(crate) fn neighbours(&self, node: u32) -> &'a [u32] {
        let row = self.row(node);
        &row[..degree(row)]
    }

    #[inline]
    pub(crate) fn prefetch(&self, node: u32) {
        kernels::prefetch(self.row(node));
    }
}

/// The number of edges in a row.
#[inline]
pub(crate) fn degree(row: &[u32]) -> usize {
    row.iter().filter(|&&edge| edge != NO_EDGE).count()
}
