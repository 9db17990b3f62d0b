//! Parquet. One column is read at a time, straight into its place.

mod file;
mod implied;
mod keep;

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArray, FixedLenByteArrayType,
    FloatType, Int32Type, Int64Type, Int96, Int96Type,
};
use parquet::schema::types::ColumnDescriptor;
use rangeann_core::Result;

use self::file::{Entry, ParquetFile};
pub(super) use self::keep::keep;
use super::collector::{Cell, Collector, no_vector};
use super::columns::{self, Choice, Column, Holds, Names};
use super::numbers::{Kind, Number};
use super::source::Source;
use super::{Contents, ReadOptions, contain_panics};
use crate::printed;

/// The rows that show whether a column of text holds printed lists.
const SAMPLE_ROWS: usize = 16;

type Problem<T = ()> = Result<T, String>;

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    contain_panics(source, || {
        let file = ParquetFile::open(source)?;
        if file.groups().all(|rows| rows == 0) {
            return Ok(Contents::nothing());
        }
        let choice = columns::choose(&file.describe()?, Names::Typed, options)
            .map_err(|problem| source.error(problem))?;
        file.collect(&choice)?.finish(choice).map_err(|problem| source.error(problem))
    })
}

impl ParquetFile<'_> {
    fn describe(&self) -> Result<Vec<Column>> {
        let mut columns = Vec::from_iter(self.columns().iter().map(|column| {
            let holds = match (number(column), column.max_rep_level()) {
                (Some(_), 0) => Holds::Numbers,
                (Some(number), 1) => Holds::lists(number.is_float()),
                _ => Holds::Other,
            };
            Column { name: name(column), holds }
        }));
        let first = self.groups().enumerate().find(|&(_, rows)| rows > 0);
        let Some((group, rows)) = first.filter(|_| !columns.iter().any(|column| column.holds.is_list()))
        else {
            return Ok(columns);
        };
        for (at, descriptor) in self.columns().iter().enumerate() {
            if (descriptor.physical_type(), descriptor.max_rep_level()) == (Physical::BYTE_ARRAY, 0) {
                let mut texts = Vec::new();
                self.visit::<ByteArrayType>((group, rows.min(SAMPLE_ROWS)), at, &mut |entry| {
                    texts.extend(
                        entry.values.iter().map(|text| String::from_utf8_lossy(text.data()).into_owned()),
                    );
                    Ok(())
                })?;
                columns[at].holds = Holds::of_texts(texts.iter().map(String::as_str));
            }
        }
        Ok(columns)
    }

    fn collect(&self, choice: &Choice) -> Result<Collector> {
        let numbers: Option<Vec<Number>> =
            choice.vector.iter().map(|&at| number(&self.columns()[at])).collect();
        let (element, is_wide) =
            numbers.as_deref().map_or((rangeann_core::Element::F32, true), Number::common);
        let mut collector = Collector::new(element, is_wide, self.groups().fold(0, usize::saturating_add));
        for group in self.groups().enumerate() {
            if numbers.is_none() {
                let mut values = Vec::new();
                self.cells(group, choice.vector[0], &mut |cell| collector.push_printed(cell, &mut values))?;
            } else if choice.is_list {
                self.numbers(group, choice.vector[0], &mut |values| collector.push(values))?;
            } else {
                self.collect_wide(group, &choice.vector, &mut collector)?;
            }
            if let Some(column) = choice.id {
                self.cells(group, column, &mut |cell| collector.push_id(cell))?;
            }
            if let Some(column) = choice.preference {
                self.cells(group, column, &mut |cell| collector.push_preference(cell))?;
            }
        }
        Ok(collector)
    }

    /// The rows grow with the first column, so a count that the file only claims takes no memory.
    fn collect_wide(
        &self,
        group: (usize, usize),
        columns: &[usize],
        collector: &mut Collector,
    ) -> Result<()> {
        let first = collector.rows;
        columns.iter().enumerate().try_for_each(|(place, &column)| {
            let mut rows = first..;
            self.numbers(group, column, &mut |values| {
                let row = rows.next().unwrap_or(first);
                if place == 0 {
                    collector.extend(1, columns.len())?;
                }
                collector.set(row, place, *values.first().ok_or_else(|| no_vector(row))?)
            })
        })
    }

    /// Hands `take` the numbers of each row, or none if it has a null.
    fn numbers(
        &self,
        group: (usize, usize),
        column: usize,
        take: &mut dyn FnMut(&[f64]) -> Problem,
    ) -> Result<()> {
        fn each<T: DataType>(
            (file, group, column): (&ParquetFile<'_>, (usize, usize), usize),
            convert: impl Fn(&T::T) -> f64,
            take: &mut dyn FnMut(&[f64]) -> Problem,
        ) -> Result<()> {
            let mut values = Vec::new();
            file.visit::<T>(group, column, &mut |entry: Entry<'_, T::T>| {
                values.clear();
                values.extend(entry.whole().iter().map(&convert));
                take(&values).map_err(|problem| file.source.error(problem))
            })
        }
        let (place, descriptor) = ((self, group, column), &self.columns()[column]);
        match (descriptor.physical_type(), is_unsigned(descriptor)) {
            (Physical::FLOAT, _) => each::<FloatType>(place, |&x| x.into(), take),
            (Physical::DOUBLE, _) => each::<DoubleType>(place, |&x| x, take),
            (Physical::INT32, true) => each::<Int32Type>(place, |&x| (x as u32).into(), take),
            (Physical::INT32, false) => each::<Int32Type>(place, |&x| x.into(), take),
            (Physical::INT64, true) => each::<Int64Type>(place, |&x| x as u64 as f64, take),
            (Physical::INT64, false) => each::<Int64Type>(place, |&x| x as f64, take),
            _ => each::<FixedLenByteArrayType>(place, half_of, take),
        }
    }

    /// Hands `take` the one value of each row.
    fn cells(
        &self,
        group: (usize, usize),
        column: usize,
        take: &mut dyn FnMut(Cell<'_>) -> Problem,
    ) -> Result<()> {
        fn each<T: DataType>(
            (file, group, column): (&ParquetFile<'_>, (usize, usize), usize),
            convert: impl Fn(&T::T) -> Problem<Cell<'_>>,
            take: &mut dyn FnMut(Cell<'_>) -> Problem,
        ) -> Result<()> {
            file.visit::<T>(group, column, &mut |entry: Entry<'_, T::T>| {
                let cell = entry.values.first().map_or(Ok(Cell::Missing), &convert);
                cell.and_then(&mut *take).map_err(|problem| file.source.error(problem))
            })
        }
        let (place, descriptor) = ((self, group, column), &self.columns()[column]);
        let unusable = || format!("the column {:?} does not hold plain text or numbers", name(descriptor));
        let integer = |signed: i64, unsigned: u64| {
            Ok(Cell::Integer(if is_unsigned(descriptor) { unsigned.into() } else { signed.into() }))
        };
        match (descriptor.max_rep_level(), descriptor.physical_type()) {
            (0, Physical::BOOLEAN) => each::<BoolType>(place, |&x| Ok(Cell::Integer(x.into())), take),
            (0, Physical::INT32) => each::<Int32Type>(place, |&x| integer(x.into(), (x as u32).into()), take),
            (0, Physical::INT64) => each::<Int64Type>(place, |&x| integer(x, x as u64), take),
            (0, Physical::INT96) => {
                each::<Int96Type>(place, |x: &Int96| Ok(Cell::Integer(x.to_micros().into())), take)
            }
            (0, Physical::FLOAT) => each::<FloatType>(place, |&x| Ok(Cell::Float(x.into())), take),
            (0, Physical::DOUBLE) => each::<DoubleType>(place, |&x| Ok(Cell::Float(x)), take),
            (0, Physical::BYTE_ARRAY) => each::<ByteArrayType>(
                place,
                |x: &ByteArray| x.as_utf8().map(|text| Cell::Text(text.into())).map_err(|_| unusable()),
                take,
            ),
            (0, _) if number(descriptor).is_some() => {
                each::<FixedLenByteArrayType>(place, |x| Ok(Cell::Float(half_of(x))), take)
            }
            (0, _) if descriptor.logical_type_ref() == Some(&LogicalType::Uuid) => {
                each::<FixedLenByteArrayType>(place, |x| Ok(Cell::Text(printed::uuid(x.data()).into())), take)
            }
            (0, _)
                if descriptor.converted_type() == ConvertedType::DECIMAL
                    && descriptor.type_length() <= 16 =>
            {
                each::<FixedLenByteArrayType>(place, |x| Ok(Cell::Integer(unscaled(x.data()))), take)
            }
            _ => Err(self.source.error(unusable())),
        }
    }
}

/// The digits of a decimal, which rank as it does.
fn unscaled(bytes: &[u8]) -> i128 {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    bytes.iter().fold(sign, |number, &byte| number << 8 | i128::from(byte))
}

fn half_of(bytes: &FixedLenByteArray) -> f64 {
    half::f16::from_le_bytes([bytes.data()[0], bytes.data()[1]]).into()
}

/// Its path without the levels that writers put around the items of a list.
fn name(column: &ColumnDescriptor) -> String {
    let parts = column.path().parts();
    let is_wrapper = |part: &str| {
        column.max_rep_level() > 0
            && ["list", "element", "item", "bag", "array", "array_element"].contains(&part)
    };
    let own = parts.iter().rposition(|part| !is_wrapper(part)).unwrap_or(0);
    // A field may itself be called "array" or "item", above the two levels of its list.
    parts[..=own.max(parts.len().saturating_sub(3).min(parts.len() - 1))].join(".")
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
