use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use bytemuck::{Pod, cast_slice};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::sealed::{Sealed, Values};
use crate::{Columns, Error, Metric, Result, Rounding, ensure};

/// The most dimensions a vector may have. Up to here a sum over bytes fits in 32 bits.
pub const MAX_DIM: usize = 65_536;

/// The most rows a set of vectors may have, since ids are 32-bit.
pub const MAX_ROWS: usize = u32::MAX as usize - 1;

/// The type of a vector's coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Element {
    /// Unsigned bytes.
    U8,
    /// Signed bytes.
    I8,
    /// 32-bit floats.
    F32,
}

impl Element {
    /// Bytes for one coordinate.
    pub fn size(self) -> usize {
        if self == Self::F32 { 4 } else { 1 }
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::U8 => "u8",
            Self::I8 => "i8",
            Self::F32 => "f32",
        })
    }
}

impl FromStr for Element {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = [Self::U8, Self::I8, Self::F32].into_iter().find(|element| element.to_string() == name);
        known.ok_or_else(|| Error::Invalid(format!("unknown element type {name:?}; choose u8, i8 or f32")))
    }
}

mod sealed {
    use std::borrow::Cow;

    #[derive(Clone, Debug, PartialEq)]
    pub enum Values<'a> {
        U8(Cow<'a, [u8]>),
        I8(Cow<'a, [i8]>),
        F32(Cow<'a, [f32]>),
    }

    pub trait Sealed: Clone {
        fn wrap(values: Cow<'_, [Self]>) -> Values<'_>;
    }
}

/// A coordinate type: `u8`, `i8` or `f32`.
pub trait Scalar: Pod + Into<f32> + Into<f64> + Send + Sync + Sealed {
    /// The same type as a value.
    const ELEMENT: Element;
}

macro_rules! scalar {
    ($type:ty, $variant:ident) => {
        impl Scalar for $type {
            const ELEMENT: Element = Element::$variant;
        }

        impl Sealed for $type {
            fn wrap(values: Cow<'_, [Self]>) -> Values<'_> {
                Values::$variant(values)
            }
        }
    };
}
scalar!(u8, U8);
scalar!(i8, I8);
scalar!(f32, F32);

/// Coordinates of any element type, borrowed.
#[derive(Clone, Copy, Debug)]
pub enum Row<'a> {
    /// Unsigned bytes.
    U8(&'a [u8]),
    /// Signed bytes.
    I8(&'a [i8]),
    /// 32-bit floats.
    F32(&'a [f32]),
}

/// Runs the same code on a [`Row`] of any element type.
#[doc(hidden)]
#[macro_export]
macro_rules! with_row {
    ($row:expr, $values:ident => $body:expr) => {
        match $row {
            $crate::Row::U8($values) => $body,
            $crate::Row::I8($values) => $body,
            $crate::Row::F32($values) => $body,
        }
    };
}

impl<'a> Row<'a> {
    /// Views bytes, which must be aligned for `element`, as coordinates.
    #[inline]
    pub fn from_bytes(element: Element, bytes: &'a [u8]) -> Self {
        match element {
            Element::U8 => Self::U8(bytes),
            Element::I8 => Self::I8(cast_slice(bytes)),
            Element::F32 => Self::F32(cast_slice(bytes)),
        }
    }

    /// The coordinates as they lie in memory.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        with_row!(self, values => cast_slice(values))
    }

    /// Replaces the contents of `out` with these coordinates. Bytes convert without loss.
    #[inline]
    pub fn copy_to(self, out: &mut Vec<f32>) {
        fn extend<T: Scalar>(values: &[T], out: &mut Vec<f32>) {
            out.extend(values.iter().map(|&value| Into::<f32>::into(value)));
        }
        out.clear();
        with_row!(self, values => extend(values, out));
    }

    /// The values as floats, in `spare` if they have to be converted.
    #[inline]
    pub fn as_floats<'s>(self, spare: &'s mut Vec<f32>) -> &'s [f32]
    where
        'a: 's,
    {
        if let Self::F32(values) = self {
            return values;
        }
        self.copy_to(spare);
        spare
    }

    fn is_finite(self) -> bool {
        // Without a short cut the loop vectorises.
        !matches!(self, Self::F32(values) if values.iter().fold(false, |bad, value| bad | !value.is_finite()))
    }

    /// Whether every coordinate is 0. Under cosine such a vector has no direction, and matches nothing.
    pub fn is_zero(self) -> bool {
        with_row!(self, values => values.iter().all(|&value| f64::from(value) == 0.0))
    }
}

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
        Ok(Self { values: T::wrap(values), dim, source: None })
    }

    /// The same vectors, with what they lost in becoming f32 and the columns that they were read from. A search
    /// checks both against its index.
    pub fn read_from(self, rounding: Rounding, columns: Option<Columns>) -> Self {
        let is_known = rounding != Rounding::default() || columns.is_some();
        Self { source: is_known.then(|| Arc::new((rounding, columns))), ..self }
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        with_row!(self.values(), values => values.len()) / self.dim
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
        match self.values {
            Values::U8(_) => Element::U8,
            Values::I8(_) => Element::I8,
            Values::F32(_) => Element::F32,
        }
    }

    /// Borrows some rows. Panics if they are out of range.
    pub fn slice(&self, rows: Range<usize>) -> Vectors<'_> {
        let span = rows.start * self.dim..rows.end * self.dim;
        let values = with_row!(self.values(), values => Sealed::wrap(Cow::Borrowed(&values[span])));
        Vectors { values, dim: self.dim, source: None }
    }

    /// Borrows bytes that are aligned for `element`.
    pub fn from_bytes(element: Element, bytes: &'a [u8], dim: usize) -> Result<Self> {
        with_row!(Row::from_bytes(element, bytes), values => Self::new(values, dim))
    }

    /// `rows` vectors of zeros. `dim` must not be 0.
    pub fn zeroed(element: Element, rows: usize, dim: usize) -> Vectors<'static> {
        let values = match element {
            Element::U8 => Values::U8(vec![0; rows * dim].into()),
            Element::I8 => Values::I8(vec![0; rows * dim].into()),
            Element::F32 => Values::F32(vec![0.0; rows * dim].into()),
        };
        Vectors { values, dim, source: None }
    }

