//! Copies some rows of Parquet files, with every column as it is.

use std::io::Write;
use std::sync::Arc;

use parquet::basic::{Compression, Type as Physical};
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type, Int64Type,
    Int96Type,
};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use rangeann_core::{Error, Result};

use super::file::{Entry, ParquetFile};
use super::implied::{Implied, metadata_with, schema_with};
use crate::input::guards::contain_panics;
use crate::input::keeper::Keeper;
use crate::input::source::Source;
use crate::options::ReadOptions;

/// The values that are handed to the writer at a time.
const BATCH: usize = 1 << 14;

type Failed<'a> = &'a dyn Fn(ParquetError) -> Error;

fn copy<T: DataType>(
    (file, group, column): (&ParquetFile<'_>, usize, usize),
    is_kept: &[bool],
    out: &mut SerializedColumnWriter<'_>,
    failed: Failed<'_>,
) -> Result<()> {
    let (mut defined, mut repeated, mut values, mut row) = (Vec::new(), Vec::new(), Vec::<T::T>::new(), 0);
    file.visit::<T>((group, is_kept.len()), column, &mut |entry: Entry<'_, T::T>| {
        if is_kept[row] {
            defined.extend_from_slice(entry.defined);
            repeated.extend_from_slice(entry.repeated);
            values.extend_from_slice(entry.values);
        }
        row += 1;
        if defined.len() >= BATCH || (row == is_kept.len() && !defined.is_empty()) {
            out.typed::<T>().write_batch(&values, Some(&defined), Some(&repeated)).map_err(failed)?;
            defined.clear();
            repeated.clear();
            values.clear();
        }
        Ok(())
    })
}

fn copy_file(
    (file, implied): (&ParquetFile<'_>, &[Implied]),
    writer: &mut SerializedFileWriter<impl Write + Send>,
    mut is_kept: impl FnMut(usize) -> Vec<bool>,
    failed: Failed<'_>,
) -> Result<()> {
    let mut first = 0;
    for (group, rows) in file.groups().enumerate() {
        let is_kept = is_kept(rows);
        let kept = Vec::from_iter((0..rows).filter(|&row| is_kept[row]).map(|row| first + row));
        first += rows;
        if kept.is_empty() {
            continue;
        }
        let mut group_writer = writer.next_row_group().map_err(failed)?;
        for (column, descriptor) in file.columns().iter().enumerate() {
            let Some(mut out) = group_writer.next_column().map_err(failed)? else { break };
            let copy = match descriptor.physical_type() {
                Physical::BOOLEAN => copy::<BoolType>,
                Physical::INT32 => copy::<Int32Type>,
                Physical::INT64 => copy::<Int64Type>,
                Physical::INT96 => copy::<Int96Type>,
                Physical::FLOAT => copy::<FloatType>,
                Physical::DOUBLE => copy::<DoubleType>,
                Physical::BYTE_ARRAY => copy::<ByteArrayType>,
                Physical::FIXED_LEN_BYTE_ARRAY => copy::<FixedLenByteArrayType>,
            };
            copy((file, group, column), &is_kept, &mut out, failed)?;
            out.close().map_err(failed)?;
        }
        for column in implied {
            let Some(mut out) = group_writer.next_column().map_err(failed)? else { break };
            column.write(&kept, &mut out).and_then(|_| out.close()).map_err(failed)?;
        }
        group_writer.close().map_err(failed)?;
    }
    Ok(())
}

/// The first column that two files do not have alike.
fn difference(files: [(&ParquetFile<'_>, &[Implied]); 2]) -> Option<String> {
    let [own, other] = files.map(|(file, implied)| {
        let stored = file.columns().iter().map(|column| (column.path().string(), Some(column.clone())));
        Vec::from_iter(stored.chain(implied.iter().map(|column| (column.name.clone(), None))))
    });
    let place = (0..own.len().max(other.len())).find(|&at| own.get(at) != other.get(at))?;
    own.get(place).or(other.get(place)).map(|(name, _)| name.clone())
}

/// The schema, the metadata and the codec are those of the first shard.
pub(crate) fn keep(sources: &[Source], _: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    let (path, root, Keeper { out, rows, .. }) = (keeper.path, keeper.input, keeper);
    let failed = &|error| Error::format(path, format!("cannot be written: {error}"));
    let first = contain_panics(&sources[0], || ParquetFile::open(&sources[0]))?;
    let implied = Implied::of(&first, root, false);
    let has_labels = implied.iter().any(Implied::is_labels);
    let chunk = first.metadata().row_groups().iter().flat_map(|group| group.columns()).next();
    let properties = WriterProperties::builder()
        .set_compression(chunk.map_or(Compression::SNAPPY, |chunk| chunk.compression()))
        .set_key_value_metadata(Some(contain_panics(&sources[0], || Ok(metadata_with(&first, &implied)))?));
    let schema = schema_with(&first, &implied).map_err(failed)?;
    let mut writer = SerializedFileWriter::new(out, schema, Arc::new(properties.build())).map_err(failed)?;
    for source in sources {
        contain_panics(source, || {
            let file = ParquetFile::open(source)?;
            let mut own = Implied::of(&file, root, has_labels);
            own.retain(|column| has_labels || !column.is_labels());
            if let Some(name) = difference([(&file, &own), (&first, &implied)]) {
                return Err(source.error(format!(
                    "its column {name:?} differs from the first shard's in type or place, as one of only nulls can; write \
                     the shards with one schema, or drop the rows that --out lists yourself"
                )));
            }
            copy_file(
                (&file, &own),
                &mut writer,
                |count| (0..count).map(|_| rows.takes_next()).collect(),
                failed,
            )
        })?;
    }
    writer.close().map(drop).map_err(failed)
}
