//! The one distance that decides membership, for ground truth and for search.
//!
//! It is defined as the f64 sum taken coordinate by coordinate, which for bytes is exact. A SIMD
//! kernel adds in another order, so its answer is used only where its rounding error can change
//! neither the membership nor the reported `f32`. Results are therefore the same on every CPU.

use crate::kernels::{self, Kernels, Sum};
use crate::{Element, Metric, Radii, Row, Scalar, with_row};

/// So few coordinates are added in order before a kernel could be called.
const MOST_PLAIN: usize = 8;

/// The greatest exact distance that matches at `radius`.
///
/// Results report a distance as an f32, and print that with its fewest digits. A point matches if its distance
/// is within the radius in any of the three forms, so a reported distance finds its point again. The f32s next
/// to 0 have too few digits to stand for a distance, and widen no radius.
pub fn widened(radius: f64) -> f64 {
    let reported = radius as f32;
    let is_reached =
        || f64::from(reported) <= radius || reported.to_string().parse().is_ok_and(|x: f64| x <= radius);
    if !reported.is_normal() || reported == f32::MAX || !is_reached() {
        return radius;
    }
    let halfway = f64::from(reported).midpoint(reported.next_up().into());
    if halfway as f32 == reported { halfway } else { halfway.next_down() }
}

/// [`widened`], for each of so many `queries`.
pub fn all_widened(radii: Radii<'_>, queries: usize) -> Vec<f64> {
    match radii {
        Radii::Same(radius) => vec![widened(radius); queries],
        Radii::PerQuery(radii) => {
            let runs = radii[..queries].chunk_by(|a, b| a == b);
            runs.flat_map(|run| std::iter::repeat_n(widened(run[0]), run.len())).collect()
        }
    }
}

/// A query prepared for exact distances. Its buffers are reused from one query to the next.
#[derive(Clone, Debug)]
pub struct ExactQuery {
    kernels: Kernels,
    metric: Metric,
    base: Element,
    /// Empty under hamming, which has the query as `bits`.
    values: Vec<f64>,
    bits: Vec<u8>,
    /// The query as integers, if the base is bytes and the query fits that type. Empty if not.
    words: Vec<i16>,
    /// Only set under cosine and ip.
    squared_norm: f64,
}

impl ExactQuery {
    pub fn new(metric: Metric, base: Element) -> Self {
        let kernels = kernels::active();
        Self {
            kernels,
            metric,
            base,
            values: Vec::new(),
            bits: Vec::new(),
            words: Vec::new(),
            squared_norm: 0.0,
        }
    }

    pub fn of(metric: Metric, base: Element, query: Row<'_>) -> Self {
        let mut exact = Self::new(metric, base);
        exact.set(query);
        exact
    }

