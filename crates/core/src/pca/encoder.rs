//! Turns vectors into PCA codes.

use serde::{Deserialize, Serialize};

use super::basis::{self, Basis, scale_of};
use super::projection::{Projection, Rounding, round_small};
use crate::kernels::{self, BLOCK};
use crate::{Element, Metric, Row, Scalar, Vectors};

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
    #[serde(skip)]
    pub projection: Projection,
}

/// The codes of some vectors, and what is known about each.
#[derive(Clone, Debug, Default)]
pub struct Codes {
    /// `width` values in -64..=63 for each vector.
    pub codes: Vec<i8>,
    /// How far each code is, at most, from its vector's clamped projection, in steps.
    pub errors: Vec<f32>,
    /// How far each vector is from the mean, in steps, in all of its dimensions.
    pub from_mean: Vec<f32>,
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
        let matrix = rotation * basis.directions.columns(0, used).transpose();
        Self {
            metric: basis.metric,
            width,
            step: basis.spread * f64::from(largest.max(0.01)) / 63.0,
            typical_norm: basis.typical_norm,
            mean: basis.mean.clone(),
            projection: Projection::new(matrix.as_slice().to_vec(), width),
        }
    }

    /// Writes `row`, scaled and centred, in steps. Returns its scale and squared length as in [`Codes`].
    #[inline(always)]
    fn centred<T: Scalar>(&self, row: &[T], role: Role, out: &mut [f32]) -> (f64, f64) {
        let (scale, squared_norm) =
            scale_of(row, self.metric, (role == Role::Query).then_some(self.typical_norm));
        let per_step = 1.0 / self.step;
        let each = out.iter_mut().zip(row).zip(&self.mean);
        if T::ELEMENT == Element::F32 && scale == 1.0 && (1e-30..1e30).contains(&per_step) {
            each.for_each(|((out, &x), &mean)| *out = (x.into() as f32 - mean) * per_step as f32);
        } else {
            each.for_each(|((out, &x), &mean)| {
                *out = ((x.into() * scale - f64::from(mean)) * per_step) as f32
            });
        }
        (scale, squared_norm)
    }

    pub fn encode(&self, vectors: &Vectors<'_>, role: Role) -> Codes {
        let mut codes = Codes::default();
        Encoder::default().encode(self, vectors, role, &mut codes);
        codes
    }
}

/// The working memory of encoding, for those who encode often.
#[derive(Default)]
pub struct Encoder {
    row: Vec<f32>,
    centred: Vec<f32>,
    words: Vec<i16>,
    products: Vec<i32>,
}

impl Encoder {
    /// Replaces `out` with the codes of `vectors`.
    pub fn encode(&mut self, pca: &Pca, vectors: &Vectors<'_>, role: Role, out: &mut Codes) {
        // Few enough at a time that their words stay in the first-level cache.
        const TILE: usize = 6;
        let (dim, count, width) = (vectors.dim(), vectors.len(), pca.width);
        let (stride, padded) = (dim.next_multiple_of(2), width.next_multiple_of(BLOCK));
        let Codes { codes, errors, from_mean, scales, squared_norms } = out;
        codes.resize(count * width, 0);
        errors.clear();
        from_mean.clear();
        scales.clear();
        squared_norms.clear();
        self.centred.resize(dim, 0.0);
        self.words.resize(TILE.min(count) * stride, 0);
        self.products.resize(TILE.min(count) * padded, 0);
        // Scaling rounds in f64, which shows only if the vectors are nearly parallel.
        let unit =
            if pca.metric == Metric::Ip { pca.typical_norm } else { f64::from(pca.metric == Metric::Cosine) };
        let floor = 0.01 + unit / pca.step * (dim + 4) as f64 * f64::EPSILON;
        let (kernels, mut roundings) = (kernels::active(), [Rounding::default(); TILE]);
        kernels.vectorised(
            #[inline(always)]
            || {
                for (tile, codes) in codes.chunks_mut(TILE * width).enumerate() {
                    let rows = codes.len() / width;
                    let (words, products) =
                        (&mut self.words[..rows * stride], &mut self.products[..rows * padded]);
                    for (at, words) in words.chunks_exact_mut(stride).enumerate() {
                        let (scale, squared_norm) = match vectors.row(tile * TILE + at) {
                            Row::F64(row) => pca.centred(row, role, &mut self.centred),
                            row => pca.centred(row.as_floats(&mut self.row), role, &mut self.centred),
                        };
                        scales.push(scale);
                        squared_norms.push(squared_norm);
                        roundings[at] = pca.projection.round(&self.centred, words);
                    }
                    kernels.project(&pca.projection.lines, stride, words, products);
                    let rows = products.chunks_exact_mut(padded).zip(roundings);
                    for (codes, (products, rounding)) in codes.chunks_exact_mut(width).zip(rows) {
                        let error =
                            f64::from(round_codes(products, rounding.unit, codes)) + floor + rounding.error;
                        from_mean.push(rounding.length);
                        errors.push(if error.is_nan() { f32::INFINITY } else { error as f32 });
                    }
                }
            },
        );
    }
}

/// Clamps and rounds to codes, and returns the length of the rounding error. It overwrites `values`.
#[inline(always)]
fn round_codes(values: &mut [i32], unit: f32, codes: &mut [i8]) -> f32 {
    for (value, out) in values.iter_mut().zip(&mut *codes) {
        #[expect(clippy::manual_clamp, reason = "max and min turn NaN into a number")]
        let clamped = (*value as f32 * unit).max(-64.0).min(63.0);
        let code = round_small(clamped);
        (*out, *value) = (code as i8, bytemuck::cast((clamped - code as f32) * (clamped - code as f32)));
    }
    let mut errors = [0f32; 8];
    for squares in bytemuck::cast_slice::<_, f32>(&values[..codes.len()]).as_chunks::<8>().0 {
        errors = std::array::from_fn(|lane| errors[lane] + squares[lane]);
    }
    kernels::whole_vectors(errors).iter().sum::<f32>().sqrt()
}
