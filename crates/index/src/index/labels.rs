//! The user's own ids, which the library calls labels.

use std::borrow::Cow;

use rangeann_core::{Result, ensure};

use super::Index;
use crate::segment::Segment;

impl Index {
    /// Whether rows have been given ids of the user's.
    pub fn has_labels(&self) -> bool {
        let mut each = self.headers().map(|header| header.label_bytes.is_some());
        if self.is_sharded() { each.all(|has| has) } else { each.any(|has| has) }
    }

    /// The user's own ids of this index's rows, if it was given them: one for each id from its first on. That of a
    /// removed row is empty, and a row from before the first that was given one goes by its number.
    pub fn labels(&self) -> Result<Option<Vec<String>>> {
        if !self.has_labels() {
            return Ok(None);
        }
        let (first, mut labels) = (self.about.first_id, Vec::new());
        for slot in &self.slots {
            slot.peek_each(|segment| {
                if !self.is_sharded() {
                    labels.resize(segment.header.first_id - first, String::new());
                }
                segment.labels_or_numbers().map(|own| labels.extend(own))
            })?;
        }
        for id in self.removed.iter() {
            labels.resize(labels.len().max(id as usize - first + 1), String::new());
            labels[id as usize - first].clear();
        }
        Ok(Some(labels))
    }

    /// Gives each row an id of the user's, which [`save`](Self::save) stores. Rows that come later are given theirs
    /// by [`add_with_progress`](Self::add_with_progress).
    pub fn set_labels(&mut self, labels: &[String]) -> Result<()> {
        self.check_one_file("given ids at once")?;
        if self.slots.is_empty() && labels.is_empty() {
            return Ok(());
        }
        ensure!(
            self.is_one_segment(),
            "ids can be given to all rows at once only before any is added or removed"
        );
        self.slots[0].change(|segment| segment.set_labels(labels)).unwrap_or(Ok(()))
    }

    /// For each of `labels`, the ids of the rows that have it and have not been removed.
    pub fn find_labels(&self, labels: &[String]) -> Result<Vec<Vec<u32>>> {
        let mut ids = vec![Vec::new(); labels.len()];
        for slot in &self.slots {
            slot.peek_each(|segment| {
                labels.iter().zip(&mut ids).for_each(|(label, ids)| segment.find(label, ids));
                Ok(())
            })?;
        }
        ids.iter_mut().for_each(|ids| ids.retain(|&id| !self.removed.contains(id)));
        Ok(ids)
    }

    /// The ids of the rows that have these `labels`, for [`remove`](Self::remove) and
    /// [`SearchOptions::allow`](crate::SearchOptions::allow). A label that no row has is refused.
    pub fn ids_of(&self, labels: &[String]) -> Result<Vec<u32>> {
        let found = self.find_labels(labels)?;
        let unknown = found.iter().position(Vec::is_empty);
        ensure!(
            unknown.is_none(),
            "no row of the index has the label {:?}",
            labels[unknown.unwrap_or_default()]
        );
        Ok(found.concat())
    }

    /// Whether some label is a whole number other than its row's id, so that a bare number could mean either.
    #[doc(hidden)]
    pub fn has_numeric_labels(&self) -> Result<bool> {
        Ok(self.has_labels()
            && self.headers().filter_map(|header| header.label_kind).any(|kind| kind.has_other_numbers))
    }

    /// Whether every label is an integer, and none was [given as text](Self::keep_labels_as_text).
    #[doc(hidden)]
    pub fn has_integer_labels(&self) -> bool {
        self.headers().filter_map(|header| header.label_kind).all(|kind| kind.are_integers)
    }

    /// Notes that the labels which were given last are text, even if they look like integers.
    #[doc(hidden)]
    pub fn keep_labels_as_text(&mut self) {
        let Some(slot) = self.slots.last_mut() else { return };
        match slot.deltas.last_mut() {
            Some(delta) => delta.keep_labels_as_text(),
            None => _ = slot.change(Segment::keep_labels_as_text),
        }
    }

    /// The label of one row, or its number if it has none. This reads no other label.
    pub fn label(&self, id: u32) -> Result<Cow<'_, str>> {
        self.segment_of(id)?.label(id as usize)
    }

    /// Refuses the labels of so many new `rows` unless each names its row alone.
    pub(super) fn check_new_labels(&self, labels: Option<&[String]>, rows: usize) -> Result<()> {
        let Some(labels) = labels else {
            ensure!(
                !self.has_labels(),
                "the index has ids of your own, so the new rows need them too, as labels"
            );
            return Ok(());
        };
        ensure!(labels.len() == rows, "there are {} ids for {rows} rows", labels.len());
        let mut met = std::collections::HashSet::new();
        for (label, ids) in labels.iter().zip(self.find_labels(labels)?) {
            ensure!(
                ids.is_empty(),
                "the index already has the id {label:?}; to replace its row, pass --replace or replace=True, or remove it first"
            );
            ensure!(met.insert(label), "two of the new rows have the id {label:?}");
        }
        Ok(())
    }
}
