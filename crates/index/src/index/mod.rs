//! The public face: a list of segments, and a mask of the rows that were removed.

mod about;
mod calibrating;
mod changing;
pub(crate) mod facts;
mod graph;
mod labels;
mod manifest;
mod merging;
mod on_demand;
mod open;
pub(crate) mod rows;
mod saving;
pub(crate) mod searcher;
mod searching;
pub(crate) mod slot;
mod tracing;

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Mutex;

use rangeann_core::{
    Columns, Element, Error, MAX_DIM, Metric, Radii, Result, Rounding, Rows, Shard, Vectors,
    current_progress, ensure,
};

use rangeann_core::text::show_number;

use self::about::About;
use self::slot::Slot;
use crate::file::Origin;
use crate::search::SearchOptions;
use crate::segment::stored::KIND;
use crate::segment::{BuildOptions, Header, Segment};
use crate::store::IdSet;

/// A set of vectors, arranged for range search. It is `Send + Sync`, and searching needs only `&self`.
///
/// It is one file, to which rows can be [added](Self::add), or several shards that are searched in turn.
pub struct Index {
    about: About,
    /// In the order of their ids.
    slots: Vec<Slot>,
    /// Every id that was ever removed, whether or not a segment still holds its row.
    removed: IdSet,
    /// The files that it was opened from.
    origins: Vec<Origin>,
    /// The state that each file was in when this was opened from it, or last saved to it.
    seen: Mutex<HashMap<PathBuf, u64>>,
    /// Rows have been added or removed since it was built or opened.
    is_changed: bool,
    /// It has been compacted since, so its file is to be written anew.
    is_compacted: bool,
    /// Its files have been compared with their checksums.
    is_verified: bool,
    /// Its caller holds the lock of its file, so a graph cannot be stored there meanwhile.
    is_locked: bool,
}

impl Index {
    /// Builds an index of `base` on rayon's current thread pool. The index holds a copy of the vectors.
    /// A base of no rows gives an empty index.
    pub fn build(base: &dyn Rows, metric: Metric, options: &BuildOptions) -> Result<Self> {
        if base.count() > 0 {
            return current_progress(|progress| Segment::build(base, metric, options, progress))
                .map(Self::of);
        }
        options.check()?;
        ensure!(
            (1..=MAX_DIM).contains(&base.dim()),
            "vectors have 1 to {MAX_DIM} dimensions, but got {}",
            base.dim()
        );
        let about = About::empty((metric, base.element(), base.dim()), base.first_id(), options);
        Ok(Self::new(about, Vec::new(), IdSet::default()))
    }

    /// One that is quickest for a single search of all its own rows at this `recall`, and is not to be saved or changed.
    #[doc(hidden)]
    pub fn for_self_search(base: &dyn Rows, metric: Metric, recall: f64) -> Result<Self> {
        // Such a search compares each pair twice.
        let queries = 2 * base.count();
        current_progress(|progress| Segment::for_join(base, metric, (queries, recall), progress))
            .map(Self::of)
    }

    /// An index with no rows yet, for vectors of `dim` dimensions.
    pub fn empty(dim: usize, metric: Metric) -> Result<Self> {
        Self::build(&Vectors::new(Vec::<f32>::new(), dim)?, metric, &BuildOptions::default())
    }

    fn new(about: About, slots: Vec<Slot>, removed: IdSet) -> Self {
        let (origins, seen) = Default::default();
        Self {
            about,
            slots,
            removed,
            origins,
            seen,
            is_changed: false,
            is_compacted: false,
            is_locked: false,
            is_verified: false,
        }
    }

    pub(crate) fn of(segment: Segment) -> Self {
        Self::new(About::of(&segment.header), vec![Slot::holding(segment)], IdSet::default())
    }

    /// The number of vectors, with copies and without those that were removed.
    pub fn len(&self) -> usize {
        self.slots.iter().map(Slot::rows).sum()
    }

    /// Whether it has no vector.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The type that it stores coordinates in, or will once its segments have merged.
    pub fn element(&self) -> Element {
        let each = self.headers().map(|header| header.shape.element);
        each.reduce(Element::with).unwrap_or(self.about.element)
    }

    /// Coordinates in each vector.
    pub fn dim(&self) -> usize {
        self.about.dim
    }

    /// The metric that the index was built for.
    pub fn metric(&self) -> Metric {
        self.about.metric
    }

    /// What its vectors lost in becoming f32, as the [`Rows`] that it was built from said.
    pub fn rounding(&self) -> Rounding {
        self.headers().filter_map(|header| header.rounding).fold(Rounding::default(), Rounding::with)
    }

    /// The columns that its coordinates were read from, if their names are all that tells their order.
    pub fn columns(&self) -> Option<&Columns> {
        self.headers().find_map(|header| header.columns.as_deref())
    }

