//! Vectors, metrics, range results, scoring and exact search: the vocabulary of rangeann.
//!
//! Programs normally reach these types through `rangeann-index`. The modules that are hidden from
//! this documentation serve the other rangeann crates and may change in any release.

mod batches;
mod cgroup;
mod columns;
mod element;
mod error;
mod metric;
mod mismatch;
mod progress;
mod results;
mod rounding;
mod rows;
pub mod scan;
mod score;
mod shard;
mod vectors;

#[doc(hidden)]
pub mod exact;
#[doc(hidden)]
pub mod files;
#[doc(hidden)]
pub mod kernels;
#[doc(hidden)]
pub mod machine;
#[doc(hidden)]
pub mod pca;
#[doc(hidden)]
pub mod sort;
#[doc(hidden)]
pub mod temporary;
#[doc(hidden)]
pub mod text;

pub use batches::in_batches;
pub use columns::Columns;
pub use element::{Element, Row, Scalar};
pub use error::{Error, Result};
pub use half::{bf16, f16};
pub use metric::{Metric, Radii};
pub use mismatch::Mismatch;
pub use progress::{Progress, Silent, Unit, current_progress, with_progress};
pub use results::{Neighbor, RangeResults};
pub use rounding::{Rounding, RoundingMeter};
pub use rows::{Aligned, Picked, RowRange, Rows, sample_places, sample_rows};
pub use score::{Band, Score, score, score_by_distance};
pub use shard::Shard;
pub use vectors::{MAX_DIM, MAX_ROWS, Vectors};
