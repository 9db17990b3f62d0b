//! GloVe, word2vec and fastText text: a word and its values on each line, perhaps under a line of two counts.
//!
//! Unlike in CSV, no character quotes or starts a comment, since any may be a word.

use rangeann_core::Result;

use crate::input::contents::Contents;
use crate::input::lines::Lines;
use crate::input::source::Source;
use crate::numbers::Number;
use crate::options::ReadOptions;
use crate::table::printed::excerpt;
use crate::table::{Cell, Choice, Collector};

/// What `--id-column` may call the words.
const WORD_NAMES: [&str; 5] = ["word", "words", "token", "id", "0"];

const SAMPLE_LINES: usize = 50;

fn is_number(token: &str) -> bool {
    token.parse::<f64>().is_ok()
}

/// The numbers of rows and dimensions, if `line` is just those.
pub(super) fn counts(line: &str) -> Option<(usize, usize)> {
    let (rows, dim) = line.trim().split_once([' ', '\t'])?;
    Some((rows.parse().ok()?, dim.parse().ok()?))
}

/// Whether text that starts with `head` is in this format, and is no table that CSV's rules would read better.
pub(super) fn recognise(head: &str, options: &ReadOptions) -> bool {
    let lines = Vec::from_iter(
        head.split(['\r', '\n']).filter(|line| !line.trim_ascii().is_empty()).take(SAMPLE_LINES),
    );
    let header = lines.first().and_then(|line| counts(line));
    let rows = Vec::from_iter(lines.iter().map(|line| Vec::from_iter(line.split_ascii_whitespace())));
    let (Some(first), None, None, false) = (rows.first(), &options.column, options.header, options.only_ids)
    else {
        return false;
    };
    let has_values =
        |row: &Vec<&str>, dim: usize| row.len() == dim + 1 && row[1..].iter().all(|token| is_number(token));
    if let Some((_, dim)) = header.filter(|&(_, dim)| dim > 1) {
        return rows.get(1).is_some_and(|row| row.len() - 1 == dim && has_values(row, dim));
    }
    let is_header = first[1..].iter().zip(0..).all(|(token, at)| *token == at.to_string());
    let is_quoted = first[0].len() > 2 && first[0].starts_with('"') && first[0].ends_with('"');
    let is_separated = first[0].len() > 1 && first[0].ends_with([',', ';']);
    let words = lines.iter().filter(|line| {
        split(line, first.len() - 1, &mut Vec::new()).is_ok_and(|word| !is_number(word.trim()))
    });
    let words = words.count();
    first.len() > 1
        && has_values(first, first.len() - 1)
        && !(is_header || is_quoted || is_separated || lines[0].contains('\t'))
        && 2 * words > rows.len()
}

/// The word of a line, whose last `dim` tokens replace `values`. A few of GloVe's words hold blanks.
fn split<'l>(line: &'l str, dim: usize, values: &mut Vec<f64>) -> Result<&'l str, String> {
    let mut rest = line.trim_ascii_end();
    let miscounted =
        || format!("it does not have a word and {dim} values, as the first has; is the file cut short?");
    values.clear();
    for _ in 0..dim {
        let (before, token) = rest.rsplit_once([' ', '\t']).ok_or_else(miscounted)?;
        let value = token.parse().ok().filter(|value: &f64| value.is_finite());
        values.push(value.ok_or_else(|| format!("{} is not a finite number", excerpt(token)))?);
        rest = before.trim_ascii_end();
    }
    values.reverse();
    let has_more = rest.rsplit_once([' ', '\t']).is_some_and(|(_, last)| is_number(last));
    if has_more { Err(miscounted()) } else { Ok(rest) }
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    let id = match options.id_column.as_deref().map(str::to_lowercase) {
        Some(name) if WORD_NAMES.contains(&name.as_str()) => Some(0),
        Some(name) if !options.queries => {
            return Err(
                source.error(format!("there is no column {name:?}; --id-column word takes the words as ids"))
            );
        }
        _ => None,
    };
    let choice = Choice { id, precision: options.precision, numbers: vec![Number::F64], ..Choice::default() };
    let (mut lines, mut collector) = (Lines::new(source)?, Collector::new(choice, 0));
    let (mut declared, mut dim, mut values) = (None, None, Vec::new());
    while lines.advance()? {
        // word2vec cuts long words in the middle of a character.
        let line = String::from_utf8_lossy(lines.line());
        if let Some((rows, given)) = counts(&line).filter(|_| dim.is_none()) {
            (declared, dim) = (Some(rows), Some(given));
            continue;
        }
        let dim = *dim.get_or_insert_with(|| line.split_ascii_whitespace().count().saturating_sub(1));
        let mut push = || {
            let word = split(&line, dim, &mut values)?;
            collector.push(&values)?;
            id.map_or(Ok(()), |_| collector.push_id(Cell::Text(word.into())))
        };
        push().map_err(|problem| lines.error(problem))?;
    }
    let rows = collector.rows;
    let note = |declared| format!("its first line counts {declared} words, but it has {rows}");
    let notes = declared.filter(|&declared| declared != rows).map(note).into_iter().collect();
    Ok(Contents { notes, ..collector.finish().map_err(|problem| source.error(problem))?.into() })
}
