//! The header of an index file.

use std::ops::Range;
use std::sync::Arc;

use rangeann_core::{Columns, Rounding, Shard};
use serde::{Deserialize, Serialize};

use super::labels::LabelKind;
use crate::graph::Parameters;
use crate::ivf::AboutCells;
use crate::recall::Table;
use crate::store::Shape;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    #[serde(flatten)]
    pub(crate) shape: Shape,
    pub(crate) first_id: usize,
    /// One past its last id, if it lacks some since the first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) end_id: Option<usize>,
    /// Its cells are those of the trained segment before it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_delta: bool,
    pub(crate) data_checksum: u64,
    pub(crate) seed: u64,
    /// This and the next three describe the graph, whether or not it is built yet.
    pub(crate) degree: usize,
    /// The build beam and alpha, unless the graph was imported.
    pub(crate) vamana: Option<(usize, f64)>,
    /// Whether the graph is Vamana with none of our changes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) plain: bool,
    pub(super) start: u32,
    pub(super) cells: AboutCells,
    /// Which shard this is, and a checksum of the whole base.
    pub(crate) shard: Option<(Shard, String)>,
    pub(crate) label_bytes: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) label_kind: Option<LabelKind>,
    /// Missing from files too small to need it, and from older ones, whose key `calibration` is not read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) table: Option<Arc<Table>>,
    /// What the vectors lost in becoming f32, if they were wider and that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rounding: Option<Rounding>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) columns: Option<Arc<Columns>>,
    /// It was made by an add or a compaction, so no one file of vectors may be able to give it again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_merged: bool,
}

impl Header {
    /// Where its ids lie.
    pub(crate) fn span(&self) -> Range<usize> {
        self.first_id..self.end_id.unwrap_or(self.first_id.saturating_add(self.shape.rows))
    }

    pub(crate) fn parameters(&self) -> Option<Parameters> {
        let (Self { degree, seed, plain, .. }, (build_beam, alpha)) = (self, self.vamana?);
        Some(Parameters { degree: *degree, build_beam, alpha, seed: *seed, plain: *plain })
    }
}
