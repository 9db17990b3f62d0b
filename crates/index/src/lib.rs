//! Find every vector within a radius of a query.
//!
//! ```
#![doc = include_str!("../examples/range_search.rs")]
//! ```
//!
//! A point matches when `distance <= radius`, by one exact distance that is the same on every CPU. A
//! search may miss a match. It never returns a point outside the radius and never returns an id twice.
//!
//! Items that are hidden from this documentation serve the `rangeann` command and may change.

mod auto;
mod beam;
mod buffer;
mod build;
mod container;
mod dedup;
mod gather;
mod graph;
mod graph_file;
mod index;
mod options;
mod paper;
mod probe;
mod quantise;
mod search;
mod store;
mod visited;

#[doc(hidden)]
pub use auto::Technique;
pub use auto::{Calibration, Estimate};
pub use build::BuildOptions;
#[doc(hidden)]
pub use build::widest_sketch;
#[doc(hidden)]
pub use dedup::DEDUP_RECALL;
#[doc(hidden)]
pub use graph_file::GraphFormat;
pub use index::Index;
pub use options::{Algorithm, QueryStats, Report, SearchOptions};
#[doc(hidden)]
pub use paper::StopReading;
pub use paper::{EarlyStop, StopMetric};
pub use rangeann_core::{
    Element, Error, Metric, Progress, Radii, RangeResults, Result, Rows, Scalar, Silent, Unit, Vectors,
};
pub use search::Searcher;
