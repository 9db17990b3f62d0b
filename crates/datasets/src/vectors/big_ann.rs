//! big-ann-benchmarks files: `u32 rows, u32 dim`, then the rows.

use std::io::Write;
use std::path::Path;

use rangeann_core::files::AtomicFile;
use rangeann_core::{Element, Error, Result, Rows};

use super::numbers::Number;
use super::strided::{Layout, Order, head};
use super::{Contents, ReadOptions, check_shape, format_extension};

pub const HEADER: u64 = 8;

pub fn header(rows: usize, dim: usize) -> [u8; 8] {
    bytemuck::cast([rows as u32, dim as u32])
}

pub fn parse_header(header: [u8; 8]) -> (u64, u64) {
    let [rows, dim]: [u32; 2] = bytemuck::cast(header);
    (rows.into(), dim.into())
}

pub fn extension(element: Element) -> &'static str {
    match element {
        Element::U8 => "u8bin",
        Element::I8 => "i8bin",
        _ => "fbin",
    }
}

pub fn is_big_ann(path: &Path) -> bool {
    ["u8bin", "i8bin", "fbin", "bin"].contains(&format_extension(path).as_str())
}

pub(super) fn open(path: &Path, options: &ReadOptions) -> Result<Contents> {
    let (header, length) = head(path)?;
    let (rows, dim) = parse_header(header);
    check_shape(path, rows, dim)?;
    let named = [Element::U8, Element::I8, Element::F32]
        .into_iter()
        .find(|&e| extension(e) == format_extension(path));
    let element = match named.or(options.element) {
        Some(element) => element,
        None if rows > 0 && length == HEADER + rows * dim => {
            return Err(Error::format(
                path,
                "its values are single bytes, but are they signed? Pass --type u8 or --type i8",
            ));
        }
        None => Element::F32,
    };
    Layout { start: HEADER, rows, dim, number: Number::of(element), order: Order::Rows }.open(path)
}

pub fn write(path: &Path, source: &dyn Rows) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(&header(source.count(), source.dim())).map_err(Error::io(path))?;
    for first in (0..source.count()).step_by(4096) {
        let block = source.read(first..source.count().min(first + 4096))?;
        file.write_all(block.values().bytes()).map_err(Error::io(path))?;
    }
    file.commit()
}
