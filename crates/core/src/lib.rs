//! Vectors, metrics, range results and scoring: the vocabulary of rangeann.
//!
//! Programs normally reach these types through `rangeann-index`. The modules that are hidden from
//! this documentation serve the other rangeann crates and may change in any release.

mod error;
mod metric;
mod progress;
mod results;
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
pub mod scan;
#[doc(hidden)]
pub mod sketch;
#[doc(hidden)]
pub mod sort;
#[doc(hidden)]
pub mod testing;
#[doc(hidden)]
pub mod text;

pub use error::{Error, Result};
pub use metric::{Metric, Radii};
pub use progress::{Progress, Silent, Unit};
#[doc(hidden)]
pub use results::Neighbor;
pub use results::RangeResults;
pub use score::{Score, score};
#[doc(hidden)]
pub use shard::Shard;
pub use vectors::{Element, MAX_DIM, MAX_ROWS, Rows, Scalar, Vectors};
#[doc(hidden)]
pub use vectors::{Row, RowRange, sample_rows};
