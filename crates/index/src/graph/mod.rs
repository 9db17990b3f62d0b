//! The paper's engine: a Vamana graph, and the searches that walk it.
//!
//! `beam`, `doubling`, `greedy` and `early_stop` read beside the paper's pseudocode. What the paper leaves
//! out, such as prefetching, the slack of 8-bit codes and the cap on results, is in `walk` and `sets`.

mod batch;
mod beam;
mod build;
mod cutoff;
mod doubling;
mod early_stop;
mod edges;
mod foreign;
mod greedy;
mod sets;
mod trace;
mod walk;

pub use self::beam::{beam_search, beam_search_until};
pub(crate) use self::build::{Checkpoint, Parameters, build};
pub use self::cutoff::StopReading;
pub(crate) use self::cutoff::{choose_early_stop, stop_readings};
pub(crate) use self::edges::Graph;
pub use self::foreign::GraphFormat;
pub(crate) use self::foreign::{ForeignGraph, export};
pub use self::trace::Trace;
pub(crate) use self::trace::traces;
pub use self::walk::{GraphSearch, Walk};

/// A line here gives a search to `--algorithm`, to experiments and to Python.
pub(crate) const SEARCHES: &[&GraphSearch] = &[
    &beam::BeamSearch,         // Algorithm 1 of the paper
    &doubling::DoublingSearch, // Algorithm 3
    &greedy::GreedySearch,     // Algorithms 2 and 6
];