    pub fn set(&mut self, query: Row<'_>) {
        if self.metric == Metric::Hamming {
            return query.bytes().clone_into(&mut self.bits);
        }
        self.kernels.vectorised(
            #[inline(always)]
            || _ = query.as_doubles(&mut self.values),
        );
        self.words.clear();
        match (self.base, query) {
            _ if self.metric == Metric::Cosine || !self.base.is_byte() => {}
            (Element::U8, Row::U8(bytes)) => self.words.extend(bytes.iter().map(|&byte| i16::from(byte))),
            (Element::I8, Row::I8(bytes)) => self.words.extend(bytes.iter().map(|&byte| i16::from(byte))),
            (base, _) => {
                let fits =
                    |x: f64| x == if base == Element::U8 { f64::from(x as u8) } else { f64::from(x as i8) };
                if self.values.iter().all(|&x| fits(x)) {
                    self.words.extend(self.values.iter().map(|&x| x as i16));
                }
            }
        }
        if matches!(self.metric, Metric::Cosine | Metric::Ip) {
            self.squared_norm = kernels::squared_length(&self.values);
        }
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The query as integers, if the base is bytes and distances need no rounding.
    pub fn words(&self) -> Option<&[i16]> {
        (!self.words.is_empty()).then_some(&self.words)
    }

    /// The distance to `row`, if it is at most `radius`. A user's radius is [`widened`] first.
    #[inline]
    pub fn within(&self, row: Row<'_>, radius: f64) -> Option<f32> {
        if (1..=MOST_PLAIN).contains(&self.values.len()) {
            return self.defined_within(row, radius);
        }
        let (low, high) = self.bounds(row);
        // Under cosine the distance to a vector of zeros is NaN, and it matches nothing.
        if low > radius || low.is_nan() {
            return None;
        }
        if high <= radius && low as f32 == high as f32 {
            return Some(low as f32 + 0.0);
        }
        self.defined_within(row, radius)
    }

    #[inline(never)]
    fn defined_within(&self, row: Row<'_>, radius: f64) -> Option<f32> {
        let distance = with_row!(row, row => self.defined(row));
        (distance <= radius).then_some(distance as f32 + 0.0)
    }

    /// The distance to `row` as results report it.
    pub fn distance(&self, row: Row<'_>) -> f32 {
        self.within(row, f64::INFINITY).unwrap_or(f32::INFINITY)
    }

    /// Whether `row`, which is at `distance`, is the query again. Under cosine that includes its multiples, whose
    /// similarity is 1 to the precision of an f32.
    pub fn is_copy(&self, row: Row<'_>, distance: f32) -> bool {
        match self.metric {
            Metric::Cosine => distance <= f32::EPSILON,
            Metric::Ip => self.kernels.float_sums(Sum::SquaredDifferences, &self.values, row).0 == 0.0,
            Metric::SqEuclidean | Metric::Euclidean | Metric::Hamming => distance == 0.0,
        }
    }

    /// An interval, some 13 digits wide, that holds the distance to `row`.
    #[inline]
    pub fn bounds(&self, row: Row<'_>) -> (f64, f64) {
        let sum = if self.metric == Metric::Ip { Sum::Products } else { Sum::SquaredDifferences };
        let mut integer = [0];
        match row {
            _ if self.metric == Metric::Hamming => {
                integer[0] = kernels::differing_bits(&self.bits, row.bytes()) as i32
            }
            Row::U8(row) if !self.words.is_empty() => {
                self.kernels.byte_sums(sum, &self.words, row, &[0], &mut integer)
            }
            Row::I8(row) if !self.words.is_empty() => {
                self.kernels.byte_sums(sum, &self.words, row, &[0], &mut integer)
            }
            _ => return self.float_bounds(row),
        }
        let distance = match (self.metric, self.base) {
            (Metric::Ip, Element::I8) => -f64::from(integer[0]),
            (Metric::Ip, _) => -f64::from(integer[0] as u32),
            (Metric::Euclidean, _) => f64::from(integer[0] as u32).sqrt(),
            _ => f64::from(integer[0] as u32),
        };
        (distance, distance)
    }

    #[inline]
    fn float_bounds(&self, row: Row<'_>) -> (f64, f64) {
        // Any order of summing n terms errs by at most n half-epsilons of their absolute sum. This
        // allows twice that for each of the two orders.
        let relative = 2.0 * (self.values.len() + 4) as f64 * f64::EPSILON;
        if matches!(self.metric, Metric::SqEuclidean | Metric::Euclidean) {
            let sum = self.kernels.float_sums(Sum::SquaredDifferences, &self.values, row).0;
            let (low, high) = (sum * (1.0 - relative), sum * (1.0 + relative));
            return if self.metric == Metric::Euclidean { (low.sqrt(), high.sqrt()) } else { (low, high) };
        }
        let (dot, row_norm) = self.kernels.float_sums(Sum::Products, &self.values, row);
        let norms = (self.squared_norm * row_norm).sqrt();
        let (distance, error) = if self.metric == Metric::Ip {
            (-dot, relative * norms)
        } else {
            (1.0 - dot / norms, 2.0 * relative)
        };
        (distance - error, distance + error)
    }

    #[inline(always)]
    fn defined<T: Scalar>(&self, row: &[T]) -> f64 {
        let sum = |term: fn(f64, f64) -> f64| -> f64 {
            self.values.iter().zip(row).map(|(&q, &x)| term(q, x.into())).sum()
        };
        match self.metric {
            Metric::SqEuclidean => sum(|q, x| (q - x) * (q - x)),
            Metric::Euclidean => sum(|q, x| (q - x) * (q - x)).sqrt(),
            Metric::Ip => -sum(|q, x| q * x),
            Metric::Hamming => kernels::differing_bits(&self.bits, bytemuck::cast_slice(row)).into(),
            // One square root of the product puts a vector at exactly 0 from itself.
            Metric::Cosine => {
                (1.0 - sum(|q, x| q * x) / (sum(|q, _| q * q) * sum(|_, x| x * x)).sqrt()).clamp(0.0, 2.0)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reported_distance_reaches_the_exact_one_and_no_other_f32() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let exact = (rng.f64() - 0.3) * 10f64.powi(rng.i32(-20..20));
            let reported = exact as f32;
            for radius in [exact, reported.into(), reported.to_string().parse().unwrap()] {
                let wide = widened(radius);
                assert!(
                    wide >= exact && wide as f32 == reported && widened(wide) == wide,
                    "{exact} {radius}"
                );
            }
        }
    }

    #[test]
    fn a_radius_just_short_of_a_distance_stays_short_of_it() {
        for radius in [25f64.next_down(), 24.999_999_999, 0.0, 1e-50, 1e60, f64::INFINITY, f64::NEG_INFINITY]
        {
            assert_eq!(widened(radius), radius);
        }
    }
}
