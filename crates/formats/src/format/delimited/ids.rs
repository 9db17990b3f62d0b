//! Text that lists ids: a table with a column of them, or one on each line.

use std::path::Path;

use rangeann_core::Result;

use crate::csv_text::{Record, Table};
use crate::input::contents::Contents;
use crate::options::ReadOptions;
use crate::table::{Column, Holds, Names, SAMPLE_ROWS, choose, is_id_header, is_plain_id_header};

/// A header comes within so many records, after any titles.
const HEADER_WITHIN: usize = 20;

/// A blank may be part of an id, so it separates nothing here.
const SEPARATORS: [u8; 4] = [b';', b'\t', b',', b'|'];

/// ASCII's unit separator, which no text has. With it each line is one cell.
const NO_SEPARATOR: u8 = 0x1f;

/// The separator and the header of a table of several columns. A header has a cell that `is_name` of the ids, and is
/// as wide as the row after it.
fn header(table: &mut Table<'_>, is_name: impl Fn(&str) -> bool) -> Option<Record> {
    SEPARATORS.into_iter().find_map(|separator| {
        table.separator = separator;
        let first = Vec::from_iter(table.records().take(HEADER_WITHIN + 1).map_while(Result::ok));
        let is_header = |&at: &usize| {
            let Record { cells, width, .. } = &first[at];
            cells.len() > 1
                && cells.iter().any(|cell| is_name(cell))
                && first.get(at + 1).is_none_or(|row| row.width == *width)
        };
        (0..first.len().min(HEADER_WITHIN)).find(is_header).map(|at| first[at].clone())
    })
}

pub(super) fn read(path: &Path, text: &str, options: &ReadOptions) -> Result<Contents> {
    let mut table = Table::new(path, text);
    let header = match &options.id_column {
        Some(name) => header(&mut table, |cell| cell.eq_ignore_ascii_case(name)),
        // A title may end in such a word too, so a name without blanks goes first.
        None => {
            header(&mut table, |cell| is_plain_id_header(cell) || (is_id_header(cell) && !cell.contains(' ')))
                .or_else(|| header(&mut table, is_id_header))
        }
    };
    let (mut at, mut first_line, mut is_padded) = (0, 0, false);
    if let Some(header) = &header {
        let columns = Vec::from_iter(
            header.cells.iter().map(|name| Column { name: name.clone(), holds: Holds::Other }),
        );
        let choice =
            choose(&columns, Names::Given, options).map_err(|problem| table.error(header.line, problem))?;
        (at, first_line, is_padded) =
            (choice.id.unwrap_or(0), header.line + 1, header.padded().next().is_some());
    } else {
        // A spreadsheet ends each line with the separators of its empty columns.
        let is_one_column = |&separator: &u8| {
            table.separator = separator;
            let first = Vec::from_iter(table.records().take(SAMPLE_ROWS).map_while(Result::ok));
            first.iter().all(|record| record.cells.len() == 1 && record.width > 1)
        };
        table.separator = SEPARATORS.into_iter().find(is_one_column).unwrap_or(NO_SEPARATOR);
        if let Some(name) = &options.id_column {
            let header = table
                .records()
                .take(HEADER_WITHIN)
                .flatten()
                .find(|record| record.cell(0).eq_ignore_ascii_case(name));
            first_line =
                header.ok_or_else(|| table.error(1, format!("there is no column {name:?}")))?.line + 1;
        }
    }
    let (mut labels, mut lines, width) =
        (Vec::new(), Vec::new(), header.as_ref().map_or(1, |header| header.cells.len()));
    for record in table.records() {
        let record = record?;
        if record.line < first_line
            || (header.is_some() && record.width == 1 && record.cell(0).starts_with('#'))
        {
            continue;
        }
        if record.cells.len() > width {
            let problem = format!(
                "it has {} cells, and not {width}; text with the separator in it needs quotes",
                record.cells.len()
            );
            return Err(table.error(record.line, problem));
        }
        labels.push(table.id(&record, at, is_padded).to_owned());
        lines.push(record.line);
    }
    Ok(Contents { labels: Some(labels), lines: Some((lines, first_line > 0)), ..Contents::nothing() })
}
