//! A sweep that fails unless its answers are right.

use rangeann_core::Result;
use rangeann_measurements::{Algorithm, Columns, Key, Timing};

use super::result_counts;
use crate::experiment::Experiment;
use crate::sweep;
use crate::trial::Measured;
use crate::workload::Workload;

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment) -> Result<Measured> {
    let bins = result_counts::bins(workload, experiment.radius(workload.dataset))?;
    // The sweep itself fails on a result outside the radius.
    let mut each = sweep::measure(workload, experiment, &Vec::from_iter(&experiment.variants))?;
    let truth = workload.truth(experiment.radius(workload.dataset))?;
    for (measured, variant) in
        each.iter_mut().zip(&experiment.variants).filter(|(own, _)| !own.has(Key::Missing))
    {
        let rows = || measured.rows.iter().filter_map(|(.., row)| Timing::within(row));
        let best = rows().filter_map(|row| row.average_precision).reduce(f64::max);
        // Plain beam search returns no more matches than its beam holds, however right it is.
        let is_capped = variant.algorithm == Algorithm::Beam && variant.k.one().is_none();
        let ceiling = rows().filter_map(|row| row.beam).max().filter(|_| is_capped).map(|beam| {
            let held: usize = (0..truth.len()).map(|query| truth.ids(query).len().min(beam)).sum();
            held as f64 / truth.total().max(1) as f64
        });
        let least = experiment.method.min_precision.unwrap_or_default();
        if best < Some(least * ceiling.unwrap_or(1.0)) {
            let best = best.map_or_else(|| "undefined".to_owned(), |best| format!("{best:.4}"));
            let of =
                ceiling.map(|most| format!(" of the {most:.4} that its beam can hold")).unwrap_or_default();
            measured.facts.push((
                Key::Failure,
                format!("its best average precision is {best}, and must be {least}{of}"),
            ));
        }
    }
    let mut all = sweep::together(each, experiment);
    if bins.iter().any(|bin| bin.agrees == Some(false) && bin.caveat.is_empty()) {
        let (ours, published): (Vec<_>, Vec<_>) =
            bins.iter().filter_map(|bin| Some((bin.count, bin.published_count?))).unzip();
        all.facts.push((Key::Failure, format!("the result counts {ours:?} differ from the published {published:?} by more than boundary points explain")));
    }
    Ok(all)
}
