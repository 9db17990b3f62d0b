//! Arrow's file and stream formats. Feather is the first, and Hugging Face's `datasets` saves the second.

use std::io::BufReader;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader, read_footer_length};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{ArrowError, DataType, Fields};
use rangeann_core::{Element, Error, Result};

use super::collector::{Cell, Collector};
use super::columns::{self, Choice, Column, Holds, Names};
use super::keep::Keeper;
use super::numbers::{Kind, Number};
use super::source::Source;
use super::{Contents, ReadOptions, contain_panics, format_extension};
use crate::printed;

/// The rows that show whether a column of text holds printed lists.
const SAMPLE_ROWS: usize = 16;

fn failed(source: &Source) -> impl Fn(ArrowError) -> Error + '_ {
    move |error| source.error(format!("cannot be read as Arrow: {error}"))
}

fn is_file_format(source: &Source) -> Result<bool> {
    match &source.head(6)?[..] {
        [b'F', b'E', b'A', b'1', ..] => {
            Err(source.error("it is Feather of version 1; write it again with a pyarrow from 2020 or later"))
        }
        head => Ok(head == b"ARROW1"),
    }
}

/// The reader allocates what the footer claims, so that must lie within the file.
fn check_footer(source: &Source) -> Result<()> {
    let tail = source.part(source.length.saturating_sub(10), 10)?.header()?;
    let length = read_footer_length(tail).map_err(failed(source))? as u64;
    let footer = source.part(source.length.saturating_sub(10 + length), length)?.head(length)?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(|_| source.error("its footer is damaged"))?;
    footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten().try_for_each(|block| {
        let length = (block.bodyLength() as u64).saturating_add(block.metaDataLength() as u64);
        source.part(block.offset() as u64, length).map(drop)
    })
}

/// With `fields`, only those at the top of the schema are decoded.
fn batches(source: &Source, fields: Option<Vec<usize>>) -> Result<Box<dyn RecordBatchReader>> {
    let bytes = BufReader::new(source.cursor(0)?);
    if !is_file_format(source)? {
        return Ok(Box::new(StreamReader::try_new(bytes, fields).map_err(failed(source))?));
    }
    check_footer(source)?;
    Ok(Box::new(FileReader::try_new(bytes, fields).map_err(failed(source))?))
}

fn number(kind: &DataType) -> Option<Number> {
    let sign = if kind.is_floating() {
        Kind::Float
    } else if kind.is_signed_integer() {
        Kind::Signed
    } else {
        Kind::Unsigned
    };
    Number::new(sign, kind.primitive_width().filter(|_| kind.is_floating() || kind.is_integer())?, false)
}

fn item_type(kind: &DataType) -> Option<&DataType> {
    match kind {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

/// A field that is no struct, and the way to it from the top of the schema.
struct Leaf {
    name: String,
    path: Vec<usize>,
    kind: DataType,
}

fn add_leaves(fields: &Fields, above: Option<&Leaf>, leaves: &mut Vec<Leaf>) {
    for (at, field) in fields.iter().enumerate() {
        let leaf = Leaf {
            name: above
                .map_or_else(|| field.name().clone(), |above| format!("{}.{}", above.name, field.name())),
            path: above.iter().flat_map(|above| &above.path).copied().chain([at]).collect(),
            kind: field.data_type().clone(),
        };
        match field.data_type() {
            DataType::Struct(fields) => add_leaves(fields, Some(&leaf), leaves),
            _ => leaves.push(leaf),
        }
    }
}

/// A leaf in one batch, after the structs that hold it.
struct Values<'a>(Vec<&'a ArrayRef>);

impl<'a> Values<'a> {
    fn of(top: &'a ArrayRef, leaf: &Leaf) -> Self {
        let mut arrays = vec![top];
        leaf.path[1..].iter().for_each(|&at| arrays.push(arrays[arrays.len() - 1].as_struct().column(at)));
        Self(arrays)
    }

    /// The leaf's own array, unless it is null in `row`.
    fn at(&self, row: usize) -> Option<&'a dyn Array> {
        self.0.last().filter(|_| self.0.iter().all(|array| array.is_valid(row))).map(|&array| array.as_ref())
    }

    fn cell(&self, row: usize) -> Result<Cell<'a>, String> {
        self.at(row).map_or(Ok(Cell::Missing), |array| cell(array, row))
    }

    /// Appends the number or the list of `row`, and says whether it is whole.
    fn append(&self, row: usize, out: &mut Vec<f64>) -> bool {
        let Some(array) = self.at(row) else { return false };
        let span = |offsets: [usize; 2]| offsets[0]..offsets[1];
        let (items, span) = match array.data_type() {
            DataType::List(_) => {
                let list = array.as_list::<i32>();
                (list.values().as_ref(), span([row, row + 1].map(|at| list.value_offsets()[at] as usize)))
            }
            DataType::LargeList(_) => {
                let list = array.as_list::<i64>();
                (list.values().as_ref(), span([row, row + 1].map(|at| list.value_offsets()[at] as usize)))
            }
            &DataType::FixedSizeList(_, size) => (
                array.as_fixed_size_list().values().as_ref(),
                span([row, row + 1].map(|at| at * size as usize)),
            ),
            _ => (array, row..row + 1),
        };
        append_numbers(items, span.clone(), out);
        items.null_count() == 0 || span.into_iter().all(|at| items.is_valid(at))
    }
}

