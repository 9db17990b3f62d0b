use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use crate::element::{Values, wrap};
use crate::{Columns, Element, Error, Metric, Result, Rounding, Row, Scalar, ensure, with_row};

/// The most dimensions a vector may have. Up to here a sum over bytes fits in 32 bits.
pub const MAX_DIM: usize = 65_536;

/// The most rows a set of vectors may have, since ids are 32-bit.
pub const MAX_ROWS: usize = u32::MAX as usize - 1;

/// Vectors of one dimension in memory, row after row, owned or borrowed.
#[derive(Clone, Debug)]
pub struct Vectors<'a> {
    values: Values<'a>,
    dim: usize,
    /// What is known of the table that they came from. Slices and selections leave it behind.
    pub(crate) source: Option<Arc<(Rounding, Option<Columns>)>>,
}

impl PartialEq for Vectors<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.dim == other.dim && self.values == other.values
    }
}

impl<'a> Vectors<'a> {
    /// Takes a `Vec` or a slice that holds rows of `dim` coordinates each.
    pub fn new<T: Scalar>(values: impl Into<Cow<'a, [T]>>, dim: usize) -> Result<Self> {
        let values = values.into();
        ensure!((1..=MAX_DIM).contains(&dim), "vectors have 1 to {MAX_DIM} dimensions, but got {dim}");
        ensure!(values.len() % dim == 0, "{} values do not make whole rows of {dim}", values.len());
        ensure!(
            values.len() / dim <= MAX_ROWS,
            "{} rows are past the limit of {MAX_ROWS}",
            values.len() / dim
        );
        Ok(Self { values: wrap(values), dim, source: None })
    }

    /// The same vectors, with what they lost in becoming f32 and the columns that they were read from. A search
    /// checks both against its index.
    pub fn read_from(self, rounding: Rounding, columns: Option<Columns>) -> Self {
        let is_known = rounding != Rounding::default() || columns.is_some();
        Self { source: is_known.then(|| Arc::new((rounding, columns))), ..self }
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.values().count() / self.dim
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Coordinates in each vector.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The type of the coordinates.
    pub fn element(&self) -> Element {
        self.values().element()
    }

    /// Borrows some rows. Panics if they are out of range.
    pub fn slice(&self, rows: Range<usize>) -> Vectors<'_> {
        let span = rows.start * self.dim..rows.end * self.dim;
        let values = with_row!(self.values(), values => wrap(Cow::Borrowed(&values[span])));
        Vectors { values, dim: self.dim, source: None }
    }

    /// Borrows bytes that are aligned for `element`.
    pub fn from_bytes(element: Element, bytes: &'a [u8], dim: usize) -> Result<Self> {
        with_row!(Row::from_bytes(element, bytes), values => Self::new(values, dim))
    }

