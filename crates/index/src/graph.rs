//! A directed graph as rows of equal length.

use rangeann_core::kernels;

/// Fills the end of a row that has fewer edges than places.
pub(crate) const NO_EDGE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(crate) struct Graph<'a> {
    pub(crate) edges: &'a [u32],
    /// Places in each row.
    pub(crate) stride: usize,
    /// Places in each row that are read.
    width: usize,
}

impl<'a> Graph<'a> {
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
