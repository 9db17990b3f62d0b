//! What every search has in common: its options, its report, its trait, and the driver of a batch.

mod algorithm;
mod calibration;
mod early_stop;
mod gather;
mod interface;
mod options;
mod report;

pub use self::algorithm::Algorithm;
pub use self::calibration::{Calibration, Estimate};
pub(crate) use self::calibration::{Rule, Threshold};
pub use self::early_stop::{EarlyStop, StopMetric};
pub(crate) use self::gather::{Gather, Output, Quiet, Work};
pub(crate) use self::interface::Request;
pub use self::interface::{Query, Search};
pub(crate) use self::options::MAX_BEAM;
pub use self::options::{SearchOptions, Technique};
pub use self::report::{QueryStats, Report};
