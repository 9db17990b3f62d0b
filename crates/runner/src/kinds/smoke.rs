//! A sweep that fails unless its answers are right.

use rangeann_core::Result;

use super::{Measured, result_counts, sweep};
use crate::Experiment;
use crate::site::Site;
use crate::variant::Variant;

pub(super) fn measure(
    site: &Site<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    let bins = result_counts::bins(site, experiment.radius(site))?;
    // The sweep itself fails on a result outside the radius.
    let mut each = sweep::measure(site, experiment, variants)?;
    for measured in each.iter_mut().filter(|measured| measured.missing.is_empty()) {
        let best = measured.rows.iter().filter_map(|row| row.number("average_precision")).reduce(f64::max);
        if let Some(least) = experiment.method.min_precision.filter(|&least| best < Some(least)) {
            let best = best.map_or_else(|| "undefined".to_owned(), |best| format!("{best:.4}"));
            measured.failures.push(format!("its best average precision is {best}, and must be {least}"));
        }
    }
    let mut all = Measured::together(each, variants);
    if site.dataset.counts_caveat.is_none() && bins.iter().any(|bin| bin.explained == Some(false)) {
        let (ours, published): (Vec<_>, Vec<_>) =
            bins.iter().filter_map(|bin| Some((bin.queries, bin.published?))).unzip();
        all.failures.push(format!("the result counts {ours:?} differ from the published {published:?} by more than boundary points explain"));
    }
    Ok(vec![all])
}
