//! The scores that decide whether the search of a query finds a node.

use rangeann_core::kernels::BLOCK;
use rangeann_core::pca::Role;

use crate::ivf::binary::Guess;
use crate::ivf::cells::Ivf;

/// A node near a row of the sample.
#[derive(Clone, Copy)]
pub(super) struct Near {
    pub(super) node: u32,
    pub(super) distance: f32,
    /// How many nodes it stands for.
    pub(super) nodes: f32,
}

/// Where one copy of a point is, as scores against one query.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// For each tier.
    pub(super) centroids: [i32; 2],
    pub(super) guess: Guess,
}

#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub(super) distance: f32,
    /// How many rows it stands for.
    pub(super) rows: f32,
    /// The own cell, and the one that it spills into.
    pub(super) places: [Place; 2],
    pub(super) point: i32,
}

pub(super) struct Scorer<'a> {
    pub(super) ivf: Ivf<'a>,
    /// The slot of each node's spill, or of the node itself if it has none.
    spills: Vec<usize>,
}

impl<'a> Scorer<'a> {
    pub(super) fn new(ivf: Ivf<'a>) -> Self {
        let (cells, mut spills) = (ivf.cells, vec![usize::MAX; ivf.store.nodes()]);
        for cell in 0..cells.points.parents() {
            let slots = cells.own_slots(cell).end..cells.points.span(cell).end * BLOCK;
            for slot in slots {
                spills.get_mut(cells.nodes[slot] as usize).into_iter().for_each(|spill| *spill = slot);
            }
        }
        Self { ivf, spills }
    }

    /// A cell that scores at least `in_full` is read in full.
    pub(super) fn pair(
        &self,
        code: &[i8],
        in_full: i32,
        Near { node, distance, nodes }: Near,
    ) -> Option<Pair> {
        let (cells, store) = (self.ivf.cells, self.ivf.store);
        let (own, spill) = (cells.own_place(node)?.1, self.spills[node as usize]);
        let place = |slot: usize| {
            let (cell, centroids) = (cells.points.parent_of(slot), &cells.centroids);
            let coarse = centroids.coarse.score_of(centroids.cells.parent_of(cell), code);
            let score = centroids.cells.score_of(cell, code);
            let of_block = cells.lags.score_of(slot / BLOCK, score, in_full);
            Place { centroids: [coarse, of_block], guess: cells.binary.guess(slot, code, score) }
        };
        let point = point_score(self.ivf, code, node).unwrap_or(i32::MAX);
        let places = [own, if spill == usize::MAX { own } else { spill }].map(place);
        Some(Pair { distance, rows: nodes * store.ids_of(node).len() as f32, places, point })
    }
}

/// The score of the PCA code of `node`, unless no rule could gain by it.
fn point_score(Ivf { store, cells }: Ivf<'_>, code: &[i8], node: u32) -> Option<i32> {
    if cells.has_point_codes() {
        return Some(cells.points.score_of(cells.own_place(node)?.1, code));
    }
    let codes =
        (!cells.kind.holds_most).then(|| cells.pca.encode(&store.select([node].into_iter()), Role::Point))?;
    let products = codes.codes.iter().zip(code).map(|(&x, &q)| (i32::from(x) + 64) * i32::from(q));
    Some(cells.pca.biases(&codes).0[0] + products.sum::<i32>())
}
