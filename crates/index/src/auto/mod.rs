//! The `auto` search: scan the sketches of the few cells that can hold a match, and check what passes.
//!
//! A graph walk pays a cache miss for each distance. Cells are read in order and shared by a whole
//! batch, so a sketch distance costs about one cycle, and many more of them still take less time.

pub(crate) mod batch;
mod buckets;
mod by_signs;
mod calibrate;
mod calibration;
pub(crate) mod cells;
pub(crate) mod nearest;
mod route;
mod rule;
mod sample;
pub(crate) mod signs;
pub(crate) mod single;
mod sweep;
mod tail;
mod verify;

pub use self::calibration::{Calibration, Estimate};

/// A technique of the `auto` search that the ablation experiment can switch off.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Technique {
    /// Sorting the batch by cell. Without it each query goes alone.
    Batching,
    /// Keeping each point in a second cell.
    SecondCells,
    /// Ruling out whole groups of cells.
    Groups,
    /// Letting a far query look at fewer cells.
    Slope,
    /// The calibrated threshold for points, above the lossless one.
    Cut,
    /// Reading one bit for each code of a point.
    Signs,
}
