//! The share of the base that a query captures, from a radius that takes nothing to one that takes all.

use rangeann_core::Result;
use rangeann_datasets::profile::Profile;

use super::Measured;
use crate::Experiment;
use crate::sheet::Row;
use crate::site::Site;
use crate::variant::{Variant, round};

const EVEN_STEPS: usize = 40;

pub(super) fn measure(site: &Site<'_>, experiment: &Experiment, _: &[&Variant]) -> Result<Vec<Measured>> {
    let profile = Profile::measure(&site.data.base, Some(&site.queries), site.dataset.metric, site.progress)?;
    let ((low, high), chosen) = (profile.extent(), experiment.radius(site));
    // Even steps in the radius, and half-decades in the share, which fill in the steep low end.
    let even = (0..=EVEN_STEPS).map(|step| low + (high - low) * step as f64 / EVEN_STEPS as f64);
    let by_share =
        (0..20).map(|step| profile.radius_for(profile.rows as f64 * 10f64.powf(-0.5 * f64::from(step))));
    let mut radii: Vec<f64> =
        even.chain(by_share).chain([chosen]).map(|radius| f64::from(radius as f32)).collect();
    radii.sort_by(f64::total_cmp);
    radii.dedup();
    let row = |radius: f64| {
        Row::default()
            .with("radius", radius as f32)
            .with("normalised_radius", round(radius / low.abs().max(high.abs()).max(f64::MIN_POSITIVE)))
            .with("chosen", radius as f32 == chosen as f32)
            .with("share_captured", round(profile.mean_matches(radius) / profile.rows as f64))
            .with("mean_matches", round(profile.mean_matches(radius)))
            .with("share_without_match", round(profile.share_without_match(radius)))
            .with("sampled_queries", profile.queries)
            .with("whole_base", profile.is_exact(radius))
    };
    Ok(Measured::only(radii.into_iter().map(row).collect()))
}
