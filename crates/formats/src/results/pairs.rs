//! Reads results from a table with the columns `query,id,distance`.

use std::path::Path;

use rangeann_core::{Error, RangeResults, Result, Rows, machine};

use crate::csv_text::Table;
use crate::numbers::Precision;
use crate::options::ReadOptions;
use crate::text::{MAX_TEXT_BYTES, read_text};
use crate::vector_file::VectorFile;

/// Each query number up to the largest takes memory, so a stray huge one is refused.
const MAX_QUERIES: u32 = 100_000_000;

pub(super) fn read_csv(path: &Path, queries: Option<usize>) -> Result<RangeResults> {
    let text = read_text(path, MAX_TEXT_BYTES)?;
    let table = Table::new(path, &text);
    let mut records = table.records();
    let place = |cells: &[String], name: &str| cells.iter().position(|cell| cell.eq_ignore_ascii_case(name));
    let header = records.by_ref().take(16).flatten().find_map(|record| {
        Some((place(&record.cells, "query")?, place(&record.cells, "id")?, place(&record.cells, "distance")))
    });
    let (query_at, id_at, distance_at) =
        header.ok_or_else(|| Error::format(path, "it lacks the header query,id,distance"))?;
    let mut rows = Vec::new();
    for record in records {
        let record = record?;
        let cell = |at: usize| record.cells.get(at).map_or("", String::as_str);
        let row_number = |at: usize, limit: u32| {
            let plain = cell(at).strip_suffix(".0").unwrap_or(cell(at));
            plain.parse().ok().filter(|&number: &u32| number < limit).ok_or_else(|| {
                table.error(record.line, format!("{:?} is not a row number below {limit}; a file written with --id-column cannot be read back", cell(at)))
            })
        };
        let distance = distance_at.map_or(Some(f64::NAN), |at| table.number(cell(at)));
        let distance = distance.ok_or_else(|| table.error(record.line, "the distance is not a number"))?;
        rows.push((
            row_number(query_at, queries.map_or(MAX_QUERIES, |count| count as u32))?,
            row_number(id_at, u32::MAX)?,
            distance as f32,
        ));
    }
    by_query(path, rows, queries)
}

/// Parquet or JSON Lines, whose three columns are read as a vector would be.
pub(super) fn read_typed(path: &Path, queries: Option<usize>) -> Result<RangeResults> {
    let options = ReadOptions {
        column: Some("query,id,distance".into()),
        precision: Precision::Full,
        ..ReadOptions::default()
    };
    let file = VectorFile::open(path, &options)?;
    let (table, mut spare) = (file.read(0..file.count())?, Vec::new());
    let row_number = |value: f64, limit: u32| {
        let problem = || {
            format!(
                "{value} is not a row number below {limit}; a file written with --id-column cannot be read back"
            )
        };
        Some(value as u32)
            .filter(|&number| f64::from(number) == value && number < limit)
            .ok_or_else(|| Error::format(path, problem()))
    };
    let pair = |row: usize| {
        let values = table.row(row).as_doubles(&mut spare);
        Ok((
            row_number(values[0], queries.map_or(MAX_QUERIES, |count| count as u32))?,
            row_number(values[1], u32::MAX)?,
            values[2] as f32,
        ))
    };
    by_query(path, (0..table.len()).map(pair).collect::<Result<_>>()?, queries)
}

fn by_query(path: &Path, mut rows: Vec<(u32, u32, f32)>, queries: Option<usize>) -> Result<RangeResults> {
    rows.sort_by_key(|&(query, ..)| query);
    let queries = queries.unwrap_or_else(|| rows.last().map_or(0, |&(query, ..)| query as usize + 1));
    if !machine::fits_in_memory(24 * queries as u64) {
        return Err(Error::format(
            path,
            format!("it numbers {queries} queries, which do not fit in free memory"),
        ));
    }
    let mut counts = vec![0u32; queries];
    rows.iter().for_each(|&(query, ..)| counts[query as usize] += 1);
    let (ids, distances) = rows.into_iter().map(|(_, id, distance)| (id, distance)).unzip();
    RangeResults::from_counts(counts.into_iter().map(u64::from), ids, distances)
}
