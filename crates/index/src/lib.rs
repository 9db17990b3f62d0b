//! Find every vector within a radius of a query.
//!
//! ```
#![doc = include_str!("../examples/range_search.rs")]
//! ```
//!
//! A point matches when `distance <= radius`, by one exact distance that is the same on every CPU. A
//! search may miss a match. It never returns a point outside the radius and never returns an id twice.
//!
//! | To | Use |
//! |---|---|
//! | Build, open and search an index, whole or in shards | [`Index`] |
//! | Find the k nearest, or only count the matches | [`Index::top_k`], [`Index::count`] |
//! | Get rows back | [`Index::get`], [`IndexRows`] |
//! | Add and remove rows | [`Index::add`], [`Index::remove`], [`Index::update`] |
//! | Search only some rows, or a ring | [`SearchOptions::allow`], [`SearchOptions::inner_radius`] |
//! | Search exactly, with no index | [`Scan`] |
//! | Choose a radius | [`RadiusProfile::advice`] |
//! | Find duplicates | [`dedup()`], [`dedup_against`] |
//! | Add a search of the graph | [`Search`], [`Walk`] |

// So that the file of a search compiles the same inside this crate as outside it.
extern crate self as rangeann_index;

// From the top layer down. A module imports only from the groups below it, and `graph` and `ivf` do not
// know each other. `tests/layers.rs` checks this.
mod radius;

mod dedup;

mod index;

mod registry;
mod segment;

mod recall;

mod graph;
mod ivf;

mod search;

mod store;

mod file;

pub use rangeann_core::scan::Scan;
pub use rangeann_core::{
    Band, Columns, Element, Error, Metric, Mismatch, Progress, Radii, RangeResults, Result, Rounding, Row,
    RowRange, Rows, Scalar, Score, Shard, Silent, Unit, Vectors, bf16, f16, score, score_by_distance,
    with_progress,
};

pub use self::dedup::{
    DEDUP_RECALL, DedupOptions, Duplicates, Grouping, PairSink, dedup, dedup_against, dedup_with_pairs,
};
pub use self::file::Residence;
pub use self::graph::{GraphFormat, GraphSearch, StopReading, Trace, Walk, beam_search, beam_search_until};
pub use self::index::Index;
pub use self::index::facts::Facts;
pub use self::index::rows::IndexRows;
pub use self::index::searcher::Searcher;
pub use self::index::slot::OpenOptions;
pub use self::radius::{RadiusAdvice, RadiusHint, RadiusProfile, RadiusRow};
pub use self::search::{
    Algorithm, Calibration, EarlyStop, Estimate, Query, QueryStats, Report, Search, SearchOptions, Step,
    StopMetric, Technique,
};
pub use self::segment::BuildOptions;
pub use self::store::IdSet;
