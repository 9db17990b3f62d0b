//! Writes a table of ids, distances and vectors as CSV, JSON Lines or Parquet.

use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, Result};

use super::columns::Destination;
pub use super::columns::{Holds, Labels, Listed, Values};
use super::parquet_table::ParquetTable;
use super::text_table::TextTable;

enum Sink<'a> {
    Text(TextTable<'a>),
    Parquet(Box<ParquetTable<'a>>),
}

pub struct TableWriter<'a> {
    path: PathBuf,
    sink: Sink<'a>,
}

pub fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn is_table(path: &Path) -> bool {
    is_standard_output(path)
        || ["csv", "jsonl", "ndjson", "parquet"].contains(&files::extension(path).as_str())
}

impl<'a> TableWriter<'a> {
    /// Refuses a name that is no table's.
    pub fn check(path: &Path) -> Result<()> {
        let problem = "this is a table, so the name must end in .parquet, .csv or .jsonl, or be - for CSV on standard output";
        if is_table(path) { Ok(()) } else { Err(Error::format(path, problem)) }
    }

    pub fn create(path: &Path, columns: &[(&'static str, Holds<'a>)]) -> Result<Self> {
        Self::check(path)?;
        let out = if is_standard_output(path) {
            Destination::Standard
        } else {
            Destination::File(AtomicFile::create(path)?)
        };
        let sink = match files::extension(path).as_str() {
            "parquet" => Sink::Parquet(ParquetTable::new(out, columns.to_vec(), path)?.into()),
            extension => Sink::Text(
                TextTable::new(out, columns.to_vec(), extension.contains("json")).map_err(Error::io(path))?,
            ),
        };
        Ok(Self { path: path.to_owned(), sink })
    }

    /// Appends so many `rows`, given the values of each column. They should be many.
    pub fn append(&mut self, rows: usize, values: &[Values<'_>]) -> Result<()> {
        /// The values that are turned into bytes at a time, and make a row group of Parquet.
        const PART: usize = 1 << 22;
        let width: usize =
            values.iter().map(|own| if let Values::Vectors(vectors) = own { vectors.dim() } else { 1 }).sum();
        let mut parts = (0..rows)
            .step_by(PART.div_ceil(width))
            .map(|first| first..rows.min(first + PART.div_ceil(width)));
        parts.try_for_each(|part: Range<usize>| match &mut self.sink {
            Sink::Text(table) => table.append(part, values, &self.path),
            Sink::Parquet(table) => table.append(part, values, &self.path),
        })
    }

    /// Gives the number of ids that CSV has had to [guard](rangeann_core::text::guard_cell).
    pub fn finish(self) -> Result<u64> {
        let (out, guarded) = match self.sink {
            Sink::Text(table) => table.finish(),
            Sink::Parquet(table) => (table.finish(&self.path)?, 0),
        };
        match out {
            Destination::File(file) => file.commit(),
            Destination::Standard => io::stdout().flush().map_err(Error::io(&self.path)),
        }
        .map(|()| guarded)
    }
}
