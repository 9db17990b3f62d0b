//! A file with one number for each query or row.

use std::path::Path;

use rangeann_core::{Result, files};

use crate::csv_text::Table;
use crate::format::npy;
use crate::table::printed::is_missing;
use crate::text::{MAX_TEXT_BYTES, read_text};

/// A 1-d `.npy`, or text with a number on each line under an optional header. `what` names one number.
pub fn read_numbers(path: &Path, what: &str) -> Result<Vec<f64>> {
    if files::extension(path) == "npy" {
        return npy::read_numbers(path);
    }
    let text = read_text(path, MAX_TEXT_BYTES)?;
    let (table, mut numbers, mut gap) = (Table::new(path, &text), Vec::new(), None);
    for record in table.rows() {
        let record = record?;
        let cell = record.cell(0);
        let missing = |line| {
            table.error(line, format!("it has no {what}; each row needs one, or the later ones shift"))
        };
        match (table.number(cell), record.cells.len()) {
            (_, 0) => drop(gap.get_or_insert(record.line)),
            _ if is_missing(cell) => return Err(missing(record.line)),
            (Some(number), 1) if !cell.contains(',') => {
                numbers.push(gap.map_or(Ok(number), |gap| Err(missing(gap)))?)
            }
            (None, _) if numbers.is_empty() && !cell.contains(|c: char| c.is_ascii_digit()) => gap = None,
            _ => {
                let problem = format!("each line must hold one {what}, with a decimal point and no comma");
                return Err(table.error(record.line, problem));
            }
        }
    }
    Ok(numbers)
}

/// A radius for each query: a 1-d `.npy`, or text with a number on each line under an optional header.
pub fn read_radii(path: &Path) -> Result<Vec<f64>> {
    read_numbers(path, "radius")
}
