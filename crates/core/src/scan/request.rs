//! What a scan is asked for, and how it keeps to that.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::dense::Prepared;
use crate::exact::ExactQuery;
use crate::{Error, Metric, Neighbor, Radii, Result, Row};

/// An exact search, which needs no index and never misses a match.
///
/// ```
/// use rangeann_core::scan::Scan;
/// use rangeann_core::{Metric, Silent, Vectors};
///
/// let (base, queries) = (Vectors::new(vec![0u8, 5, 9], 1)?, Vectors::new(vec![8u8], 1)?);
/// assert_eq!(Scan::range(Metric::Euclidean, 3.0).run(&base, &queries, &Silent)?.ids(0), [2, 1]);
/// # Ok::<(), rangeann_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Scan<'a> {
    /// How distance is measured.
    pub metric: Metric,
    /// How far from its query a match may be.
    pub radii: Radii<'a>,
    /// Keep only this many of each query's nearest matches.
    pub nearest: Option<usize>,
    /// Fail with [`Error::TooManyMatches`] rather than hold more matches than this.
    pub budget: Option<u64>,
    /// Scan even if [rounding](crate::Rounding) the vectors to f32 can change which of them match.
    pub allow_rounding: bool,
    /// Leave out the rows that are copies of their query.
    #[doc(hidden)]
    pub skips_copies: bool,
    /// Give one match more than `nearest`, and all that tie with it.
    #[doc(hidden)]
    pub keeps_ties: bool,
    /// For each query, the row from which on it needs no matches. It may still get some of those.
    #[doc(hidden)]
    pub ends: Option<&'a [u32]>,
    /// Where a small base keeps its form from one scan to the next.
    #[doc(hidden)]
    pub prepared: Option<&'a OnceLock<Prepared>>,
}

impl<'a> Scan<'a> {
    /// A search for every row within `radii`.
    pub fn range(metric: Metric, radii: impl Into<Radii<'a>>) -> Self {
        Self {
            metric,
            radii: radii.into(),
            nearest: None,
            budget: None,
            allow_rounding: false,
            skips_copies: false,
            keeps_ties: false,
            ends: None,
            prepared: None,
        }
    }

    /// A search for the `k` nearest rows.
    pub fn top_k(metric: Metric, k: usize) -> Self {
        Self { nearest: Some(k), ..Self::range(metric, f64::INFINITY) }
    }

    /// The same, with [`nearest`](Self::nearest) set.
    pub fn keeping(self, nearest: Option<usize>) -> Self {
        Self { nearest, ..self }
    }

    /// The same, with [`budget`](Self::budget) set.
    pub fn with_budget(self, budget: Option<u64>) -> Self {
        Self { budget, ..self }
    }

    /// The same, with [`allow_rounding`](Self::allow_rounding) set.
    pub fn allowing_rounding(self, allow_rounding: bool) -> Self {
        Self { allow_rounding, ..self }
    }

    /// That of `row` from a query, if it matches.
    #[inline]
    pub(super) fn distance(&self, query: &ExactQuery, row: Row<'_>, radius: f64) -> Option<f32> {
        query.within(row, radius).filter(|&distance| !(self.skips_copies && query.is_copy(row, distance)))
    }
}

/// The matches that count against the budget.
pub(super) struct Held {
    pub(super) count: AtomicU64,
    budget: Option<u64>,
}

impl Held {
    pub(super) fn new(scan: &Scan<'_>) -> Self {
        Self { count: 0.into(), budget: scan.budget }
    }

    pub(super) fn add(&self, matches: usize) -> Result<()> {
        let held = self.count.fetch_add(matches as u64, Ordering::Relaxed) + matches as u64;
        self.budget
            .filter(|&budget| held > budget)
            .map_or(Ok(()), |budget| Err(Error::TooManyMatches { budget }))
    }
}

/// Keeps one match more than `nearest`, which shows that the list was cut, and shrinks the radius.
pub(super) fn tighten(found: &mut Vec<Neighbor>, radius: &mut f64, nearest: usize, keeps_ties: bool) {
    if found.len() > nearest {
        let last = found.select_nth_unstable(nearest).1.distance();
        match keeps_ties {
            true => found.retain(|own| own.distance() <= last),
            false => found.truncate(nearest + 1),
        }
        // The exact distance is within one rounding of the stored one.
        *radius = radius.min(
            f64::from(last.max(f32::MIN))
                + f64::from((last.abs() * f32::EPSILON).clamp(f32::MIN_POSITIVE, f32::MAX)),
        );
    }
}
