//! Reads results from a table with the columns `query,id,distance`.

use std::fmt::Debug;
use std::path::Path;

use rangeann_core::{Error, RangeResults, Result, Rows, machine};

use crate::csv_text::Table;
use crate::numbers::Precision;
use crate::options::ReadOptions;
use crate::text::{MAX_TEXT_BYTES, read_text};
use crate::vector_file::VectorFile;

/// Each query number up to the largest takes memory, so a stray huge one is refused.
const MAX_QUERIES: u32 = 100_000_000;

/// The numbers of a query and of its match, or what is wrong with them. Each comes with the way that it was written.
fn row_numbers(
    [query, id]: [(Option<f64>, &dyn Debug); 2],
    queries: Option<usize>,
) -> Result<[u32; 2], String> {
    let row_number = |(value, written): (Option<f64>, &dyn Debug), limit: u32| {
        let number = value.filter(|&value| f64::from(value as u32) == value && (value as u32) < limit);
        number.map(|number| number as u32).ok_or_else(|| {
            format!("{written:?} is not a row number below {limit}; a file written with --id-column cannot be read back")
        })
    };
    Ok([row_number(query, queries.map_or(MAX_QUERIES, |count| count as u32))?, row_number(id, u32::MAX)?])
}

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
        let cells = [cell(query_at), cell(id_at)];
        let [query, id] =
            row_numbers(cells.each_ref().map(|own| (own.parse().ok(), own as &dyn Debug)), queries)
                .map_err(|problem| table.error(record.line, problem))?;
        let distance = distance_at.map_or(Some(f64::NAN), |at| table.number(cell(at)));
        let distance = distance.ok_or_else(|| table.error(record.line, "the distance is not a number"))?;
        rows.push((query, id, distance as f32));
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
    let pair = |row: usize| {
        let values = table.row(row).as_doubles(&mut spare);
        let [query, id] =
            row_numbers([0, 1].map(|at| (Some(values[at]), &values[at] as &dyn Debug)), queries)
                .map_err(|problem| Error::format(path, problem))?;
        Ok((query, id, values[2] as f32))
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
