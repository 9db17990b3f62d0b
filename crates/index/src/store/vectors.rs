//! The vectors of an index. Each distinct vector is stored once, as a node, with the ids of its copies.

use std::ops::Range;
use std::sync::OnceLock;

use rangeann_core::scan::Prepared;
use rangeann_core::{Element, MAX_DIM, Metric, Result, Row, Rows, Vectors, kernels};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::hashes::Tables;
use super::id_set::ids_in;
use super::quantise::{Grid, Quantised, padded, quantise};
use super::tree::{Tree, suits_tree};
use crate::file::{Buffer, Container};

/// The grid of fewer nodes than this would clip many others.
const LEAST_TO_SHARE: usize = 1024;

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
    pub(super) nodes: usize,
    /// A row of `row_bytes` for each node.
    pub(crate) vectors: Buffer<u8>,
    /// Node `n` stands for the rows `ids[starts[n]..starts[n + 1]]`, in rising order. It is empty if each has one.
    pub(super) starts: Buffer<u32>,
    pub(crate) ids: Buffer<u32>,
    /// A store that is searched exactly gets them only when they are [needed](Self::make_codes).
    pub(crate) quantised: OnceLock<Quantised>,
    /// Its ids lie here. Those that it lacks were removed before it was built.
    pub(crate) span: Range<usize>,
    /// The node of each id in `span`, once one has been asked for.
    pub(super) by_id: OnceLock<Vec<u32>>,
    /// Made for the first search in few dimensions.
    pub(super) tree: OnceLock<Tree>,
    /// Made for the first search under hamming.
    pub(super) tables: OnceLock<Tables>,
    /// Made for the first batch that scans all of a few nodes.
    pub(crate) prepared: OnceLock<Prepared>,
}

pub(crate) fn suits_lookup(metric: Metric, dim: usize) -> bool {
    metric == Metric::Hamming || suits_tree(metric, dim)
}

/// Bytes are their own codes, unless they have to be scaled to unit length.
pub(super) fn needs_codes(element: Element, metric: Metric) -> bool {
    !element.is_byte() || metric == Metric::Cosine
}

#[inline]
pub(super) fn row_bytes(metric: Metric, element: Element, dim: usize) -> usize {
    match metric {
        Metric::Hamming => dim.next_multiple_of(8),
        _ if element.is_byte() => padded(dim),
        _ => element.size() * dim,
    }
}

impl Store {
    pub(crate) fn read_from(file: &Container, shape: Shape, span: Range<usize>) -> Result<Self> {
        let Shape { metric, element, dim, rows, nodes, grid } = shape;
        let is_sound = (1..=MAX_DIM).contains(&dim)
            && (1..=rows).contains(&nodes)
            && (metric != Metric::Hamming || element == Element::U8)
            && grid.is_some() == needs_codes(element, metric)
            && grid.is_none_or(|grid| grid.step > 0.0 && grid.error >= 0.0);
        if !is_sound {
            return Err(file.damaged("its header contradicts itself"));
        }
        Ok(Self {
            metric,
            element,
            dim,
            vectors: file.array("vectors", nodes * row_bytes(metric, element, dim))?,
            nodes,
            starts: if nodes < rows { file.array("starts", nodes + 1) } else { Buffer::copy_of(&[]) }?,
            ids: file.array("ids", rows)?,
            quantised: grid.map_or(Ok(OnceLock::new()), |grid| {
                Quantised::read(file, grid, nodes, dim).map(OnceLock::from)
            })?,
            span,
            by_id: OnceLock::new(),
            tree: OnceLock::new(),
            tables: OnceLock::new(),
            prepared: OnceLock::new(),
        })
    }

    /// Whether each id lies in the span and belongs to one node, and each node has a row and a distance.
    pub(crate) fn is_sound(&self) -> bool {
        let mut is_met = vec![false; self.span.len()];
        let is_new = |&id: &u32| {
            is_met
                .get_mut((id as usize).wrapping_sub(self.span.start))
                .is_some_and(|is_met| !std::mem::replace(is_met, true))
        };
        let has_distances = |first: usize| self.read_checked(first..self.nodes().min(first + 1024)).is_ok();
        self.starts.last().is_none_or(|&end| (self.starts[0], end as usize) == (0, self.ids.len()))
            && self.starts.is_sorted_by(|a, b| a < b)
            && self.ids.iter().all(is_new)
            && (0..self.nodes()).into_par_iter().step_by(1024).all(has_distances)
    }

