//! What a deduplication is asked for.

use std::fmt;
use std::str::FromStr;

use rangeann_core::{Error, Result};

/// The default recall of [`dedup`](crate::dedup()). It allows half the misses that a search does, since a pair is
/// sought from one of its ends only.
pub const DEDUP_RECALL: f64 = 0.995;

/// How pairs within the radius become groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grouping {
    /// Connected components, each named by its best row. A chain of near pairs can join rows that are far apart.
    Components,
    /// Rows are taken best first. One is dropped only if it is within the radius of a row that is already kept,
    /// and its group is the nearest of those.
    #[default]
    Keepers,
}

impl fmt::Display for Grouping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Components => "components",
            Self::Keepers => "keepers",
        })
    }
}

impl FromStr for Grouping {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known =
            [Self::Components, Self::Keepers].into_iter().find(|grouping| grouping.to_string() == name);
        known
            .ok_or_else(|| Error::Invalid(format!("unknown grouping {name:?}; choose components or keepers")))
    }
}

/// The settings of [`dedup`](crate::dedup()). Start from the default and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DedupOptions {
    /// The share of the pairs to find. 1 is exact, and the default is [`DEDUP_RECALL`].
    pub recall: f64,
    /// Keepers by default, so that every dropped row has a duplicate that stays.
    pub grouping: Grouping,
    /// A number for each row. The best row has the highest, NaN comes last, and of equals the lowest row is best.
    /// Without them all rows are equals.
    pub preferences: Option<Vec<f64>>,
    /// A number for each row, such as that of its language. Only rows with the same are compared. Against a reference
    /// set, those of its rows follow those of the base.
    pub within: Option<Vec<u32>>,
    /// Go on even if [rounding](crate::Rounding) the vectors to f32 can change which of them match.
    pub allow_rounding: bool,
}

impl Default for DedupOptions {
    fn default() -> Self {
        Self {
            recall: DEDUP_RECALL,
            grouping: Grouping::default(),
            preferences: None,
            within: None,
            allow_rounding: false,
        }
    }
}