    /// How many of its rows are zeros under cosine. They have ids like any other, and match nothing.
    pub fn zero_rows(&self) -> usize {
        let mut count = 0;
        for slot in &self.slots {
            // A shard that cannot be opened now fails the search that needs it.
            let _ = slot.peek_each(|segment| {
                count += segment.store.zero_ids().filter(|&id| !self.removed.contains(id)).count();
                Ok(())
            });
        }
        count
    }

    /// That of its file, or the newest if it would be written anew or appended to.
    #[doc(hidden)]
    pub fn format_version(&self) -> u32 {
        let stored = self.origins.first().filter(|_| !self.is_changed && !self.is_compacted);
        stored.map_or(KIND.version, |origin| origin.version)
    }

    /// Compares all of the opened files with their checksums.
    pub fn verify(&self) -> Result<()> {
        self.slots.iter().try_for_each(|slot| slot.peek_each(Segment::verify))
    }

    /// The size of the index in memory. A file that has been added to may be up to half as large again.
    pub fn bytes(&self) -> u64 {
        let mut bytes = size_of_val(self.removed.words()) as u64;
        for slot in &self.slots {
            bytes += slot.peek(|segment| Ok(segment.bytes())).unwrap_or(0);
            bytes += slot.deltas.iter().map(Segment::bytes).sum::<u64>();
        }
        bytes
    }

    /// If this is one shard by itself: which, and the checksum of the base that it is a shard of.
    pub fn shard(&self) -> Option<(Shard, &str)> {
        let shard = self.slots.first()?.header.shard.as_ref().filter(|_| self.slots.len() == 1);
        shard.map(|(shard, whole)| (*shard, whole.as_str()))
    }

    /// Marks an index of one [`RowRange`](crate::RowRange) as a shard. `whole` is any text that identifies
    /// the whole base, and shards open together only if theirs agree. Several shards, and an index that has
    /// changed, are left as they are.
    #[doc(hidden)]
    pub fn set_shard(&mut self, shard: Shard, whole: String) {
        if let (true, [slot]) = (self.is_one_segment(), &mut self.slots[..]) {
            slot.change(|segment| segment.set_shard(shard, whole));
        }
    }

    fn headers(&self) -> impl Iterator<Item = &Header> {
        self.slots.iter().flat_map(Slot::headers)
    }

    pub(crate) fn is_sharded(&self) -> bool {
        self.slots.iter().any(|slot| slot.header.shard.as_ref().is_some_and(|(shard, _)| shard.count() > 1))
    }

    /// Whether one segment says all about it, as after a build.
    fn is_one_segment(&self) -> bool {
        self.removed.is_empty() && self.headers().count() == 1
    }

    fn first_slot(&self) -> Result<&Slot> {
        self.slots.first().ok_or_else(|| Error::Invalid("the index is empty; add rows first".into()))
    }

    /// Looks at the first segment.
    pub(crate) fn peek<T>(&self, work: impl FnOnce(&Segment) -> Result<T>) -> Result<T> {
        self.first_slot()?.peek(work)
    }

    fn check_one_file(&self, what: &str) -> Result<()> {
        ensure!(self.origins.len() <= 1, "several shards cannot be {what}; open one by itself");
        Ok(())
    }

    /// The queries with their coordinates in the index's order, unless the search cannot be made.
    fn checked<'q>(
        &self,
        queries: &'q Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
    ) -> Result<Vectors<'q>> {
        let queries = queries.aligned(self.dim(), self.columns())?;
        queries.check_queries(self.dim())?;
        self.metric().check_rows(&queries, || "the queries".into())?;
        if let Radii::PerQuery(_) = radii {
            radii.check(self.metric(), queries.len())?;
        }
        self.check(queries.rounding(), radii, options).map(|()| queries)
    }

    /// Refuses a search that cannot be made, for queries that have lost so much to `rounding`.
    fn check(&self, rounding: Rounding, radii: Radii<'_>, options: &SearchOptions) -> Result<()> {
        options.check()?;
        if let Radii::Same(radius) = radii {
            self.metric().check_radius(radius)?;
        }
        if !options.allow_rounding {
            self.rounding().check(rounding, self.metric(), radii)?;
        }
        if let Some(inner) = options.inner_radius {
            self.metric()
                .check_radius(inner)
                .map_err(|error| Error::Invalid(format!("the inner radius: {error}")))?;
            let outer = if let Radii::Same(radius) = radii { radius } else { f64::INFINITY };
            ensure!(
                inner < outer,
                "the inner radius {inner} must be less than the radius {}, or nothing can match; both are distances",
                show_number(outer)
            );
        }
        options.allow.as_ref().and_then(IdSet::last).map_or(Ok(()), |id| self.checked_id(id.into()).map(drop))
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Index({} x {} {}, {})", self.len(), self.dim(), self.element(), self.metric())
    }
}
