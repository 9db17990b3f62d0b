//! From a sample of what matches needed, the setting that loses at most a given share of all matches.
//!
//! The matches of one query tend to be lost together, so evidence is counted in queries. Where the
//! sample is too small to show so rare a loss, its tail is extended as an exponential, which is
//! heavier than the tails seen in practice.

/// Queries that a loss must be spread over before its size is believed.
const EVIDENCE: f64 = 16.0;

/// Standard errors of safety.
const MARGIN: f64 = 0.3;

/// So many times as many for each e-fold by which a tail is extended.
const FOLD_MARGIN: f64 = 2.5;

/// A tail is never taken to be more than this share of the sample.
const LONGEST_TAIL: f64 = 0.35;

/// One match of the sample.
#[derive(Clone, Copy, Default)]
pub(crate) struct Need {
    /// The least setting at which it is found.
    pub(crate) value: f64,
    pub(crate) query: usize,
    /// Its share of each of two measures. The weights of a whole sample add up to 1.
    pub(crate) weights: [f64; 2],
}

/// The setting at which the weight lost is at most `target`, by both measures. The matches that are not among
/// `needs` are found at the setting `least`.
pub(crate) fn setting_for(needs: &mut [Need], queries: usize, target: f64, least: f64) -> f64 {
    let largest_first = |a: &Need, b: &Need| b.value.total_cmp(&a.value);
    // Most targets are met within a short tail, and the rest need not be sorted.
    let mut sorted = needs.len().min(200 + (4.0 * target * needs.len() as f64) as usize);
    loop {
        if sorted < needs.len() {
            needs.select_nth_unstable_by(sorted, largest_first);
        }
        needs[..sorted].sort_unstable_by(largest_first);
        let end = (sorted == needs.len()).then_some(least);
        if let [Some(a), Some(b)] =
            [0, 1].map(|measure| by_measure(&needs[..sorted], measure, queries, target, end))
        {
            return a.max(b);
        }
        sorted = needs.len().min(4 * sorted);
    }
}

/// `needs` is sorted, the largest first. Nothing, if it takes more of them and there is no `end`.
fn by_measure(needs: &[Need], measure: usize, queries: usize, target: f64, end: Option<f64>) -> Option<f64> {
    let mut lost_of = vec![0.0; queries];
    let (mut lost, mut squares, mut weighted_values) = (0.0, 0.0, 0.0);
    let mut believed = None;
    let last = end.map(|value| Need { value, query: 0, weights: [0.0; 2] });
    for (place, need) in needs.iter().chain(&last).enumerate() {
        let evidence: f64 = if lost > 0.0 { lost * lost / squares } else { 0.0 };
        let (error, is_last) = (MARGIN / evidence.max(1.0).sqrt(), place == needs.len());
        if (evidence >= EVIDENCE || is_last) && lost * error.exp() <= target {
            believed = Some(need.value);
        } else if evidence >= EVIDENCE || lost >= LONGEST_TAIL || is_last {
            // The end may lie far below the last need, and then says nothing of the tail's scale.
            let start = if is_last && place > 2 { needs[place - 1].value } else { need.value };
            let (folds, scale) = ((lost / target).ln().max(0.0), weighted_values / lost - start);
            // Both the weight of the tail and its scale are uncertain, and the second counts for each fold.
            return believed.or(Some(start + scale * (folds + error * (FOLD_MARGIN * folds).hypot(1.0))));
        }
        if is_last {
            return believed;
        }
        let weight = need.weights[measure];
        squares += weight * (2.0 * lost_of[need.query] + weight);
        lost_of[need.query] += weight;
        lost += weight;
        weighted_values += weight * need.value;
    }
    None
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
                        .map(|query| Need {
                            value: -rng.f64().ln(),
                            query,
                            weights: [1.0 / queries as f64; 2],
                        })
                        .collect();
                    (-setting_for(&mut needs, queries, target, 0.0)).exp() / target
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
}
