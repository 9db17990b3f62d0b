//! Parquet files that have a column of lists of numbers.

use std::fs::File;
use std::path::Path;

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::column::reader::get_typed_column_reader;
use parquet::data_type::{
    ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type, Int64Type,
};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use rangeann_core::{Element, Error, Result, Vectors, files};

use super::numbers::{Kind, Number, narrow};
use super::{Contents, ReadOptions, check_memory, check_shape, contain_panics};
use crate::text_file::suggest;

const BATCH: usize = 256;

pub(super) fn open(path: &Path, options: &ReadOptions) -> Result<Contents> {
    contain_panics(path, || {
        let reader = SerializedFileReader::new(files::open(path)?.0).map_err(failed(path))?;
        let table = Table { path, reader };
        table.check_extents()?;
        let (vectors, note) = table.vectors(table.vector_column(options.column.as_deref())?)?;
        let id_column = options.id_column.as_deref().map(|name| table.find(name));
        let id_column = id_column.filter(|found| found.is_ok() || !options.queries).transpose()?;
        let labels = id_column.map(|column| table.labels(column)).transpose()?;
        if labels.as_ref().is_some_and(|labels| labels.len() != vectors.len()) {
            return Err(Error::format(path, "the file is damaged: its columns have different lengths"));
        }
        Ok(Contents { labels, notes: note.into_iter().collect(), ..Contents::new(vectors) })
    })
}

fn failed(path: &Path) -> impl Fn(ParquetError) -> Error + '_ {
    move |error| Error::format(path, format!("cannot be read as Parquet: {error}"))
}

struct Table<'a> {
    path: &'a Path,
    reader: SerializedFileReader<File>,
}