fn append_numbers(array: &dyn Array, span: Range<usize>, out: &mut Vec<f64>) {
    macro_rules! by_type {
        ($($name:ident => $type:ty),*) => {
            match array.data_type() {
                $(DataType::$name => out.extend(array.as_primitive::<$type>().values()[span].iter().map(|&x| x as f64)),)*
                DataType::Float64 => out.extend(&array.as_primitive::<Float64Type>().values()[span]),
                _ => out.extend(array.as_primitive::<Float16Type>().values()[span].iter().map(|x| x.to_f64())),
            }
        };
    }
    by_type!(
        Float32 => Float32Type, Int8 => Int8Type, Int16 => Int16Type, Int32 => Int32Type, Int64 => Int64Type,
        UInt8 => UInt8Type, UInt16 => UInt16Type, UInt32 => UInt32Type, UInt64 => UInt64Type
    )
}

fn cell(array: &dyn Array, row: usize) -> Result<Cell<'_>, String> {
    let kind = array.data_type();
    Ok(match kind {
        _ if array.is_null(row) => Cell::Missing,
        DataType::Utf8 => Cell::Text(array.as_string::<i32>().value(row).into()),
        DataType::LargeUtf8 => Cell::Text(array.as_string::<i64>().value(row).into()),
        DataType::Utf8View => Cell::Text(array.as_string_view().value(row).into()),
        DataType::FixedSizeBinary(16) => {
            Cell::Text(printed::uuid(array.as_fixed_size_binary().value(row)).into())
        }
        DataType::Boolean => Cell::Integer(array.as_boolean().value(row).into()),
        DataType::UInt64 => Cell::Integer(array.as_primitive::<UInt64Type>().value(row).into()),
        DataType::Int64 | DataType::Date64 | DataType::Timestamp(..) => {
            Cell::Integer(array.to_data().buffer::<i64>(0)[row].into())
        }
        DataType::Decimal128(..) => Cell::Integer(array.as_primitive::<Decimal128Type>().value(row)),
        DataType::Date32 => Cell::Integer(array.as_primitive::<Date32Type>().value(row).into()),
        DataType::Dictionary(..) => {
            match (array.as_any_dictionary(), cell(array.as_any_dictionary().keys(), row)?) {
                (dictionary, Cell::Integer(key)) => cell(dictionary.values(), key as usize)?,
                _ => Cell::Missing,
            }
        }
        _ if number(kind).is_some() => {
            let mut value = Vec::new();
            append_numbers(array, row..row + 1, &mut value);
            if kind.is_integer() { Cell::Integer(value[0] as i128) } else { Cell::Float(value[0]) }
        }
        _ => return Err(format!("a column of {kind} does not hold plain text or numbers")),
    })
}

fn describe(source: &Source, leaves: &[Leaf]) -> Result<Vec<Column>> {
    let mut columns = Vec::from_iter(leaves.iter().map(|leaf| {
        let list = item_type(&leaf.kind).and_then(number).map(|item| Holds::lists(item.is_float()));
        Column {
            name: leaf.name.clone(),
            holds: number(&leaf.kind).map(|_| Holds::Numbers).or(list).unwrap_or(Holds::Other),
        }
    }));
    if columns.iter().any(|column| column.holds.is_list()) || !leaves.iter().any(|leaf| leaf.kind.is_string())
    {
        return Ok(columns);
    }
    let Some(batch) = batches(source, None)?.next().transpose().map_err(failed(source))? else {
        return Ok(columns);
    };
    for (column, leaf) in columns.iter_mut().zip(leaves).filter(|(_, leaf)| leaf.kind.is_string()) {
        let values = Values::of(batch.column(leaf.path[0]), leaf);
        let cells = Vec::from_iter((0..batch.num_rows().min(SAMPLE_ROWS)).flat_map(|row| values.cell(row)));
        column.holds = Holds::of_texts(
            cells.iter().filter_map(|cell| if let Cell::Text(text) = cell { Some(&**text) } else { None }),
        );
    }
    Ok(columns)
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    contain_panics(source, || {
        let mut leaves = Vec::new();
        add_leaves(batches(source, None)?.schema().fields(), None, &mut leaves);
        let choice = columns::choose(&describe(source, &leaves)?, Names::Typed, options);
        let choice = choice.map_err(|problem| source.error(problem))?;
        collect(source, &leaves, &choice)?.finish(choice).map_err(|problem| source.error(problem))
    })
}

