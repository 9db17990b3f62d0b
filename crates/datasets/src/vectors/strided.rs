//! Reads rows on demand from any file that keeps them at fixed places.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rangeann_core::{Element, Error, Result, Rows, Vectors, files};

use super::numbers::Number;
use super::{Contents, check_shape};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Rows,
    /// Row after row, each behind its dimension as an i32.
    PrefixedRows,
    Columns,
}

#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) start: u64,
    pub(super) rows: u64,
    pub(super) dim: u64,
    pub(super) number: Number,
    pub(super) order: Order,
}

impl Layout {
    fn prefix(&self) -> usize {
        if self.order == Order::PrefixedRows { 4 } else { 0 }
    }

    fn stride(&self) -> usize {
        self.prefix() + self.dim as usize * self.number.size
    }

    /// Opens a file that must be exactly as long as this layout says.
    pub(super) fn open(self, path: &Path) -> Result<Contents> {
        let (rows, dim) = check_shape(path, self.rows, self.dim)?;
        let ((file, length), expected) = (files::open(path)?, self.start + self.rows * self.stride() as u64);
        if length != expected {
            let cause = if length < expected {
                "it is cut short, so fetch or write it again"
            } else {
                "check its format and element type"
            };
            let shape = format!("{rows} rows of {dim} values, at {} bytes each,", self.number.size);
            return Err(Error::format(
                path,
                format!("{shape} make {expected} bytes, but the file has {length}; {cause}"),
            ));
        }
        let notes = self.number.rounding_note().into_iter().collect();
        Ok(Contents { notes, ..Contents::new(Strided { file, path: path.to_owned(), layout: self }) })
    }
}

/// The first `N` bytes of a file, and its length.
pub(super) fn head<const N: usize>(path: &Path) -> Result<([u8; N], u64)> {
    let ((file, length), mut bytes) = (files::open(path)?, [0; N]);
    if length < N as u64 {
        return Err(Error::format(path, format!("the file ends within its header, after {length} bytes")));
    }
    file.read_exact_at(&mut bytes, 0).map_err(Error::io(path))?;
    Ok((bytes, length))
}

struct Strided {
    file: File,
    path: PathBuf,
    layout: Layout,
}

impl Strided {
    fn fill(&self, bytes: &mut [u8], offset: u64) -> Result<()> {
        self.file.read_exact_at(bytes, self.layout.start + offset).map_err(Error::io(&self.path))
    }

    /// The stored bytes of `rows`, row after row.
    fn stored(&self, rows: Range<usize>) -> Result<Vec<u8>> {
        let (size, stride) = (self.layout.number.size, self.layout.stride());
        let mut stored = vec![0; rows.len() * stride];
        if self.layout.order != Order::Columns {
            self.fill(&mut stored, rows.start as u64 * stride as u64)?;
            return Ok(stored);
        }
        let mut column = vec![0; rows.len() * size];
        for at in 0..self.dim() {
            self.fill(&mut column, (at as u64 * self.layout.rows + rows.start as u64) * size as u64)?;
            for (row, value) in stored.chunks_exact_mut(stride).zip(column.chunks_exact(size)) {
                row[at * size..][..size].copy_from_slice(value);
            }
        }
        Ok(stored)
    }
}

impl Rows for Strided {
    fn count(&self) -> usize {
        self.layout.rows as usize
    }

    fn dim(&self) -> usize {
        self.layout.dim as usize
    }

    fn element(&self) -> Element {
        self.layout.number.element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        let Layout { number, order, dim, .. } = self.layout;
        let mut out = Vectors::zeroed(self.element(), rows.len(), self.dim());
        if order == Order::Rows && number.is_native() {
            self.fill(out.bytes_mut(), rows.start as u64 * self.layout.stride() as u64)?;
            return Ok(out);
        }
        let stored = self.stored(rows.clone())?;
        let slots = out.bytes_mut().chunks_exact_mut(self.dim() * self.element().size());
        for (row, (stored, slot)) in rows.zip(stored.chunks_exact(self.layout.stride()).zip(slots)) {
            let (prefix, values) = stored.split_at(self.layout.prefix());
            if !prefix.is_empty() && Number::I32.value(prefix) != dim as f64 {
                let problem = format!(
                    "row {row} claims {} dimensions, but the first has {dim}",
                    Number::I32.value(prefix)
                );
                return Err(Error::format(&self.path, problem));
            }
            number.convert(values, slot, &self.path, |_| row)?;
        }
        Ok(out)
    }
}
