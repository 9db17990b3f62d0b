//! Suggests a radius.

use rangeann_core::Metric;
use serde::Serialize;

use super::profile::RadiusProfile;

/// The shares of queries with a match among which a radius is suggested. As in the paper, most have none.
const MATCHING: [f64; 5] = [0.05, 0.1, 0.2, 0.3, 0.5];

/// The smaller shares whose radii are also listed. Near-copies lie there.
const FEW_MATCHING: [f64; 2] = [0.01, 0.02];

/// The mean numbers of matches whose radii are also listed.
const MEANS: [f64; 6] = [0.01, 0.1, 1.0, 10.0, 100.0, 1000.0];

/// What one radius would give.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RadiusRow {
    /// In the unit of the metric.
    pub radius: f64,
    /// The mean number of matches of a query.
    pub mean_matches: f64,
    /// The share of the queries that have no match.
    pub share_without_match: f64,
    /// By what share the matches grow if the radius is 1% wider.
    pub growth_if_one_percent_wider: f64,
    /// How the share without a match changes then.
    pub shift_if_one_percent_wider: f64,
    /// Whether the matches were counted in the whole base, and not in a sample of it.
    pub whole_base: bool,
}

/// A suggested radius, among others to compare it with.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RadiusAdvice {
    /// The least sensitive radius at which 5% to 50% of the queries have a match.
    pub suggested_radius: f64,
    /// Queries that were measured.
    pub sampled_queries: usize,
    /// In rising order, the suggested one included.
    pub radii: Vec<RadiusRow>,
}

/// A radius near `radius` that is short to type and no smaller.
fn tidy(radius: f64) -> f64 {
    let short = |radius: f64| format!("{radius:.3e}").parse().unwrap_or(radius);
    if short(radius) >= radius { short(radius) } else { short(radius + radius.abs() * 6e-4) }
}

/// The six round numbers below `radius`, from the series 1, 2, 5, 10. They span a factor of a hundred.
fn round_radii_below(radius: f64) -> impl Iterator<Item = f64> {
    let decade = radius.log10().floor() as i32;
    let series =
        (-2..=0).rev().flat_map(move |below| [5, 2, 1].map(|digit| format!("{digit}e{}", decade + below)));
    series.filter_map(|text| text.parse().ok()).filter(move |&round| round < radius).take(6)
}

impl RadiusProfile {
    /// What `radius` would give.
    pub fn row(&self, radius: f64) -> RadiusRow {
        // Bits are whole, so there the next radius is one more.
        let wider = radius + if self.metric == Metric::Hamming { 1.0 } else { 0.01 * radius.abs() };
        let (mean_matches, share_without_match) =
            (self.mean_matches(radius), self.share_without_match(radius));
        RadiusRow {
            radius,
            mean_matches,
            share_without_match,
            growth_if_one_percent_wider: if mean_matches > 0.0 {
                self.mean_matches(wider) / mean_matches - 1.0
            } else {
                0.0
            },
            shift_if_one_percent_wider: self.share_without_match(wider) - share_without_match,
            whole_base: self.is_exact(radius),
        }
    }

    /// Suggests a radius, as `rangeann radius` does.
    ///
    /// ```
    /// use rangeann_index::{Metric, RadiusProfile, Silent, Vectors};
    ///
    /// // The gap after the row at i² is 2i + 1.
    /// let base = Vectors::new(Vec::from_iter((0..100).map(|i| (i * i) as f32)), 1)?;
    /// let advice = RadiusProfile::measure(&base, None, Metric::Euclidean, &Silent)?.advice();
    /// assert!((9.0..=99.0).contains(&advice.suggested_radius));
    /// # Ok::<(), rangeann_index::Error>(())
    /// ```
    pub fn advice(&self) -> RadiusAdvice {
        let at_share = |share: f64| tidy(self.nearest[(share * self.nearest.len() as f64) as usize].into());
        let candidates = MATCHING.map(at_share);
        let growth = |&radius: &f64| self.row(radius).growth_if_one_percent_wider;
        let suggested_radius =
            candidates.into_iter().min_by(|a, b| growth(a).total_cmp(&growth(b))).unwrap_or_default();
        let mut radii =
            Vec::from_iter(MEANS.map(|mean| tidy(self.radius_for(mean))).into_iter().chain(candidates));
        radii.extend(FEW_MATCHING.map(at_share));
        // Under ip a radius near 0 is a wide one.
        let [.., widest] = candidates;
        if self.metric != Metric::Ip && widest.is_normal() {
            radii.extend(
                round_radii_below(widest).filter(|&radius| self.metric != Metric::Hamming || radius >= 1.0),
            );
        }
        radii.sort_by(f64::total_cmp);
        radii.dedup();
        let radii = radii.into_iter().map(|radius| self.row(radius)).collect();
        RadiusAdvice { suggested_radius, sampled_queries: self.queries, radii }
    }
}
