//! The types of coordinates, and all that differs between them.

use std::borrow::Cow;
use std::collections::TryReserveError;
use std::fmt;
use std::str::FromStr;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use half::slice::HalfFloatSliceExt;
use half::{bf16, f16};
use serde::{Deserialize, Serialize};

use self::sealed::Sealed;
pub(crate) use self::values::Values;
use crate::{Error, Result};

/// A coordinate type: `u8`, `i8`, [`f16`](struct@f16), [`bf16`], `f32` or `f64`.
pub trait Scalar: Pod + Into<f64> + Send + Sync + Sealed {
    /// The same type as a value.
    const ELEMENT: Element;

    /// The nearest value of this type.
    #[doc(hidden)]
    fn nearest(value: f64) -> Self;

    /// Whether f32, in which distances are reported, has a finite value for it.
    #[doc(hidden)]
    fn is_usable(self) -> bool;

    /// Only f64 is rounded by this.
    #[doc(hidden)]
    fn to_floats(values: &[Self], out: &mut [f32]);
}

mod sealed {
    use std::borrow::Cow;

    pub trait Sealed: Clone {
        fn wrap(values: Cow<'_, [Self]>) -> super::Values<'_>;
    }
}

macro_rules! elements {
    ($($variant:ident($type:ident, $about:literal, $nearest:expr, $is_usable:expr, $to_floats:expr)),* $(,)?) => {
        /// The type of a vector's coordinates.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(rename_all = "lowercase")]
        #[non_exhaustive]
        pub enum Element {
            $(#[doc = $about] $variant),*
        }

        impl Element {
            const NAMED: &[(Self, &str)] = &[$((Self::$variant, stringify!($type))),*];

            /// Bytes for one coordinate.
            #[inline]
            pub fn size(self) -> usize {
                match self {
                    $(Self::$variant => size_of::<$type>()),*
                }
            }
        }

        /// Coordinates of any element type, borrowed.
        #[derive(Clone, Copy, Debug)]
        pub enum Row<'a> {
            $(#[doc = $about] $variant(&'a [$type])),*
        }

        impl<'a> Row<'a> {
            /// Views bytes, which must be aligned for `element`, as coordinates.
            #[inline]
            pub fn from_bytes(element: Element, bytes: &'a [u8]) -> Self {
                match element {
                    $(Element::$variant => Self::$variant(cast_slice(bytes))),*
                }
            }

            /// No coordinates of this type, for [`with_row`] to go by.
            #[doc(hidden)]
            #[inline]
            pub fn empty(element: Element) -> Self {
                match element {
                    $(Element::$variant => Self::$variant(&[])),*
                }
            }

            /// The type of the coordinates.
            #[inline]
            pub fn element(self) -> Element {
                match self {
                    $(Self::$variant(_) => Element::$variant),*
                }
            }

            #[inline]
            pub(crate) fn slice(self, span: std::ops::Range<usize>) -> Self {
                match self {
                    $(Self::$variant(values) => Self::$variant(&values[span])),*
                }
            }
        }

        mod values {
            use super::*;

            #[derive(Clone, Debug, PartialEq)]
            pub enum Values<'a> {
                $($variant(Cow<'a, [$type]>)),*
            }
        }

        impl Values<'_> {
            pub(crate) fn zeroed(element: Element, count: usize) -> Self {
                match element {
                    $(Element::$variant => Self::$variant(bytemuck::zeroed_vec(count).into())),*
                }
            }

            #[inline]
            pub(crate) fn all(&self) -> Row<'_> {
                match self {
                    $(Self::$variant(values) => Row::$variant(values)),*
                }
            }

            /// Makes the length `count`, with zeros, and keeps `room` for so many.
            pub(crate) fn resize(&mut self, count: usize, room: usize) -> Result<(), TryReserveError> {
                match self {
                    $(Self::$variant(values) => resize(values.to_mut(), count, room)),*
                }
            }

            pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
                match self {
                    $(Self::$variant(values) => cast_slice_mut(values.to_mut())),*
                }
            }

            /// Each takes the nearest value to that of `from`, which is as long.
            pub(crate) fn set(&mut self, first: usize, from: &[f64]) {
                match self {
                    $(Self::$variant(values) => {
                        values.to_mut()[first..].iter_mut().zip(from).for_each(|(out, &x)| *out = Scalar::nearest(x))
                    })*
                }
            }
        }

        $(impl Scalar for $type {
            const ELEMENT: Element = Element::$variant;

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                $nearest(value)
            }

            #[inline(always)]
            fn is_usable(self) -> bool {
                $is_usable(self)
            }

            #[inline(always)]
            fn to_floats(values: &[Self], out: &mut [f32]) {
                $to_floats(values, out)
            }
        }

        impl Sealed for $type {
            fn wrap(values: Cow<'_, [Self]>) -> Values<'_> {
                Values::$variant(values)
            }
        })*
    };
}

elements![
    U8(u8, "Unsigned bytes.", |x| x as u8, |_| true, one_by_one),
    I8(i8, "Signed bytes.", |x| x as i8, |_| true, one_by_one),
    F32(f32, "32-bit floats.", |x| x as f32, f32::is_finite, one_by_one),
    F16(f16, "16-bit floats.", f16::from_f64, f16::is_finite, <[f16]>::convert_to_f32_slice),
    Bf16(
        bf16,
        "The upper halves of 32-bit floats.",
        bf16::from_f64,
        bf16::is_finite,
        <[bf16]>::convert_to_f32_slice
    ),
    F64(f64, "64-bit floats, within the range of f32.", |x| x, |x: f64| (x as f32).is_finite(), one_by_one),
];

