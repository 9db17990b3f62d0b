//! An open Parquet file, whose columns are read a few rows at a time.
//!
//! The reader allocates whatever a file claims, so each claim is checked on its way there.

use std::io::{BufRead, BufReader};

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::schema::types::ColumnDescPtr;
use rangeann_core::{Error, Result, machine};

use crate::input::source::{Cursor, Source};
use crate::table::too_large;

/// The rows that are decoded at a time.
const BATCH: usize = 256;

/// Smaller claims are not worth a look at the free memory.
const SMALL: u64 = 32 << 20;

fn check_claim(bytes: u64) -> Result<(), ParquetError> {
    let fits = bytes <= SMALL || machine::fits_in_memory(bytes);
    if fits {
        Ok(())
    } else {
        Err(ParquetError::General(format!("a page is damaged, or {}", too_large(bytes))))
    }
}

impl Length for Source {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Source {
    type T = BufReader<Cursor>;

    /// This is how the header of a page is read. Its second field is its size, as a zigzag varint.
    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader =
            BufReader::new(self.cursor(start).map_err(|error| ParquetError::External(error.into()))?);
        if let [0x15, _, 0x15, size @ ..] = reader.fill_buf()? {
            let digits = 1 + size.iter().take(4).take_while(|&&byte| byte >= 0x80).count();
            check_claim(
                size.iter().take(digits).rfold(0, |twice, &byte| twice << 7 | u64::from(byte & 0x7f)),
            )?;
        }
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let part = self
            .part(start, length as u64)
            .map_err(|_| ParquetError::EOF("it is cut short or damaged".into()))?;
        check_claim(length as u64)?;
        let mut bytes = vec![0; length];
        part.fill(&mut bytes, 0).map_err(|error| ParquetError::External(error.into()))?;
        Ok(bytes.into())
    }
}

struct CheckedPages(Box<dyn PageReader>);

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        let Some(page) = self.0.get_next_page()? else { return Ok(None) };
        if page.is_dictionary_page() && page.num_values() as usize > 8 * page.buffer().len() {
            return Err(ParquetError::General("a dictionary is damaged".into()));
        }
        check_claim(4 * u64::from(page.num_values())).map(|()| Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.0.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool, ParquetError> {
        self.0.at_record_boundary()
    }
}

impl Iterator for CheckedPages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// One row of one column. A null has levels and no value.
pub(super) struct Entry<'a, T> {
    pub(super) defined: &'a [i16],
    pub(super) repeated: &'a [i16],
    pub(super) values: &'a [T],
}

impl<T> Entry<'_, T> {
    /// Nothing, if there is a null among them.
    pub(super) fn whole(&self) -> &[T] {
        if self.values.len() == self.defined.len() { self.values } else { &[] }
    }
}

pub(super) struct ParquetFile<'a> {
    pub(super) source: &'a Source,
    reader: SerializedFileReader<Source>,
}

pub(super) fn failed(source: &Source) -> impl Fn(ParquetError) -> Error + '_ {
    move |error| source.error(format!("cannot be read as Parquet: {error}"))
}

impl<'a> ParquetFile<'a> {
    pub(super) fn open(source: &'a Source) -> Result<Self> {
        Ok(Self { source, reader: SerializedFileReader::new(source.clone()).map_err(failed(source))? })
    }

    pub(super) fn metadata(&self) -> &ParquetMetaData {
        self.reader.metadata()
    }

    /// The leaves of the schema.
    pub(super) fn columns(&self) -> &[ColumnDescPtr] {
        self.metadata().file_metadata().schema_descr().columns()
    }

    /// The rows in each group.
    pub(super) fn groups(&self) -> impl Iterator<Item = usize> {
        self.metadata().row_groups().iter().map(|group| usize::try_from(group.num_rows()).unwrap_or(0))
    }

    /// Hands the first `rows` of a column in one group to `take`.
    pub(super) fn visit<T: DataType>(
        &self,
        (group, rows): (usize, usize),
        column: usize,
        take: &mut dyn FnMut(Entry<'_, T::T>) -> Result<()>,
    ) -> Result<()> {
        let (descriptor, failed) = (&self.columns()[column], failed(self.source));
        let pages = self.reader.get_row_group(group).and_then(|group| group.get_column_page_reader(column));
        let mut reader =
            ColumnReaderImpl::<T>::new(descriptor.clone(), Box::new(CheckedPages(pages.map_err(&failed)?)));
        let (mut left, mut defined, mut repeated, mut values) = (rows, Vec::new(), Vec::new(), Vec::new());
        while left > 0 {
            defined.clear();
            repeated.clear();
            values.clear();
            let read =
                reader.read_records(BATCH.min(left), Some(&mut defined), Some(&mut repeated), &mut values);
            let (_, _, levels) = read.map_err(&failed)?;
            if levels == 0 {
                return Err(self.source.error("the file is damaged: a column ends early"));
            }
            defined.resize(levels, 0);
            repeated.resize(levels, 0);
            let (mut at, mut values) = (0, &values[..]);
            for repeated in repeated.chunk_by(|_, &next| next != 0).take(left) {
                let defined = &defined[at..at + repeated.len()];
                let (own, rest) = values
                    .split_at(defined.iter().filter(|&&level| level == descriptor.max_def_level()).count());
                take(Entry { defined, repeated, values: own })?;
                (at, values, left) = (at + repeated.len(), rest, left - 1);
            }
        }
        Ok(())
    }
}
