//! Packs a partition into the panels that the `auto` search scans.

use rangeann_core::kernels::{Line, PANEL, panel_lines, sign_lines};
use rangeann_core::sketch::{Basis, Role, Sketch, pack_panels, point_bias};
use rangeann_core::{Element, Metric, Result, Rows, sample_rows};
use rayon::prelude::*;

use super::kmeans::{Codes, squared_distance};
use super::partition::Partition;
use crate::auto::cells::{Cells, Level, MAX_WIDTH};
use crate::auto::signs::Signs;
use crate::buffer::{Buffer, BufferMut};
use crate::graph::NO_EDGE;
use crate::store::Store;

/// How much of its spread counts against a cell. At 0 cells are ranked by their centres, and at 1 by
/// the mean distance of their points.
const SPREAD_WEIGHT: f64 = 0.4;

/// The widest sketch that keeps an index within 1.5 times its vectors and a degree-64 graph, and about
/// the bytes that it takes for each node.
#[doc(hidden)]
pub fn widest_sketch(element: Element, dim: usize) -> (usize, f64) {
    let code_bytes = if element == Element::F32 { dim } else { 0 };
    let spare = ((dim * element.size() + 256) / 2 - code_bytes) as f64;
    // A node has two slots and a share of the padding, each in a panel, a sign panel and the list of nodes.
    let bytes = |width| 2.15 * (4 * (panel_lines(width) + sign_lines(width) + 1)) as f64 + 10.0;
    let widest = (32..=MAX_WIDTH).step_by(16).take_while(|&width| bytes(width) <= spare).last().unwrap_or(32);
    (widest, bytes(widest.min(dim.next_multiple_of(8))))
}

/// The narrowest sketch that keeps most of the variance, within the memory that an index may take.
pub(super) fn choose_sketch(base: &dyn Rows, metric: Metric) -> Result<Sketch> {
    let (widest, _) = widest_sketch(base.element(), base.dim());
    let basis = Basis::fit(&sample_rows(base, 4096, metric)?, metric, widest);
    let enough = [(32, 0.97), (64, 0.9), (96, 0.9), (128, 0.8), (160, 0.8), (192, 0.75)]
        .into_iter()
        .find(|&(width, kept)| width <= widest && basis.variance_kept(width) >= kept);
    Ok(Sketch::new(&basis, enough.map_or(widest, |(width, _)| width)))
}

/// A centre as a point of its level.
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

    fn bias(&self, centre: &[i8]) -> i32 {
        let favour = (self.lengths - SPREAD_WEIGHT * self.spread) / self.count.max(1.0);
        point_bias(centre) + (favour / 2.0).clamp(-1e8, 1e8) as i32
    }
}

