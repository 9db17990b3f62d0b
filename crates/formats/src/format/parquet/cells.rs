//! The columns of a Parquet file, and their cells.

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArray, FixedLenByteArrayType,
    FloatType, Int32Type, Int64Type, Int96, Int96Type,
};
use parquet::schema::types::ColumnDescriptor;
use rangeann_core::Result;

use super::file::{Entry, ParquetFile};
use crate::numbers::{Kind, Number};
use crate::options::ReadOptions;
use crate::table::{Cell, Tally, uuid};

type Take<'t> = &'t mut dyn FnMut(Cell<'_>) -> Result<(), String>;

/// The parts of a column's path without the levels that writers put around the items of a list, and how many of those
/// lists lie below the last of them.
fn path(column: &ColumnDescriptor) -> (Vec<&str>, i16) {
    let (mut parts, mut own, mut lists, mut left) =
        (column.path().parts().iter().peekable(), Vec::new(), 0, column.max_rep_level());
    while let Some(part) = parts.next() {
        if left > 0 && !own.is_empty() && ["list", "bag", "array", "key_value"].contains(&part.as_str()) {
            (lists, left) = (lists + 1, left - 1);
            parts.next_if(|item| ["element", "item", "array", "array_element"].contains(&item.as_str()));
        } else {
            own.push(part.as_str());
            lists = 0;
        }
    }
    // What is left is a field that is itself repeated, or a list whose levels have other names.
    (own, lists + left)
}

pub(super) fn name(column: &ColumnDescriptor) -> String {
    path(column).0.join(".")
}

/// What the type of a column says that it holds, and whether its first cells can say more.
pub(super) fn tally(column: &ColumnDescriptor, options: &ReadOptions) -> (Tally, bool) {
    let mut unknown = Tally::new(options);
    match (number(column), column.max_rep_level()) {
        (Some(number), 0) => (Tally::typed(number, false), !number.is_float()),
        (Some(number), _) if path(column).1 > 0 => (Tally::typed(number, true), true),
        // A number in a list of structs or in a map may be an entry of a sparse vector.
        (Some(_), _) => {
            unknown.see(&Cell::Other);
            (unknown, false)
        }
        (None, _) => {
            let is_bytes =
                matches!(column.physical_type(), Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY);
            (unknown, is_bytes && column.converted_type() != ConvertedType::DECIMAL)
        }
    }
}

impl ParquetFile<'_> {
    /// Hands `take` the cell of each row. A list of one list, struct or text stands for that.
    pub(super) fn cells(&self, group: (usize, usize), column: usize, take: Take<'_>) -> Result<()> {
        let (place, descriptor) = ((self, group, column), &self.columns()[column]);
        let is_unsigned = is_unsigned(descriptor);
        let integer = |signed: i64, unsigned: u64| {
            Cell::Integer(if is_unsigned { unsigned.into() } else { signed.into() })
        };
        let is_decimal = descriptor.converted_type() == ConvertedType::DECIMAL;
        let is_text = matches!(
            descriptor.converted_type(),
            ConvertedType::UTF8 | ConvertedType::JSON | ConvertedType::ENUM
        );
        match descriptor.physical_type() {
            Physical::BOOLEAN => each::<BoolType>(place, |&x| Cell::Flag(x), take),
            Physical::INT32 => each::<Int32Type>(place, |&x| integer(x.into(), (x as u32).into()), take),
            Physical::INT64 => each::<Int64Type>(place, |&x| integer(x, x as u64), take),
            Physical::INT96 => {
                each::<Int96Type>(place, |x: &Int96| Cell::Integer(x.to_micros().into()), take)
            }
            Physical::FLOAT => each::<FloatType>(place, |&x| Cell::Float(x.into()), take),
            Physical::DOUBLE => each::<DoubleType>(place, |&x| Cell::Float(x), take),
            Physical::BYTE_ARRAY => each::<ByteArrayType>(
                place,
                |x: &ByteArray| match is_text.then(|| x.as_utf8()) {
                    Some(Ok(text)) => Cell::Text(text.into()),
                    _ => Cell::Bytes(x.data().into()),
                },
                take,
            ),
            Physical::FIXED_LEN_BYTE_ARRAY => each::<FixedLenByteArrayType>(
                place,
                |x: &FixedLenByteArray| match descriptor.logical_type_ref() {
                    Some(LogicalType::Float16) => Cell::Float(half_of(x)),
                    Some(LogicalType::Uuid) => Cell::Text(uuid(x.data()).into()),
                    _ if is_decimal && x.len() <= 16 => Cell::Integer(unscaled(x.data())),
                    _ if is_decimal => Cell::Other,
                    _ => Cell::Bytes(x.data().into()),
                },
                take,
            ),
        }
    }
}

fn each<T: DataType>(
    (file, group, column): (&ParquetFile<'_>, (usize, usize), usize),
    convert: impl Fn(&T::T) -> Cell<'_>,
    take: Take<'_>,
) -> Result<()> {
    let descriptor = &file.columns()[column];
    let list_of = number(descriptor).filter(|_| path(descriptor).1 > 0);
    // Numbers repeat at the deepest level within one vector. Any other repeat starts another value.
    let within = if list_of.is_some() { descriptor.max_rep_level() } else { i16::MAX };
    let value = |stored: &T::T| match convert(stored) {
        Cell::Float(value) => value,
        Cell::Integer(value) => value as f64,
        _ => f64::NAN,
    };
    file.visit::<T>(group, column, &mut |entry: Entry<'_, T::T>| {
        let count =
            if within == 1 { 1 } else { entry.repeated.iter().filter(|&&level| level < within).count() };
        let cell = match (entry.whole(), list_of) {
            _ if count > 1 => Cell::Several(count),
            ([], _) => Cell::Missing,
            (values, Some(number)) => Cell::List(values.iter().map(value).collect(), number),
            ([only, ..], None) => convert(only),
        };
        take(cell).map_err(|problem| file.source.error(problem))
    })
}

/// The digits of a decimal, which rank as it does.
fn unscaled(bytes: &[u8]) -> i128 {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    bytes.iter().fold(sign, |number, &byte| number << 8 | i128::from(byte))
}

fn half_of(bytes: &FixedLenByteArray) -> f64 {
    half::f16::from_le_bytes([bytes.data()[0], bytes.data()[1]]).into()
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