/// Runs the same code on a [`Row`] of any element type.
#[doc(hidden)]
#[macro_export]
macro_rules! with_row {
    ($row:expr, $values:ident => $body:expr) => {
        match $row {
            $crate::Row::U8($values) => $body,
            $crate::Row::I8($values) => $body,
            $crate::Row::F32($values) => $body,
            $crate::Row::F16($values) => $body,
            $crate::Row::Bf16($values) => $body,
            $crate::Row::F64($values) => $body,
        }
    };
}

fn resize<T: Pod>(values: &mut Vec<T>, count: usize, room: usize) -> Result<(), TryReserveError> {
    values.try_reserve_exact(room.max(count).saturating_sub(values.len()))?;
    values.resize(count, T::zeroed());
    values.shrink_to(room);
    Ok(())
}

#[inline(always)]
fn one_by_one<T: Scalar>(values: &[T], out: &mut [f32]) {
    out.iter_mut().zip(values).for_each(|(out, &x)| *out = x.into() as f32);
}

impl Element {
    /// Whether it is a type of whole numbers.
    #[inline]
    pub fn is_byte(self) -> bool {
        self.size() == 1
    }

    /// The type that holds every value of both.
    pub fn with(self, other: Self) -> Self {
        match [self, other] {
            _ if self == other => self,
            [Self::F64, _] | [_, Self::F64] => Self::F64,
            _ => Self::F32,
        }
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMED[*self as usize].1)
    }
}

impl FromStr for Element {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = Self::NAMED.iter().find(|(_, own)| own.eq_ignore_ascii_case(name));
        let unknown = || format!("unknown element type {name:?}; choose u8, i8, f16, bf16, f32 or f64");
        known.map(|&(element, _)| element).ok_or_else(|| Error::Invalid(unknown()))
    }
}

impl<'a> Row<'a> {
    /// The coordinates as they lie in memory.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        with_row!(self, values => cast_slice(values))
    }

    #[inline]
    pub(crate) fn count(self) -> usize {
        with_row!(self, values => values.len())
    }

    /// Replaces the contents of `out` with these coordinates. Only f64 is rounded.
    #[inline(always)]
    pub fn copy_to(self, out: &mut Vec<f32>) {
        out.resize(self.count(), 0.0);
        with_row!(self, values => Scalar::to_floats(values, out));
    }

    /// The values as f32, in `spare` if they have to be converted. Only f64 is rounded.
    #[inline(always)]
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

    /// Replaces the contents of `out` with these coordinates as they are, and gives them.
    #[inline(always)]
    pub fn as_doubles(self, out: &mut Vec<f64>) -> &[f64] {
        out.clear();
        match self {
            Self::F64(values) => out.extend_from_slice(values),
            _ => self.in_floats(|_, floats| out.extend(floats.iter().map(|&x| f64::from(x)))),
        }
        out
    }

    /// Hands `each` the values as f32 a stretch at a time, with the place of its first. It allocates nothing.
    #[inline(always)]
    pub(crate) fn in_floats(self, mut each: impl FnMut(usize, &[f32])) {
        const STRETCH: usize = 128;
        if let Self::F32(values) = self {
            return each(0, values);
        }
        let mut floats = [0.0; STRETCH];
        for first in (0..self.count()).step_by(STRETCH) {
            let floats = &mut floats[..STRETCH.min(self.count() - first)];
            with_row!(self.slice(first..first + floats.len()), values => Scalar::to_floats(values, floats));
            each(first, floats);
        }
    }

    #[inline(always)]
    pub(crate) fn is_usable(self) -> bool {
        // Without a short cut the loop vectorises.
        with_row!(self, values => values.iter().fold(true, |all, value| all & value.is_usable()))
    }

    /// Whether every coordinate is 0. Under cosine such a vector has no direction, and matches nothing.
    pub fn is_zero(self) -> bool {
        with_row!(self, values => values.iter().all(|&value| Into::<f64>::into(value) == 0.0))
    }

    /// The bytes, with -0.0 as 0.0, so that equal vectors have equal bytes.
    pub fn canonical(self) -> Cow<'a, [u8]> {
        fn without<T: Pod + Eq>(bytes: &[u8], minus_zero: T) -> Cow<'_, [u8]> {
            let words: &[T] = cast_slice(bytes);
            if !words.iter().fold(false, |any, &word| any | (word == minus_zero)) {
                return bytes.into();
            }
            let plain =
                Vec::from_iter(words.iter().map(|&word| if word == minus_zero { T::zeroed() } else { word }));
            cast_slice(&plain).to_vec().into()
        }
        match self.element().size() {
            1 => self.bytes().into(),
            2 => without(self.bytes(), 1u16 << 15),
            4 => without(self.bytes(), 1u32 << 31),
            _ => without(self.bytes(), 1u64 << 63),
        }
    }
}

pub(crate) fn wrap<T: Scalar>(values: Cow<'_, [T]>) -> Values<'_> {
    T::wrap(values)
}
