//! Reads results from CSV with the columns `query,id,distance`.

use std::path::Path;

use rangeann_core::{Error, RangeResults, Result, machine};

use crate::csv_text::Table;
use crate::text::{MAX_TEXT_BYTES, read_text};

/// Each query number up to the largest takes memory, so a stray huge one is refused.
const MAX_QUERIES: u32 = 100_000_000;

pub(super) fn read(path: &Path, queries: Option<usize>) -> Result<RangeResults> {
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
