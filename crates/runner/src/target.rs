//! An accuracy at which variants are compared.

use std::fmt;

use serde::{Deserialize, Serialize};

/// An average precision and a query recall. With no true match they are undefined.
pub(crate) type Accuracy = [Option<f64>; 2];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { average_precision = 0.99 }")]
pub(crate) struct Target {
    pub(crate) average_precision: Option<f64>,
    pub(crate) query_recall: Option<f64>,
}

impl Target {
    /// The precision at which the verdicts compare, and for which an early stop is tuned if no other is named.
    pub(crate) const USUAL: Self = Self::precision(0.99);

    pub(crate) const fn precision(share: f64) -> Self {
        Self { average_precision: Some(share), query_recall: None }
    }

    pub(crate) fn both(share: f64) -> Self {
        Self { average_precision: Some(share), query_recall: Some(share) }
    }

    pub(crate) fn shares(&self) -> Accuracy {
        [self.average_precision, self.query_recall]
    }

    /// How far `accuracy` is past the target, by the measure that it is furthest behind in. An undefined
    /// measure counts as 0, and so reaches nothing.
    pub(crate) fn lead(&self, accuracy: Accuracy) -> f64 {
        let measures = accuracy.into_iter().zip(self.shares());
        measures.filter_map(|(got, wanted)| Some(got.unwrap_or(0.0) - wanted?)).fold(f64::INFINITY, f64::min)
    }

    pub(crate) fn is_reached_by(&self, accuracy: Accuracy) -> bool {
        self.lead(accuracy) >= 0.0
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let named = ["precision", "query recall"].into_iter().zip(self.shares());
        let parts = Vec::from_iter(named.filter_map(|(name, share)| Some(format!("{name} {}", share?))));
        f.write_str(&parts.join(" and "))
    }
}
