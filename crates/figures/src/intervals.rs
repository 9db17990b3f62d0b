//! Intervals, and the bounds that they are tested against.

use std::fmt;

/// An interval misses the true median at most this often. Five pairs can just give it.
const MISSES: f64 = 0.07;

/// Standard errors on each side of a 95% interval.
pub(crate) const Z: f64 = 1.96;

/// The values for which a claim holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bound {
    pub(crate) least: f64,
    pub(crate) most: f64,
}

impl Bound {
    pub(crate) const fn at_least(least: f64) -> Self {
        Self { least, most: f64::INFINITY }
    }

    pub(crate) const fn between(least: f64, most: f64) -> Self {
        Self { least, most }
    }

    /// Whether all of an interval is inside, or all of it outside, by `margin`.
    pub(crate) fn test(self, (low, high): (f64, f64), margin: f64) -> Option<bool> {
        let inside = low >= self.least * margin && high <= self.most / margin;
        let outside = high < self.least / margin || low > self.most * margin;
        (inside || outside).then_some(inside)
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.least > 0.0, self.most.is_finite()) {
            (true, true) => write!(f, "{} to {}", self.least, self.most),
            (true, false) => write!(f, "at least {}", self.least),
            (false, _) => write!(f, "at most {}", self.most),
        }
    }
}

/// The interval of the median of `values` that assumes nothing of their distribution: from the k-th
/// least to the k-th greatest.
pub(crate) fn interval(mut values: Vec<f64>) -> (f64, f64) {
    values.sort_by(f64::total_cmp);
    let (count, mut k) = (values.len(), 0);
    let mut chance = 0.5f64.powi(count as i32);
    let mut tail = chance;
    while 2 * (k + 1) < count {
        chance *= (count - k) as f64 / (k + 1) as f64;
        tail += chance;
        if 2.0 * tail > MISSES {
            break;
        }
        k += 1;
    }
    (values[k], values[count - 1 - k])
}

/// The factors by which other queries could move a ratio, down and up: the middle 95% of the resamples. Each
/// side gives its column `resampled_work`, and the ratio is the baseline's work over the other side's.
pub(crate) fn sampling(side: &str, baseline: &str) -> Option<(f64, f64)> {
    let factor = |(own, theirs): (&str, &str)| Some(theirs.parse::<f64>().ok()? / own.parse::<f64>().ok()?);
    let factors = side.split_whitespace().zip(baseline.split_whitespace()).filter_map(factor);
    let mut factors = Vec::from_iter(factors.filter(|factor| factor.is_finite() && *factor > 0.0));
    factors.sort_by(f64::total_cmp);
    let outer = factors.len() / 40;
    Some((factors.get(outer)?.min(1.0), factors[factors.len() - 1 - outer].max(1.0)))
}

/// The factors of two independent errors as one: on each side, their logs add in quadrature.
pub(crate) fn combined(first: (f64, f64), second: (f64, f64)) -> (f64, f64) {
    let both = |a: f64, b: f64| a.ln().hypot(b.ln()).exp();
    (1.0 / both(first.0, second.0), both(first.1, second.1))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_interval_of_a_median_follows_the_sign_test_s_table() {
        let of = |count: u32| super::interval((1..=count).rev().map(f64::from).collect());
        assert_eq!(
            [1, 5, 7, 9, 12, 20].map(of),
            [(1.0, 1.0), (1.0, 5.0), (1.0, 7.0), (2.0, 8.0), (3.0, 10.0), (6.0, 15.0)]
        );
    }
}
