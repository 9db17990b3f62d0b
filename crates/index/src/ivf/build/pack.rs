//! Packs a partition into the blocks that the `auto` search scans.

use std::sync::Arc;

use rangeann_core::Result;
use rangeann_core::kernels::{self, BLOCK, Line, binary_lines, block_lines};
use rangeann_core::pca::{Pca, pack_blocks, point_bias};
use rayon::prelude::*;

use super::partition::Partition;
use super::points::Points;
use super::tree::Tree;
use crate::file::{Buffer, BufferMut};
use crate::ivf::binary::{self, BinaryCodes};
use crate::ivf::buckets::Buckets;
use crate::ivf::cells::{Cells, CodeKind, ends_of};
use crate::ivf::centroids::{Centroids, Tier};
use crate::ivf::lags::{self, Lags};
use crate::ivf::level::{Level, squared_distance, starts};

/// Fills the slots of a block that hold no point.
const NO_NODE: u32 = u32::MAX;

/// Under ip, how much the lengths of its points count for a cell, and their spread against it. With both at 1, cells
/// would be ranked by the product with their centroids, and those of long vectors would crowd every search. On
/// tasb-passages a search scores 3.0 and 1.6 times as many codes with the first at 0 and 1, and 1.9 and 1.8 times with the second.
const LENGTH_WEIGHT: f64 = 0.7;
const SPREAD_WEIGHT: f64 = 0.4;

/// What the own points of a centroid add to its score under ip, where long vectors match more queries.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    count: f64,
    spread: f64,
    /// By how much their squared lengths exceed the typical one, in squared steps.
    lengths: f64,
    /// What the longest point of a cell adds for that cell alone.
    lead: i32,
}

impl Tally {
    fn add(&mut self, other: Self, offset: i32) {
        self.count += other.count;
        self.spread += other.spread + other.count * f64::from(offset);
        self.lengths += other.lengths;
    }

    fn favour(&self) -> i32 {
        let favour = (LENGTH_WEIGHT * self.lengths - SPREAD_WEIGHT * self.spread) / self.count.max(1.0);
        (favour / 2.0).clamp(-1e8, 1e8) as i32 + self.lead
    }
}

/// One cell, and where its blocks go.
struct Cell<'a> {
    centroid: &'a [i8],
    /// That of a centroid which is in use already.
    bias: Option<i32>,
    /// Its own nodes come first.
    nodes: &'a [u32],
    own: usize,
    /// Empty if the points keep only binary codes.
    blocks: &'a mut [Line],
    binary: &'a mut [Line],
    /// Empty if the blocks have none.
    lags: &'a mut [u32],
}

impl Cell<'_> {
    /// `rows` has the row of each node, and `typical` is the typical length in steps.
    fn fill(self, points: &Points, rows: &[u32], typical: f64) -> Tally {
        let (codes, mut tally) = (points.codes(), Tally::default());
        let rows = self.nodes.iter().map(|&node| rows[node as usize]);
        rows.clone().for_each(|row| kernels::prefetch_scattered(codes.get(row)));
        for row in rows.clone().take(if points.lengths.is_empty() { 0 } else { self.own }) {
            let own =
                Tally { count: 1.0, spread: 0.0, lengths: points.lengths[row as usize].into(), lead: 0 };
            tally.add(own, squared_distance(codes.get(row), self.centroid));
        }
        if !self.lags.is_empty() {
            let lengths = rows.clone().map(|row| points.lengths[row as usize].into());
            tally.lead = lags::fill(lengths, tally.lengths / tally.count.max(1.0), typical, self.lags);
        }
        let centroid =
            (self.centroid, self.bias.unwrap_or_else(|| point_bias(self.centroid) + tally.favour()));
        let mut biased = rows.map(|row| (codes.get(row), points.biases[row as usize]));
        if !self.blocks.is_empty() {
            let mut packed = Vec::with_capacity(self.blocks.len());
            pack_blocks(biased.clone(), codes.width, &mut packed);
            self.blocks.copy_from_slice(&packed);
        }
        kernels::active().vectorised(
            #[inline(always)]
            || {
                for out in self.binary.chunks_exact_mut(binary_lines(codes.width)) {
                    binary::encode(biased.by_ref().take(BLOCK), centroid, out);
                }
            },
        );
        tally
    }
}

/// The centroids, with the favour that `tallies` give each cell.
fn favoured(tree: &Tree, tallies: &[Tally]) -> Result<Centroids> {
    let (cells, mut slot) = (tree.cells(), 0);
    let of_coarse = |(centroid, group): (&Vec<i8>, &Vec<i8>)| {
        let (mut tally, count) = (Tally::default(), group.len() / centroid.len());
        (slot..slot + count)
            .for_each(|cell| tally.add(tallies[cell], squared_distance(cells[cell], centroid)));
        slot += count.next_multiple_of(BLOCK);
        tally
    };
    let coarse = Vec::from_iter(tree.coarse().iter().zip(&tree.groups).map(of_coarse));
    tree.centroids(|tier, slot| if tier == Tier::Coarse { coarse[slot] } else { tallies[slot] }.favour())
}

