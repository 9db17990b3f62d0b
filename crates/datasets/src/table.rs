//! Splits CSV, TSV and blank-separated text into cells, finding out the separator from the text.

use std::path::Path;

use rangeann_core::{Error, Result};

/// Lines that decide the separator.
const SNIFF_LINES: usize = 20;

pub struct Table<'a> {
    path: &'a Path,
    text: &'a str,
    skipped_lines: u64,
    pub separator: u8,
}

/// A row that is not empty, with its cells trimmed and the empty ones at its end dropped.
pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
}

impl<'a> Table<'a> {
    pub fn new(path: &'a Path, text: &'a str) -> Self {
        // Excel's own way of naming the separator.
        let declared = text.split_once('\n').and_then(|(first, rest)| {
            Some((*first.trim_matches('"').strip_prefix("sep=")?.as_bytes().first()?, rest))
        });
        if let Some((separator, text)) = declared {
            return Self { path, text, skipped_lines: 1, separator };
        }
        // Titles come first, so the last lines tell best. A comma may be a decimal mark and a blank
        // may be padding, so those two are tried last.
        let lines: Vec<&str> =
            text.lines().rev().filter(|line| !line.trim().is_empty()).take(SNIFF_LINES).collect();
        let outside_quotes = |line: &str, separator: u8| {
            line.trim().split('"').step_by(2).any(|part| part.contains(char::from(separator)))
        };
        let common = |&separator: &u8| {
            2 * lines.iter().filter(|line| outside_quotes(line, separator)).count() >= lines.len()
        };
        Self {
            path,
            text,
            skipped_lines: 0,
            separator: [b';', b'\t', b'|', b',', b' '].into_iter().find(common).unwrap_or(b','),
        }
    }

    pub fn records(&self) -> impl Iterator<Item = Result<Record>> + '_ {
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(self.separator);
        let (mut line, mut counted) = (1 + self.skipped_lines, 0);
        builder.from_reader(self.text.as_bytes()).into_records().filter_map(move |record| {
            let record = match record {
                Ok(record) => record,
                Err(error) => return Some(Err(Error::format(self.path, error))),
            };
            // The reader places a record before the blank lines that precede it.
            let start = record.position().map_or(counted, |position| position.byte() as usize);
            let start =
                start + self.text.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
            line += self.text.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count() as u64;
            counted = start;
            let cells =
                record.iter().map(str::trim).filter(|cell| self.separator != b' ' || !cell.is_empty());
            let mut cells: Vec<String> = cells.map(str::to_owned).collect();
            cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
            Some(Ok(Record { line, cells }))
        })
    }

    /// Reads a number, with a decimal comma too if commas do not separate the cells.
    pub fn number(&self, cell: &str) -> Option<f64> {
        cell.parse().ok().or_else(|| {
            let cell = cell.replace('\u{2212}', "-");
            if self.separator == b',' { cell } else { cell.replace(',', ".") }.parse().ok()
        })
    }

    pub fn error(&self, line: u64, problem: impl std::fmt::Display) -> Error {
        Error::format(self.path, format!("line {line}: {problem}"))
    }
}
