//! Rows of results, as text, on their way to a CSV file.

use std::path::Path;

use rangeann_core::text::{guard_cell, unguard_cell};
use rangeann_core::{Error, Result, files};
use rangeann_datasets::table::Table;
use rangeann_datasets::text_file::{MAX_TEXT_BYTES, read_text};
use serde::{Deserialize, Serialize};

/// One row: its columns in order, each with its value. A missing value is empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Row(pub(crate) Vec<(String, String)>);

impl Row {
    pub(crate) fn with(mut self, column: &str, value: impl ToString) -> Self {
        self.0.push((column.to_owned(), value.to_string()));
        self
    }

    pub(crate) fn maybe(self, column: &str, value: Option<impl ToString>) -> Self {
        self.with(column, value.map(|value| value.to_string()).unwrap_or_default())
    }

    pub(crate) fn join(mut self, other: &Self) -> Self {
        self.0.extend_from_slice(&other.0);
        self
    }

    pub(crate) fn get(&self, column: &str) -> &str {
        self.0.iter().find(|(name, _)| name == column).map_or("", |(_, value)| value)
    }

    pub(crate) fn number(&self, column: &str) -> Option<f64> {
        self.get(column).parse().ok()
    }
}

/// Writes the rows under every column that any of them has.
pub(crate) fn write(path: &Path, rows: &[Row]) -> Result<()> {
    let mut columns: Vec<&str> = Vec::new();
    for (column, _) in rows.iter().flat_map(|row| &row.0) {
        if !columns.contains(&column.as_str()) {
            columns.push(column);
        }
    }
    files::write_with(path, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer.write_record(if rows.is_empty() { &["dataset"] } else { &columns[..] })?;
        for row in rows {
            writer.write_record(columns.iter().map(|column| guard_cell(row.get(column)).into_owned()))?;
        }
        writer.flush()
    })
}

pub(crate) fn read(path: &Path) -> Result<Vec<Row>> {
    parse(path, &read_text(path, MAX_TEXT_BYTES)?)
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<Vec<Row>> {
    let table = Table::new(path, text);
    let mut records = table.records();
    let header = records.next().ok_or_else(|| Error::format(path, "the file is empty"))??.cells;
    let row = |cells: Vec<String>| {
        Row(header
            .iter()
            .cloned()
            .zip(
                cells
                    .iter()
                    .map(|cell| unguard_cell(cell).to_owned())
                    .chain(std::iter::repeat(String::new())),
            )
            .collect())
    };
    records.map(|record| Ok(row(record?.cells))).collect()
}