/// `rows` has the row of each node.
pub(crate) fn pack(
    points: Points,
    rows: &[u32],
    (pca, kind): (Pca, CodeKind),
    Partition { tree, cells }: Partition,
) -> Result<Cells> {
    let (error, nodes) = (points.error, Placed { points: &points, rows, cells });
    nodes.pack((Arc::new(pca), error, kind), (&tree.cells(), &[]), |tallies| favoured(&tree, tallies))
}

/// Nodes that have been given their cells.
pub(super) struct Placed<'a> {
    pub(super) points: &'a Points,
    /// The row of each node.
    pub(super) rows: &'a [u32],
    pub(super) cells: Vec<[u32; 2]>,
}

impl Placed<'_> {
    /// `codes` are those of the centroids. Their `biases` are empty if they are still to be decided.
    pub(super) fn pack(
        self,
        (pca, error, kind): (Arc<Pca>, f64, CodeKind),
        (codes, biases): (&[&[i8]], &[i32]),
        centroids: impl FnOnce(&[Tally]) -> Result<Centroids>,
    ) -> Result<Cells> {
        let (width, mut own) = (pca.width, vec![0u32; codes.len()]);
        // The longest first, so that spills fall in length. A delta has no lengths.
        let mut by_length = Vec::from_iter(0..self.points.lengths.len().min(self.rows.len()) as u32);
        let length = |node: u32| self.points.lengths[self.rows[node as usize] as usize];
        by_length.par_sort_by(|&a, &b| length(b).total_cmp(&length(a)));
        self.cells.iter().for_each(|cells| own[cells[0] as usize] += 1);
        let nodes_of = Buckets::new(codes.len(), || {
            let each = || self.cells.iter().zip(0u32..);
            let spills = (0..self.cells.len())
                .map(|at| by_length.get(at).copied().unwrap_or(at as u32))
                .map(|node| (self.cells[node as usize], node))
                .filter(|(cells, _)| cells[0] != cells[1])
                .map(|(cells, node)| (cells[1] as usize, node));
            each().map(|(cells, node)| (cells[0] as usize, node)).chain(spills)
        });
        drop(self.cells);

        let starts = starts((0..codes.len()).map(|cell| nodes_of.get(cell).len()));
        let (count, lines) =
            (starts[codes.len()] as usize, if kind.binary_only { 0 } else { block_lines(width) });
        let mut blocks = BufferMut::<Line>::zeroed_reusing(count * lines)?;
        let (mut binary, mut nodes) =
            (BufferMut::<Line>::zeroed(count * binary_lines(width))?, BufferMut::zeroed(count * BLOCK)?);
        let mut lags = BufferMut::zeroed(if by_length.is_empty() { 0 } else { count })?;
        let (mut left, mut tasks) = ((blocks.as_mut(), binary.as_mut(), lags.as_mut()), Vec::new());
        nodes.as_mut().fill(NO_NODE);
        for cell in (0..codes.len()).filter(|&cell| !nodes_of.get(cell).is_empty()) {
            let (members, count) = (nodes_of.get(cell), nodes_of.get(cell).len().div_ceil(BLOCK));
            nodes.as_mut()[starts[cell] as usize * BLOCK..][..members.len()].copy_from_slice(members);
            let task = Cell {
                centroid: codes[cell],
                bias: biases.get(cell).copied(),
                nodes: members,
                own: own[cell] as usize,
                blocks: left.0.split_off_mut(..count * lines).unwrap_or_default(),
                binary: left.1.split_off_mut(..count * binary_lines(width)).unwrap_or_default(),
                lags: left.2.split_off_mut(..count).unwrap_or_default(),
            };
            tasks.push((cell, task));
        }
        let fill = |task: Cell<'_>| task.fill(self.points, self.rows, pca.typical_norm / pca.step);
        let filled: Vec<_> = tasks.into_par_iter().map(|(cell, task)| (cell, fill(task))).collect();
        let mut tallies = vec![Tally::default(); codes.len()];
        filled.into_iter().for_each(|(cell, tally)| tallies[cell] = tally);
        Ok(Cells {
            centroids: centroids(&tallies)?,
            points: Level { blocks: blocks.freeze(), starts: Buffer::copy_of(&starts)?, width },
            binary: BinaryCodes { blocks: binary.freeze(), width },
            lags: Lags(lags.freeze()),
            ends: ends_of(&own),
            sample: Default::default(),
            own: Buffer::copy_of(&own)?,
            nodes: nodes.freeze(),
            error,
            pca,
            kind,
        })
    }
}
