//! safetensors: the length of a JSON header, the header, then the tensors.

use rangeann_core::Result;
use safetensors::Dtype;
use safetensors::tensor::Metadata;

use crate::input::arrays;
use crate::input::contents::Contents;
use crate::input::guards::{check_memory, contain_panics};
use crate::input::source::Source;
use crate::input::strided::{Layout, Order};
use crate::numbers::{Kind, Number};
use crate::options::ReadOptions;

/// The format's own limit.
const MAX_HEADER: u64 = 100_000_000;

/// Parsed, a header takes up to so many times its length.
const PARSED_GROWTH: u64 = 32;

fn number(dtype: Dtype) -> Option<Number> {
    let kind = match dtype {
        Dtype::BOOL | Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => Kind::Unsigned,
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => Kind::Signed,
        Dtype::F16 | Dtype::F32 | Dtype::F64 => Kind::Float,
        Dtype::BF16 => Kind::Bfloat,
        _ => return None,
    };
    Number::new(kind, dtype.bitsize() / 8, false)
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    let length = u64::from_le_bytes(source.header()?);
    if length > MAX_HEADER {
        return Err(source.error("not a safetensors file: its first bytes are no header's length"));
    }
    check_memory(source, PARSED_GROWTH * length)?;
    let header = source.part(8, length)?.head(length)?;
    let damaged = |error| source.error(format!("its header is damaged: {error}"));
    let tensors: Metadata = contain_panics(source, || serde_json::from_slice(&header).map_err(damaged))?;
    let names = tensors.offset_keys();
    let is_matrix = |name: &str| tensors.info(name).is_some_and(|tensor| tensor.shape.len() > 1);
    let name = arrays::choose(&names, is_matrix, options).map_err(|problem| source.error(problem))?;
    let tensor = tensors.info(name).ok_or_else(|| source.error(arrays::not_found(name, &names)))?;
    let number = number(tensor.dtype).ok_or_else(|| {
        source.error(format!(
            "the tensor {name:?} holds {:?}; save it as f32, f16, bf16 or integers",
            tensor.dtype
        ))
    })?;
    let shape = Vec::from_iter(tensor.shape.iter().map(|&length| length as u64));
    let (rows, dim) = arrays::matrix_shape(&shape, options).map_err(|problem| source.error(problem))?;
    let (start, end) = tensor.data_offsets;
    let values = source.part((8 + length).saturating_add(start as u64), end.saturating_sub(start) as u64)?;
    Layout { start: 0, rows, dim, number, order: Order::Rows }.open(&values, options.precision)
}
