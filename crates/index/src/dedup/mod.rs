//! Finds duplicates, within one set of vectors or against a reference set.

mod components;
mod crowds;
mod groups;
mod join;
mod keepers;
mod options;
mod ranks;

use rangeann_core::{Metric, Progress, Result, Rows, Silent};

pub use self::groups::Duplicates;
pub use self::join::PairSink;
pub use self::options::{DEDUP_RECALL, DedupOptions, Grouping};
use self::ranks::Ranks;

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
    dedup_with_progress(base, metric, radius, options, None, &Silent)
}

/// As [`dedup`], reporting to `progress`, and handing each pair once to `sink`.
pub fn dedup_with_progress(
    base: &dyn Rows,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
    progress: &dyn Progress,
) -> Result<Duplicates> {
    let can_skip_pairs = sink.is_none() && options.grouping == Grouping::Keepers;
    if can_skip_pairs && crowds::first_crowd(base, metric, radius).is_some() {
        groups::search_options([base; 2], metric, radius, options)?;
        let order = Ranks::new(base, options.preferences.as_deref())?.rows(base.count());
        return crowds::keepers(base, &order, (metric, radius, options.recall), progress);
    }
    groups::within(base, metric, radius, options, sink, progress)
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
    dedup_against_with_progress(base, reference, metric, radius, options, None, &Silent)
}

/// As [`dedup_against`], reporting to `progress`, and handing each pair to `sink`.
pub fn dedup_against_with_progress(
    base: &dyn Rows,
    reference: &dyn Rows,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
    progress: &dyn Progress,
) -> Result<Duplicates> {
    groups::against(base, reference, metric, radius, options, sink, progress)
}
