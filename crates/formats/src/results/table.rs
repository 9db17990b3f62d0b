//! Writes a table of ids, distances and vectors as CSV, JSON Lines or Parquet.

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::text::as_integer;
use rangeann_core::{Element, Error, Result, Vectors};

use super::parquet_table::ParquetTable;
use super::text_table::TextTable;

/// The user's own ids of some rows.
pub trait Labels: Sync {
    fn label(&self, row: u32) -> Result<Cow<'_, str>>;

    /// Whether they were given as integers, and are written as such.
    fn are_integers(&self) -> bool;
}

/// Labels that a file of vectors gave.
pub struct Listed<'a> {
    labels: &'a [String],
    are_integers: bool,
}

impl<'a> Listed<'a> {
    pub fn new(labels: &'a [String], are_text: bool) -> Self {
        Self { labels, are_integers: !are_text && labels.iter().all(|label| as_integer(label).is_some()) }
    }
}

impl Labels for Listed<'_> {
    fn label(&self, row: u32) -> Result<Cow<'_, str>> {
        Ok(self.labels[row as usize].as_str().into())
    }

    fn are_integers(&self) -> bool {
        self.are_integers
    }
}

/// What a column holds.
#[derive(Clone, Copy)]
pub enum Holds<'a> {
    Numbers,
    Labels(&'a dyn Labels),
    Distances,
    Vectors(Element),
}

impl<'a> Holds<'a> {
    /// Rows go by their `labels`, or else by their numbers.
    pub fn rows(labels: Option<&'a dyn Labels>) -> Self {
        labels.map_or(Self::Numbers, Self::Labels)
    }
}

/// Some values of a column. Labels are given as the numbers of their rows.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    Numbers(&'a [u32]),
    Distances(&'a [f32]),
    Vectors(&'a Vectors<'a>),
}

/// A file that appears when it is finished, or standard output.
pub(super) enum Destination {
    File(AtomicFile),
    Standard,
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.write(bytes),
            Self::Standard => io::stdout().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::File(file) => file.flush(),
            Self::Standard => io::stdout().flush(),
        }
    }
}

pub(super) type Columns<'a> = Vec<(&'static str, Holds<'a>)>;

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
