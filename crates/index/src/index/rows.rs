//! Gives an index's vectors back.

use std::borrow::Borrow;
use std::ops::Range;

use rangeann_core::{Columns, Element, Error, Result, Rounding, Row, Rows, Vectors};

use super::Index;
use crate::segment::Segment;

impl Index {
    /// The ids of the rows that have not been removed, in order.
    pub fn ids(&self) -> Vec<u32> {
        let given = self.headers().flat_map(|header| header.span()).map(|id| id as u32);
        given.filter(|&id| !self.removed.contains(id)).collect()
    }

    /// The vectors with these `ids`, as they were given. [`ids_of`](Self::ids_of) gives the ids of labels. Shards that
    /// were to be opened one at a time stay mapped.
    pub fn get(&self, ids: &[u32]) -> Result<Vectors<'static>> {
        let row = |&id: &u32| {
            let store = &self.segment_of(id)?.store;
            let node = store
                .node_of(id)
                .ok_or_else(|| Error::Invalid(format!("the index is damaged: it lacks row {id}")));
            node.map(|node| store.row(node))
        };
        let rows: Vec<Row<'_>> = ids.iter().map(row).collect::<Result<_>>()?;
        Ok(Vectors::gather(self.element(), (ids.len(), self.dim()), rows.into_iter()))
    }

    /// The one that holds a row which has not been removed.
    pub(super) fn segment_of(&self, id: u32) -> Result<&Segment> {
        let slot =
            self.slots[..self.slots.partition_point(|slot| slot.header.first_id <= id as usize)].last();
        let slot = slot.filter(|_| self.contains(id)).ok_or_else(|| self.unknown(id.into()))?;
        let mut segments = std::iter::once(slot.hold()?).chain(&slot.deltas);
        segments
            .find(|segment| segment.header.span().contains(&(id as usize)))
            .ok_or_else(|| self.unknown(id.into()))
    }
}

/// The rows that an index has, as the base of a [`dedup`](crate::dedup()), a [`Scan`](crate::Scan) or a build. They are
/// numbered from 0 without gaps, and [`ids`](Self::ids) has the id of each.
///
/// ```
/// use rangeann_index::{DedupOptions, Index, IndexRows, Metric, Vectors, dedup};
///
/// let mut index = Index::empty(1, Metric::Euclidean)?;
/// index.add(&Vectors::new(vec![7u8, 50, 51], 1)?)?;
/// index.remove(&[0])?;
/// let rows = IndexRows::new(&index);
/// assert_eq!(dedup(&rows, Metric::Euclidean, 1.0, &DedupOptions::default())?.is_kept, [true, false]);
/// assert_eq!(rows.ids(), [1, 2]);
/// # Ok::<(), rangeann_index::Error>(())
/// ```
pub struct IndexRows<I> {
    index: I,
    ids: Vec<u32>,
}

impl<I: Borrow<Index>> IndexRows<I> {
    /// It takes an index, or a reference to one.
    pub fn new(index: I) -> Self {
        Self { ids: index.borrow().ids(), index }
    }

    /// Only the rows with these `ids`, in this order.
    pub fn only(index: I, ids: Vec<u32>) -> Self {
        Self { index, ids }
    }

    /// The id of each row in the index.
    pub fn ids(&self) -> &[u32] {
        &self.ids
    }
}

impl<I: Borrow<Index> + Sync> Rows for IndexRows<I> {
    fn count(&self) -> usize {
        self.ids.len()
    }

    fn dim(&self) -> usize {
        self.index.borrow().dim()
    }

    fn element(&self) -> Element {
        self.index.borrow().element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.index.borrow().get(&self.ids[rows])
    }

    fn origin(&self) -> String {
        "the index".to_owned()
    }

    fn rounding(&self) -> Rounding {
        self.index.borrow().rounding()
    }

    fn columns(&self) -> Option<&Columns> {
        self.index.borrow().columns()
    }
}
