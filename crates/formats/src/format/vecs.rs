//! TEXMEX files: each row is an `i32` dimension, then its values.

use rangeann_core::{Element, Result};

use crate::input::contents::Contents;
use crate::input::source::Source;
use crate::input::strided::{Layout, Order};
use crate::numbers::Number;
use crate::options::ReadOptions;

/// The extension that suits a file of whole rows whose second starts as the first does. Floats are taken to
/// be more likely than integers.
pub(super) fn recognise(head: &[u8], length: u64) -> Option<&'static str> {
    let prefix = head.first_chunk::<4>()?;
    let dim = Some(u64::from(u32::from_le_bytes(*prefix))).filter(|&dim| dim > 0)?;
    let fits = |stride: u64| {
        length.is_multiple_of(stride)
            && ((length == stride && dim > 1)
                || head.get(stride as usize..).is_some_and(|second| second.starts_with(prefix)))
    };
    [(4, "fvecs"), (1, "bvecs")].into_iter().find_map(|(size, name)| fits(4 + dim * size).then_some(name))
}

pub(super) fn open(source: &Source, named: &str, options: &ReadOptions) -> Result<Contents> {
    let number = match named {
        "bvecs" => Number::of(Element::U8),
        "ivecs" => Number::I32,
        _ => Number::of(Element::F32),
    };
    let dim = u64::from(u32::from_le_bytes(source.header()?));
    let rows = source.length.div_ceil(4 + dim * number.size as u64);
    let contents =
        Layout { start: 0, rows, dim, number, order: Order::PrefixedRows }.open(source, options.precision)?;
    // Another layout may come to whole rows by chance, and its second row shows that.
    contents.rows.read(0..rows.min(2) as usize)?;
    Ok(contents)
}
