//! Packs a partition into the blocks that the `auto` search scans.

use rangeann_core::kernels::{BLOCK, Line, binary_lines, block_lines};
use rangeann_core::pca::{Basis, Pca, Role, pack_blocks, point_bias};
use rangeann_core::{Element, Metric, Result, Rows, sample_rows};
use rayon::prelude::*;

use super::kmeans::{Codes, squared_distance};
use super::partition::Partition;
use crate::file::{Buffer, BufferMut};
use crate::ivf::binary::BinaryCodes;
use crate::ivf::cells::Cells;
use crate::ivf::level::{Level, MAX_WIDTH};
use crate::store::Store;

/// Fills the slots of a block that hold no point.
const NO_NODE: u32 = u32::MAX;

/// How much of its spread counts against a cell. At 0 cells are ranked by their centroids, and at 1 by
/// the mean distance of their points.
const SPREAD_WEIGHT: f64 = 0.4;

/// The widest PCA code that keeps an index within 1.5 times its vectors and a degree-64 graph, and about
/// the bytes that it takes for each node.
pub(crate) fn widest_pca(element: Element, dim: usize) -> (usize, f64) {
    let code_bytes = if element == Element::F32 { dim } else { 0 };
    let spare = ((dim * element.size() + 256) / 2 - code_bytes) as f64;
    // A node has two slots and a share of the padding, each in a block, a binary block and the list of nodes.
    let bytes = |width| 2.15 * (4 * (block_lines(width) + binary_lines(width) + 1)) as f64 + 10.0;
    let widest = (32..=MAX_WIDTH).step_by(16).take_while(|&width| bytes(width) <= spare).last().unwrap_or(32);
    (widest, bytes(widest.min(dim.next_multiple_of(8))))
}

/// The narrowest PCA code that keeps most of the variance, within the memory that an index may take.
pub(crate) fn choose_pca(base: &dyn Rows, metric: Metric) -> Result<Pca> {
    let (widest, _) = widest_pca(base.element(), base.dim());
    let basis = Basis::fit(&sample_rows(base, 4096, metric)?, metric, widest);
    let enough = [(32, 0.97), (64, 0.9), (96, 0.9), (128, 0.8), (160, 0.8), (192, 0.75)]
        .into_iter()
        .find(|&(width, kept)| width <= widest && basis.variance_kept(width) >= kept);
    Ok(Pca::new(&basis, enough.map_or(widest, |(width, _)| width)))
}

/// A centroid as a point of its level.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: f64,
    spread: f64,
    /// Under ip, by how much the squared lengths of the points exceed the typical one, in squared steps.
    lengths: f64,
}

impl Tally {
    fn add(&mut self, other: Self, offset: i32) {
        self.count += other.count;
        self.spread += other.spread + other.count * f64::from(offset);
        self.lengths += other.lengths;
    }

    fn bias(&self, centroid: &[i8]) -> i32 {
        let favour = (self.lengths - SPREAD_WEIGHT * self.spread) / self.count.max(1.0);
        point_bias(centroid) + (favour / 2.0).clamp(-1e8, 1e8) as i32
    }
}

