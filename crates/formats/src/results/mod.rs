//! Files of range results or ground truth. The extension picks the format.

mod csv_file;
pub mod part;
mod range_file;

use std::path::Path;

use rangeann_core::{Error, RangeResults, Result, files};

use self::csv_file::CsvWriter;
pub use self::csv_file::{Labels, write_cell};
use self::range_file::RangeWriter;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// big-ann's range file, with distances.
    WithDistances,
    /// The same without distances, as ParlayANN and DiskANN read it.
    IdsOnly,
    Csv,
}

impl Format {
    pub fn of_output(path: &Path) -> Result<Self> {
        match files::extension(path).as_str() {
            "rangeres" => Ok(Self::WithDistances),
            "rangeids" => Ok(Self::IdsOnly),
            "csv" => Ok(Self::Csv),
            _ => Err(Error::format(
                path,
                "the extension picks the format: use .rangeres, .csv, or .rangeids for ParlayANN and DiskANN",
            )),
        }
    }
}

/// Writes results a batch of queries at a time. The file appears when it is finished.
pub struct ResultWriter<'a>(Sink<'a>);

enum Sink<'a> {
    Range(RangeWriter),
    Csv(CsvWriter<'a>),
}

impl<'a> ResultWriter<'a> {
    /// Starts a file for `queries` queries. Only CSV uses the labels.
    pub fn create(path: &Path, queries: usize, labels: Labels<'a>) -> Result<Self> {
        Ok(Self(match Format::of_output(path)? {
            Format::Csv => Sink::Csv(CsvWriter::create(path, labels)?),
            format => Sink::Range(RangeWriter::create(path, queries, format == Format::WithDistances)?),
        }))
    }

    pub fn append(&mut self, results: &RangeResults) -> Result<()> {
        match &mut self.0 {
            Sink::Range(writer) => writer.append(results),
            Sink::Csv(writer) => writer.append(results),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self.0 {
            Sink::Range(writer) => writer.finish(),
            Sink::Csv(writer) => writer.finish(),
        }
    }
}

pub fn write(path: &Path, results: &RangeResults) -> Result<()> {
    let mut writer = ResultWriter::create(path, results.len(), Labels::default())?;
    writer.append(results)?;
    writer.finish()
}

/// Reads either range layout, under any name, or CSV. Missing distances are NaN.
///
/// CSV does not list queries without a match, so it is padded to `queries` if that is known.
pub fn read(path: &Path, queries: Option<usize>) -> Result<RangeResults> {
    if is_csv(path) { csv_file::read(path, queries) } else { range_file::read(path) }
}

pub fn is_csv(path: &Path) -> bool {
    files::extension(path) == "csv"
}

/// Reads ground truth and results that answer the same queries.
pub fn read_pair(truth: &Path, results: &Path) -> Result<(RangeResults, RangeResults)> {
    let (first, second) = (read(truth, None)?, read(results, None)?);
    let queries = first.len().max(second.len());
    let pad = |mut read: RangeResults, path: &Path| {
        while is_csv(path) && read.len() < queries {
            read.push(&[], None);
        }
        read
    };
    Ok((pad(first, truth), pad(second, results)))
}
