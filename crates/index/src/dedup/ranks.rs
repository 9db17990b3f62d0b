//! Which of two rows is the better one to keep.

use rangeann_core::{Result, Rows, ensure};

use crate::store::Store;

pub(super) struct Ranks<'a> {
    preferences: Option<&'a [f64]>,
    first_id: u32,
}

impl<'a> Ranks<'a> {
    pub(super) fn new(base: &dyn Rows, preferences: Option<&'a [f64]>) -> Result<Self> {
        let count = preferences.map_or(base.count(), <[f64]>::len);
        ensure!(count == base.count(), "there are {count} preferences for {} rows", base.count());
        Ok(Self { preferences, first_id: base.first_id() as u32 })
    }

    /// The best row has the least: the highest preference, with NaN last, and then the lowest row.
    fn key(&self, row: u32) -> (u64, u32) {
        let preference = self.preferences.map_or(0.0, |all| all[(row - self.first_id) as usize] + 0.0);
        let bits = preference.to_bits();
        let falling = if preference < 0.0 { bits } else { !bits ^ 1 << 63 };
        (if preference.is_nan() { u64::MAX } else { falling }, row)
    }

    /// The best of the rows that hold `node`.
    pub(super) fn leader(&self, store: &Store, node: u32) -> u32 {
        store.ids_of(node).iter().map(|&row| self.key(row)).min().map_or(0, |(_, row)| row)
    }

    /// So many rows, counted from 0, best first.
    pub(super) fn rows(&self, count: usize) -> Vec<u32> {
        let mut rows = Vec::from_iter(0..count as u32);
        rows.sort_by_key(|&row| self.key(self.first_id + row));
        rows
    }

    /// All nodes, by their leaders, best first.
    pub(super) fn order(&self, store: &Store) -> Vec<u32> {
        let mut nodes = Vec::from_iter(0..store.nodes() as u32);
        nodes.sort_by_cached_key(|&node| self.key(self.leader(store, node)));
        nodes
    }
}
