//! NumPy's `.npy`.

use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, TypeChar};
use rangeann_core::{Element, Result, Rows};

use crate::input::arrays::matrix_shape;
use crate::input::contents::Contents;
use crate::input::guards::{check_memory, contain_panics};
use crate::input::keeper::Keeper;
use crate::input::source::Source;
use crate::input::strided::{Layout, Order};
use crate::numbers::{Kind, Number};
use crate::options::ReadOptions;

/// NumPy's own limit when it reads a header.
const MAX_HEADER: u64 = 10_000;

/// The values that are copied at a time.
const BLOCK: usize = 1 << 20;

/// Where the values start, their type, and the rest of the header. `bytes` are the first of the file.
pub(super) fn parse_header(source: &Source, bytes: &[u8]) -> Result<(u64, Number, NpyHeader)> {
    let start = match *bytes {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => 10 + u64::from(u16::from_le_bytes([a, b])),
        [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, a, b, c, d, ..] => {
            12 + u64::from(u32::from_le_bytes([a, b, c, d]))
        }
        [0x93, b'N', b'U', b'M', ..] => return Err(source.error("the file ends within its header")),
        _ => return Err(source.error("not an .npy file; write it with numpy.save, not tofile or pickle")),
    };
    let bytes = &bytes[..bytes.len().min(start as usize)];
    // The parser takes exponential time over nested brackets, and a plain array has just these two.
    let brackets = bytes.iter().skip(12).filter(|byte| b"([{".contains(byte)).count();
    if start > MAX_HEADER || brackets > 2 {
        return Err(source.error("its header is damaged or describes records; save a plain 2-d array"));
    }
    let damaged = |error| source.error(format!("its header is damaged: {error}"));
    let header = contain_panics(source, || NpyHeader::from_reader(bytes).map_err(damaged))?;
    let Some(number) = number(&header.dtype()) else {
        return Err(source.error(format!(
            "it holds {}, not numbers; save a float or integer array (numpy.stack joins a list of arrays into one)",
            header.dtype().descr()
        )));
    };
    Ok((start, number, header))
}

fn read_header(source: &Source) -> Result<(u64, Number, NpyHeader)> {
    parse_header(source, &source.head(MAX_HEADER)?)
}

/// The stored values of a 1-d array, which will take so many `bytes` each once they are read.
fn read_list(source: &Source, bytes: u64) -> Result<(Vec<u8>, Number, NpyHeader)> {
    let (start, number, header) = read_header(source)?;
    match (header.shape(), source.length.checked_sub(start)) {
        (&[count] | &[count, 1] | &[1, count], Some(length))
            if count.checked_mul(number.size as u64) == Some(length) =>
        {
            check_memory(source, length.saturating_add(bytes.saturating_mul(count)))?;
            let mut values = vec![0; length as usize];
            source.fill(&mut values, start)?;
            Ok((values, number, header))
        }
        (shape, _) => {
            Err(source.error(format!("it must be a 1-d array, and be whole, but its shape is {shape:?}")))
        }
    }
}

/// A 1-d array, at full precision.
pub(crate) fn read_numbers(path: &Path) -> Result<Vec<f64>> {
    let (values, number, _) = read_list(&Source::open(path)?, 8)?;
    Ok(values.chunks_exact(number.size).map(|stored| number.value(stored)).collect())
}

/// The same for whole numbers of any size or booleans, as text.
fn read_ids(source: &Source) -> Result<Vec<String>> {
    if memchr::memmem::find(&source.head(32)?, b"'<U").is_some() {
        return Err(source.error("it holds text; write such ids to a text file, one on each line"));
    }
    let (values, number, header) = read_list(source, 128)?;
    let whole = |stored| {
        number.whole(stored).ok_or_else(|| {
            source.error(format!(
                "{} is not a whole number that its type holds exactly; save ids as integers",
                number.value(stored)
            ))
        })
    };
    let is_boolean = matches!(header.dtype(), DType::Plain(plain) if plain.type_char() == TypeChar::Bool);
    let text = |whole: i128| if is_boolean { (whole != 0).to_string() } else { whole.to_string() };
    values.chunks_exact(number.size).map(|stored| whole(stored).map(text)).collect()
}

