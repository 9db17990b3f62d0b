//! Turns vectors into PCA codes.

use serde::{Deserialize, Serialize};

use super::basis::{self, Basis, scale_of};
use crate::{Metric, Vectors, kernels};

/// Whether vectors are encoded as base points or as queries. It matters only under ip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Point,
    Query,
}

/// Turns vectors into codes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pca {
    pub metric: Metric,
    /// Codes for each vector, a multiple of 8.
    pub width: usize,
    /// The length that one unit of a code stands for.
    pub step: f64,
    /// Under ip, queries are scaled to this length so that they lie among the points.
    pub typical_norm: f64,
    #[serde(skip)]
    pub mean: Vec<f32>,
    /// A `width` by `dim` matrix in column-major order.
    #[serde(skip)]
    pub projection: Vec<f32>,
}

/// The codes of some vectors, and what is known about each.
#[derive(Clone, Debug, Default)]
pub struct Codes {
    /// `width` values in -64..=63 for each vector.
    pub codes: Vec<i8>,
    /// How far each code is, at most, from its vector's clamped projection, in steps.
    pub errors: Vec<f32>,
    /// The factor that each vector was multiplied by first.
    pub scales: Vec<f64>,
    /// The squared length of each vector after scaling. Only set under cosine and ip.
    pub squared_norms: Vec<f64>,
}

impl Pca {
    /// A PCA code of the first `width` directions of `basis`, or all of them if it has fewer.
    pub fn new(basis: &Basis, width: usize) -> Self {
        let used = width.min(basis.directions.ncols());
        let width = used.next_multiple_of(8);
        // A rotation spreads the variance evenly, so that one step suits every code.
        let rotation = basis::random(width, used).qr().q();
        let mut sizes: Vec<f32> = (&rotation * basis.sample.rows(0, used)).iter().map(|x| x.abs()).collect();
        let rank = sizes.len() - 1 - sizes.len() / 2000;
        let largest = *sizes.select_nth_unstable_by(rank, f32::total_cmp).1;
        Self {
            metric: basis.metric,
            width,
            step: basis.spread * f64::from(largest.max(0.01)) / 63.0,
            typical_norm: basis.typical_norm,
            mean: basis.mean.clone(),
            projection: (rotation * basis.directions.columns(0, used).transpose()).as_slice().to_vec(),
        }
    }

    /// Writes `row`, scaled and centred, in steps. Returns its scale and squared length as in [`Codes`].
    #[inline(always)]
    fn centred(&self, row: &[f32], role: Role, out: &mut [f32]) -> (f64, f64) {
        let (scale, squared_norm) =
            scale_of(row, self.metric, (role == Role::Query).then_some(self.typical_norm));
        let per_step = 1.0 / self.step;
        let each = out.iter_mut().zip(row).zip(&self.mean);
        if scale == 1.0 && (1e-30..1e30).contains(&per_step) {
            each.for_each(|((out, &x), &mean)| *out = (x - mean) * per_step as f32);
        } else {
            each.for_each(|((out, &x), &mean)| {
                *out = ((f64::from(x) * scale - f64::from(mean)) * per_step) as f32
            });
        }
        (scale, squared_norm)
    }

    pub fn encode(&self, vectors: &Vectors<'_>, role: Role) -> Codes {
        // Few enough at a time that their centred copies stay in the first-level cache.
        const TILE: usize = 6;
        let (dim, count) = (vectors.dim(), vectors.len());
        let mut out = Codes { codes: vec![0; count * self.width], ..Codes::default() };
        // The worst that f32 arithmetic can do to a projection, for each step of the vector's length.
        let slop = (dim + 4) as f64 * f64::from(f32::EPSILON) * (self.width as f64).sqrt();
        // Scaling rounds in f64, which shows only if the vectors are nearly parallel.
        let unit = if self.metric == Metric::Ip {
            self.typical_norm
        } else {
            f64::from(self.metric == Metric::Cosine)
        };
        let floor = 0.01 + unit / self.step * (dim + 4) as f64 * f64::EPSILON;
        let (kernels, mut row) = (kernels::active(), Vec::new());
        let (mut centred, mut projected) =
            (vec![0.0; TILE.min(count) * dim], vec![0.0; TILE.min(count) * self.width]);
        kernels.vectorised(
            #[inline(always)]
            || {
                for (tile, codes) in out.codes.chunks_mut(TILE * self.width).enumerate() {
                    let (centred, projected) =
                        (&mut centred[..codes.len() / self.width * dim], &mut projected[..codes.len()]);
                    for (index, centred) in (tile * TILE..).zip(centred.chunks_exact_mut(dim)) {
                        let (scale, squared_norm) =
                            self.centred(vectors.row(index).as_floats(&mut row), role, centred);
                        out.scales.push(scale);
                        out.squared_norms.push(squared_norm);
                    }
                    kernels.project(&self.projection, dim, centred, projected);
                    let rows = projected.chunks_exact(self.width).zip(centred.chunks_exact(dim));
                    for (codes, (projected, centred)) in codes.chunks_exact_mut(self.width).zip(rows) {
                        let error = f64::from(round_codes(projected, codes))
                            + floor
                            + slop * length_at_least(centred);
                        out.errors.push(if error.is_nan() { f32::INFINITY } else { error as f32 });
                    }
                }
            },
        );
        out
    }
}

/// Rounds to the nearest integer, for values within 2^22 of zero. Unlike `f32::round` and a cast,
/// this vectorises on every CPU: the sum's low bits are the integer.
#[inline(always)]
pub fn round_small(value: f32) -> i32 {
    const SHIFT: f32 = 12_582_912.0;
    ((value + SHIFT).to_bits() as i32).wrapping_sub(SHIFT.to_bits() as i32)
}

/// A little more than the length of `values`.
#[inline(always)]
fn length_at_least(values: &[f32]) -> f64 {
    let ((whole, rest), mut squares) = (values.as_chunks::<32>(), [0f32; 32]);
    for values in whole {
        squares.iter_mut().zip(values).for_each(|(square, value)| *square += value * value);
    }
    let eights = std::array::from_fn::<f32, 8, _>(|at| {
        squares[at] + squares[at + 8] + squares[at + 16] + squares[at + 24]
    });
    let sum: f32 = eights.into_iter().chain(rest.iter().map(|value| value * value)).sum();
    1.001 * f64::from(sum).sqrt()
}

/// Clamps and rounds to codes, and returns the length of the rounding error.
#[inline(always)]
fn round_codes(values: &[f32], codes: &mut [i8]) -> f32 {
    let mut errors = [0f32; 8];
    for (values, codes) in values.chunks_exact(8).zip(codes.chunks_exact_mut(8)) {
        for lane in 0..8 {
            #[expect(clippy::manual_clamp, reason = "max and min turn NaN into a number")]
            let clamped = values[lane].max(-64.0).min(63.0);
            let code = round_small(clamped);
            codes[lane] = code as i8;
            errors[lane] += (clamped - code as f32) * (clamped - code as f32);
        }
    }
    errors.iter().sum::<f32>().sqrt()
}
