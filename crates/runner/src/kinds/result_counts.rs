//! How many queries have no match, up to 10, up to 100, and so on.

use rangeann_core::Result;
use rangeann_datasets::catalog::RowCount;

use super::Measured;
use crate::Experiment;
use crate::sheet::Row;
use crate::site::Site;
use crate::variant::Variant;

/// The most matches in each bin. The paper's table ends before the last.
const BINS: [usize; 7] = [0, 10, 100, 1000, 10_000, 100_000, usize::MAX];

/// Points this close to the radius, relative to it, may fall either way in the authors' f32 arithmetic.
const BOUNDARY: f64 = 1e-5;

pub(super) struct Bin {
    pub(super) most: usize,
    pub(super) queries: u64,
    pub(super) published: Option<u64>,
    /// Whether moving the radius across the boundary points can give the published count.
    pub(super) explained: Option<bool>,
}

pub(super) fn bins(site: &Site<'_>, radius: f64) -> Result<Vec<Bin>> {
    let published =
        site.dataset.published_counts.get(&RowCount(site.rows())).filter(|_| radius == site.dataset.radius);
    let up_to = |radius: f64| {
        let truth = site.truth(radius)?;
        Result::<_>::Ok(
            BINS.map(|most| (0..truth.len()).filter(|&query| truth.ids(query).len() <= most).count() as u64),
        )
    };
    let margin = if published.is_some() { BOUNDARY * radius.abs() } else { 0.0 };
    let (fewest, ours, most) = (up_to(radius + margin)?, up_to(radius)?, up_to(radius - margin)?);
    let bin = |place: usize| {
        let before = |counts: &[u64; 7]| place.checked_sub(1).map_or(0, |before| counts[before]);
        let published = published.and_then(|published| published.get(place).copied());
        let possible = fewest[place].saturating_sub(before(&most))..=most[place] - before(&fewest);
        Bin {
            most: BINS[place],
            queries: ours[place] - before(&ours),
            published,
            explained: published.map(|count| possible.contains(&count)),
        }
    };
    Ok((0..BINS.len()).map(bin).collect())
}

pub(super) fn measure(site: &Site<'_>, experiment: &Experiment, _: &[&Variant]) -> Result<Vec<Measured>> {
    let radius = experiment.radius(site);
    let row = |bin: Bin| {
        Row::default()
            .with("radius", radius)
            .with(
                "most_matches",
                if bin.most == usize::MAX { "inf".to_owned() } else { bin.most.to_string() },
            )
            .with("count", bin.queries)
            .maybe("published_count", bin.published)
            .maybe("agrees", bin.explained)
            .maybe("caveat", bin.published.and(site.dataset.counts_caveat.as_ref()))
    };
    Ok(Measured::only(bins(site, radius)?.into_iter().map(row).collect()))
}
