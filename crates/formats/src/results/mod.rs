//! Files of range results or ground truth. The extension picks the format.

mod columns;
mod pairs;
mod parquet_table;
pub mod part;
mod range_file;
pub mod table;
mod text_table;

use std::path::Path;

use rangeann_core::{Error, RangeResults, Result, files};

use self::range_file::RangeWriter;
use self::table::{Holds, Labels, TableWriter, Values, is_table};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// big-ann's range file, with distances.
    WithDistances,
    /// The same without distances, as ParlayANN and DiskANN read it.
    IdsOnly,
    Table,
}

impl Format {
    pub fn of_output(path: &Path) -> Result<Self> {
        match files::extension(path).as_str() {
            "rangeres" => Ok(Self::WithDistances),
            "rangeids" => Ok(Self::IdsOnly),
            _ if is_table(path) => Ok(Self::Table),
            _ => Err(Error::format(
                path,
                "the extension picks the format: use .parquet, .csv, .jsonl, .rangeres, or .rangeids for ParlayANN and \
                 DiskANN. - is CSV on standard output",
            )),
        }
    }
}

/// How results are to be written. Only tables use the labels.
#[derive(Clone, Copy, Default)]
pub struct Style<'a> {
    pub queries: Option<&'a dyn Labels>,
    pub base: Option<&'a dyn Labels>,
    /// Each query has one row, with its number of matches.
    pub only_counts: bool,
}

impl Style<'_> {
    /// Whether what is written to `path` can be read back, as the part of a merge must.
    pub fn is_readable(&self, path: &Path) -> bool {
        let is_plain = self.queries.or(self.base).is_none() && !self.only_counts;
        files::extension(path) == "rangeres" || (is_csv(path) && is_plain)
    }
}

/// Writes results a batch of queries at a time. The file appears when it is finished.
pub struct ResultWriter<'a> {
    sink: Sink<'a>,
    written: u32,
}

enum Sink<'a> {
    Range(RangeWriter),
    Matches(TableWriter<'a>),
    Counts(TableWriter<'a>),
}

impl<'a> ResultWriter<'a> {
    /// Starts a file for `queries` queries.
    pub fn create(path: &Path, queries: usize, style: Style<'a>) -> Result<Self> {
        let query = ("query", Holds::rows(style.queries));
        let sink = match Format::of_output(path)? {
            _ if style.only_counts => {
                Sink::Counts(TableWriter::create(path, &[query, ("count", Holds::Numbers)])?)
            }
            Format::Table => Sink::Matches(TableWriter::create(
                path,
                &[query, ("id", Holds::rows(style.base)), ("distance", Holds::Distances)],
            )?),
            format => Sink::Range(RangeWriter::create(path, queries, format == Format::WithDistances)?),
        };
        Ok(Self { sink, written: 0 })
    }

    pub fn append(&mut self, results: &RangeResults) -> Result<()> {
        let queries = self.written..self.written + results.len() as u32;
        self.written = queries.end;
        match &mut self.sink {
            Sink::Range(writer) => writer.append(results),
            Sink::Matches(table) => {
                let repeated = Vec::from_iter(
                    queries
                        .zip(results.counts())
                        .flat_map(|(query, count)| std::iter::repeat_n(query, count)),
                );
                let (ids, distances) = results.all();
                table.append(
                    ids.len(),
                    &[Values::Numbers(&repeated), Values::Numbers(ids), Values::Distances(distances)],
                )
            }
            Sink::Counts(table) => {
                let counts = Vec::from_iter(results.counts().map(|count| count as u32));
                table.append(
                    counts.len(),
                    &[Values::Numbers(&Vec::from_iter(queries)), Values::Numbers(&counts)],
                )
            }
        }
    }

    /// Gives the number of ids that CSV has had to guard.
    pub fn finish(self) -> Result<u64> {
        match self.sink {
            Sink::Range(writer) => writer.finish().map(|()| 0),
            Sink::Matches(table) | Sink::Counts(table) => table.finish(),
        }
    }
}

pub fn write(path: &Path, results: &RangeResults) -> Result<()> {
    let mut writer = ResultWriter::create(path, results.len(), Style::default())?;
    writer.append(results)?;
    writer.finish().map(drop)
}

/// Reads either range layout, under any name, or a table. Missing distances are NaN.
///
/// A table does not list queries without a match, so it is padded to `queries` if that is known.
pub fn read(path: &Path, queries: Option<usize>) -> Result<RangeResults> {
    match is_csv(path) {
        true => pairs::read_csv(path, queries),
        false if is_table(path) => pairs::read_typed(path, queries),
        false => range_file::read(path),
    }
}

pub fn is_csv(path: &Path) -> bool {
    files::extension(path) == "csv"
}

/// Reads ground truth and results that answer the same queries.
pub fn read_pair(truth: &Path, results: &Path) -> Result<(RangeResults, RangeResults)> {
    let (first, second) = (read(truth, None)?, read(results, None)?);
    let queries = first.len().max(second.len());
    let pad = |mut read: RangeResults, path: &Path| {
        while is_table(path) && read.len() < queries {
            read.push(&[], None);
        }
        read
    };
    Ok((pad(first, truth), pad(second, results)))
}
