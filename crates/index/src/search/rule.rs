//! The settings of the `auto` search for one query.

use serde::{Deserialize, Serialize};

/// Which centroids of one level pass. `ivf::thresholds` says how.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Threshold {
    /// From 0, where the threshold follows the radius, to 1, where it follows the nearest centroid.
    #[serde(rename = "slope")]
    pub(crate) nearest_weight: f64,
    /// The same for the last coarse cell of the descent, which is far where the centroids are sparse.
    #[serde(default, skip_serializing)]
    pub(crate) coarse_weight: f64,
    /// The same for the kth nearest centroid, which only cells have.
    #[serde(default, skip_serializing)]
    pub(crate) kth_weight: f64,
    pub(crate) slack: f64,
}

/// The keys are those of version 1 of the calibration file, which holds one rule for all queries.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rule {
    #[serde(rename = "groups")]
    pub(crate) coarse_threshold: Threshold,
    #[serde(rename = "cells")]
    pub(crate) cell_threshold: Threshold,
    #[serde(rename = "own_only")]
    pub(crate) skips_spills: bool,
    /// The margin of the binary filter, if it is to be used.
    #[serde(rename = "margin")]
    pub(crate) binary_margin: Option<f64>,
    /// Cells are chosen as if the radius were at least this.
    pub(crate) least_radius: Option<f64>,
    /// How far to raise the points' threshold above the one that loses nothing.
    #[serde(rename = "cut")]
    pub(crate) point_raise: f64,
}

impl Threshold {
    /// Every centroid passes.
    pub(crate) const OPEN: Self =
        Self { nearest_weight: 0.0, coarse_weight: 0.0, kth_weight: 0.0, slack: 1e18 };
}

impl Rule {
    /// Every point passes that could match.
    pub(crate) fn open(skips_spills: bool) -> Self {
        Self {
            coarse_threshold: Threshold::OPEN,
            cell_threshold: Threshold::OPEN,
            skips_spills,
            binary_margin: None,
            least_radius: None,
            point_raise: 0.0,
        }
    }
}
