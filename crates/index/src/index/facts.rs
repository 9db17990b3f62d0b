//! What an index says of itself.

use rangeann_core::{Columns, Element, Metric, Shard};
use serde::Serialize;

use super::Index;
use super::about::About;
use crate::segment::Header;

/// What `rangeann info --json` prints of an index. Sizes are summed over the shards, and settings are those of the first.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Facts {
    /// That of its file, or the newest if it would be written anew or appended to.
    pub format_version: u32,
    /// The metric that it was built for.
    pub metric: Metric,
    /// The type of its coordinates.
    pub element: Element,
    /// Coordinates in each vector.
    pub dim: usize,
    /// With copies, and without those that were removed.
    pub rows: usize,
    /// The vectors that its segments store, removed ones included.
    pub distinct_rows: usize,
    /// Which shard it is, if it is one by itself.
    pub shard: Option<Shard>,
    /// The number of its shards, or 1.
    pub shards: usize,
    /// The first id that was given out.
    pub first_id: usize,
    /// The id that the next new row gets.
    pub next_id: usize,
    /// The number of its segments, with the deltas.
    pub segments: usize,
    /// The rows that are in no delta.
    pub trained_rows: usize,
    /// The removed rows that still take space.
    pub removed_rows: usize,
    /// Whether every segment has its graph.
    pub has_graph: bool,
    /// The most edges of a node in the graph.
    pub degree: usize,
    /// That of the graph's build. An imported graph has none.
    pub build_beam: Option<usize>,
    /// That of the graph's build. An imported graph has none.
    pub alpha: Option<f64>,
    /// That of the build.
    pub seed: u64,
    /// Whether the graph is Vamana with none of our changes.
    pub plain: bool,
    /// The values in a PCA code. An empty index has none.
    pub pca_width: Option<usize>,
    /// False only for an index of an older release.
    pub calibrated: bool,
    /// Whether it has labels.
    pub has_ids: bool,
    /// The loose columns that it was read from.
    pub columns: Option<Columns>,
    /// Under cosine, its rows of zeros.
    pub zero_rows: usize,
    /// Its size in memory.
    pub bytes: u64,
}

impl Index {
    /// Its sizes and settings.
    pub fn describe(&self) -> Facts {
        let About { metric, dim, first_id, next_id, degree, vamana, seed, plain, .. } = self.about;
        let sum = |count: fn(&Header) -> usize| self.headers().map(count).sum::<usize>();
        Facts {
            format_version: self.format_version(),
            metric,
            element: self.element(),
            dim,
            rows: self.len(),
            distinct_rows: sum(|header| header.shape.nodes),
            shard: self.shard().map(|(shard, _)| shard),
            shards: if self.is_sharded() { self.slots.len() } else { 1 },
            first_id,
            next_id,
            segments: self.headers().count(),
            trained_rows: sum(|header| if header.is_delta { 0 } else { header.shape.rows }),
            removed_rows: sum(|header| header.shape.rows).saturating_sub(self.len()),
            has_graph: self.has_graph(),
            degree,
            build_beam: vamana.map(|(beam, _)| beam),
            alpha: vamana.map(|(_, alpha)| alpha),
            seed,
            plain,
            pca_width: self.peek(|segment| Ok(segment.pca_width())).ok(),
            calibrated: self.is_calibrated(),
            has_ids: self.has_labels(),
            columns: self.columns().cloned(),
            zero_rows: self.zero_rows(),
            bytes: self.bytes(),
        }
    }
}
