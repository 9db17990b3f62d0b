//! Adds and removes rows. Each change builds what it needs first, so one that fails leaves the index as it was.

use std::ops::Range;

use rangeann_core::{Aligned, Error, MAX_ROWS, Progress, Result, Rounding, Rows, current_progress, ensure};

use super::slot::Slot;
use super::{Index, merging};
use crate::segment::Segment;
use crate::segment::merged::{Merged, NewRows};

/// How many of the segments stay as they are: so many slots, and so many deltas of the last of those.
#[derive(Clone, Copy)]
struct Kept {
    slots: usize,
    deltas: usize,
}

impl Kept {
    fn whole(slots: usize) -> Self {
        Self { slots, deltas: usize::MAX }
    }
}

impl Index {
    /// The id that the next row will get.
    pub fn next_id(&self) -> u32 {
        self.about.next_id as u32
    }

    /// Whether a row has this id, and has not been removed.
    pub fn contains(&self, id: u32) -> bool {
        (self.about.first_id..self.about.next_id).contains(&(id as usize)) && !self.removed.contains(id)
    }

    /// Whether new rows that would lose so much to f32 must be given as f64.
    #[doc(hidden)]
    pub fn needs_doubles(&self, rows: Rounding) -> bool {
        let (own, metric, dim) = ((self.element(), self.rounding()), self.metric(), self.dim());
        rows.is_coarse_among(own, metric, dim) || (self.is_empty() && rows.is_coarse(metric, dim))
    }

    /// Gives `rows` the next ids and makes them searchable, on rayon's current thread pool. The change is in memory
    /// until the index is [saved](Self::save).
    ///
    /// Most calls cost in proportion to `rows`. Now and then one merges earlier rows too, or trains the index again
    /// because it has doubled or its rows have drifted. The first call [verifies](Self::verify) an opened file.
    ///
    /// ```
    /// use rangeann_index::{Index, Metric, SearchOptions, Vectors};
    ///
    /// let mut index = Index::empty(1, Metric::Euclidean)?;
    /// assert_eq!(index.add(&Vectors::new(vec![0u8, 5, 5], 1)?)?, 0..3);
    /// index.remove(&[1])?;
    /// assert_eq!(index.add(&Vectors::new(vec![6u8], 1)?)?, 3..4);
    /// assert_eq!(index.search(&Vectors::new(vec![5u8], 1)?, 1.0, &SearchOptions::default())?.ids(0), [2, 3]);
    /// # Ok::<(), rangeann_index::Error>(())
    /// ```
    pub fn add(&mut self, rows: &dyn Rows) -> Result<Range<u32>> {
        current_progress(|progress| self.add_with_progress(rows, None, progress))
    }

    /// As [`add`](Self::add), reporting to `progress`. `labels` are the user's own ids of the rows, which an index
    /// that [has some](Self::has_labels) needs. No other row may have one of them.
    pub fn add_with_progress(
        &mut self,
        rows: &dyn Rows,
        labels: Option<&[String]>,
        progress: &dyn Progress,
    ) -> Result<Range<u32>> {
        let (first_id, count) = (self.about.next_id, rows.count());
        self.check_changeable()?;
        let (origin, dim) = (rows.origin(), rows.dim());
        ensure!(
            dim == self.dim() || count == 0,
            "{origin}: there are {dim} dimensions but the index has {}; use vectors from the same model",
            self.dim()
        );
        ensure!(
            count <= MAX_ROWS - first_id,
            "an index gives out at most {MAX_ROWS} ids, and has {} left",
            MAX_ROWS - first_id
        );
        self.metric().check_rows(rows, || origin.clone())?;
        if count > 0 {
            self.check_new_labels(labels, count)?;
            // Rows that were added to a damaged index would be lost with it.
            if !self.is_verified {
                self.verify()?;
                self.is_verified = true;
            }
            let rows = &Aligned::new(rows, self.columns())?;
            let (kept, segment) = self.merged_with(NewRows { rows, labels, first_id }, progress)?;
            self.about.next_id += count;
            self.replace(kept, Some(segment));
        }
        Ok(first_id as u32..self.next_id())
    }

