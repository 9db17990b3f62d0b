//! Brute force, which uses none of the code that it checks.

use rangeann_core::{Metric, RangeResults, Vectors, with_row};

fn as_doubles(vectors: &Vectors<'_>) -> Vec<Vec<f64>> {
    fn widened<T: Copy + Into<f64>>(values: &[T]) -> Vec<f64> {
        values.iter().map(|&value| value.into()).collect()
    }
    let row = |row| with_row!(vectors.row(row), values => widened(values));
    (0..vectors.len()).map(row).collect()
}

fn distance(metric: Metric, a: &[f64], b: &[f64]) -> f64 {
    let (mut squares, mut ab, mut aa, mut bb) = (0.0, 0.0, 0.0, 0.0);
    for (a, b) in a.iter().zip(b) {
        squares += (a - b) * (a - b);
        ab += a * b;
        aa += a * a;
        bb += b * b;
    }
    match metric {
        Metric::SqEuclidean => squares,
        Metric::Euclidean => f64::sqrt(squares),
        Metric::Ip => -ab,
        Metric::Cosine => (1.0 - ab / f64::sqrt(aa * bb)).clamp(0.0, 2.0),
        Metric::Hamming => a.iter().zip(b).map(|(&a, &b)| f64::from((a as u8 ^ b as u8).count_ones())).sum(),
        _ => unreachable!("brute force lacks the metric {metric}"),
    }
}

/// As it is, as it is reported, or as that is printed.
fn is_within(distance: f64, radius: f64) -> bool {
    let reported = distance as f32;
    let is_close = reported.is_normal() && reported == radius as f32;
    distance <= radius || is_close && f64::from(reported).min(reported.to_string().parse().unwrap()) <= radius
}

/// The distance from every query to every point.
pub struct BruteForce(pub Vec<Vec<f64>>);

impl BruteForce {
    pub fn new(base: &Vectors<'_>, queries: &Vectors<'_>, metric: Metric) -> Self {
        let base = as_doubles(base);
        Self(
            as_doubles(queries)
                .iter()
                .map(|q| base.iter().map(|x| distance(metric, q, x)).collect())
                .collect(),
        )
    }

    /// A radius that gives `mean` matches for each query, and has a point exactly on its boundary.
    pub fn radius_for(&self, mean: f64) -> f64 {
        let mut all = self.0.concat();
        let rank = ((mean * self.0.len() as f64) as usize).min(all.len() - 1);
        *all.select_nth_unstable_by(rank, f64::total_cmp).1
    }

    /// The nearest `limit` matches of each query.
    pub fn matches(&self, radius: impl Fn(usize) -> f64, limit: usize) -> RangeResults {
        let (mut counts, mut all) = (Vec::new(), Vec::new());
        for (query, distances) in self.0.iter().enumerate() {
            let within =
                distances.iter().zip(0u32..).filter(|&(&distance, _)| is_within(distance, radius(query)));
            let mut found: Vec<(f32, u32)> = within.map(|(&distance, id)| (distance as f32, id)).collect();
            found.sort_by(|a, b| a.partial_cmp(b).unwrap());
            found.truncate(limit);
            counts.push(found.len() as u64);
            all.extend(found);
        }
        let (distances, ids) = all.into_iter().unzip();
        RangeResults::from_counts(counts.into_iter(), ids, distances).unwrap()
    }

    pub fn within(&self, radius: f64) -> RangeResults {
        self.matches(|_| radius, usize::MAX)
    }
}