    /// All coordinates, row after row.
    #[inline]
    pub fn values(&self) -> Row<'_> {
        match &self.values {
            Values::U8(values) => Row::U8(values),
            Values::I8(values) => Row::I8(values),
            Values::F32(values) => Row::F32(values),
        }
    }

    /// All coordinates as bytes. Borrowed vectors are copied first.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        match &mut self.values {
            Values::U8(values) => values.to_mut(),
            Values::I8(values) => bytemuck::cast_slice_mut(values.to_mut()),
            Values::F32(values) => bytemuck::cast_slice_mut(values.to_mut()),
        }
    }

    /// One vector. Panics if it is out of range.
    #[inline]
    pub fn row(&self, row: usize) -> Row<'_> {
        let span = row * self.dim..(row + 1) * self.dim;
        match &self.values {
            Values::U8(values) => Row::U8(&values[span]),
            Values::I8(values) => Row::I8(&values[span]),
            Values::F32(values) => Row::F32(&values[span]),
        }
    }

    /// Copies the listed rows.
    pub fn select(&self, rows: impl ExactSizeIterator<Item = usize>) -> Vectors<'static> {
        let mut out = Self::zeroed(self.element(), rows.len(), self.dim);
        for (slot, row) in out.bytes_mut().chunks_exact_mut(self.dim * self.element().size()).zip(rows) {
            slot.copy_from_slice(self.row(row).bytes());
        }
        out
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
        for index in 0..self.len() {
            let row = (first_row + index) as u64;
            if !self.row(index).is_finite() {
                return Err(Error::NotFinite { origin: origin.to_owned(), row });
            }
        }
        Ok(())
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
