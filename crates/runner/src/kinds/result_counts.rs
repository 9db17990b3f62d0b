//! How many queries have no match, up to 10, up to 100, and so on.

use rangeann_core::Result;
use rangeann_core::text::show_rows;
use rangeann_datasets::catalog::RowCount;
use rangeann_measurements::{CountBin, MostMatches};

use crate::builds::no_index;
use crate::experiment::Experiment;
use crate::trial::Measured;
use crate::workload::Workload;

/// The most matches in each bin. The paper's table ends before the last.
const BINS: [usize; 7] = [0, 10, 100, 1000, 10_000, 100_000, usize::MAX];

/// Points this close to the radius, relative to it, may fall either way in the authors' f32 arithmetic.
const BOUNDARY: f64 = 1e-5;

/// The name and the published row of the first dataset that this one resembles, at the nearest size.
fn resembled<'a>(workload: &Workload<'a>) -> Option<(String, &'a [u64])> {
    let like = workload.settings.catalog.get(workload.dataset.resembles.first()?).ok()?;
    let distance = |rows: usize| rows.max(workload.rows()) / rows.min(workload.rows()).max(1);
    let (size, counts) = like.published_counts.iter().min_by_key(|(size, _)| distance(size.0))?;
    Some((format!("{}-{}", like.title, show_rows(size.0)), counts))
}

/// A published number agrees with ours if moving the radius across the boundary points can give it.
pub(super) fn bins(workload: &Workload<'_>, radius: f64) -> Result<Vec<CountBin>> {
    let (dataset, size) = (workload.dataset, RowCount(workload.rows()));
    let is_published = radius == dataset.radius && !dataset.synthetic;
    let published = dataset.published_counts.get(&size).filter(|_| is_published);
    let published_matches = dataset.published_matches.get(&size).copied().filter(|_| is_published);
    let resembled = resembled(workload);
    let count = |radius: f64| {
        let truth = workload.truth(radius)?;
        let up_to = |most| (0..truth.len()).filter(|&query| truth.ids(query).len() <= most).count() as u64;
        Result::<_>::Ok((BINS.map(up_to), truth.total()))
    };
    let margin =
        if published.is_some() || published_matches.is_some() { BOUNDARY * radius.abs() } else { 0.0 };
    let ((fewest, widest), (ours, total), (most, narrowest)) =
        (count(radius + margin)?, count(radius)?, count(radius - margin)?);
    let bin = |place: usize| {
        let before = |counts: &[u64; 7]| place.checked_sub(1).map_or(0, |before| counts[before]);
        let published_count = published.and_then(|published| published.get(place).copied());
        let possible = fewest[place].saturating_sub(before(&most))..=most[place] - before(&fewest);
        CountBin {
            radius,
            most_matches: MostMatches(BINS[place]),
            count: ours[place] - before(&ours),
            published_count,
            agrees: published_count.map(|count| possible.contains(&count)),
            caveat: published_count.and(dataset.counts_caveat.clone()).unwrap_or_default(),
            total_matches: Some(total),
            published_matches,
            resembled_data: resembled.as_ref().map(|(label, _)| label.clone()).unwrap_or_default(),
            resembled_count: resembled.as_ref().and_then(|(_, counts)| counts.get(place).copied()),
            total_agrees: published_matches.map(|matches| (narrowest..=widest).contains(&matches)),
        }
    };
    Ok((0..BINS.len()).map(bin).collect())
}

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment) -> Result<Measured> {
    Ok(Measured::of(&no_index(), bins(workload, experiment.radius(workload.dataset))?))
}
