//! The typed rows that experiments write as CSV, and that figures and `diff` read back.
//!
//! This crate serves the `rangeann` command and may change in any release. The CSV columns are what stays.
#![allow(missing_docs)]

mod about;
mod columns;
mod csv_file;
mod kind;
mod measurement;
mod plot;
mod results;
mod statistics;

pub use self::about::{Fact, Key};
pub use self::columns::{
    Algorithm, Cost, CountBin, CurveEnd, Description, MostMatches, Quantity, RadiusPoint, StopBin, StopRule,
    Subset, Task, Timing,
};
pub use self::csv_file::{cells, name_of};
pub use self::kind::Kind;
pub use self::measurement::{Build, Columns, Data, Measurement, Row, Stamp, Values};
pub use self::plot::Plot;
pub use self::results::Results;
pub use self::statistics::{group, median};
