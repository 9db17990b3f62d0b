//! Biases and thresholds with which the block filter never rules out a match.
//!
//! Every metric reduces to a bound `R` on the Euclidean distance between the scaled vectors, and a
//! match has codes no further apart than `R + e`, where `e` is their measured error. Under ip,
//! `R² = |x|² + |q|² + 2 radius` depends on both vectors, so the test is loosened to
//! `(1 + SPLIT) R² + (1 + 1 / SPLIT) e²`, which falls into a part for each.

use rayon::prelude::*;

use super::basis::SKEW;
use super::blocks::{point_bias, query_sums};
use super::encoder::{Codes, Pca, Role};
use crate::{Metric, Vectors};

const SPLIT: f64 = 1.0 / 16.0;

/// The most by which the projection can stretch a distance, given that it is rounded to f32.
const STRETCH: f64 = 1.0 + 2.0 * SKEW as f64;

/// Allowances are kept within this, far above any distance between codes.
const LIMIT: f64 = (1 << 27) as f64;

/// An allowance that lets a vector pass against any other.
const ALWAYS: i32 = 1 << 28;

/// What the filter needs to know of a query besides its code.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    /// See [`point_bias`].
    pub offset: i32,
    /// The squared distance from the mean in steps, and the part of that which the code leaves out.
    pub from_mean: f32,
    pub left_out: f32,
    error: f32,
    scale: f64,
    squared_norm: f64,
}

impl Summary {
    /// Under ip, a little more than the distance from the query to itself.
    #[inline]
    pub fn distance_to_itself(&self) -> f64 {
        -self.squared_norm / (self.scale * self.scale) * (1.0 - 1e-9)
    }
}

/// A batch of queries as the filter takes them.
#[derive(Clone, Debug, Default)]
pub struct EncodedQueries {
    pub codes: Vec<i8>,
    pub summaries: Vec<Summary>,
}

impl EncodedQueries {
    /// The code and the summary of one of them.
    #[inline]
    pub fn get(&self, query: usize) -> (&[i8], &Summary) {
        let width = self.codes.len() / self.summaries.len();
        (&self.codes[query * width..][..width], &self.summaries[query])
    }
}

impl Codes {
    pub fn summaries(&self, width: usize) -> impl Iterator<Item = Summary> + '_ {
        self.codes.chunks_exact(width).enumerate().map(|(row, code)| {
            let ((offset, in_code), from_mean) =
                (query_sums(code), self.from_mean[row].powi(2).min(f32::MAX));
            Summary {
                offset,
                from_mean,
                left_out: from_mean - in_code as f32,
                error: self.errors[row],
                scale: self.scales[row],
                squared_norm: self.squared_norms[row],
            }
        })
    }
}

impl Pca {
    pub fn encode_queries(&self, queries: &Vectors<'_>) -> EncodedQueries {
        // A small batch is shared too. The encoder takes six rows at a time.
        let size =
            queries.len().div_ceil(2 * rayon::current_num_threads()).next_multiple_of(6).clamp(12, 120);
        let mut out = EncodedQueries {
            codes: vec![0; queries.len() * self.width],
            summaries: vec![Summary::default(); queries.len()],
        };
        let chunks = out.codes.par_chunks_mut(size * self.width).zip(out.summaries.par_chunks_mut(size));
        chunks.enumerate().for_each(|(chunk, (codes, summaries))| {
            let part = self.encode(&queries.slice(chunk * size..chunk * size + summaries.len()), Role::Query);
            codes.copy_from_slice(&part.codes);
            summaries.iter_mut().zip(part.summaries(self.width)).for_each(|(out, summary)| *out = summary);
        });
        out
    }

    /// The bias of each point, and the largest error among those that do not always pass.
    pub fn biases(&self, points: &Codes) -> (Vec<i32>, f64) {
        // Rounding alone cannot err by more than half of this. The rest is a far outlier's f32 slop.
        self.biases_within(points, (self.width as f32).sqrt())
    }

    /// The same, where a point always passes if its error is more than `usual`.
    pub fn biases_within(&self, points: &Codes, usual: f32) -> (Vec<i32>, f64) {
        let biases = points.codes.chunks_exact(self.width).enumerate().map(|(point, code)| {
            let allowance = match self.metric {
                _ if points.errors[point] > usual => ALWAYS,
                Metric::Ip => {
                    bounded(self.ip_allowance(points.squared_norms[point], -self.typical_norm.powi(2)))
                }
                _ => 0,
            };
            point_bias(code) + allowance / 2 + 1
        });
        (
            biases.collect(),
            points.errors.iter().copied().filter(|&error| error <= usual).fold(0.0, f32::max).into(),
        )
    }

    /// The least score that a match of `query` can have, among points whose error is `point_error`.
    #[inline]
    pub fn threshold(&self, query: &Summary, radius: f64, point_error: f64) -> i32 {
        let error = point_error + f64::from(query.error);
        let allowance = if self.metric == Metric::Ip {
            let rest = self.typical_norm.powi(2) + 2.0 * radius * query.scale;
            self.ip_allowance(query.squared_norm, rest) + (1.0 + 1.0 / SPLIT) * error * error
        } else {
            (STRETCH * self.squared_reach(query, radius).sqrt() + error).powi(2)
        };
        (query.offset - bounded(allowance)) / 2 - 1
    }

    /// `R²` in squared steps. Under ip it is that of a point of typical length.
    #[inline]
    pub fn squared_reach(&self, query: &Summary, radius: f64) -> f64 {
        let squared = match self.metric {
            Metric::SqEuclidean | Metric::Hamming => radius,
            Metric::Euclidean => radius * radius,
            Metric::Cosine => 2.0 * (radius + self.rounding()),
            Metric::Ip => query.squared_norm + self.typical_norm.powi(2) + 2.0 * radius * query.scale,
        };
        squared / (self.step * self.step)
    }

    /// One vector's part of `R²` under ip, in squared steps.
    #[inline]
    fn ip_allowance(&self, squared_norm: f64, rest: f64) -> f64 {
        let part = squared_norm + rest + self.rounding() * (squared_norm + rest.abs().min(f64::MAX));
        (1.0 + SPLIT) * (STRETCH / self.step).powi(2) * part
    }

    /// The relative error of the f64 sums behind a norm or an exact distance.
    #[inline]
    fn rounding(&self) -> f64 {
        4.0 * (self.mean.len() + 4) as f64 * f64::EPSILON
    }
}

/// Brings an allowance into the kernel's range, only ever raising it.
#[inline]
fn bounded(allowance: f64) -> i32 {
    if allowance < LIMIT { allowance.max(-LIMIT) as i32 + 1 } else { ALWAYS }
}
