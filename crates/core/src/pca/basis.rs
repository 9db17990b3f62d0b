//! The directions in which a sample varies most.

use nalgebra::DMatrix;

use crate::{Metric, Vectors, kernels};

/// Rounds of subspace iteration. Any orthonormal basis is correct, and more rounds gain little.
const ROUNDS: usize = 3;

/// Leading principal directions of a sample, from which PCA codes of several widths can be cut.
pub struct Basis {
    pub(super) metric: Metric,
    pub(super) mean: Vec<f32>,
    pub(super) typical_norm: f64,
    /// A typical distance from the mean.
    pub(super) spread: f64,
    /// Orthonormal columns, the most important first.
    pub(super) directions: DMatrix<f32>,
    /// The centred sample along `directions`, in units of `spread`, a column for each row.
    pub(super) sample: DMatrix<f32>,
    /// The sum of squares of the centred sample, in all directions.
    variance: f32,
}

impl Basis {
    /// Finds up to `width` directions from a sample that is not empty.
    pub fn fit(sample: &Vectors<'_>, metric: Metric, width: usize) -> Self {
        Self::along(sample, metric, |points| {
            let (mut directions, transposed) =
                (random(points.nrows(), width.min(points.nrows())), points.transpose());
            for _ in 0..ROUNDS {
                directions = (points * (&transposed * directions)).qr().q();
            }
            // Householder QR leaves columns of a rank-deficient matrix to chance, so check them.
            let (rows, columns) = directions.shape();
            if is_orthonormal(&directions) { directions } else { DMatrix::identity(rows, columns) }
        })
    }

    /// As [`fit`](Self::fit), for a code that takes all `width` directions, so that their order does not matter.
    pub fn spanning(sample: &Vectors<'_>, metric: Metric, width: usize) -> Self {
        match sample.dim() {
            dim if dim <= width => Self::along(sample, metric, |_| DMatrix::identity(dim, dim)),
            _ => Self::fit(sample, metric, width),
        }
    }

    /// `find` gets the centred sample, a column for each row, and gives the directions.
    fn along(sample: &Vectors<'_>, metric: Metric, find: impl FnOnce(&DMatrix<f32>) -> DMatrix<f32>) -> Self {
        let (dim, count) = (sample.dim(), sample.len());
        let mut points = DMatrix::<f32>::zeros(dim, count);
        let (mut row, mut norms) = (Vec::new(), Vec::new());
        for (index, point) in points.as_mut_slice().chunks_exact_mut(dim).enumerate() {
            sample.row(index).copy_to(&mut row);
            let (scale, squared_norm) = scale_of(&row, metric, None);
            point.iter_mut().zip(&row).for_each(|(out, &x)| *out = (f64::from(x) * scale) as f32);
            norms.push(squared_norm.sqrt());
        }
        // Medians and a cap on each row's length keep outliers from steering the fit.
        let mean: Vec<f32> =
            (0..dim).map(|at| trimmed_mean(points.row(at).iter().take(512).copied().collect())).collect();
        let offsets = |point: &[f32]| -> Vec<f64> {
            point.iter().zip(&mean).map(|(&x, &c)| f64::from(x) - f64::from(c)).collect()
        };
        let length = |offsets: &[f64]| offsets.iter().map(|x| x * x).sum::<f64>().sqrt();
        let spread =
            positive_median(points.as_slice().chunks_exact(dim).map(|p| length(&offsets(p))).collect());
        for point in points.as_mut_slice().chunks_exact_mut(dim) {
            let offsets = offsets(point);
            let scale = 1.0 / spread.max(length(&offsets) / 4.0);
            point.iter_mut().zip(offsets).for_each(|(out, x)| *out = (x * scale) as f32);
        }
        let directions = find(&points);
        let (variance, sample) = (points.norm_squared(), directions.transpose() * points);
        Self { metric, mean, typical_norm: positive_median(norms), spread, directions, sample, variance }
    }

    /// The coordinates of `vectors` along each direction, row after row. They are neither centred nor scaled.
    pub fn coordinates(&self, vectors: &Vectors<'_>) -> Vec<f32> {
        let mut values = Vec::new();
        vectors.values().copy_to(&mut values);
        (self.directions.transpose() * DMatrix::from_vec(vectors.dim(), vectors.len(), values)).data.into()
    }

    /// The share of the sample's variance that the first `width` directions hold.
    pub fn variance_kept(&self, width: usize) -> f32 {
        self.sample.rows(0, width.min(self.sample.nrows())).norm_squared() / self.variance
    }
}

/// The factor that brings a vector into the space that PCA codes work in, and its squared length
/// there. `length` is what an ip query is scaled to.
pub(super) fn scale_of<T: Copy + Into<f64>>(row: &[T], metric: Metric, length: Option<f64>) -> (f64, f64) {
    if !matches!(metric, Metric::Cosine | Metric::Ip) {
        return (1.0, 0.0);
    }
    let squared_norm = kernels::squared_length(row);
    match if metric == Metric::Cosine { Some(1.0) } else { length } {
        Some(length) if squared_norm > 0.0 => (length / squared_norm.sqrt(), length * length),
        _ => (1.0, squared_norm),
    }
}

/// How far a basis may be from orthonormal, as the Frobenius norm of `BᵀB - I`.
pub(super) const SKEW: f32 = 5e-4;

fn is_orthonormal(columns: &DMatrix<f32>) -> bool {
    let count = columns.ncols();
    (columns.transpose() * columns - DMatrix::identity(count, count)).norm() <= SKEW
}

/// Seeded entries from -0.5 to 0.5.
pub(super) fn random(rows: usize, columns: usize) -> DMatrix<f32> {
    let mut rng = fastrand::Rng::with_seed(1);
    DMatrix::from_fn(rows, columns, |_, _| rng.f32() - 0.5)
}

/// The mean of all but the outermost sixteenth on each side.
fn trimmed_mean(mut values: Vec<f32>) -> f32 {
    values.sort_unstable_by(f32::total_cmp);
    let kept = &values[values.len() / 16..values.len() - values.len() / 16];
    (kept.iter().map(|&x| f64::from(x)).sum::<f64>() / kept.len() as f64) as f32
}

/// The median of the positive values, or 1 if there is none.
fn positive_median(mut values: Vec<f64>) -> f64 {
    values.retain(|&value| value > 0.0);
    values.sort_unstable_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(1.0)
}