/// The first block of each parent, and one past the last.
fn starts(sizes: impl Iterator<Item = usize>) -> Vec<u32> {
    let ends = sizes.scan(0, |end, size| {
        *end += size.div_ceil(BLOCK) as u32;
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

/// A level of centroids. Parents are padded to whole blocks, so `parents` has empty ones too.
fn level_of(centroids: Codes<'_>, tallies: &[Tally], parents: &[&[u32]]) -> Result<Level> {
    let mut blocks = Vec::new();
    for children in parents {
        let biased = children
            .iter()
            .map(|&child| (centroids.get(child), tallies[child as usize].bias(centroids.get(child))));
        pack_blocks(biased, centroids.width, &mut blocks);
    }
    let starts = starts(parents.iter().map(|children| children.len()));
    Ok(Level { blocks: Buffer::copy_of(&blocks)?, starts: Buffer::copy_of(&starts)?, width: centroids.width })
}

/// What each slot of a level stands for, given the children of each of its parents.
fn slots<'a>(parents: &[&[u32]], children: &'a [Vec<u32>]) -> Vec<&'a [u32]> {
    let padded = |own: &[u32]| {
        (0..own.len().next_multiple_of(BLOCK))
            .map(|slot| own.get(slot).map_or(&[][..], |&child| &children[child as usize]))
            .collect::<Vec<_>>()
    };
    parents.iter().flat_map(|own| padded(own)).collect()
}

pub(crate) fn pack(store: &Store, pca: Pca, partition: Partition) -> Result<Cells> {
    let (width, centroids) = (pca.width, Codes { codes: &partition.centroids, width: pca.width });
    let mut nodes_of = vec![Vec::new(); centroids.len()];
    (0..).zip(&partition.cells).for_each(|(node, cells)| nodes_of[cells[0] as usize].push(node));
    let own: Vec<usize> = nodes_of.iter().map(Vec::len).collect();
    (0..)
        .zip(partition.cells)
        .filter(|(_, cells)| cells[0] != cells[1])
        .for_each(|(node, cells)| nodes_of[cells[1] as usize].push(node));

    let all_coarse = Vec::from_iter(0..partition.coarse.len() as u32);
    let coarse_slots = slots(&[&all_coarse], &partition.coarse);
    let cell_slots = slots(&coarse_slots, &nodes_of);
    let point_starts = starts(cell_slots.iter().map(|nodes| nodes.len()));
    let count = point_starts[cell_slots.len()] as usize;
    let (mut blocks, mut nodes) =
        (BufferMut::<Line>::zeroed(count * block_lines(width))?, BufferMut::zeroed(count * BLOCK)?);

    let (mut blocks_left, mut nodes_left, mut tasks) = (blocks.as_mut(), nodes.as_mut(), Vec::new());
    nodes_left.fill(NO_NODE);
    for members in &nodes_of {
        let count = members.len().div_ceil(BLOCK);
        nodes_left
            .split_off_mut(..count * BLOCK)
            .into_iter()
            .for_each(|slots| slots[..members.len()].copy_from_slice(members));
        tasks.extend(blocks_left.split_off_mut(..count * block_lines(width)));
    }
    let fill = |(cell, out): (usize, &mut [Line])| {
        let (mut tally, mut error, mut packed) = (Tally::default(), 0f64, Vec::new());
        for (chunk, members) in nodes_of[cell].chunks(1024).enumerate() {
            let codes = pca.encode(&store.select(members.iter().copied()), Role::Point);
            let (biases, chunk_error) = pca.biases(&codes);
            pack_blocks(codes.codes.chunks_exact(width).zip(biases), width, &mut packed);
            error = error.max(chunk_error);
            for (code, squared_norm) in codes
                .codes
                .chunks_exact(width)
                .zip(&codes.squared_norms)
                .take(own[cell].saturating_sub(1024 * chunk))
            {
                let lengths = if pca.metric == Metric::Ip {
                    (squared_norm - pca.typical_norm.powi(2)) / pca.step.powi(2)
                } else {
                    0.0
                };
                tally.add(
                    Tally { count: 1.0, spread: 0.0, lengths },
                    squared_distance(code, centroids.get(cell as u32)),
                );
            }
        }
        out.copy_from_slice(&packed);
        (tally, error)
    };
    let (tallies, errors): (Vec<Tally>, Vec<f64>) = tasks.into_par_iter().enumerate().map(fill).unzip();

    let coarse_centroids = centroids.means(&partition.coarse);
    let mut coarse_tallies = vec![Tally::default(); all_coarse.len()];
    for (coarse_cell, cells) in partition.coarse.iter().enumerate() {
        let offset = |cell: u32| {
            squared_distance(centroids.get(cell), centroids.like(&coarse_centroids).get(coarse_cell as u32))
        };
        cells.iter().for_each(|&cell| coarse_tallies[coarse_cell].add(tallies[cell as usize], offset(cell)));
    }
    let own_slots = coarse_slots.iter().flat_map(|cells| {
        (0..cells.len().next_multiple_of(BLOCK))
            .map(|slot| cells.get(slot).map_or(0, |&cell| own[cell as usize] as u32))
    });
    let cells = level_of(centroids, &tallies, &coarse_slots)?;
    let points = Level { blocks: blocks.freeze()?, starts: Buffer::copy_of(&point_starts)?, width };
    Ok(Cells {
        coarse: level_of(centroids.like(&coarse_centroids), &coarse_tallies, &[&all_coarse])?,
        binary: BinaryCodes::new(&cells, &points)?,
        cells,
        points,
        own: Buffer::copy_of(&own_slots.collect::<Vec<_>>())?,
        nodes: nodes.freeze()?,
        error: errors.into_iter().fold(0.0, f64::max),
        pca,
    })
}
