//! TEXMEX files: each row is an `i32` dimension, then its values.

use std::path::Path;

use rangeann_core::{Element, Result};

use super::numbers::Number;
use super::strided::{Layout, Order, head};
use super::{Contents, ReadOptions, format_extension};

pub(super) fn open(path: &Path, _: &ReadOptions) -> Result<Contents> {
    let number = match format_extension(path).as_str() {
        "bvecs" => Number::of(Element::U8),
        "ivecs" => Number::I32,
        _ => Number::of(Element::F32),
    };
    let (prefix, length) = head(path)?;
    let dim = u64::from(u32::from_le_bytes(prefix));
    let rows = length.div_ceil(4 + dim * number.size as u64);
    Layout { start: 0, rows, dim, number, order: Order::PrefixedRows }.open(path)
}
