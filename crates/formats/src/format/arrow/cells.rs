//! The columns of an Arrow table, and their cells.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Fields};

use crate::numbers::{Kind, Number};
use crate::options::ReadOptions;
use crate::table::{Cell, Tally};

fn number(kind: &DataType) -> Option<Number> {
    let sign = match kind {
        _ if kind.is_floating() => Kind::Float,
        _ if kind.is_signed_integer() => Kind::Signed,
        _ if kind.is_integer() => Kind::Unsigned,
        _ => return None,
    };
    Number::new(sign, kind.primitive_width()?, false)
}

fn item_type(kind: &DataType) -> Option<&DataType> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match kind {
        List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

/// The array of a list's items, and where those of `row` are in it.
fn items(array: &dyn Array, row: usize) -> Option<(&dyn Array, Range<usize>)> {
    macro_rules! of {
        ($list:expr, $length:ident) => {{
            let (list, first) = ($list, $list.value_offsets()[row] as usize);
            (list.values(), first, list.$length(row) as usize)
        }};
    }
    let (values, first, length) = match *array.data_type() {
        DataType::List(_) => of!(array.as_list::<i32>(), value_length),
        DataType::LargeList(_) => of!(array.as_list::<i64>(), value_length),
        DataType::ListView(_) => of!(array.as_list_view::<i32>(), value_size),
        DataType::LargeListView(_) => of!(array.as_list_view::<i64>(), value_size),
        DataType::FixedSizeList(_, size) => {
            (array.as_fixed_size_list().values(), row * size as usize, size as usize)
        }
        _ => return None,
    };
    Some((values.as_ref(), first..first + length))
}

/// A field that is no struct, and the way to it from the top of the schema. That goes through lists of structs too.
pub(super) struct Leaf {
    pub(super) name: String,
    pub(super) path: Vec<usize>,
    kind: DataType,
    is_in_list: bool,
}

pub(super) fn add_leaves(fields: &Fields, above: Option<&Leaf>, leaves: &mut Vec<Leaf>) {
    for (at, field) in fields.iter().enumerate() {
        let mut leaf = Leaf {
            name: above
                .map_or_else(|| field.name().clone(), |above| format!("{}.{}", above.name, field.name())),
            path: above.iter().flat_map(|above| &above.path).copied().chain([at]).collect(),
            kind: field.data_type().clone(),
            is_in_list: above.is_some_and(|above| above.is_in_list),
        };
        match (field.data_type(), item_type(field.data_type())) {
            (DataType::Struct(fields), _) => add_leaves(fields, Some(&leaf), leaves),
            (_, Some(DataType::Struct(fields))) => {
                leaf.is_in_list = true;
                add_leaves(fields, Some(&leaf), leaves);
            }
            _ => leaves.push(leaf),
        }
    }
}

impl Leaf {
    pub(super) fn tally(&self, options: &ReadOptions) -> Tally {
        let mut kinds = std::iter::successors(Some(&self.kind), |kind| item_type(kind)).enumerate();
        match kinds.find_map(|(depth, kind)| Some((number(kind)?, depth > 0))) {
            Some((number, is_list)) if is_list || !self.is_in_list => Tally::typed(number, is_list),
            _ => Tally::new(options),
        }
    }
}

/// A leaf in one batch.
#[derive(Clone, Default)]
pub(super) struct Values<'a>(Option<(&'a dyn Array, &'a Leaf)>);

impl<'a> Values<'a> {
    pub(super) fn of(top: &'a ArrayRef, leaf: &'a Leaf) -> Self {
        Self(Some((top.as_ref(), leaf)))
    }

    pub(super) fn cell(&self, row: usize) -> Cell<'a> {
        self.0.map_or(Cell::Missing, |(top, leaf)| cell(top, &leaf.path[1..], row))
    }

    /// The cell as it shows what its column holds. Dates and the numbers in a list of structs are no coordinates.
    pub(super) fn sample(&self, row: usize) -> Cell<'a> {
        let Some((_, leaf)) = self.0 else { return Cell::Missing };
        let is_list = item_type(&leaf.kind).is_some_and(|item| !item.is_string());
        match self.cell(row) {
            Cell::Integer(_) | Cell::Float(_) if leaf.is_in_list => Cell::Other,
            Cell::Integer(_) | Cell::Float(_) if number(&leaf.kind).is_none() => Cell::Missing,
            // It is a column of vectors all the same, and reading the row says what is wrong with it.
            Cell::Several(_) if is_list => Cell::Missing,
            cell => cell,
        }
    }
}