    /// As [`add_with_progress`](Self::add_with_progress), but a row that has one of the `labels` already is removed in
    /// the same step. If the call fails, it stays.
    pub fn upsert(&mut self, rows: &dyn Rows, labels: &[String]) -> Result<Range<u32>> {
        let (removed, is_changed) = (self.removed.clone(), self.is_changed);
        // Rows without labels go by their numbers, which new labels would match by chance.
        ensure!(
            self.has_labels() || self.is_empty() || labels.is_empty(),
            "the rows of the index have no ids of your own, so there is none to replace them by"
        );
        self.remove(&self.find_labels(labels)?.concat())?;
        current_progress(|progress| self.add_with_progress(rows, Some(labels), progress)).inspect_err(|_| {
            (self.removed, self.is_changed) = (removed, is_changed);
            self.slots.iter_mut().for_each(|slot| slot.recount(&self.removed));
        })
    }

    /// Takes rows out of all later searches, by their row numbers. [`ids_of`](Self::ids_of) gives those of labels. Their ids are never given out again, and their exact copies stay.
    /// If one of `ids` is unknown or was removed before, nothing changes.
    ///
    /// The rows keep their space until they are merged away, or the index is [compacted](Self::compact).
    pub fn remove(&mut self, ids: &[u32]) -> Result<()> {
        self.check_changeable()?;
        if let Some(&id) = ids.iter().find(|&&id| !self.contains(id)) {
            return Err(self.unknown(id.into()));
        }
        if !ids.is_empty() {
            self.removed = self.removed.with(ids.iter().copied());
            self.slots.iter_mut().for_each(|slot| slot.recount(&self.removed));
            self.is_changed = true;
        }
        Ok(())
    }

    /// Builds the index again from the rows that it still has. That frees the space of removed rows, and leaves one
    /// segment, which is the fastest to search. Every row keeps its id. A graph is built again when it is next needed.
    pub fn compact(&mut self) -> Result<()> {
        self.check_changeable()?;
        let is_compact = |slot: &Slot| slot.live == [slot.header.shape.rows] && slot.is_calibrated;
        if self.is_empty() {
            self.replace(Kept::whole(0), None);
        } else if self.slots.len() > 1 || !self.slots.iter().all(is_compact) {
            let segment = current_progress(|progress| self.train(Kept::whole(0), None, progress))?;
            self.replace(Kept::whole(0), Some(segment));
        }
        self.is_compacted = true;
        Ok(())
    }

    /// `number` as an id, if the index has given that out. Its row may have been removed since.
    #[doc(hidden)]
    pub fn checked_id(&self, number: i128) -> Result<u32> {
        let ids = if self.is_lone_shard() { 0..MAX_ROWS } else { self.about.first_id..self.about.next_id };
        usize::try_from(number)
            .ok()
            .filter(|id| ids.contains(id))
            .map(|id| id as u32)
            .ok_or_else(|| self.unknown(number))
    }

    /// The rows for which `mask` is true, which has a value for each id that has been given out. It cannot help covering
    /// removed rows, and those are left out.
    #[doc(hidden)]
    pub fn ids_of_mask(&self, mask: &[bool]) -> Result<Vec<u32>> {
        let (count, needed) = (mask.len(), self.about.next_id);
        ensure!(
            count == needed || (count > needed && self.is_lone_shard()),
            "it has {count} booleans, but needs one for each of the {needed} ids that the index has given out"
        );
        Ok((0..)
            .zip(mask)
            .filter(|&(id, &is_meant)| is_meant && self.contains(id))
            .map(|(id, _)| id)
            .collect())
    }

    /// Refuses `numbers` as ids if they are more likely a mask that was saved as integers.
    #[doc(hidden)]
    pub fn check_not_mask(&self, mut numbers: impl ExactSizeIterator<Item = i128>) -> Result<()> {
        let has_length = numbers.len() == self.about.next_id && numbers.len() > 2;
        ensure!(
            !(has_length && numbers.all(|number| (0..=1).contains(&number))),
            "it has a 0 or a 1 for each row, which would name only the ids 0 and 1; give a mask as booleans"
        );
        Ok(())
    }

