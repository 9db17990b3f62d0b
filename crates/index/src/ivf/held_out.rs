//! The rows that k-means leaves out, so that they stand among the centroids as new queries would.

use super::cells::Ivf;

const ROWS: usize = 16_384;
const MOST_PERCENT: usize = 15;

/// An index with fewer nodes, or fewer values in all its PCA codes, is scanned in full in a few microseconds.
const LEAST_NODES: usize = 2048;
const LEAST_CODES: usize = 1 << 18;

#[derive(Clone, Copy)]
pub(super) struct HeldOut {
    below: u32,
}

impl HeldOut {
    /// Nothing, if the index is too small to need a calibration.
    pub(super) fn of(nodes: usize, width: usize) -> Option<Self> {
        let share = (ROWS as f64 / nodes as f64).min(MOST_PERCENT as f64 / 100.0);
        (nodes * width.max(32) > LEAST_CODES && nodes > LEAST_NODES)
            .then_some(Self { below: (share * f64::from(u32::MAX)) as u32 })
    }

    /// Multiples of the golden ratio are spread evenly and have no period.
    pub(super) fn has(self, id: u32) -> bool {
        id.wrapping_mul(0x9E37_79B9) < self.below
    }
}

impl Ivf<'_> {
    /// Whether it is large enough for a calibration to gain anything over the exact scan.
    pub(crate) fn needs_table(self) -> bool {
        !self.store.has_lookup()
            && !self.cells.kind.is_blank
            && HeldOut::of(self.store.nodes(), self.cells.pca.width).is_some()
    }

    /// The held-out nodes that can match anything, in a random order.
    pub(crate) fn held_out(self) -> Vec<u32> {
        let (store, held_out) = (self.store, HeldOut::of(self.store.nodes(), self.cells.pca.width));
        let is_held_out = |&node: &u32| {
            store.ids_of(node).first().zip(held_out).is_some_and(|(&id, rows)| rows.has(id))
                && store.select([node].into_iter()).zero_rows(store.metric).next().is_none()
        };
        let mut nodes = Vec::from_iter((0..store.nodes() as u32).filter(is_held_out));
        fastrand::Rng::with_seed(0).shuffle(&mut nodes);
        nodes
    }
}