    pub(crate) fn shape(&self) -> Shape {
        let (&Self { metric, element, dim, .. }, grid) = (self, self.quantised.get().map(|q| q.grid));
        Shape { metric, element, dim, rows: self.ids.len(), nodes: self.nodes(), grid }
    }

    pub(crate) fn arrays(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        [("vectors", self.vectors.bytes()), ("starts", self.starts.bytes()), ("ids", self.ids.bytes())]
            .into_iter()
            .chain(self.quantised.get().into_iter().flat_map(Quantised::arrays))
    }

    pub(crate) fn nodes(&self) -> usize {
        self.nodes
    }

    /// Whether it is searched exactly, by a [lookup](super::Lookup) of its own.
    pub(crate) fn has_lookup(&self) -> bool {
        suits_lookup(self.metric, self.dim)
    }

    #[inline]
    pub(super) fn hashes(&self) -> &[u64] {
        bytemuck::cast_slice(&self.vectors)
    }

    #[inline]
    pub(super) fn tables(&self) -> &Tables {
        self.tables.get_or_init(|| Tables::new(self.nodes, self.dim))
    }

    /// Makes what a batch with these `radii` will need, on all threads.
    pub(crate) fn prepare_for(&self, radii: &[f64]) {
        if self.metric == Metric::Hamming {
            self.tables().prepare(self.hashes(), radii);
        }
    }

    /// Makes the 8-bit codes, unless it has or needs none. They take the grid of a store that they are `like`.
    pub(crate) fn make_codes(&self, like: Option<&Self>) -> Result<()> {
        if needs_codes(self.element, self.metric) && self.quantised.get().is_none() {
            let like =
                like.filter(|like| like.nodes() >= LEAST_TO_SHARE).and_then(|like| like.quantised.get());
            // This is parallel work, so no thread may wait for it inside the cell.
            let codes = quantise(self.metric, (self.nodes(), self.dim), like, |node| self.row(node))?;
            self.quantised.get_or_init(|| codes);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn tree(&self) -> &Tree {
        self.tree.get_or_init(|| Tree::new(self.metric, (self.nodes(), self.dim), |node| self.row(node)))
    }

    pub(crate) fn code_stride(&self) -> usize {
        padded(self.dim)
    }

    #[inline]
    pub(crate) fn row(&self, node: u32) -> Row<'_> {
        let start = node as usize * row_bytes(self.metric, self.element, self.dim);
        Row::from_bytes(self.element, &self.vectors[start..start + self.dim * self.element.size()])
    }

    #[inline]
    pub(crate) fn prefetch(&self, node: u32) {
        kernels::prefetch(self.row(node).bytes());
    }

    #[inline]
    pub(crate) fn ids_of(&self, node: u32) -> &[u32] {
        let node = node as usize;
        if self.ids.len() == self.nodes() {
            return &self.ids[node..=node];
        }
        self.ids.get(self.starts[node] as usize..self.starts[node + 1] as usize).unwrap_or_default()
    }

    /// The rows of zeros, under cosine. Their nodes are among those whose codes are clipped.
    pub(crate) fn zero_ids(&self) -> impl Iterator<Item = u32> {
        let clipped = self
            .quantised
            .get()
            .into_iter()
            .filter(|_| self.metric == Metric::Cosine)
            .flat_map(|own| own.clipped.iter());
        let nodes =
            clipped.copied().enumerate().flat_map(ids_in).filter(|&node| (node as usize) < self.nodes());
        nodes.filter(|&node| self.row(node).is_zero()).flat_map(|node| self.ids_of(node)).copied()
    }

    /// The node that stands for `id`, if one does.
    pub(crate) fn node_of(&self, id: u32) -> Option<u32> {
        let place = |id: u32| (id as usize).wrapping_sub(self.span.start);
        let by_id = self.by_id.get_or_init(|| {
            let (mut by_id, mut left) = (vec![u32::MAX; self.span.len()], self.ids.len());
            for node in 0..self.nodes as u32 {
                // The stretches of a damaged file may overlap.
                let ids = Some(self.ids_of(node)).filter(|ids| ids.len() <= left).unwrap_or_default();
                left -= ids.len();
                ids.iter().for_each(|&id| by_id.get_mut(place(id)).into_iter().for_each(|own| *own = node));
            }
            by_id
        });
        by_id.get(place(id)).copied().filter(|&node| node != u32::MAX)
    }

    pub(crate) fn select(&self, nodes: impl ExactSizeIterator<Item = u32>) -> Vectors<'static> {
        Vectors::gather(self.element, (nodes.len(), self.dim), nodes.map(|node| self.row(node)))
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
        let bytes = row_bytes(self.metric, self.element, self.dim);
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