    /// Whether it is one of several shards, and so cannot know the ids of the others.
    #[doc(hidden)]
    pub fn is_lone_shard(&self) -> bool {
        self.is_sharded() && self.slots.len() == 1
    }

    pub(super) fn unknown(&self, id: i128) -> Error {
        let (first, next) = (self.about.first_id, self.about.next_id);
        Error::Invalid(match id {
            _ if u32::try_from(id).is_ok_and(|id| self.removed.contains(id)) => {
                format!("the id {id} has been removed already")
            }
            _ if first == next => format!("the id {id} is unknown: the index has no rows yet"),
            _ => format!("the id {id} is unknown: the index has given out {first} to {}", next - 1),
        })
    }

    pub(super) fn check_changeable(&self) -> Result<()> {
        ensure!(
            !self.is_sharded(),
            "shards cannot change, since each has a fixed share of the ids; build the index without shards"
        );
        Ok(())
    }

    /// The segment that takes `new` and the rows after those that are kept.
    fn merged_with(&self, new: NewRows<'_>, progress: &dyn Progress) -> Result<(Kept, Segment)> {
        let (sizes, slots) = (Vec::from_iter(self.slots.iter().map(|slot| &slot.live[..])), self.slots.len());
        let mut kept = Kept::whole(slots.saturating_sub(1));
        if let Some(deltas) = merging::deltas_kept(&sizes, new.rows.count()) {
            kept = Kept { slots, deltas };
            let merged = Merged::new(&self.after(kept), &self.removed, Some(new))?;
            if let Some(delta) =
                self.slots[slots - 1].hold()?.delta(&merged, &self.about.options(), progress)?
            {
                return Ok((kept, merged.finish(delta)?));
            }
        }
        let taken = sizes
            .last()
            .map_or(&[][..], |last| if kept.slots < slots { last } else { &last[1 + kept.deltas..] });
        let mut sizes = sizes[..kept.slots].to_vec();
        sizes
            .last_mut()
            .into_iter()
            .for_each(|last| *last = &last[..last.len().min(kept.deltas.saturating_add(1))]);
        let whole = merging::trained_kept(&sizes, new.rows.count() + taken.iter().sum::<usize>());
        let kept = if whole < kept.slots { Kept::whole(whole) } else { kept };
        Ok((kept, self.train(kept, Some(new), progress)?))
    }

    /// The segments that are not `kept`.
    fn after(&self, kept: Kept) -> Vec<&Segment> {
        let (before, after) = self.slots.split_at(kept.slots);
        let deltas = before.last().into_iter().flat_map(|slot| slot.deltas.iter().skip(kept.deltas));
        deltas.chain(after.iter().flat_map(Slot::segments)).collect()
    }

    fn train(&self, kept: Kept, new: Option<NewRows<'_>>, progress: &dyn Progress) -> Result<Segment> {
        let merged = Merged::new(&self.after(kept), &self.removed, new)?;
        merged.finish(Segment::train(merged.source(), self.metric(), &self.about.options(), progress)?)
    }

    fn replace(&mut self, kept: Kept, segment: Option<Segment>) {
        self.slots.truncate(kept.slots);
        if let Some(last) = self.slots.last_mut() {
            last.deltas.truncate(kept.deltas);
            last.live.truncate(1 + last.deltas.len());
        }
        segment.into_iter().for_each(|segment| self.push(segment));
        self.is_changed = true;
    }

    /// Puts `segment` last, as if none of its rows had been removed.
    pub(super) fn push(&mut self, segment: Segment) {
        match self.slots.last_mut().filter(|_| segment.header.is_delta) {
            Some(last) => {
                last.live.push(segment.header.shape.rows);
                last.deltas.push(segment);
            }
            None => self.slots.push(Slot::holding(segment)),
        }
    }
}
