//! Lists of numbers, and missing values, as programs print them.

use super::sparse::Sparse;

/// What pandas, R, SQL, spreadsheets and people write where there is no value.
const MISSING: [&str; 19] = [
    "", "-", "--", "\u{2013}", "\u{2014}", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat", "nil",
    "none", "null", "\\n", "missing", "[]",
];

pub(crate) fn is_missing(cell: &str) -> bool {
    // Such as #N/A and #DIV/0!
    let is_formula_error = cell.strip_prefix('#').is_some_and(|rest| {
        rest == "N/A" || rest.ends_with(['!', '?']) && !rest.contains(|c: char| c.is_lowercase() || c == ' ')
    });
    is_formula_error || MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// What stands between the brackets of `[1, 2]`, `[[1 2]]`, `array([1, 2], dtype=f4)`, `{1,2}` or `(1, 2)`.
pub(crate) fn inside_brackets(cell: &str) -> Option<&str> {
    let call =
        cell.split_once("([").filter(|(name, _)| name.chars().all(|c| c.is_ascii_alphabetic() || c == '.'));
    let inside = match (call, cell.as_bytes()) {
        (Some((_, rest)), [.., b')']) => rest.rsplit_once(']')?.0,
        (_, [b'[', .., b']'] | [b'{', .., b'}'] | [b'(', .., b')']) => &cell[1..cell.len() - 1],
        _ => return None,
    };
    Some(inside.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(inside))
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ';', '|', ' ', '\t', '\n', '\r']).filter(|item| !item.is_empty())
}

/// NumPy 2 prints a scalar in a list as `np.float32(0.5)`.
fn number(item: &str) -> Option<f64> {
    item.parse().ok().or_else(|| {
        let bare =
            item.strip_suffix(')').and_then(|call| call.split_once('(')).map_or(item, |(_, bare)| bare);
        bare.trim_matches(['"', '\'']).replace('\u{2212}', "-").parse().ok()
    })
}

/// If `cell` is a sparse vector, a list of numbers in brackets, or two or more without: their number, and whether any
/// has a fraction.
pub(crate) fn list(cell: &str) -> Option<(usize, bool)> {
    if let Some(Sparse { size, .. }) = Sparse::parse(cell) {
        return Some((size as usize, true));
    }
    let (inside, mut count, mut gaps, mut has_fraction) = (inside_brackets(cell), 0, 0, false);
    for item in items(inside.unwrap_or(cell)) {
        if number(item).is_some() {
            (count, has_fraction) = (count + 1, has_fraction || item.contains(['.', 'e', 'E']));
        } else if inside.is_some() && (item.starts_with("...") || is_missing(item)) {
            gaps += 1;
        } else {
            return None;
        }
    }
    (count >= if inside.is_some() { 1 } else { 2 }).then_some((count + gaps, has_fraction))
}

/// The same, for a list in brackets only.
pub(crate) fn bracketed_list(cell: &str) -> Option<(usize, bool)> {
    (cell.starts_with('{') || inside_brackets(cell).is_some()).then(|| list(cell)).flatten()
}

/// Replaces `values` with the numbers of a list.
pub(crate) fn read_list(cell: &str, values: &mut Vec<f64>) -> Result<(), String> {
    if let Some(sparse) = Sparse::parse(cell) {
        return sparse.spread(values);
    }
    values.clear();
    let inside = inside_brackets(cell).unwrap_or(cell);
    if cell.starts_with('[') && !cell.ends_with(']') {
        return Err(
            "its list is not closed. A spreadsheet cuts a cell at 32,767 characters, and a list with commas \
                    needs quotes"
                .into(),
        );
    }
    if inside.contains('[') {
        return Err(
            "it holds several lists, and a row takes one vector; pool them, or give each a row".into()
        );
    }
    for item in items(inside) {
        values.push(match number(item).filter(|value| value.is_finite()) {
            Some(value) => value,
            None if item.starts_with("...") => {
                return Err(
                    "its array was printed with \"...\" in place of most values, which are lost; write the \
                            file again as Parquet, or call tolist() on each array first"
                        .into(),
                );
            }
            None => return Err(format!("{} in its list is not a finite number", excerpt(item))),
        });
    }
    Ok(())
}

/// The start of a user's text, quoted for a message.
pub(crate) fn excerpt(text: &str) -> String {
    format!("{:?}", rangeann_core::text::excerpt(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_read_however_they_were_printed() {
        let mut values = Vec::new();
        for cell in [
            "[1.5, -2]",
            "[ 1.5e+00\r\n -2.  ]",
            "[[1.5 -2]]",
            "array([ 1.5, -2. ], dtype=float32)",
            "tensor([[ 1.5000, -2.0000]], device='cuda:0')",
            "[np.float32(1.5), np.float32(-2.0)]",
            "['1.5', '-2']",
            "{1.5,-2}",
            "(1.5, -2)",
            "1.5 -2",
            "{2:-2,1:1.5}/2",
            "(2,[0,1],[1.5,-2.0])",
        ] {
            assert_eq!((list(cell), read_list(cell, &mut values)), (Some((2, true)), Ok(())), "{cell}");
            assert_eq!(values, [1.5, -2.0], "{cell}");
        }
        assert_eq!(
            ["[1, 2]", "['a']", "[]", "7", "a 1"].map(list),
            [Some((2, false)), None, None, None, None]
        );
        for (cell, words) in [
            ("[1 ... 2]", "tolist"),
            ("[1, 2", "not closed"),
            ("[[1], [2]]", "several"),
            ("{0:1}/3", "out of range"),
            ("(3,[1,1],[1.0,2.0])", "twice"),
            ("{1:1}/262144", "the limits"),
            ("[1, null]", "\"null\""),
        ] {
            assert!(read_list(cell, &mut values).unwrap_err().contains(words), "{cell}");
        }
    }
}
