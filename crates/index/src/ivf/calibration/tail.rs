//! From a sample of what matches needed, the setting that loses at most a given share of all matches.
//!
//! The matches of one query tend to be lost together, so evidence is counted in queries. Where the
//! sample is too small to show so rare a loss, its tail is extended as an exponential, which is
//! heavier than the tails seen in practice.

/// Queries that a loss must be spread over before its size is believed.
const EVIDENCE: f64 = 12.0;

/// Standard errors of safety.
const MARGIN: f64 = 1.0;

/// A tail is never taken to be more than this share of the sample.
const LONGEST_TAIL: f64 = 0.35;

/// One match of the sample.
#[derive(Clone, Copy)]
pub(crate) struct Need {
    /// The least setting at which it is found.
    pub(crate) value: f64,
    pub(crate) query: usize,
    /// Its share of the score. The weights of a whole sample add up to 1.
    pub(crate) weight: f64,
}

/// The setting at which the weight lost is at most `target`. `needs` is sorted, the largest first.
pub(crate) fn setting_for(needs: &[Need], queries: usize, target: f64) -> f64 {
    let mut lost_of = vec![0.0; queries];
    let (mut lost, mut squares, mut weighted_values) = (0.0, 0.0, 0.0);
    let mut believed = None;
    for need in needs {
        let evidence: f64 = if lost > 0.0 { lost * lost / squares } else { 0.0 };
        let error = MARGIN / evidence.max(1.0).sqrt();
        if evidence >= EVIDENCE && lost * error.exp() <= target {
            believed = Some(need.value);
        } else if evidence >= EVIDENCE || lost >= LONGEST_TAIL {
            let (folds, scale) = ((lost / target).ln().max(0.0), weighted_values / lost - need.value);
            // Both the weight of the tail and its scale are uncertain, and the second counts for each fold.
            return believed.unwrap_or(need.value + scale * (folds + error * folds.hypot(1.0)));
        }
        squares += need.weight * (2.0 * lost_of[need.query] + need.weight);
        lost_of[need.query] += need.weight;
        lost += need.weight;
        weighted_values += need.weight * need.value;
    }
    believed.or(needs.first().map(|need| need.value)).unwrap_or(0.0)
}

/// Wilson's 95% interval for a share seen in `trials` trials.
pub(crate) fn interval(share: f64, trials: f64) -> (f64, f64) {
    let spread = 1.96f64.powi(2) / trials;
    let half = (spread * share * (1.0 - share) + spread * spread / 4.0).sqrt();
    (
        ((share + spread / 2.0 - half) / (1.0 + spread)).max(0.0),
        ((share + spread / 2.0 + half) / (1.0 + spread)).min(1.0),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exponential_tail_is_met_with_a_margin_at_any_sample_size() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (queries, target) in [(60, 0.01), (300, 0.001), (300, 0.1), (5000, 0.01)] {
            let mut losses: Vec<f64> = (0..200)
                .map(|_| {
                    let mut needs: Vec<_> = (0..queries)
                        .map(|query| Need { value: -rng.f64().ln(), query, weight: 1.0 / queries as f64 })
                        .collect();
                    needs.sort_by(|a, b| b.value.total_cmp(&a.value));
                    (-setting_for(&needs, queries, target)).exp() / target
                })
                .collect();
            losses.sort_by(f64::total_cmp);
            assert!(
                (0.1..1.0).contains(&losses[100]) && losses[170] < 1.5,
                "{queries} {target}: {} {}",
                losses[100],
                losses[170]
            );
        }
    }

    #[test]
    fn the_interval_is_wilsons() {
        let (low, high) = interval(0.9, 100.0);
        assert!((low - 0.8256).abs() < 1e-4 && (high - 0.9448).abs() < 1e-4);
    }
}