impl Table<'_> {
    fn columns(&self) -> impl Iterator<Item = (&str, &ColumnDescriptor)> {
        let columns = self.reader.metadata().file_metadata().schema_descr().columns();
        columns.iter().map(|column| (column.path().parts()[0].as_str(), &**column))
    }

    fn descriptor(&self, column: usize) -> &ColumnDescriptor {
        &self.reader.metadata().file_metadata().schema_descr().columns()[column]
    }

    /// The reader allocates what a column claims to take, so that must lie within the file.
    fn check_extents(&self) -> Result<()> {
        let length = files::open(self.path)?.1;
        let mut chunks = self.reader.metadata().row_groups().iter().flat_map(|group| group.columns());
        if chunks.any(|chunk| chunk.byte_range().1 > length) {
            return Err(Error::format(self.path, "the file is damaged: a column is longer than the file"));
        }
        Ok(())
    }

    fn find(&self, name: &str) -> Result<usize> {
        self.columns().position(|(column, _)| column == name).ok_or_else(|| {
            Error::format(
                self.path,
                format!("it has no column {name:?}{}", suggest(name, self.columns().map(|c| c.0))),
            )
        })
    }

    fn vector_column(&self, name: Option<&str>) -> Result<usize> {
        let is_list = |column: &ColumnDescriptor| column.max_rep_level() == 1 && number(column).is_some();
        let lists: Vec<&str> =
            self.columns().filter(|(_, column)| is_list(column)).map(|(name, _)| name).collect();
        let problem = match (name, &lists[..]) {
            (Some(name), _) | (None, &[name]) if is_list(self.descriptor(self.find(name)?)) => {
                return self.find(name);
            }
            (Some(name), _) => format!("the column {name:?} does not hold lists of numbers"),
            (None, []) => "no column holds lists of numbers; store each vector as one list".to_owned(),
            (None, _) => {
                format!("several columns hold lists ({}); choose one with --column", lists.join(", "))
            }
        };
        Err(Error::format(self.path, problem))
    }

    /// Hands the values of each row of a column to `take`. A null anywhere is refused.
    fn each_row<T: DataType>(
        &self,
        column: usize,
        mut take: impl FnMut(usize, &[T::T]) -> Result<()>,
    ) -> Result<()> {
        let present = self.descriptor(column).max_def_level();
        let (mut row, mut defined, mut repeated, mut values) = (0, Vec::new(), Vec::new(), Vec::new());
        for group in 0..self.reader.num_row_groups() {
            let group = self.reader.get_row_group(group).map_err(failed(self.path))?;
            check_memory(
                self.path,
                group.metadata().column(column).num_values().unsigned_abs().saturating_mul(8),
            )?;
            let mut reader =
                get_typed_column_reader::<T>(group.get_column_reader(column).map_err(failed(self.path))?);
            let end = row + group.metadata().num_rows() as usize;
            while row < end {
                defined.clear();
                repeated.clear();
                values.clear();
                let read = reader.read_records(
                    BATCH.min(end - row),
                    Some(&mut defined),
                    Some(&mut repeated),
                    &mut values,
                );
                let (records, _, levels) = read.map_err(failed(self.path))?;
                if records == 0 {
                    return Err(Error::format(
                        self.path,
                        format!("the file is damaged: a column ends at row {row}"),
                    ));
                }
                repeated.resize(levels, 0);
                let mut at = 0;
                for length in repeated.chunk_by(|_, &next| next != 0).map(<[i16]>::len) {
                    if defined.iter().skip(at).take(length).any(|&level| level != present) {
                        let name = &self.descriptor(column).path().parts()[0];
                        return Err(Error::format(
                            self.path,
                            format!("row {row} of {name:?} is null, is empty or holds a null"),
                        ));
                    }
                    take(row, &values[at..at + length])?;
                    (at, row) = (at + length, row + 1);
                }
            }
        }
        Ok(())
    }

    fn floats<T: DataType>(&self, column: usize, value: impl Fn(&T::T) -> f64) -> Result<(Vec<f32>, usize)> {
        let (mut floats, mut dim) = (Vec::new(), 0);
        self.each_row::<T>(column, |row, values| {
            if row == 0 {
                let rows = self.reader.metadata().file_metadata().num_rows() as u64;
                dim = check_shape(self.path, rows, values.len() as u64)?.1;
                check_memory(self.path, 8 * rows * dim as u64)?;
            }
            if values.len() != dim {
                return Err(Error::format(
                    self.path,
                    format!("row {row} has {} values, but the first has {dim}", values.len()),
                ));
            }
            values.iter().try_for_each(|x| narrow(value(x), self.path, || row).map(|x| floats.push(x)))
        })?;
        Ok((floats, dim))
    }

    fn vectors(&self, column: usize) -> Result<(Vectors<'static>, Option<String>)> {
        let descriptor = self.descriptor(column);
        let unsigned = is_unsigned(descriptor);
        let (floats, dim) = match descriptor.physical_type() {
            Physical::FLOAT => self.floats::<FloatType>(column, |&x| x.into()),
            Physical::DOUBLE => self.floats::<DoubleType>(column, |&x| x),
            Physical::INT32 => {
                self.floats::<Int32Type>(column, |&x| if unsigned { (x as u32).into() } else { x.into() })
            }
            Physical::INT64 => {
                self.floats::<Int64Type>(column, |&x| if unsigned { x as u64 as f64 } else { x as f64 })
            }
            _ => self.floats::<FixedLenByteArrayType>(column, |x| {
                half::f16::from_le_bytes([x.data()[0], x.data()[1]]).into()
            }),
        }?;
        if floats.is_empty() {
            return Err(Error::format(self.path, "it has no rows"));
        }
        let vectors = match number(descriptor).map(Number::element) {
            Some(Element::U8) => Vectors::new(floats.into_iter().map(|x| x as u8).collect::<Vec<_>>(), dim),
            Some(Element::I8) => Vectors::new(floats.into_iter().map(|x| x as i8).collect::<Vec<_>>(), dim),
            _ => Vectors::new(floats, dim),
        };
        Ok((vectors?, number(descriptor).and_then(Number::rounding_note)))
    }

    fn texts<T: DataType>(
        &self,
        column: usize,
        show: impl Fn(&T::T) -> Option<String>,
    ) -> Result<Vec<String>> {
        let mut labels = Vec::new();
        self.each_row::<T>(column, |row, values| {
            let label = show(&values[0])
                .ok_or_else(|| Error::format(self.path, format!("the id in row {row} is not UTF-8 text")));
            label.map(|label| labels.push(label))
        })?;
        Ok(labels)
    }

    fn labels(&self, column: usize) -> Result<Vec<String>> {
        let descriptor = self.descriptor(column);
        let integer = |signed: i64, unsigned: u64| {
            Some(if is_unsigned(descriptor) { unsigned.to_string() } else { signed.to_string() })
        };
        match (descriptor.max_rep_level(), descriptor.physical_type(), number(descriptor)) {
            (0, Physical::BYTE_ARRAY, _) => {
                self.texts::<ByteArrayType>(column, |x| x.as_utf8().ok().map(str::to_owned))
            }
            (0, Physical::INT32, Some(_)) => {
                self.texts::<Int32Type>(column, |&x| integer(x.into(), (x as u32).into()))
            }
            (0, Physical::INT64, Some(_)) => self.texts::<Int64Type>(column, |&x| integer(x, x as u64)),
            _ => Err(Error::format(self.path, "the id column must hold text or integers")),
        }
    }
}

fn is_unsigned(column: &ColumnDescriptor) -> bool {
    use ConvertedType::{UINT_8, UINT_16, UINT_32, UINT_64};
    matches!(column.converted_type(), UINT_8 | UINT_16 | UINT_32 | UINT_64)
}

/// The plain number that a column holds. Dates and decimals are stored as integers but are not.
fn number(column: &ColumnDescriptor) -> Option<Number> {
    use ConvertedType as C;
    let integer = if is_unsigned(column) { Kind::Unsigned } else { Kind::Signed };
    let plain = column.logical_type_ref().is_none();
    let (kind, size) = match (column.physical_type(), column.converted_type()) {
        (Physical::FLOAT, _) => (Kind::Float, 4),
        (Physical::DOUBLE, _) => (Kind::Float, 8),
        (Physical::FIXED_LEN_BYTE_ARRAY, _) if column.logical_type_ref() == Some(&LogicalType::Float16) => {
            (Kind::Float, 2)
        }
        (Physical::INT32, C::INT_8 | C::UINT_8) => (integer, 1),
        (Physical::INT32, C::INT_16 | C::UINT_16) => (integer, 2),
        (Physical::INT32, C::INT_32 | C::UINT_32) => (integer, 4),
        (Physical::INT64, C::INT_64 | C::UINT_64) => (integer, 8),
        (Physical::INT32, C::NONE) if plain => (integer, 4),
        (Physical::INT64, C::NONE) if plain => (integer, 8),
        _ => return None,
    };
    Number::new(kind, size, false)
}
