//! The public face: a list of segments.

mod calibrating;
mod graph;
mod open;
pub(crate) mod searcher;
mod searching;
pub(crate) mod slot;

use std::fmt;
use std::path::Path;

use rangeann_core::{Metric, Progress, Radii, Result, Rows, Shard, Silent, Vectors, ensure};

use self::slot::Slot;
use crate::search::SearchOptions;
use crate::segment::{BuildOptions, Header, Segment};

/// A set of vectors, arranged for range search. It is `Send + Sync`, and searching needs only `&self`.
///
/// It is one file, or several shards that are searched in turn.
pub struct Index {
    /// At least one, in the order of their rows.
    slots: Vec<Slot>,
}

impl Index {
    /// Builds an index of `base` on rayon's current thread pool. The index holds a copy of the vectors.
    pub fn build(base: &dyn Rows, metric: Metric, options: &BuildOptions) -> Result<Self> {
        Self::build_with_progress(base, metric, options, &Silent)
    }

    /// As [`build`](Self::build), reporting to `progress`.
    pub fn build_with_progress(
        base: &dyn Rows,
        metric: Metric,
        options: &BuildOptions,
        progress: &dyn Progress,
    ) -> Result<Self> {
        Segment::build(base, metric, options, progress).map(Self::of)
    }

    pub(crate) fn of(segment: Segment) -> Self {
        Self { slots: vec![Slot::holding(segment)] }
    }

    /// The number of vectors, copies included.
    #[expect(clippy::len_without_is_empty, reason = "an index is never empty")]
    pub fn len(&self) -> usize {
        self.slots.iter().map(|slot| slot.header.shape.rows).sum()
    }

    /// Coordinates in each vector.
    pub fn dim(&self) -> usize {
        self.header().shape.dim
    }

    /// The metric that the index was built for.
    pub fn metric(&self) -> Metric {
        self.header().shape.metric
    }

    /// Writes the index, vectors included, to one file. An interrupted save leaves an older file whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.check_one_segment("saved as one file")?;
        self.slots[0].with(|segment| segment.save(path.as_ref()))
    }

    /// Compares all of the opened files with their checksums.
    pub fn verify(&self) -> Result<()> {
        self.slots.iter().try_for_each(|slot| slot.peek(Segment::verify))
    }

    /// The size of the index, in memory or on disk.
    pub fn bytes(&self) -> u64 {
        self.slots.iter().filter_map(|slot| slot.peek(|segment| Ok(segment.bytes())).ok()).sum()
    }

    /// Facts about the index, as `rangeann info --json` prints them. Sizes are summed over the shards, and
    /// settings are those of the first.
    pub fn describe(&self) -> serde_json::Value {
        let Header { shape, first_id, degree, vamana, seed, plain, label_bytes, .. } = self.header();
        let nodes: usize = self.slots.iter().map(|slot| slot.header.shape.nodes).sum();
        let (version, width) =
            self.peek(|segment| Ok((segment.format_version(), segment.pca_width()))).ok().unzip();
        serde_json::json!({
            "format_version": version, "metric": shape.metric, "element": shape.element, "dim": shape.dim, "rows": self.len(),
            "distinct_rows": nodes, "shard": self.shard().map(|(shard, _)| shard), "shards": self.slots.len(), "first_id": first_id,
            "has_graph": self.has_graph(), "degree": degree, "build_beam": vamana.map(|(beam, _)| beam),
            "alpha": vamana.map(|(_, alpha)| alpha), "seed": seed, "plain": plain, "pca_width": width, "sketch_width": width,
            "calibrated": self.is_calibrated(), "has_ids": label_bytes.is_some(), "bytes": self.bytes(),
        })
    }

    /// If this is one shard by itself: which, and the checksum of the base that it is a shard of.
    pub fn shard(&self) -> Option<(Shard, &str)> {
        let shard = self.header().shard.as_ref().filter(|_| self.slots.len() == 1);
        shard.map(|(shard, whole)| (*shard, whole.as_str()))
    }

    /// Marks an index of one [`RowRange`](crate::RowRange) as a shard. `whole` is any text that identifies
    /// the whole base, and shards open together only if theirs agree. Several shards are left as they are.
    pub fn set_shard(&mut self, shard: Shard, whole: String) {
        if let [slot] = &mut self.slots[..] {
            slot.change(|segment| segment.set_shard(shard, whole));
        }
    }

    /// The user's own ids of this index's rows, if it was given them.
    pub fn labels(&self) -> Result<Option<Vec<String>>> {
        let each: Option<Vec<_>> =
            self.slots.iter().map(|slot| slot.peek(Segment::labels)).collect::<Result<_>>()?;
        Ok(each.map(|each| each.concat()))
    }

    /// Gives each row an id of the user's, which [`save`](Self::save) stores.
    pub fn set_labels(&mut self, labels: &[String]) -> Result<()> {
        self.check_one_segment("given ids at once")?;
        self.slots[0].change(|segment| segment.set_labels(labels)).unwrap_or(Ok(()))
    }

    fn header(&self) -> &Header {
        &self.slots[0].header
    }

    /// Looks at the first segment.
    pub(crate) fn peek<T>(&self, work: impl FnOnce(&Segment) -> Result<T>) -> Result<T> {
        self.slots[0].peek(work)
    }

    fn check_one_segment(&self, what: &str) -> Result<()> {
        ensure!(self.slots.len() == 1, "several shards cannot be {what}; open one by itself");
        Ok(())
    }

    /// Refuses a search that cannot be made.
    fn check(&self, queries: Option<&Vectors<'_>>, radii: Radii<'_>, options: &SearchOptions) -> Result<()> {
        options.check()?;
        queries.iter().try_for_each(|queries| queries.check_queries(self.metric(), self.dim()))?;
        radii.check(self.metric(), queries.map_or(0, Vectors::len))
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Index({} x {} {}, {})", self.len(), self.dim(), self.header().shape.element, self.metric())
    }
}
