//! What every search has in common: its options, its report, its trait, and the driver of a batch.

mod algorithm;
mod answers;
mod calibration;
mod early_stop;
mod estimate;
mod found;
mod gather;
mod interface;
mod options;
mod report;
mod zeros;

pub use self::algorithm::Algorithm;
pub(crate) use self::answers::Answers;
pub use self::calibration::Calibration;
pub(crate) use self::calibration::{Outcome, Part, Purpose, Tuning};
pub use self::early_stop::{EarlyStop, Step, StopMetric};
pub use self::estimate::Estimate;
pub(crate) use self::estimate::{Evidence, Tally};
pub(crate) use self::found::{Found, Output};
pub(crate) use self::gather::{Gather, Quiet, Work};
pub(crate) use self::interface::Request;
pub use self::interface::{Query, Search};
pub(crate) use self::options::MAX_BEAM;
pub use self::options::{SearchOptions, Technique};
pub use self::report::{QueryStats, Report};
pub(crate) use self::zeros::NonZero;
