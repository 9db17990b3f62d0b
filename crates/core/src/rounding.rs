//! What is lost when wider numbers become f32, and whether a search can bear that.

use serde::{Deserialize, Serialize};

use crate::{Element, Error, Metric, Radii, Result};

/// Rounding may move a vector by this share of the radius.
const BEARABLE: f64 = 1e-3;

/// Vectors around the origin move by a tenth of this share of their spread, or less.
const FAR: f64 = 4e-6;

/// From here on f32 has under six decimal places. Embeddings stay below it, and positions and times do not.
const LARGE: f64 = 32.0;

/// In so few dimensions rows can be as near to each other as rounding moves them, wherever they lie, and f64 costs little.
const MOST_POSITION_DIM: usize = 8;

/// How far rounding to f32 moved some vectors. The default is not at all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rounding {
    /// No vector moved further than this, as a Euclidean length.
    pub error: f64,
    /// The root mean square of the vectors' distances from their mean.
    pub spread: f64,
    /// The size of the largest coordinate that was changed.
    pub largest: f64,
}

impl Rounding {
    /// What rounding does to rows of `dim` values each.
    pub fn of(values: &[f64], dim: usize) -> Self {
        let mut meter = RoundingMeter::new(dim);
        values.iter().zip((0..dim).cycle()).for_each(|(&value, column)| meter.see(column, value));
        meter.finish()
    }

    /// That of these vectors and `other` ones taken as one set.
    pub fn with(self, other: Self) -> Self {
        Self {
            error: self.error.max(other.error),
            spread: self.spread.max(other.spread),
            largest: self.largest.max(other.largest),
        }
    }

    /// Whether a base of `dim` dimensions must stay f64: it may hold positions, is a single point whose neighbours to come
    /// may be at any distance, or lies so far from the origin that some radii would be refused.
    pub fn is_coarse(&self, metric: Metric, dim: usize) -> bool {
        let is_unknown = dim <= MOST_POSITION_DIM || self.spread == 0.0;
        self.refuses_some_radius(metric)
            || (is_unknown && self.error > 0.0 && length_of(metric, 0.0).is_some())
    }

    fn refuses_some_radius(&self, metric: Metric) -> bool {
        let least = if metric == Metric::SqEuclidean { self.error * self.error } else { self.error };
        self.problem(Self::default(), metric, least.into()).is_some()
    }

    /// Whether rows that have lost so much must stay f64 instead, when they join some of an `element` type that have lost `base`.
    #[doc(hidden)]
    pub fn is_coarse_among(&self, (element, base): (Element, Self), metric: Metric, dim: usize) -> bool {
        // A base that lost nothing has no measured spread, and a single row is then rounded to the type of the others.
        let spread = Some(self.with(base).spread).filter(|&spread| spread > 0.0).unwrap_or(f64::INFINITY);
        element == Element::F64 || Self { spread, ..*self }.is_coarse(metric, dim)
    }

    /// Whether queries that have lost so much must stay f64 instead, for a base of some `element` type that has lost `base`.
    /// Otherwise they are rounded as that was, so that equal rows stay equal.
    #[doc(hidden)]
    pub fn must_be_undone(&self, (element, base): (Element, Self), metric: Metric, radii: Radii<'_>) -> bool {
        let matters = || match radii {
            Radii::Same(f64::INFINITY) => self.refuses_some_radius(metric),
            _ => base.problem(*self, metric, radii).is_some(),
        };
        element == Element::F64 || (base.error == 0.0 && matters())
    }

    /// Refuses a search that has a [`problem`](Self::problem), with [`Error::Rounding`].
    pub fn check(&self, queries: Self, metric: Metric, radii: Radii<'_>) -> Result<()> {
        self.problem(queries, metric, radii).map_or(Ok(()), |problem| Err(Error::Rounding(problem)))
    }

    /// Why a search of these vectors for `queries` would match the wrong points, if it would.
    ///
    /// Under `ip` and `cosine` the error is of the size of the reported distance's own, so there is none. Nor is
    /// there for a radius that asks for equal rows, unless the vectors are far from the origin for their spread.
    pub fn problem(&self, queries: Self, metric: Metric, radii: Radii<'_>) -> Option<String> {
        let (error, Self { spread, largest, .. }) = (self.error + queries.error, self.with(queries));
        let is_far = spread > 0.0 && error > FAR * spread;
        let is_too_fine = |radius: &f64| {
            length_of(metric, *radius).is_some_and(|length| match length {
                // The nearest rows may lie at any distance.
                f64::INFINITY => is_far,
                _ => error > BEARABLE * length && (is_far || (largest >= LARGE && 10.0 * length >= error)),
            })
        };
        let radius = match radii {
            Radii::Same(radius) => Some(radius).filter(is_too_fine),
            Radii::PerQuery(radii) => radii.iter().copied().find(is_too_fine),
        }?;
        let wrongly = if radius.is_finite() {
            format!("match at the radius {radius}")
        } else {
            "seem the nearest".into()
        };
        Some(format!(
            "coordinates as large as {} lose their precision in f32, which moves distances by up to {}, so the wrong \
             points could {wrongly}. An index that is built from such f64 values keeps \
             them, so build it again. Or subtract one point near the data, such as its mean, from the base and the queries",
            crate::text::show_number(largest),
            crate::text::show_number(error),
        ))
    }
}

