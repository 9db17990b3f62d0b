//! A learned stop: a logistic regression that tells from one step whether a search will soon find another match.

use rangeann_index::Step;

use super::replay::Walks;
use crate::trial::round;

/// The features, and a constant.
const TERMS: usize = Step::FEATURES + 1;

/// A match counts as soon found within so many visits. One that comes later costs too much to wait for.
const HORIZON: usize = 8;

/// About so many of the steps after which nothing is found are enough, and the rest are skipped.
const MOST_IDLE_STEPS: usize = 30_000;

/// The penalty on the square of each weight, for features of unit variance. It keeps the weights finite
/// where a few matches can be told apart perfectly.
const RIDGE: f64 = 1.0;

const NEWTON_STEPS: usize = 12;

struct Example<const N: usize> {
    terms: [f64; N],
    /// Whether the search finds nothing within the horizon.
    is_done: bool,
    weight: f64,
}

/// Solves `matrix x = vector` for a positive definite matrix, by Gauss-Jordan elimination.
fn solve<const N: usize>(mut matrix: [[f64; N]; N], mut vector: [f64; N]) -> [f64; N] {
    for pivot in 0..N {
        let (own, right) = (matrix[pivot], vector[pivot]);
        for row in (0..N).filter(|&row| row != pivot) {
            let factor = matrix[row][pivot] / own[pivot];
            matrix[row].iter_mut().zip(own).for_each(|(cell, other)| *cell -= factor * other);
            vector[row] -= factor * right;
        }
    }
    std::array::from_fn(|row| vector[row] / matrix[row][row])
}

/// The weights whose sum over the terms is the log of the odds that an example is done, by Newton's method.
fn fit<const N: usize>(examples: &[Example<N>]) -> [f64; N] {
    let mut weights = [0.0; N];
    for _ in 0..NEWTON_STEPS {
        let mut gradient = weights.map(|weight| -RIDGE * weight);
        let mut curvature = std::array::from_fn(|row| std::array::from_fn(|at| RIDGE * f64::from(row == at)));
        for Example { terms, is_done, weight } in examples {
            let log_odds: f64 = terms.iter().zip(&weights).map(|(term, weight)| term * weight).sum();
            let chance = 1.0 / (1.0 + (-log_odds).exp());
            let (error, variance) =
                (weight * (f64::from(*is_done) - chance), weight * chance * (1.0 - chance));
            for row in 0..N {
                gradient[row] += error * terms[row];
                let cells: &mut [f64; N] = &mut curvature[row];
                cells.iter_mut().zip(terms).for_each(|(cell, term)| *cell += variance * terms[row] * term);
            }
        }
        weights.iter_mut().zip(solve(curvature, gradient)).for_each(|(weight, change)| *weight += change);
    }
    weights
}

/// Weights that give a step a higher score the less likely its search is to find another match soon.
pub(super) fn weights(walks: &Walks<'_>, radius: f64) -> [f64; Step::FEATURES] {
    let steps: usize = walks.all().map(|(trace, _)| trace.steps.len()).sum();
    let (stride, mut rng) = (steps.div_ceil(MOST_IDLE_STEPS).max(1) as u64, fastrand::Rng::with_seed(0));
    let mut examples = Vec::new();
    for (trace, weight) in walks.all() {
        for (step, found) in trace.steps.iter().filter(|(step, _)| step.visits > 0 && step.visited > radius) {
            let later = trace.steps.get(step.visits + HORIZON).map_or(trace.found, |(_, found)| *found);
            let (features, is_done) = (step.features(radius), *found >= later);
            let terms: [f64; TERMS] =
                std::array::from_fn(|place| features.get(place).copied().unwrap_or(1.0));
            if !is_done || rng.u64(..stride) == 0 {
                examples.push(Example {
                    terms,
                    is_done,
                    weight: if is_done { weight * stride as f64 } else { weight },
                });
            }
        }
    }
    // The constant takes up the means, and the cutoff takes up the constant, so only the spreads are undone.
    let count = examples.len().max(1) as f64;
    let spreads: [f64; Step::FEATURES] = std::array::from_fn(|place| {
        let mean = examples.iter().map(|example| example.terms[place]).sum::<f64>() / count;
        let variance =
            examples.iter().map(|example| (example.terms[place] - mean).powi(2)).sum::<f64>() / count;
        let spread = if variance > 0.0 { variance.sqrt() } else { 1.0 };
        examples.iter_mut().for_each(|example| example.terms[place] = (example.terms[place] - mean) / spread);
        spread
    });
    let fitted = fit(&examples);
    std::array::from_fn(|place| round(fitted[place] / spreads[place]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_recovers_known_log_odds() {
        // At x the odds are e^(2x - 1), and the weights are so large that the penalty does not show.
        let both = |x: f64| {
            let example = |is_done, odds: f64| Example { terms: [x, 1.0], is_done, weight: 1e6 * odds };
            [example(true, (2.0 * x - 1.0).exp()), example(false, 1.0)]
        };
        let [slope, constant] = fit(&Vec::from_iter([-1.0, 0.0, 0.5, 2.0].into_iter().flat_map(both)));
        assert!((slope - 2.0).abs() < 1e-4 && (constant + 1.0).abs() < 1e-4, "{slope} {constant}");
    }
}
