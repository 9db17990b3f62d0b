//! The share of the base that a query captures, from a radius that takes nothing to one that takes all.

use rangeann_core::Result;
use rangeann_index::RadiusProfile;
use rangeann_measurements::RadiusPoint;

use crate::builds::no_index;
use crate::experiment::Experiment;
use crate::trial::{Measured, round};
use crate::workload::Workload;

const EVEN_STEPS: usize = 40;

pub(super) fn measure(workload: &Workload<'_>, experiment: &Experiment) -> Result<Measured> {
    let profile = RadiusProfile::measure_with_copies(
        &workload.data.base,
        &workload.queries,
        workload.dataset.metric,
        workload.progress,
    )?;
    let ((low, high), chosen) = (profile.extent(), experiment.radius(workload.dataset));
    // Even steps in the radius, and half-decades in the share, which fill in the steep low end.
    let even = (0..=EVEN_STEPS).map(|step| low + (high - low) * step as f64 / EVEN_STEPS as f64);
    let by_share =
        (0..20).map(|step| profile.radius_for(profile.rows as f64 * 10f64.powf(-0.5 * f64::from(step))));
    let mut radii: Vec<f64> =
        even.chain(by_share).chain([chosen]).map(|radius| f64::from(radius as f32)).collect();
    radii.sort_by(f64::total_cmp);
    radii.dedup();
    let nudged = chosen + RadiusPoint::NUDGE * chosen.abs();
    // The wider truth comes first, so that it serves the other.
    let (total_nudged, total) = (workload.truth(nudged)?.total(), workload.truth(chosen)?.total());
    let row = |radius: f64| {
        let is_chosen = radius as f32 == chosen as f32;
        RadiusPoint {
            radius: radius as f32,
            normalised_radius: round(radius / low.abs().max(high.abs()).max(f64::MIN_POSITIVE)),
            chosen: is_chosen,
            share_captured: round(profile.mean_matches(radius) / profile.rows as f64),
            mean_matches: round(profile.mean_matches(radius)),
            share_without_match: round(profile.share_without_match(radius)),
            sampled_queries: profile.queries,
            whole_base: profile.is_exact(radius),
            mean_matches_nudged: is_chosen.then(|| round(profile.mean_matches(nudged))),
            total_matches: is_chosen.then_some(total),
            total_matches_nudged: is_chosen.then_some(total_nudged),
        }
    };
    Ok(Measured::of(&no_index(), radii.into_iter().map(row)))
}