/// The Euclidean length that a radius stands for, if any.
fn length_of(metric: Metric, radius: f64) -> Option<f64> {
    match metric {
        Metric::SqEuclidean => Some(radius.sqrt()),
        Metric::Euclidean => Some(radius),
        _ => None,
    }
}

#[derive(Clone, Copy, Default)]
struct Column {
    count: f64,
    /// Sums are taken from the first value, so that they keep their digits far from the origin.
    first: f64,
    sum: f64,
    squares: f64,
    error: f64,
    largest: f64,
}

/// Measures a [`Rounding`] from values that come in any order.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct RoundingMeter(Vec<Column>);

impl RoundingMeter {
    pub fn new(dim: usize) -> Self {
        Self(vec![Column::default(); dim])
    }

    /// Values that f32 cannot hold at all are left for others to refuse.
    #[inline]
    pub fn see(&mut self, column: usize, value: f64) {
        let (column, error) = (&mut self.0[column], (f64::from(value as f32) - value).abs());
        if !error.is_finite() {
            return;
        }
        if column.count == 0.0 {
            column.first = value;
        }
        let offset = value - column.first;
        (column.count, column.sum) = (column.count + 1.0, column.sum + offset);
        column.squares += offset * offset;
        column.error = column.error.max(error);
        column.largest = column.largest.max(if error > 0.0 { value.abs() } else { 0.0 });
    }

    pub fn finish(&self) -> Rounding {
        let columns = || self.0.iter().filter(|column| column.count > 0.0);
        let variance = |c: &Column| (c.squares / c.count - (c.sum / c.count).powi(2)).max(0.0);
        Rounding {
            error: columns().map(|column| column.error * column.error).sum::<f64>().sqrt() + 0.0,
            spread: columns().map(variance).sum::<f64>().sqrt() + 0.0,
            largest: columns().map(|column| column.largest).fold(0.0, f64::max),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_refused(values: &[f64], dim: usize, metric: Metric, radius: f64) -> bool {
        Rounding::of(values, dim).problem(Rounding::default(), metric, radius.into()).is_some()
    }

    #[test]
    fn a_worked_example() {
        // Between 2^22 and 2^23, f32 counts in halves.
        let rounding = Rounding::of(&[1.0, 5_400_000.125, 7.0, 5_400_008.125], 2);
        assert_eq!(rounding, Rounding { error: 0.125, spread: 5.0, largest: 5_400_008.125 });
        assert!(rounding.is_coarse(Metric::SqEuclidean, 9) && !rounding.is_coarse(Metric::Cosine, 2));
    }

    #[test]
    fn positions_and_times_are_refused_where_the_radius_is_near_the_error() {
        let metres = [500_000.0, 5_400_001.6, 500_000.6, 5_399_999.74, 500_000.0, 5_400_050.0];
        let degrees = [48.858_37, 2.294_481, -33.856_784, 151.215_297];
        let seconds = [1.7e9 + 1.0, 1.7e9 + 30.0];
        for (values, dim, fine, coarse) in
            [(&metres[..], 2, 1.0, 1e3), (&degrees, 2, 1e-4, 0.1), (&seconds, 1, 0.0, 1e6)]
        {
            assert!(is_refused(values, dim, Metric::Euclidean, fine));
            assert!(is_refused(values, dim, Metric::SqEuclidean, fine * fine));
            assert!(!is_refused(values, dim, Metric::Euclidean, coarse));
        }
        assert!(is_refused(&metres, 2, Metric::Euclidean, f64::INFINITY));
        assert!(!is_refused(&degrees, 2, Metric::Euclidean, 0.0));
        assert!(!is_refused(&[500_000.0, 5_400_001.5, 500_000.0, 5_400_002.0], 2, Metric::Euclidean, 0.1));
    }

    #[test]
    fn embeddings_are_never_refused() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (rows, dim) in [(1, 8), (2, 2), (500, 3), (50, 1536)] {
            let values = Vec::from_iter((0..rows * dim).map(|_| 8.0 * rng.f64() - 3.0));
            for radius in [0.0, 1e-12, 1e-6, 1e-3, 1.0, f64::INFINITY] {
                assert!(Metric::ALL.iter().all(|&metric| !is_refused(&values, dim, metric, radius)));
            }
        }
    }
}
