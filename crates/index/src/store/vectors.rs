//! The vectors of an index. Each distinct vector is stored once, as a node, with the ids of its copies.

use std::ops::Range;

use rangeann_core::sort::sort_neighbors;
use rangeann_core::{Element, MAX_DIM, Metric, Neighbor, Result, Row, Rows, Vectors, kernels};
use serde::{Deserialize, Serialize};

use super::quantise::{Grid, Quantised, padded};
use crate::file::{Buffer, Container};

/// The part of a store that goes in the header of an index file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub(crate) metric: Metric,
    pub(crate) element: Element,
    pub(crate) dim: usize,
    pub(crate) rows: usize,
    pub(crate) nodes: usize,
    pub(crate) grid: Option<Grid>,
}

pub(crate) struct Store {
    pub(crate) metric: Metric,
    pub(crate) element: Element,
    pub(crate) dim: usize,
    /// A row of `row_bytes` for each node.
    pub(crate) vectors: Buffer<u8>,
    /// Node `n` stands for the rows `ids[starts[n]..starts[n + 1]]`, in rising order.
    pub(crate) starts: Buffer<u32>,
    pub(crate) ids: Buffer<u32>,
    pub(crate) quantised: Option<Quantised>,
}

/// Bytes are their own codes, unless they have to be scaled to unit length.
pub(super) fn needs_codes(element: Element, metric: Metric) -> bool {
    element == Element::F32 || metric == Metric::Cosine
}

pub(super) fn row_bytes(element: Element, dim: usize) -> usize {
    if element == Element::F32 { 4 * dim } else { padded(dim) }
}

#[inline]
fn copies<'a>(starts: &[u32], ids: &'a [u32], node: u32) -> &'a [u32] {
    ids.get(starts[node as usize] as usize..starts[node as usize + 1] as usize).unwrap_or_default()
}

impl Store {
    pub(crate) fn read_from(file: &Container, shape: Shape) -> Result<Self> {
        let Shape { metric, element, dim, rows, nodes, grid } = shape;
        let is_sound = (1..=MAX_DIM).contains(&dim)
            && (1..=rows).contains(&nodes)
            && grid.is_some() == needs_codes(element, metric);
        if !is_sound {
            return Err(file.damaged("its header contradicts itself"));
        }
        Ok(Self {
            metric,
            element,
            dim,
            vectors: file.array("vectors", nodes * row_bytes(element, dim))?,
            starts: file.array("starts", nodes + 1)?,
            ids: file.array("ids", rows)?,
            quantised: grid.map(|grid| Quantised::read(file, grid, nodes, dim)).transpose()?,
        })
    }

    pub(crate) fn shape(&self) -> Shape {
        let (&Self { metric, element, dim, .. }, grid) = (self, self.quantised.as_ref().map(|q| q.grid));
        Shape { metric, element, dim, rows: self.ids.len(), nodes: self.nodes(), grid }
    }

    pub(crate) fn arrays(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        [("vectors", self.vectors.bytes()), ("starts", self.starts.bytes()), ("ids", self.ids.bytes())]
            .into_iter()
            .chain(self.quantised.iter().flat_map(Quantised::arrays))
    }

    pub(crate) fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn code_stride(&self) -> usize {
        padded(self.dim)
    }

    #[inline]
    pub(crate) fn row(&self, node: u32) -> Row<'_> {
        let start = node as usize * row_bytes(self.element, self.dim);
        Row::from_bytes(self.element, &self.vectors[start..start + self.dim * self.element.size()])
    }

    #[inline]
    pub(crate) fn prefetch(&self, node: u32) {
        kernels::prefetch(self.row(node).bytes());
    }

    #[inline]
    pub(crate) fn ids_of(&self, node: u32) -> &[u32] {
        copies(&self.starts, &self.ids, node)
    }

    /// Appends the rows of matching nodes, sorted. Of those past `limit`, exactly one is kept.
    #[inline]
    pub(crate) fn expand(
        &self,
        nodes: &[Neighbor],
        limit: Option<usize>,
        rows: &mut Vec<Neighbor>,
        spare: &mut Vec<Neighbor>,
    ) {
        let (first, most) = (rows.len(), limit.map_or(usize::MAX, |limit| limit.saturating_add(1)));
        let (starts, ids) = (&*self.starts, &*self.ids);
        if ids.len() == self.nodes() {
            rows.extend(nodes.iter().map(|node| node.with_id(ids[node.id() as usize])));
        } else {
            for node in nodes {
                match copies(starts, ids, node.id()) {
                    &[id] => rows.push(node.with_id(id)),
                    copies => rows.extend(copies.iter().take(most).map(|&id| node.with_id(id))),
                }
            }
        }
        sort_neighbors(&mut rows[first..], spare);
        rows.truncate(first.saturating_add(most));
    }

    pub(crate) fn select(&self, nodes: impl ExactSizeIterator<Item = u32>) -> Vectors<'static> {
        let mut out = Vectors::zeroed(self.element, nodes.len(), self.dim);
        for (slot, node) in out.bytes_mut().chunks_exact_mut(self.dim * self.element.size()).zip(nodes) {
            slot.copy_from_slice(self.row(node).bytes());
        }
        out
    }
}

/// A scan of the store finds nodes.
impl Rows for Store {
    fn count(&self) -> usize {
        self.nodes()
    }

    fn dim(&self) -> usize {
        self.dim
    }

    fn element(&self) -> Element {
        self.element
    }

    fn read(&self, nodes: Range<usize>) -> Result<Vectors<'_>> {
        let bytes = row_bytes(self.element, self.dim);
        if bytes == self.dim * self.element.size() {
            return Vectors::from_bytes(
                self.element,
                &self.vectors[nodes.start * bytes..nodes.end * bytes],
                self.dim,
            );
        }
        Ok(self.select(nodes.start as u32..nodes.end as u32))
    }

    fn origin(&self) -> String {
        "the index (which is damaged)".to_owned()
    }
}
