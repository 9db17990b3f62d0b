//! NumPy's `.npy`.

use std::io::Read;
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, TypeChar};
use rangeann_core::{Error, Result, files};

use super::numbers::{Kind, Number};
use super::strided::{Layout, Order, head};
use super::{Contents, ReadOptions, contain_panics};

/// NumPy's own limit when it reads a header.
const MAX_HEADER: u64 = 10_000;

/// Where the values start, their type, and the rest of the header.
fn read_header(path: &Path) -> Result<(u64, Number, NpyHeader)> {
    let start = match head::<12>(path)?.0 {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => 10 + u64::from(u16::from_le_bytes([a, b])),
        [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, length @ ..] => 12 + u64::from(u32::from_le_bytes(length)),
        _ => {
            return Err(Error::format(
                path,
                "not an .npy file; write it with numpy.save, not savez, savetxt or tofile",
            ));
        }
    };
    let mut bytes = Vec::new();
    files::open(path)?.0.take(start.min(MAX_HEADER)).read_to_end(&mut bytes).map_err(Error::io(path))?;
    // The parser takes exponential time over nested brackets, and a plain array has just these two.
    let brackets = bytes.iter().skip(12).filter(|byte| b"([{".contains(byte)).count();
    if start > MAX_HEADER || brackets > 2 {
        return Err(Error::format(
            path,
            "its header is damaged or describes records; save a plain 2-d array",
        ));
    }
    let damaged = |error| Error::format(path, format!("its header is damaged: {error}"));
    let header = contain_panics(path, || NpyHeader::from_reader(&bytes[..]).map_err(damaged))?;
    let Some(number) = number(&header.dtype()) else {
        let problem = format!(
            "it holds {}, not numbers; save a float or integer array (numpy.stack joins a list)",
            header.dtype().descr()
        );
        return Err(Error::format(path, problem));
    };
    Ok((start, number, header))
}

/// A 1-d array, at full precision.
pub(super) fn read_numbers(path: &Path) -> Result<Vec<f64>> {
    let (start, number, header) = read_header(path)?;
    let bytes = std::fs::read(path).map_err(Error::io(path))?;
    match (header.shape(), bytes.get(start as usize..)) {
        (&[count] | &[count, 1], Some(values))
            if count.checked_mul(number.size as u64) == Some(values.len() as u64) =>
        {
            Ok(values.chunks_exact(number.size).map(|stored| number.value(stored)).collect())
        }
        _ => Err(Error::format(path, "it must hold one number for each query, and be whole")),
    }
}

pub(super) fn open(path: &Path, _: &ReadOptions) -> Result<Contents> {
    let (start, number, header) = read_header(path)?;
    let &[rows, dim] = header.shape() else {
        let problem = format!(
            "its shape is {:?}, not (rows, dimensions); reshape(1, -1) makes one vector a row",
            header.shape()
        );
        return Err(Error::format(path, problem));
    };
    let order = if header.order() == npyz::Order::Fortran { Order::Columns } else { Order::Rows };
    Layout { start, rows, dim, number, order }.open(path)
}

fn number(dtype: &DType) -> Option<Number> {
    let DType::Plain(plain) = dtype else { return None };
    let kind = match plain.type_char() {
        TypeChar::Float => Kind::Float,
        TypeChar::Int => Kind::Signed,
        TypeChar::Uint => Kind::Unsigned,
        _ => return None,
    };
    Number::new(kind, plain.size_field() as usize, plain.endianness() == Endianness::Big)
}
