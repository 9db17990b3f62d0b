//! The values of a column that says how good each row is.

use chrono::{DateTime, NaiveDate, NaiveDateTime};

use super::printed::is_missing;

/// A number, and which is NaN if the value is missing, and what an integer lost in becoming it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Preference(f64, f64);

fn nanoseconds_of_date(text: &str) -> Option<i128> {
    let text = text.replacen(' ', "T", 1);
    let time = DateTime::parse_from_rfc3339(&text).map(|time| time.naive_utc());
    let time = time
        .or_else(|_| text.parse::<NaiveDateTime>())
        .or_else(|_| text.parse::<NaiveDate>().map(Into::into));
    let time = time.ok()?.and_utc();
    Some(i128::from(time.timestamp()) * 1_000_000_000 + i128::from(time.timestamp_subsec_nanos()))
}

impl Preference {
    pub(super) const MISSING: Self = Self(f64::NAN, 0.0);

    pub(super) fn of_float(number: f64) -> Self {
        Self(number, 0.0)
    }

    pub(super) fn of_integer(number: i128) -> Self {
        Self(number as f64, number.saturating_sub(number as f64 as i128) as f64)
    }

    /// A number, true or false, or a date.
    pub(super) fn of_text(text: &str) -> Option<Self> {
        let flag = || text.to_lowercase().parse::<bool>().ok().map(i128::from);
        let whole =
            text.parse().ok().or_else(flag).or_else(|| nanoseconds_of_date(text)).map(Self::of_integer);
        whole.or_else(|| text.parse().ok().map(Self::of_float)).or(is_missing(text).then_some(Self::MISSING))
    }

    /// For each value, how many are lower, or NaN if it is missing.
    pub(crate) fn ranks(values: &[Self]) -> Vec<f64> {
        let mut sorted = Vec::from_iter(values.iter().filter(|value| !value.0.is_nan()));
        sorted.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let rank = |value: &Self| {
            if value.0.is_nan() { f64::NAN } else { sorted.partition_point(|&other| other < value) as f64 }
        };
        values.iter().map(rank).collect()
    }
}