    /// `rows` vectors of zeros. `dim` must not be 0.
    pub fn zeroed(element: Element, rows: usize, dim: usize) -> Vectors<'static> {
        Vectors { values: Values::zeroed(element, rows * dim), dim, source: None }
    }

    /// All coordinates, row after row.
    #[inline]
    pub fn values(&self) -> Row<'_> {
        self.values.all()
    }

    /// All coordinates as bytes. Borrowed vectors are copied first.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.values.bytes_mut()
    }

    /// Makes them so many `rows`, adding zeros, with `room` for so many. Says whether there was the memory.
    #[doc(hidden)]
    pub fn resize(&mut self, rows: usize, room: usize) -> bool {
        self.values.resize(rows * self.dim, room * self.dim).is_ok()
    }

    /// One vector. Panics if it is out of range.
    #[inline]
    pub fn row(&self, row: usize) -> Row<'_> {
        self.values().slice(row * self.dim..(row + 1) * self.dim)
    }

    /// Copies the listed rows.
    pub fn select(&self, rows: impl ExactSizeIterator<Item = usize>) -> Vectors<'static> {
        Self::gather(self.element(), (rows.len(), self.dim), rows.map(|row| self.row(row)))
    }

    /// Copies so many `rows` of `dim` coordinates. Those of another type than `element` take its nearest values.
    #[doc(hidden)]
    pub fn gather<'r>(
        element: Element,
        (count, dim): (usize, usize),
        rows: impl Iterator<Item = Row<'r>>,
    ) -> Vectors<'static> {
        let (mut out, mut doubles, size) =
            (Self::zeroed(element, count, dim), Vec::new(), dim * element.size());
        for (at, row) in rows.enumerate() {
            match row.element() == element {
                true => out.bytes_mut()[at * size..][..size].copy_from_slice(row.bytes()),
                false => out.values.set(at * dim, row.as_doubles(&mut doubles)),
            }
        }
        out
    }

    /// A copy with the nearest values of another type.
    pub fn converted(&self, element: Element) -> Vectors<'static> {
        Self::gather(element, (self.len(), self.dim), (0..self.len()).map(|row| self.row(row)))
    }

    /// The rows that can match nothing under `metric`, in order.
    pub fn zero_rows(&self, metric: Metric) -> impl Iterator<Item = usize> + '_ {
        (0..if metric == Metric::Cosine { self.len() } else { 0 }).filter(|&row| self.row(row).is_zero())
    }

    /// Copies the vectors, with coordinate `i` of each taken from `places[i]`.
    pub(crate) fn reordered(&self, places: &[usize]) -> Vectors<'static> {
        let (mut out, size) = (Self::zeroed(self.element(), self.len(), self.dim), self.element().size());
        let rows = self.values().bytes().chunks_exact(self.dim * size);
        for (slot, row) in out.bytes_mut().chunks_exact_mut(self.dim * size).zip(rows) {
            for (value, &place) in slot.chunks_exact_mut(size).zip(places) {
                value.copy_from_slice(&row[place * size..][..size]);
            }
        }
        out
    }

    /// These as the queries of a base of `dim` dimensions that was read from `columns`, with their coordinates in its
    /// order. No queries at all suit any base.
    #[doc(hidden)]
    pub fn aligned(&self, dim: usize, columns: Option<&Columns>) -> Result<Vectors<'_>> {
        if self.is_empty() {
            return Ok(Self::zeroed(self.element(), 0, dim));
        }
        if self.dim != dim {
            return Err(Error::DimensionMismatch { base: dim, queries: self.dim });
        }
        let (rounding, own) =
            self.source.as_deref().map_or((Rounding::default(), None), |(a, b)| (*a, b.as_ref()));
        let places = own.zip(columns).map(|(own, base)| own.places_of(base)).transpose()?.flatten();
        let vectors = places.map_or_else(|| self.slice(0..self.len()), |places| self.reordered(&places));
        Ok(vectors.read_from(rounding, None))
    }

    /// Refuses rows that hold NaN or infinity. Errors count from `first_row` of `origin`.
    pub fn check(&self, origin: &str, first_row: usize) -> Result<()> {
        if crate::kernels::active().vectorised(
            #[inline(always)]
            || self.values().is_usable(),
        ) {
            return Ok(());
        }
        let row = first_row + (0..self.len()).take_while(|&row| self.row(row).is_usable()).count();
        Err(Error::NotFinite { origin: origin.to_owned(), row: row as u64 })
    }

    /// Refuses these vectors as queries against a base of `dim` dimensions if they cannot be.
    pub fn check_queries(&self, dim: usize) -> Result<()> {
        if self.dim != dim {
            return Err(Error::DimensionMismatch { base: dim, queries: self.dim });
        }
        const BLOCK: usize = 256;
        let check =
            |first: usize| self.slice(first..self.len().min(first + BLOCK)).check("the queries", first);
        if self.len() <= BLOCK {
            return check(0);
        }
        (0..self.len())
            .into_par_iter()
            .step_by(BLOCK)
            .find_map_first(|first| check(first).err())
            .map_or(Ok(()), Err)
    }
}