fn collect(source: &Source, leaves: &[Leaf], choice: &Choice) -> Result<Collector> {
    let kinds = choice.vector.iter().map(|&at| &leaves[at].kind);
    let numbers: Option<Vec<Number>> = kinds.map(|kind| number(item_type(kind).unwrap_or(kind))).collect();
    let (element, is_wide) = numbers.as_deref().map_or((Element::F32, true), Number::common);
    let wanted = choice.vector.iter().chain(&choice.id).chain(&choice.preference);
    let mut fields = Vec::from_iter(wanted.map(|&at| leaves[at].path[0]));
    fields.sort_unstable();
    fields.dedup();
    let (mut collector, mut vector) = (Collector::new(element, is_wide, 0), Vec::new());
    for batch in batches(source, Some(fields.clone()))? {
        let batch = batch.map_err(failed(source))?;
        let values = |at: usize| {
            Values::of(batch.column(fields.partition_point(|&field| field < leaves[at].path[0])), &leaves[at])
        };
        let coordinates = Vec::from_iter(choice.vector.iter().map(|&at| values(at)));
        let mut push = |row: usize| {
            vector.clear();
            if numbers.is_none() {
                collector.push_printed(coordinates[0].cell(row)?, &mut vector)?;
            } else {
                let is_whole = coordinates.iter().all(|column| column.append(row, &mut vector));
                collector.push(if is_whole { &vector } else { &[] })?;
            }
            collector.push_cells(choice, |at, _| values(at).cell(row))
        };
        (0..batch.num_rows()).try_for_each(&mut push).map_err(|problem| source.error(problem))?;
    }
    Ok(collector)
}

/// The schema is that of the first shard. It is a stream if that is one, or if its name ends in `.arrows`.
pub(super) fn keep(sources: &[Source], _: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    let (path, Keeper { out, rows, .. }) = (keeper.path, keeper);
    let unwritten = &|error: ArrowError| match error.to_string().contains("Dictionary replacement") {
        true => Error::format(
            path,
            "the shards have different categories, which only a stream can hold; end this name in .arrows",
        ),
        false => Error::format(path, format!("cannot be written: {error}")),
    };
    let schema = contain_panics(&sources[0], || Ok(batches(&sources[0], None)?.schema()))?;
    let mut copy = |write: &mut dyn FnMut(&RecordBatch) -> Result<(), ArrowError>| {
        let mut copy_batch = |source: &Source, batch: RecordBatch| {
            if batch.schema().fields() != schema.fields() {
                return Err(source.error(
                    "its columns differ from those of the first shard, so the two cannot share a file",
                ));
            }
            let is_kept =
                BooleanArray::from(Vec::from_iter((0..batch.num_rows()).map(|_| rows.takes_next())));
            let kept = arrow_select::filter::filter_record_batch(&batch, &is_kept).map_err(failed(source))?;
            // An empty batch has lost its categories, and a file has one set of them.
            if kept.num_rows() > 0 { write(&kept).map_err(unwritten) } else { Ok(()) }
        };
        sources.iter().try_for_each(|source| {
            contain_panics(source, || {
                batches(source, None)?
                    .try_for_each(|batch| copy_batch(source, batch.map_err(failed(source))?))
            })
        })
    };
    if is_file_format(&sources[0])? && format_extension(path) != "arrows" {
        let mut writer = FileWriter::try_new(out, &schema).map_err(unwritten)?;
        copy(&mut |batch| writer.write(batch)).and_then(|()| writer.finish().map_err(unwritten))
    } else {
        let mut writer = StreamWriter::try_new(out, &schema).map_err(unwritten)?;
        copy(&mut |batch| writer.write(batch)).and_then(|()| writer.finish().map_err(unwritten))
    }
}
