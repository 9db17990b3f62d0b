//! Splits CSV, TSV and blank-separated text into cells, finding out the separator from the text.

use std::ops::Range;
use std::path::Path;

use rangeann_core::text::unguard_cell;
use rangeann_core::{Error, Result};

use crate::table::{packed, printed};

/// The records that decide the separator, of which titles and headers are the first, and the text that they are in.
const SNIFF_RECORDS: usize = 40;
const SNIFF_BYTES: usize = 2 << 20;

/// A comma may be a decimal mark and a blank may be padding, so those two lose a tie.
const SEPARATORS: [u8; 5] = [b';', b'\t', b'|', b',', b' '];

/// Twice the most dimensions.
const MAX_CELLS: usize = 1 << 17;

pub struct Table<'a> {
    path: &'a Path,
    text: &'a str,
    /// Where the records start, after any byte-order mark and any line that names the separator.
    start: usize,
    pub separator: u8,
}

/// A row, with its cells trimmed and the empty ones at its end dropped.
#[derive(Clone)]
pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
    /// The cells that had blanks around them, as they were, with their places.
    padded: Vec<(usize, String)>,
    /// The number of cells, empty ones included.
    pub width: usize,
    /// Where it is in the text, with its line end.
    pub span: Range<usize>,
}

impl Record {
    pub fn cell(&self, at: usize) -> &str {
        self.cells.get(at).map_or("", String::as_str)
    }

    /// The places of the cells that had blanks around them.
    pub(crate) fn padded(&self) -> impl Iterator<Item = usize> {
        self.padded.iter().map(|&(at, _)| at)
    }
}

/// The value that occurs most often, and the later one of a tie.
pub(crate) fn commonest(values: &[usize]) -> usize {
    let count = |value: &usize| values.iter().filter(|&other| other == value).count();
    values.iter().copied().max_by_key(count).unwrap_or(0)
}

impl<'a> Table<'a> {
    pub fn new(path: &'a Path, text: &'a str) -> Self {
        let body = text.trim_start_matches('\u{feff}');
        let start = text.len() - body.len();
        // Excel's own way of naming the separator.
        let first = body.split(['\r', '\n']).next().unwrap_or_default();
        if let Some(&[separator @ (b'\t' | b' '..=b'~'), ..]) =
            first.trim_matches('"').strip_prefix("sep=").map(str::as_bytes)
        {
            return Self { path, text, start: start + first.len(), separator };
        }
        let head = (0..=text.len().min(SNIFF_BYTES)).rev().find_map(|end| text.get(..end)).unwrap_or(text);
        let fit = |&separator: &u8| Self { path, text: head, start: start.min(head.len()), separator }.fit();
        Self { path, text, start, separator: SEPARATORS.into_iter().rev().max_by_key(fit).unwrap_or(b',') }
    }

    /// The digits that this separator makes into values, then whether it splits the rows, then whether it is a comma.
    fn fit(&self) -> (usize, bool, bool) {
        let records = Vec::from_iter(self.records().take(SNIFF_RECORDS).map_while(Result::ok));
        let records = &records[records.len().saturating_sub(SNIFF_RECORDS / 2)..];
        let width = commonest(&Vec::from_iter(records.iter().map(|record| record.width)));
        let is_value = |cell: &&String| match width {
            1 => printed::inside_brackets(cell).is_some() || printed::bracketed_list(cell).is_some(),
            _ => self.is_value(cell),
        };
        let cells = records.iter().filter(|record| record.width == width).flat_map(|record| &record.cells);
        let digits = cells.filter(is_value).map(|cell| cell.bytes().filter(u8::is_ascii_digit).count()).sum();
        (digits, width > 1, width <= 1 && self.separator == b',')
    }

