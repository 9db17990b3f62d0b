//! Numbers and names as people read and write them.

use std::borrow::Cow;

use crate::{Error, MAX_ROWS, Result};

const SUFFIXES: [(char, usize); 3] = [('B', 1_000_000_000), ('M', 1_000_000), ('K', 1_000)];

/// Reads a number of rows such as `50000`, `10K`, `2.5M` or `1B`.
pub fn parse_rows(text: &str) -> Result<usize> {
    let plain = text.trim().replace('_', "").to_ascii_uppercase();
    let suffixed = SUFFIXES.iter().find_map(|&(suffix, scale)| Some((plain.strip_suffix(suffix)?, scale)));
    let (digits, scale) = suffixed.unwrap_or((&plain, 1));
    // "1.000" is a thousand to some and one to others.
    let rows =
        digits.parse::<f64>().ok().filter(|_| scale > 1 || !digits.contains('.')).map(|n| n * scale as f64);
    let rows =
        rows.filter(|rows| (1.0..=MAX_ROWS as f64).contains(rows) && (rows - rows.round()).abs() < 1e-3);
    rows.map(|rows| rows.round() as usize).ok_or_else(|| {
        Error::Invalid(format!(
            "{text:?} is not a number of rows from 1 to {MAX_ROWS}; write it like 50000, 10K, 1M or 1B"
        ))
    })
}

/// The shortest exact spelling of a number of rows that [`parse_rows`] reads.
pub fn show_rows(rows: usize) -> String {
    let suffix = SUFFIXES.iter().find(|&&(_, scale)| rows > 0 && rows.is_multiple_of(scale));
    suffix.map_or_else(|| rows.to_string(), |(suffix, scale)| format!("{}{suffix}", rows / scale))
}

pub fn show_bytes(bytes: u64) -> String {
    let unit = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")]
        .into_iter()
        .find(|&(size, _)| bytes as f64 >= size);
    unit.map_or_else(
        || format!("{bytes} B"),
        |(size, name)| format!("{} {name}", show_number(bytes as f64 / size)),
    )
}

/// Three significant digits, or all of a whole part that has more.
pub fn show_number(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    if !(1e-4..1e12).contains(&value.abs()) {
        return format!("{value:.2e}");
    }
    let text = format!("{value:.*}", (2.0 - value.abs().log10().floor()).max(0.0) as usize);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

/// The first few of some names, in quotes.
pub fn show_names(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = names.into_iter();
    let shown = Vec::from_iter(names.by_ref().take(8).map(|name| format!("{:?}", excerpt(name.as_ref()))));
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The start of a user's text, for a message.
pub fn excerpt(text: &str) -> &str {
    text.char_indices().nth(60).map_or(text, |(end, _)| &text[..end])
}

fn looks_like_formula(text: &str) -> bool {
    let bare = text.trim_start_matches('\'');
    bare.starts_with(['=', '+', '-', '@', '\t', '\r']) && bare.parse::<f64>().is_err()
}

/// A user's text as a CSV cell that a spreadsheet will not run as a formula.
pub fn guard_cell(text: &str) -> Cow<'_, str> {
    if looks_like_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`guard_cell`].
pub fn unguard_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| looks_like_formula(text)).unwrap_or(cell)
}

/// The integer that prints as just this `text`, so not 007 or +7.
pub fn as_integer(text: &str) -> Option<i64> {
    let is_plain = text == "0" || !text.strip_prefix('-').unwrap_or(text).starts_with(['0', '+']);
    text.parse().ok().filter(|_| is_plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_and_write() {
        assert_eq!(
            ["1M", "2.5k", "1b", "343_885", "1e6"].map(|text| parse_rows(text).unwrap()),
            [1_000_000, 2500, 1_000_000_000, 343_885, 1_000_000]
        );
        assert!(["0", "-1M", "1.000", "1,000", "5B", "nan", ""].iter().all(|text| parse_rows(text).is_err()));
        assert_eq!([60_000, 343_885, 1_000_000_000].map(show_rows), ["60K", "343885", "1B"]);
        assert_eq!([128_000_008, 999].map(show_bytes), ["128 MB", "999 B"]);
        assert_eq!([0.012345, 1.5, 20_512.3, 100.0].map(show_number), ["0.0123", "1.5", "20512", "100"]);
    }

    #[test]
    fn formulas_stay_text_and_come_back() {
        assert_eq!(["=1+1", "-5", "a"].map(|text| guard_cell(text).into_owned()), ["'=1+1", "-5", "a"]);
        for text in ["=1+1", "'=1", "'a", "-5", "@x"] {
            assert_eq!(unguard_cell(&guard_cell(text)), text);
        }
    }
}
