//! Finds duplicates, within one set of vectors or against a reference set.

mod against;
mod components;
mod crowds;
mod duplicates;
mod join;
mod keepers;
mod options;
mod parts;

use rangeann_core::{Metric, Result, Rows};

pub use self::duplicates::Duplicates;
pub use self::join::PairSink;
pub use self::options::{DEDUP_RECALL, DedupOptions, Grouping};
pub use self::parts::dedup_with_pairs;

/// Groups the rows of `base` that are within `radius` of each other. It needs no index.
///
/// ```
/// use rangeann_index::{DedupOptions, Grouping, Metric, Vectors, dedup};
///
/// let (base, mut options) = (Vectors::new(vec![50u8, 2, 0, 1, 9, 9], 1)?, DedupOptions::default());
///
/// // The 0 is not within the radius of the 2, so it stays.
/// let found = dedup(&base, Metric::Euclidean, 1.0, &options)?;
/// assert_eq!(found.is_kept, [true, true, true, false, true, false]);
///
/// options.grouping = Grouping::Components;
/// let found = dedup(&base, Metric::Euclidean, 1.0, &options)?;
/// assert_eq!(found.rows, [(1, 1), (2, 1), (3, 1), (4, 4), (5, 4)]);
/// # Ok::<(), rangeann_index::Error>(())
/// ```
pub fn dedup(base: &dyn Rows, metric: Metric, radius: f64, options: &DedupOptions) -> Result<Duplicates> {
    dedup_with_pairs(base, None, metric, radius, options, None)
}

/// Finds the rows of `base` that are within `radius` of a row of `reference`. The group of each is the nearest such
/// row, and none of them stays. The rows of `base` are not compared with each other, and need not fit in memory.
///
/// ```
/// use rangeann_index::{DedupOptions, Metric, Vectors, dedup_against};
///
/// let (new, old) = (Vectors::new(vec![7u8, 7, 21], 1)?, Vectors::new(vec![0u8, 20], 1)?);
/// let found = dedup_against(&new, &old, Metric::Euclidean, 1.0, &DedupOptions::default())?;
/// assert_eq!((found.rows, found.is_kept), (vec![(2, 1)], vec![true, true, false]));
/// # Ok::<(), rangeann_index::Error>(())
/// ```
pub fn dedup_against(
    base: &dyn Rows,
    reference: &dyn Rows,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
) -> Result<Duplicates> {
    dedup_with_pairs(base, Some(reference), metric, radius, options, None)
}