    /// The rows that are not empty.
    pub fn records(&self) -> impl Iterator<Item = Result<Record>> + '_ {
        self.rows().filter(|record| !record.as_ref().is_ok_and(|record| record.cells.is_empty()))
    }

    /// The same with the rows whose cells are all empty. A blank line is no row.
    pub fn rows(&self) -> impl Iterator<Item = Result<Record>> + '_ {
        let (mut builder, bytes) = (csv::ReaderBuilder::new(), self.text.as_bytes());
        builder.has_headers(false).flexible(true).delimiter(self.separator);
        let (mut reader, mut record) = (builder.from_reader(&bytes[self.start..]), csv::StringRecord::new());
        let (mut line, mut counted, mut end) = (1, 0, self.start);
        std::iter::from_fn(move || {
            loop {
                match reader.read_record(&mut record) {
                    Ok(false) => return None,
                    Ok(true) => {}
                    Err(error) => return Some(Err(Error::format(self.path, error))),
                }
                let start = end + bytes[end..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
                // The reader stops between a CR and its LF.
                end = self.start + reader.position().byte() as usize;
                end = (end + usize::from(bytes[..end].ends_with(b"\r") && bytes.get(end) == Some(&b'\n')))
                    .max(start);
                let ends = memchr::memchr2_iter(b'\r', b'\n', &bytes[counted..start]);
                line += ends.filter(|at| !bytes[counted + at..].starts_with(b"\r\n")).count() as u64;
                counted = start;
                if self.text[start..end].trim_end() == r"\." {
                    return self.check_end_of_dump(line, end).err().map(Err);
                }
                let written = || {
                    record
                        .iter()
                        .filter(|cell| self.separator != b' ' || !cell.trim().is_empty())
                        .take(MAX_CELLS + 1)
                };
                let padded = written().enumerate().filter(|(_, cell)| cell.trim().len() < cell.len());
                let padded = padded.map(|(at, cell)| (at, cell.to_owned())).collect();
                let mut cells = Vec::from_iter(written().map(|cell| cell.trim().to_owned()));
                let width = cells.len();
                if width > MAX_CELLS {
                    return Some(Err(self.error(line, format!("it has more than {MAX_CELLS} cells"))));
                }
                cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
                if !cells.is_empty() || width > 1 || bytes[start..end].contains(&b'"') {
                    return Some(Ok(Record { line, cells, padded, width, span: start..end }));
                }
            }
        })
    }

    /// PostgreSQL ends the rows of a table with `\.`, here at `end`. Only the rest of its own dump may follow.
    fn check_end_of_dump(&self, line: u64, end: usize) -> Result<()> {
        let (before, after) = self.text.split_at(end);
        let has_table = |text: &str| text.lines().any(|line| line.starts_with("COPY "));
        match after.trim().is_empty() || (has_table(before) && !has_table(after)) {
            true => Ok(()),
            false => {
                Err(self
                    .error(line, r"the table ends here with \., but more follows; dump one table at a time"))
            }
        }
    }

    /// A cell as an id, of which blanks at its ends are a part. Where they only align the cells of the file, because it
    /// `is_padded`, they count only within quotes.
    pub(crate) fn id<'r>(&self, record: &'r Record, at: usize, is_padded: bool) -> &'r str {
        let written = record.padded.iter().find(|&&(place, _)| place == at).map(|(_, cell)| cell.as_str());
        let is_quoted =
            |cell: &&str| self.text_of(record).contains(&format!("\"{}\"", cell.replace('"', "\"\"")));
        unguard_cell(written.filter(|cell| !is_padded || is_quoted(cell)).unwrap_or(record.cell(at)))
    }

    pub(crate) fn text_of(&self, record: &Record) -> &str {
        &self.text[record.span.clone()]
    }

    /// Reads a number, with a decimal comma too if commas do not separate the cells.
    pub fn number(&self, cell: &str) -> Option<f64> {
        cell.parse().ok().or_else(|| {
            let cell = cell.replace('\u{2212}', "-");
            if self.separator == b',' { cell } else { cell.replace(',', ".") }.parse().ok()
        })
    }

    /// As [`printed::list`]. Without brackets, a cell that reads as one number is no list.
    pub(crate) fn list(&self, cell: &str) -> Option<(usize, bool)> {
        self.number(cell).map_or_else(|| printed::list(cell), |_| None)
    }

    /// Whether a cell is a number or a vector, and so no name of a column.
    pub(crate) fn is_value(&self, cell: &str) -> bool {
        self.number(cell).is_some() || printed::list(cell).is_some() || packed::is_encoded(cell)
    }

    pub fn error(&self, line: u64, problem: impl std::fmt::Display) -> Error {
        Error::format(self.path, format!("line {line}: {problem}"))
    }
}