fn numbers(array: &dyn Array, span: Range<usize>) -> Vec<f64> {
    macro_rules! by_type {
        ($($name:ident => $type:ty),*) => {
            match array.data_type() {
                $(DataType::$name => array.as_primitive::<$type>().values()[span].iter().map(|&x| x as f64).collect(),)*
                DataType::Float64 => array.as_primitive::<Float64Type>().values()[span].to_vec(),
                _ => array.as_primitive::<Float16Type>().values()[span].iter().map(|x| x.to_f64()).collect(),
            }
        };
    }
    by_type!(
        Float32 => Float32Type, Int8 => Int8Type, Int16 => Int16Type, Int32 => Int32Type, Int64 => Int64Type,
        UInt8 => UInt8Type, UInt16 => UInt16Type, UInt32 => UInt32Type, UInt64 => UInt64Type
    )
}

/// The value in `row` that `path` leads to through structs. A list of one list, struct or text stands for that.
fn cell<'a>(array: &'a dyn Array, path: &[usize], row: usize) -> Cell<'a> {
    if array.is_null(row) {
        return Cell::Missing;
    }
    if let Some((items, span)) = items(array, row) {
        return match (number(items.data_type()), span.len()) {
            (Some(_), _) if items.null_count() > 0 && span.clone().any(|at| items.is_null(at)) => {
                Cell::Missing
            }
            (Some(number), _) => Cell::List(numbers(items, span), number),
            (None, 0) => Cell::Missing,
            (None, 1) => cell(items, path, span.start),
            (None, count) => Cell::Several(count),
        };
    }
    match (array.data_type(), path) {
        (DataType::Struct(_), [field, rest @ ..]) => cell(array.as_struct().column(*field), rest, row),
        (DataType::Float32, _) => Cell::Float(array.as_primitive::<Float32Type>().value(row).into()),
        (DataType::Float64, _) => Cell::Float(array.as_primitive::<Float64Type>().value(row)),
        (DataType::Utf8, _) => Cell::Text(array.as_string::<i32>().value(row).into()),
        (DataType::LargeUtf8, _) => Cell::Text(array.as_string::<i64>().value(row).into()),
        (DataType::Utf8View, _) => Cell::Text(array.as_string_view().value(row).into()),
        (DataType::Binary, _) => Cell::Bytes(array.as_binary::<i32>().value(row).into()),
        (DataType::LargeBinary, _) => Cell::Bytes(array.as_binary::<i64>().value(row).into()),
        (DataType::BinaryView, _) => Cell::Bytes(array.as_binary_view().value(row).into()),
        (DataType::FixedSizeBinary(_), _) => Cell::Bytes(array.as_fixed_size_binary().value(row).into()),
        (DataType::Boolean, _) => Cell::Flag(array.as_boolean().value(row)),
        (DataType::UInt64, _) => Cell::Integer(array.as_primitive::<UInt64Type>().value(row).into()),
        (DataType::Int64, _) => Cell::Integer(array.as_primitive::<Int64Type>().value(row).into()),
        (DataType::Date64 | DataType::Timestamp(..), _) => {
            Cell::Integer(array.to_data().buffer::<i64>(0)[row].into())
        }
        (DataType::Decimal128(..), _) => Cell::Integer(array.as_primitive::<Decimal128Type>().value(row)),
        (DataType::Date32, _) => Cell::Integer(array.as_primitive::<Date32Type>().value(row).into()),
        (DataType::Dictionary(..), _) => match cell(array.as_any_dictionary().keys(), &[], row) {
            Cell::Integer(key) => cell(array.as_any_dictionary().values(), &[], key as usize),
            _ => Cell::Missing,
        },
        (DataType::Null, _) => Cell::Missing,
        (kind, _) if kind.is_integer() => Cell::Integer(numbers(array, row..row + 1)[0] as i128),
        (DataType::Float16, _) => Cell::Float(numbers(array, row..row + 1)[0]),
        _ => Cell::Other,
    }
}
