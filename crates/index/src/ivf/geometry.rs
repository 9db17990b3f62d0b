//! All that differs between metrics in a search of the IVF.
//!
//! PCA codes live in a Euclidean space whose unit is one *step* of a code's value. Every metric's radius becomes a ball
//! there. Under cosine the vectors are scaled to unit length first. Under ip a query is scaled to the typical length t
//! of the rows, and a row x matches if |q - x|² <= t² + |x|² + 2 radius. That depends on the row, so the ball is that of
//! a row of typical length, and its squared radius is negative where only longer rows can match.

use rangeann_core::pca::Summary;
use rangeann_core::{Metric, kernels};

use super::cells::Cells;

/// A radius is so many times the distance of a *near-copy*, as Euclidean lengths.
pub(crate) const NEAR_COPY: f64 = 4.0;

/// A code's 7 bits span about 3.5 standard deviations on each side, so two rows differ by about this much in a value.
const STEPS_APART: u32 = 20;

/// A query's radius, in the space of the codes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ball {
    pub(crate) squared_radius: f64,
    /// About the distance between the codes of a query and of a match on the edge. Errors grow in proportion to it.
    pub(crate) length: f64,
    /// The least score that the PCA code of a match can have.
    pub(super) lossless: i32,
    /// The most by which a search may ask for a higher score than that.
    pub(super) most_raise: f64,
}

impl Ball {
    #[inline]
    pub(super) fn new(cells: &Cells, query: &Summary, radius: f64) -> Self {
        let squared_radius = cells.pca.squared_reach(query, radius).clamp(-1e12, 1e12);
        Self::of(cells, squared_radius, cells.pca.threshold(query, radius, cells.error))
    }

    #[inline]
    fn of(cells: &Cells, squared_radius: f64, lossless: i32) -> Self {
        let width = cells.pca.width as f64;
        if cells.pca.metric == Metric::Ip {
            let length = f64::from(STEPS_APART) * width.sqrt();
            return Self { squared_radius, length, lossless, most_raise: 1e8 };
        }
        // Rounding has a variance of 1/12 in each value of each of the two codes.
        let length = (squared_radius + width / 6.0).sqrt();
        // A score is half a squared distance, so half of the squared radius stays: far more than a near-copy needs.
        Self { squared_radius, length, lossless, most_raise: (squared_radius / 4.0).min(1e8) }
    }

    /// A ball of at least `squared_radius` in which a row on the edge of this one is a near-copy. Under ip there is none,
    /// since a distance there is no length.
    pub(super) fn around_near_copy(self, cells: &Cells, squared_radius: f64) -> Option<Self> {
        let grown = squared_radius.max(NEAR_COPY.powi(2) * self.squared_radius);
        (cells.pca.metric != Metric::Ip).then(|| self.grown_to(cells, grown))
    }

    pub(super) fn grown_to(self, cells: &Cells, squared_radius: f64) -> Self {
        let lower = ((squared_radius - self.squared_radius) / 2.0).min(1e8) as i32;
        Self::of(cells, squared_radius, self.lossless.saturating_sub(lower))
    }
}

/// Whether a row is the nearest to itself. Under ip longer rows can be nearer, so its match with itself is one like any
/// other, and the score of a PCA code favours long rows.
pub(crate) fn is_a_length(metric: Metric) -> bool {
    metric != Metric::Ip
}

/// The point that lies `share` of the way from `row` to `other`. Where only its direction counts, `other` first gets the
/// length of `row`.
pub(crate) fn towards(metric: Metric, row: &[f32], other: &[f32], share: f64) -> Vec<f32> {
    let length = |row: &[f32]| kernels::squared_length(row).sqrt();
    let is_scaled = matches!(metric, Metric::Ip | Metric::Cosine) && length(other) > 0.0;
    let weight = share * if is_scaled { length(row) / length(other) } else { 1.0 };
    let mix = |(&own, &other): (&f32, &f32)| (1.0 - share) * f64::from(own) + weight * f64::from(other);
    row.iter().zip(other).map(|pair| (mix(pair) as f32).clamp(f32::MIN, f32::MAX)).collect()
}

/// The point that is as far from `row` as `moved` is, in the direction from `from` to `to`.
pub(crate) fn turned(row: &[f32], moved: &[f32], [from, to]: [&[f32]; 2]) -> Vec<f32> {
    let squared = |a: &[f32], b: &[f32]| {
        a.iter().zip(b).map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum::<f64>()
    };
    let scale = (squared(row, moved) / squared(from, to).max(f64::MIN_POSITIVE)).sqrt();
    let step = |(&x, (&a, &b)): (&f32, (&f32, &f32))| f64::from(x) + scale * (f64::from(b) - f64::from(a));
    row.iter().zip(from.iter().zip(to)).map(|each| (step(each) as f32).clamp(f32::MIN, f32::MAX)).collect()
}
