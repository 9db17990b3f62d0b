//! Structs as CSV cells, and back.

use std::path::Path;

use csv::StringRecord;
use indexmap::{IndexMap, IndexSet};
use rangeann_core::text::{guard_cell, unguard_cell};
use rangeann_core::{Error, Result, files};
use rangeann_formats::csv_text::Table;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Each column with its text.
pub type Cells = Vec<(String, String)>;

/// The fields of a flat struct, in order. A whole number has no decimal point, and nothing is empty text.
pub fn cells(fields: &impl Serialize) -> Cells {
    let json = serde_json::to_string(fields).unwrap_or_default();
    let text = |value: Value| match value {
        Value::Null => String::new(),
        Value::String(text) => text,
        Value::Number(number) if number.is_f64() => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    };
    let fields: IndexMap<String, Value> = serde_json::from_str(&json).unwrap_or_default();
    fields.into_iter().map(|(column, value)| (column, text(value))).collect()
}

/// How a value of an enum is written.
pub fn name_of(value: &impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().to_owned()
}

/// Writes the rows under every column that any of them has.
pub(crate) fn write(path: &Path, rows: &[Cells]) -> Result<()> {
    let mut columns: IndexSet<&str> = rows.iter().flatten().map(|(column, _)| column.as_str()).collect();
    columns.insert("dataset");
    files::write_with(path, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer.write_record(&columns)?;
        for row in rows {
            let cell =
                |column: &&str| row.iter().find(|(name, _)| name == column).map_or("", |(_, text)| text);
            writer.write_record(columns.iter().map(|column| guard_cell(cell(column)).into_owned()))?;
        }
        writer.flush()
    })
}

/// One line of a file, from which structs take the columns that they name.
pub(crate) struct Line<'a> {
    table: &'a Table<'a>,
    header: &'a StringRecord,
    cells: StringRecord,
    number: u64,
}

impl Line<'_> {
    pub(crate) fn take<T: DeserializeOwned + Serialize>(&self) -> Result<T> {
        let explain = |error: csv::Error| match error.kind() {
            csv::ErrorKind::Deserialize { err, .. } => match err.field().map(|field| field as usize) {
                Some(field) => {
                    format!(
                        "{:?} is no value for `{}`: {}",
                        &self.cells[field],
                        &self.header[field],
                        err.kind()
                    )
                }
                None => err.kind().to_string(),
            },
            _ => error.to_string(),
        };
        let failed = |problem: String| self.table.error(self.number, problem);
        let taken: T = self.cells.deserialize(Some(self.header)).map_err(explain).map_err(failed)?;
        // JSON has no NaN or infinity, so this makes an optional one empty and refuses any other.
        serde_json::from_value(serde_json::json!(taken)).map_err(|_| failed("a number is not finite".into()))
    }
}

/// Reads results as `rangeann run` wrote them, or as a spreadsheet saved them again.
pub(crate) fn parse<T>(path: &Path, text: &str, read: impl Fn(&Line<'_>) -> Result<T>) -> Result<Vec<T>> {
    let mut table = Table::new(path, text);
    // Captions and sources hold all kinds of separator, and the header holds only the true one.
    let header = text.lines().find(|line| line.contains("dataset")).unwrap_or_default();
    table.separator = header.bytes().find(|byte| b",;\t|".contains(byte)).unwrap_or(b',');
    let mut records = table.records().skip_while(|record| {
        record.as_ref().is_ok_and(|record| !record.cells.iter().any(|column| column == "dataset"))
    });
    let lacking = || Error::format(path, "it has no `dataset` column, so `rangeann run` did not write it");
    let header = StringRecord::from(records.next().ok_or_else(lacking)??.cells);
    let tidy = |cell: &str| match cell {
        "TRUE" | "True" | "FALSE" | "False" => cell.to_lowercase(),
        _ if cell.contains(',') && table.number(cell).is_some() => cell.replace(',', "."),
        _ => unguard_cell(cell).to_owned(),
    };
    let line = |record: rangeann_formats::csv_text::Record| {
        if record.cells.len() > header.len() {
            return Err(table.error(record.line, "it has more cells than the header"));
        }
        let cells = record.cells.iter().map(|cell| tidy(cell)).chain(std::iter::repeat(String::new()));
        read(&Line {
            table: &table,
            header: &header,
            cells: cells.take(header.len()).collect(),
            number: record.line,
        })
    };
    records.map(|record| line(record?)).collect()
}
