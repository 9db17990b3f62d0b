//! Reads rows on demand from any file that keeps them at fixed places.

use std::ops::Range;

use rangeann_core::{Element, Result, Rounding, RoundingMeter, Rows, Vectors};

use super::contents::Contents;
use super::guards::check_shape;
use super::source::Source;
use crate::numbers::{Number, Precision};

/// What rounding does is measured on this many runs of rows, spread over the file, of about so many values each.
const SAMPLE_RUNS: usize = 32;
const RUN_VALUES: usize = 1 << 14;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Rows,
    /// Row after row, each behind its dimension as an i32.
    PrefixedRows,
    Columns,
}

#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) start: u64,
    pub(crate) rows: u64,
    pub(crate) dim: u64,
    pub(crate) number: Number,
    pub(crate) order: Order,
}

impl Layout {
    fn prefix(&self) -> usize {
        if self.order == Order::PrefixedRows { 4 } else { 0 }
    }

    fn stride(&self) -> usize {
        self.prefix() + self.dim as usize * self.number.size
    }

    /// Opens a file that must be exactly as long as this layout says.
    pub(crate) fn check(self, source: &Source, precision: Precision) -> Result<Strided> {
        let (rows, dim) = check_shape(source, self.rows, self.dim)?;
        let (length, expected) = (source.length, self.start + self.rows * self.stride() as u64);
        if length != expected {
            let cause = if length < expected {
                "it is cut short, so fetch or write it again"
            } else {
                "check its format and element type"
            };
            let shape = format!("{rows} rows of {dim} values, at {} bytes each,", self.number.size);
            return Err(
                source.error(format!("{shape} make {expected} bytes, but the file has {length}; {cause}"))
            );
        }
        Ok(Strided { source: source.clone(), layout: self, element: self.number.element(precision) })
    }

    pub(crate) fn open(self, source: &Source, precision: Precision) -> Result<Contents> {
        let rows = self.check(source, precision)?;
        Ok(Contents { rounding: rows.measure_rounding()?, ..Contents::new(rows) })
    }
}

pub(crate) struct Strided {
    source: Source,
    pub(crate) layout: Layout,
    element: Element,
}

impl Strided {
    fn fill(&self, bytes: &mut [u8], offset: u64) -> Result<()> {
        self.source.fill(bytes, self.layout.start + offset)
    }

    fn measure_rounding(&self) -> Result<Rounding> {
        let (Layout { number, .. }, count, dim) = (self.layout, self.count(), self.dim());
        let (mut meter, run) = (RoundingMeter::new(dim), RUN_VALUES.div_ceil(dim));
        for first in (0..count)
            .step_by(run.max(count.div_ceil(SAMPLE_RUNS)))
            .filter(|_| number.is_rounded_to(self.element))
        {
            for row in self.stored(first..count.min(first + run))?.chunks_exact(self.layout.stride()) {
                number.measure(&row[self.layout.prefix()..], dim, &mut meter);
            }
        }
        Ok(meter.finish())
    }

    /// The stored bytes of `rows`, row after row.
    pub(crate) fn stored(&self, rows: Range<usize>) -> Result<Vec<u8>> {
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
        self.element
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        let Layout { number, order, dim, .. } = self.layout;
        let mut out = Vectors::zeroed(self.element(), rows.len(), self.dim());
        if order == Order::Rows && number.is_native(self.element) {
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
                return Err(self.source.error(problem));
            }
            number
                .convert(values, (self.element, slot), row)
                .map_err(|problem| self.source.error(problem))?;
        }
        Ok(out)
    }
}
