//! Puts further rows into the cells of centroids that are trained already.

use std::sync::Arc;

use rangeann_core::kernels::BLOCK;
use rangeann_core::pca::{Role, pack_blocks, point_bias};
use rangeann_core::{Metric, Progress, Result, Rows, Vectors};

use super::drift::Usual;
use super::pack::Placed;
use super::partition::place;
use super::points::Points;
use crate::file::Buffer;
use crate::ivf::cells::{Cells, Ivf};
use crate::ivf::centroids::{Centroids, EMPTY};
use crate::ivf::level::Level;
use crate::store::{Source, Store};

/// The centroids of a trained segment, as its own build had them.
pub(crate) struct Placer {
    /// Without the favour that they have under ip.
    centroids: Centroids,
    /// For each cell.
    codes: Vec<i8>,
    biases: Vec<i32>,
    usual: Usual,
}

/// The code and the bias in each slot.
fn unpack(level: &Level) -> (Vec<i8>, Vec<i32>) {
    let mut codes = vec![0; level.slots() * level.width];
    let biases =
        codes.chunks_exact_mut(level.width).enumerate().map(|(slot, out)| level.unpack(slot, out)).collect();
    (codes, biases)
}

fn unfavoured(level: &Level) -> Result<Level> {
    let ((codes, biases), mut blocks) = (unpack(level), Vec::new());
    let slots = codes.chunks_exact(level.width).zip(biases);
    let slots = slots.map(|(code, bias)| (code, if bias < EMPTY { bias } else { point_bias(code) }));
    pack_blocks(slots, level.width, &mut blocks);
    Ok(Level { blocks: Buffer::copy_of(&blocks)?, ..level.clone() })
}

/// For each node, its two cells and its slot in the first.
fn homes(cells: &Cells) -> Vec<([u32; 2], usize)> {
    let (mut homes, all) = (Vec::new(), 0..cells.own.len());
    all.clone().for_each(|cell| homes.extend(cells.own_slots(cell).map(|slot| ([cell as u32; 2], slot))));
    for cell in all {
        for &node in &cells.nodes[cells.own_slots(cell).end..cells.points.span(cell).end * BLOCK] {
            homes.get_mut(node as usize).into_iter().for_each(|home| home.0[1] = cell as u32);
        }
    }
    homes
}

impl Placer {
    pub(crate) fn new(ivf: Ivf<'_>) -> Result<Self> {
        let trained = ivf.cells;
        let (mut centroids, (codes, biases)) = (trained.centroids.clone(), unpack(&trained.centroids.cells));
        if trained.pca.metric == Metric::Ip {
            (centroids.coarse, centroids.cells) =
                (unfavoured(&centroids.coarse)?, unfavoured(&centroids.cells)?);
        }
        Ok(Self { centroids, codes, biases, usual: Usual::of(ivf) })
    }

    /// Whether `rows` are unlike those that `trained` was trained and calibrated on.
    pub(crate) fn has_drifted(&self, trained: Ivf<'_>, rows: &dyn Rows) -> Result<bool> {
        self.usual.is_exceeded_by(trained, rows)
    }

    /// The store and the cells of a delta of `trained`, and the checksum of its rows. The first of those are the
    /// `earlier` nodes of other deltas.
    pub(crate) fn build(
        &self,
        trained: Ivf<'_>,
        source: Source<'_>,
        earlier: &[(&Cells, &[u32])],
        merges_copies: bool,
        progress: &dyn Progress,
    ) -> Result<(Store, Cells, u64)> {
        let (Cells { pca, error, kind, centroids, .. }, (mut known, mut slots)) =
            (trained.cells, (Vec::new(), Vec::new()));
        for &(cells, nodes) in earlier {
            let homes = homes(cells);
            known.extend(nodes.iter().map(|&node| homes[node as usize].0));
            slots.extend(
                nodes
                    .iter()
                    .filter(|_| !kind.binary_only)
                    .map(|&node| (&cells.points, homes[node as usize].1)),
            );
        }
        let encode = |first: usize, rows: &Vectors<'_>, out: &mut [i8]| {
            let slots = &slots[first.min(slots.len())..(first + out.len() / pca.width).min(slots.len())];
            let (stored, new) = out.split_at_mut(slots.len() * pca.width);
            let each = slots.iter().zip(stored.chunks_exact_mut(pca.width));
            let mut biases = Vec::from_iter(each.map(|(&(level, slot), out)| level.unpack(slot, out)));
            let codes = pca.encode(&rows.slice(slots.len().min(rows.len())..rows.len()), Role::Point);
            new.copy_from_slice(&codes.codes);
            // Thresholds allow for the error of the trained segment's codes, so a code that errs more always passes.
            biases.extend(pca.biases_within(&codes, *error as f32).0);
            ((biases, *error), Vec::new())
        };
        let source = Source { coded: slots.len().min(source.held.len()), ..source };
        let (survey, points) = Points::survey_with(source, (pca, encode), merges_copies, progress)?;
        let (mut order, checksum) = (survey.distinct(), survey.checksum);
        let codes = Vec::from_iter(self.codes.chunks_exact(pca.width));
        let cells = place(&points, (&mut order, &known), &self.centroids, &codes);
        let placed = Placed { points: &points, rows: &order, cells };
        let cells = placed
            .pack((Arc::clone(pca), *error, *kind), (&codes, &self.biases), |_| Ok(centroids.clone()))?;
        drop(points);
        let store = survey.into_store(&order, progress)?;
        store.make_codes(Some(trained.store)).map(|()| (store, cells, checksum))
    }
}
