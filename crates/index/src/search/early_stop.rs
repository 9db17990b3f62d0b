//! The settings of early stopping.

use serde::{Deserialize, Serialize};

/// What early stopping measures at each step, in the unit of the index's metric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StopMetric {
    /// The distance to the point about to be visited.
    #[default]
    Visited,
    /// The distance to the nearest point seen.
    Top1,
    /// The distance to the tenth-nearest point seen.
    Top10,
    /// The distance to the tenth-nearest point seen, over the distance to the start.
    Top10OverStart,
}

impl StopMetric {
    /// The paper's four metrics.
    pub const ALL: [Self; 4] = [Self::Visited, Self::Top1, Self::Top10, Self::Top10OverStart];
}

/// Ends a search that has found no match, has made enough visits, and whose metric is past a cutoff.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct EarlyStop {
    /// The paper's early-stopping radius, or a ratio for [`StopMetric::Top10OverStart`].
    pub cutoff: f64,
    /// What is compared with the cutoff.
    pub metric: StopMetric,
    /// Visits before a search may stop. By default a quarter of the beam, and at least 10.
    pub visit_limit: Option<usize>,
}

impl EarlyStop {
    /// Stops when the point about to be visited is further than `cutoff`.
    pub fn new(cutoff: f64) -> Self {
        Self { cutoff, metric: StopMetric::default(), visit_limit: None }
    }
}