fn layout(source: &Source, options: &ReadOptions) -> Result<(Layout, NpyHeader)> {
    let (start, number, header) = read_header(source)?;
    let (rows, dim) = matrix_shape(header.shape(), options).map_err(|problem| source.error(problem))?;
    let order = if header.order() == npyz::Order::Fortran { Order::Columns } else { Order::Rows };
    Ok((Layout { start, rows, dim, number, order }, header))
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    if options.only_ids {
        return Ok(Contents { labels: Some(read_ids(source)?), ..Contents::nothing() });
    }
    // This is what NumPy makes of an empty list.
    if read_header(source)?.2.shape() == [0] {
        return Ok(Contents::nothing());
    }
    layout(source, options)?.0.open(source, options.precision)
}

fn number(dtype: &DType) -> Option<Number> {
    let DType::Plain(plain) = dtype else { return None };
    let kind = match plain.type_char() {
        TypeChar::Float => Kind::Float,
        TypeChar::Int => Kind::Signed,
        TypeChar::Uint | TypeChar::Bool => Kind::Unsigned,
        _ => return None,
    };
    Number::new(kind, plain.size_field() as usize, plain.endianness() == Endianness::Big)
}

/// `descr` is in quotes, and `shape` lacks its first axis.
fn write_header(keeper: &mut Keeper<'_>, descr: &str, shape: &[u64]) -> Result<()> {
    let axes = String::from_iter(shape.iter().map(|length| format!(", {length}")));
    let axes = if axes.is_empty() { "," } else { &axes };
    let text = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': ({}{axes})}}", keeper.count());
    let padded = format!("{text:<0$}\n", (10 + text.len() + 1).next_multiple_of(64) - 11);
    keeper.put(&[b"\x93NUMPY\x01\x00", &(padded.len() as u16).to_le_bytes()[..], padded.as_bytes()].concat())
}

/// Copies the next `count` rows, of which `read` gives the bytes.
fn copy_rows(
    keeper: &mut Keeper<'_>,
    (count, dim): (usize, usize),
    read: impl Fn(std::ops::Range<usize>) -> Result<Vec<u8>>,
) -> Result<()> {
    for first in (0..count).step_by(BLOCK.div_ceil(dim)) {
        let rows = first..count.min(first + BLOCK.div_ceil(dim));
        let bytes = read(rows.clone())?;
        for row in bytes.chunks_exact(bytes.len() / rows.len()) {
            if keeper.takes_next() {
                keeper.put(row)?;
            }
        }
    }
    Ok(())
}

/// Keeps the type of the values, and any axes of length 1 after the first.
pub(super) fn keep(sources: &[Source], options: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    let mut first = None;
    for source in sources {
        if read_header(source)?.2.shape() == [0] {
            return write_header(keeper, "'<f4'", &[]);
        }
        let (layout, header) = layout(source, options)?;
        if first.is_none() {
            let rest = if header.shape()[0] == layout.rows { &header.shape()[1..] } else { &[layout.dim] };
            write_header(keeper, &header.dtype().descr(), rest)?;
        }
        if *first.get_or_insert(layout.number) != layout.number {
            return Err(
                source.error("its type differs from that of the first shard, so the two cannot share a file")
            );
        }
        let rows = layout.check(source, options.precision)?;
        copy_rows(keeper, (rows.count(), rows.dim()), |range| rows.stored(range))?;
    }
    Ok(())
}

/// Writes the vectors of any format, as they were read.
pub(crate) fn keep_vectors(rows: &dyn Rows, keeper: &mut Keeper<'_>) -> Result<()> {
    // NumPy has no bf16.
    let (element, descr) = match rows.element() {
        Element::U8 => (Element::U8, "'|u1'"),
        Element::I8 => (Element::I8, "'|i1'"),
        Element::F16 => (Element::F16, "'<f2'"),
        Element::F64 => (Element::F64, "'<f8'"),
        _ => (Element::F32, "'<f4'"),
    };
    write_header(keeper, descr, &[rows.dim() as u64])?;
    copy_rows(keeper, (rows.count(), rows.dim()), |range| {
        Ok(rows.read(range)?.converted(element).values().bytes().to_vec())
    })
}
