//! Packs a partition into the blocks that the `auto` search scans.

use rangeann_core::kernels::{self, BLOCK, Line, binary_lines, block_lines};
use rangeann_core::pca::{Pca, Role, pack_blocks, point_bias};
use rangeann_core::{Metric, Result};
use rayon::prelude::*;

use super::kmeans::squared_distance;
use super::partition::Partition;
use super::tree::Tree;
use crate::file::{Buffer, BufferMut};
use crate::ivf::binary::{self, BinaryCodes};
use crate::ivf::cells::{Cells, CodeKind, ends_of};
use crate::ivf::centroids::Centroids;
use crate::ivf::level::{Level, starts};
use crate::ivf::thresholds::Tier;
use crate::store::Store;

/// Fills the slots of a block that hold no point.
const NO_NODE: u32 = u32::MAX;

/// Under ip, how much of its spread counts against a cell. At 0 cells are ranked by their centroids, and at 1
/// by the mean distance of their points.
const SPREAD_WEIGHT: f64 = 0.4;

/// Points that are encoded at a time.
const CHUNK: usize = 64 * BLOCK;

/// What the own points of a centroid add to its score under ip, where long vectors match more queries.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: f64,
    spread: f64,
    /// By how much their squared lengths exceed the typical one, in squared steps.
    lengths: f64,
}

impl Tally {
    fn add(&mut self, other: Self, offset: i32) {
        self.count += other.count;
        self.spread += other.spread + other.count * f64::from(offset);
        self.lengths += other.lengths;
    }

    fn favour(&self) -> i32 {
        let favour = (self.lengths - SPREAD_WEIGHT * self.spread) / self.count.max(1.0);
        (favour / 2.0).clamp(-1e8, 1e8) as i32
    }
}

/// One cell, and where its blocks go.
struct Cell<'a> {
    centroid: &'a [i8],
    /// Its own nodes come first.
    nodes: &'a [u32],
    own: usize,
    /// Empty if the points keep only binary codes.
    blocks: &'a mut [Line],
    binary: &'a mut [Line],
}

impl Cell<'_> {
    /// Also gives the largest error of a code.
    fn fill(mut self, store: &Store, pca: &Pca) -> (Tally, f64) {
        let (mut tally, mut error, width) = (Tally::default(), 0f64, pca.width);
        let encode = |nodes: &[u32]| pca.encode(&store.select(nodes.iter().copied()), Role::Point);
        let (own, mut first) = (&self.nodes[..self.own], None);
        for nodes in own.chunks(CHUNK).filter(|_| pca.metric == Metric::Ip) {
            let codes = encode(if self.nodes.len() <= CHUNK { self.nodes } else { nodes });
            for (code, squared_norm) in
                codes.codes.chunks_exact(width).zip(&codes.squared_norms).take(nodes.len())
            {
                let lengths = (squared_norm - pca.typical_norm.powi(2)) / pca.step.powi(2);
                tally.add(Tally { count: 1.0, spread: 0.0, lengths }, squared_distance(code, self.centroid));
            }
            first = Some(codes).filter(|_| self.nodes.len() <= CHUNK);
        }
        let centroid = (self.centroid, point_bias(self.centroid) + tally.favour());
        for nodes in self.nodes.chunks(CHUNK) {
            let (codes, count) = (first.take().unwrap_or_else(|| encode(nodes)), nodes.len().div_ceil(BLOCK));
            let (biases, chunk_error) = pca.biases(&codes);
            error = error.max(chunk_error);
            let points = || codes.codes.chunks_exact(width).zip(biases.iter().copied());
            if let Some(out) = self.blocks.split_off_mut(..count * block_lines(width)) {
                let mut packed = Vec::with_capacity(out.len());
                pack_blocks(points(), width, &mut packed);
                out.copy_from_slice(&packed);
            }
            let binary = self.binary.split_off_mut(..count * binary_lines(width)).unwrap_or_default();
            kernels::active().vectorised(
                #[inline(always)]
                || {
                    let mut points = points();
                    for out in binary.chunks_exact_mut(binary_lines(width)) {
                        binary::encode(points.by_ref().take(BLOCK), centroid, out);
                    }
                },
            );
        }
        (tally, error)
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

pub(crate) fn pack(store: &Store, (pca, kind): (Pca, CodeKind), partition: Partition) -> Result<Cells> {
    let (width, centroids) = (pca.width, partition.tree.cells());
    let mut nodes_of = vec![Vec::new(); centroids.len()];
    (0..).zip(&partition.cells).for_each(|(node, cells)| nodes_of[cells[0] as usize].push(node));
    let own = Vec::from_iter(nodes_of.iter().map(|nodes| nodes.len() as u32));
    (0..)
        .zip(partition.cells)
        .filter(|(_, cells)| cells[0] != cells[1])
        .for_each(|(node, cells)| nodes_of[cells[1] as usize].push(node));

    let starts = starts(nodes_of.iter().map(Vec::len));
    let (count, lines) =
        (starts[nodes_of.len()] as usize, if kind.binary_only { 0 } else { block_lines(width) });
    let mut blocks = BufferMut::<Line>::zeroed(count * lines)?;
    let (mut binary, mut nodes) =
        (BufferMut::<Line>::zeroed(count * binary_lines(width))?, BufferMut::zeroed(count * BLOCK)?);
    let (mut left, mut tasks) = ((blocks.as_mut(), binary.as_mut()), Vec::new());
    nodes.as_mut().fill(NO_NODE);
    for (cell, members) in nodes_of.iter().enumerate() {
        let count = members.len().div_ceil(BLOCK);
        nodes.as_mut()[starts[cell] as usize * BLOCK..][..members.len()].copy_from_slice(members);
        tasks.push(Cell {
            centroid: centroids[cell],
            nodes: members,
            own: own[cell] as usize,
            blocks: left.0.split_off_mut(..count * lines).unwrap_or_default(),
            binary: left.1.split_off_mut(..count * binary_lines(width)).unwrap_or_default(),
        });
    }
    let (tallies, errors): (Vec<Tally>, Vec<f64>) =
        tasks.into_par_iter().map(|cell| cell.fill(store, &pca)).unzip();
    Ok(Cells {
        centroids: favoured(&partition.tree, &tallies)?,
        points: Level { blocks: blocks.freeze()?, starts: Buffer::copy_of(&starts)?, width },
        binary: BinaryCodes { blocks: binary.freeze()?, width },
        ends: ends_of(&own),
        own: Buffer::copy_of(&own)?,
        nodes: nodes.freeze()?,
        error: errors.into_iter().fold(0.0, f64::max),
        pca,
        kind,
    })
}