/// The first panel of each parent, and one past the last.
fn starts(sizes: impl Iterator<Item = usize>) -> Vec<u32> {
    let ends = sizes.scan(0, |end, size| {
        *end += size.div_ceil(PANEL) as u32;
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

/// A level of centres. Parents are padded to whole panels, so `parents` has empty ones too.
fn level_of(centres: Codes<'_>, tallies: &[Tally], parents: &[&[u32]]) -> Result<Level> {
    let mut panels = Vec::new();
    for children in parents {
        let biased = children
            .iter()
            .map(|&child| (centres.get(child), tallies[child as usize].bias(centres.get(child))));
        pack_panels(biased, centres.width, &mut panels);
    }
    let starts = starts(parents.iter().map(|children| children.len()));
    Ok(Level { panels: Buffer::copy_of(&panels)?, starts: Buffer::copy_of(&starts)?, width: centres.width })
}

/// What each slot of a level stands for, given the children of each of its parents.
fn slots<'a>(parents: &[&[u32]], children: &'a [Vec<u32>]) -> Vec<&'a [u32]> {
    let padded = |own: &[u32]| {
        (0..own.len().next_multiple_of(PANEL))
            .map(|slot| own.get(slot).map_or(&[][..], |&child| &children[child as usize]))
            .collect::<Vec<_>>()
    };
    parents.iter().flat_map(|own| padded(own)).collect()
}

pub(super) fn pack(store: &Store, sketch: Sketch, partition: Partition) -> Result<Cells> {
    let (width, centres) = (sketch.width, Codes { codes: &partition.centres, width: sketch.width });
    let mut nodes_of = vec![Vec::new(); centres.len()];
    (0..).zip(&partition.cells).for_each(|(node, cells)| nodes_of[cells[0] as usize].push(node));
    let own: Vec<usize> = nodes_of.iter().map(Vec::len).collect();
    (0..)
        .zip(partition.cells)
        .filter(|(_, cells)| cells[0] != cells[1])
        .for_each(|(node, cells)| nodes_of[cells[1] as usize].push(node));

    let all_groups = Vec::from_iter(0..partition.groups.len() as u32);
    let group_slots = slots(&[&all_groups], &partition.groups);
    let cell_slots = slots(&group_slots, &nodes_of);
    let point_starts = starts(cell_slots.iter().map(|nodes| nodes.len()));
    let count = point_starts[cell_slots.len()] as usize;
    let (mut panels, mut nodes) =
        (BufferMut::<Line>::zeroed(count * panel_lines(width))?, BufferMut::zeroed(count * PANEL)?);

    let (mut panels_left, mut nodes_left, mut tasks) = (panels.as_mut(), nodes.as_mut(), Vec::new());
    nodes_left.fill(NO_EDGE);
    for members in &nodes_of {
        let count = members.len().div_ceil(PANEL);
        nodes_left
            .split_off_mut(..count * PANEL)
            .into_iter()
            .for_each(|slots| slots[..members.len()].copy_from_slice(members));
        tasks.extend(panels_left.split_off_mut(..count * panel_lines(width)));
    }
    let fill = |(cell, out): (usize, &mut [Line])| {
        let (mut tally, mut error, mut packed) = (Tally::default(), 0f64, Vec::new());
        for (block, members) in nodes_of[cell].chunks(1024).enumerate() {
            let codes = sketch.encode(&store.select(members.iter().copied()), Role::Point);
            let (biases, block_error) = sketch.biases(&codes);
            pack_panels(codes.codes.chunks_exact(width).zip(biases), width, &mut packed);
            error = error.max(block_error);
            for (code, squared_norm) in codes
                .codes
                .chunks_exact(width)
                .zip(&codes.squared_norms)
                .take(own[cell].saturating_sub(1024 * block))
            {
                let lengths = if sketch.metric == Metric::Ip {
                    (squared_norm - sketch.typical_norm.powi(2)) / sketch.step.powi(2)
                } else {
                    0.0
                };
                tally.add(
                    Tally { count: 1.0, spread: 0.0, lengths },
                    squared_distance(code, centres.get(cell as u32)),
                );
            }
        }
        out.copy_from_slice(&packed);
        (tally, error)
    };
    let (tallies, errors): (Vec<Tally>, Vec<f64>) = tasks.into_par_iter().enumerate().map(fill).unzip();

    let group_centres = centres.means(&partition.groups);
    let mut group_tallies = vec![Tally::default(); all_groups.len()];
    for (group, cells) in partition.groups.iter().enumerate() {
        let offset =
            |cell: u32| squared_distance(centres.get(cell), centres.like(&group_centres).get(group as u32));
        cells.iter().for_each(|&cell| group_tallies[group].add(tallies[cell as usize], offset(cell)));
    }
    let own_slots = group_slots.iter().flat_map(|cells| {
        (0..cells.len().next_multiple_of(PANEL))
            .map(|slot| cells.get(slot).map_or(0, |&cell| own[cell as usize] as u32))
    });
    let cells = level_of(centres, &tallies, &group_slots)?;
    let points = Level { panels: panels.freeze()?, starts: Buffer::copy_of(&point_starts)?, width };
    Ok(Cells {
        groups: level_of(centres.like(&group_centres), &group_tallies, &[&all_groups])?,
        signs: Signs::new(&cells, &points)?,
        cells,
        points,
        own: Buffer::copy_of(&own_slots.collect::<Vec<_>>())?,
        nodes: nodes.freeze()?,
        error: errors.into_iter().fold(0.0, f64::max),
        sketch,
    })
}
