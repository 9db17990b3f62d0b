//! big-ann-benchmarks files: `u32 rows, u32 dim`, then the rows.

use std::io::Write;
use std::path::Path;

use rangeann_core::files::AtomicFile;
use rangeann_core::{Element, Error, Result, Rows};

use crate::input::contents::Contents;
use crate::input::guards::check_shape;
use crate::input::source::format_extension;
use crate::input::source::{Packing, Source};
use crate::input::strided::{Layout, Order};
use crate::numbers::Number;
use crate::options::ReadOptions;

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
        && Packing::of_name(path).is_none()
}

/// The extension that suits a file whose length is what its header says.
pub(super) fn recognise(head: &[u8], length: u64) -> Option<&'static str> {
    let (rows, dim) = parse_header(*head.first_chunk()?);
    let values = Some(rows * dim).filter(|&values| values > 0)?;
    let size =
        Some((length.checked_sub(HEADER)?) / values).filter(|size| HEADER + size * values == length)?;
    [(1, "bin"), (4, "fbin")].into_iter().find_map(|(known, name)| (known == size).then_some(name))
}

pub(super) fn open(source: &Source, named: &str, options: &ReadOptions) -> Result<Contents> {
    let (rows, dim) = parse_header(source.header()?);
    check_shape(source, rows, dim)?;
    let named =
        [Element::U8, Element::I8, Element::F32].into_iter().find(|&element| extension(element) == named);
    let number = match named.map(Number::of).or(options.number) {
        Some(number) => number,
        None if rows > 0 && source.length == HEADER + rows * dim => {
            return Err(
                source.error("its values are single bytes, but are they signed? Pass --type u8 or --type i8")
            );
        }
        None => Number::F32,
    };
    Layout { start: HEADER, rows, dim, number, order: Order::Rows }.open(source, options.precision)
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
