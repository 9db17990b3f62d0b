//! Numbers as files store them, and how they become one of our element types.

use rangeann_core::{Element, RoundingMeter, Row, Scalar, with_row};

/// What numbers become that are no bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    /// f32.
    #[default]
    Single,
    /// The same, but 16-bit floats stay as they are.
    AtMostSingle,
    /// The same, but what f32 may not hold becomes f64.
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Unsigned,
    Signed,
    Float,
    /// The upper half of an f32.
    Bfloat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number {
    kind: Kind,
    pub(crate) size: usize,
    big_endian: bool,
}

impl Number {
    pub const F32: Self = Self { kind: Kind::Float, size: 4, big_endian: false };
    pub const F64: Self = Self { kind: Kind::Float, size: 8, big_endian: false };
    pub const I64: Self = Self { kind: Kind::Signed, size: 8, big_endian: false };
    pub(crate) const I32: Self = Self { kind: Kind::Signed, size: 4, big_endian: false };

    pub(crate) fn new(kind: Kind, size: usize, big_endian: bool) -> Option<Self> {
        ([1, 2, 4, 8].contains(&size) && (kind, size) != (Kind::Float, 1)).then_some(Self {
            kind,
            size,
            big_endian,
        })
    }

    pub fn of(element: Element) -> Self {
        let kind = match element {
            Element::U8 => Kind::Unsigned,
            Element::I8 => Kind::Signed,
            Element::Bf16 => Kind::Bfloat,
            _ => Kind::Float,
        };
        Self { kind, size: element.size(), big_endian: false }
    }

    pub(crate) fn element(self, precision: Precision) -> Element {
        match (self.kind, self.size) {
            (Kind::Unsigned, 1) => Element::U8,
            (Kind::Signed, 1) => Element::I8,
            _ if precision == Precision::Single => Element::F32,
            (Kind::Float, 2) => Element::F16,
            (Kind::Bfloat, _) => Element::Bf16,
            _ if precision == Precision::Full && self.is_wide() => Element::F64,
            _ => Element::F32,
        }
    }

    /// Whether the stored bytes are already those of `element`.
    pub(crate) fn is_native(self, element: Element) -> bool {
        self.size == 1 || self == Self::of(element)
    }

    /// Whether its values may change in becoming `element`.
    pub(crate) fn is_rounded_to(self, element: Element) -> bool {
        self.is_wide() && element != Element::F64
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self.kind, Kind::Float | Kind::Bfloat)
    }

    /// Whether some values of this type have no exact f32.
    pub(crate) fn is_wide(self) -> bool {
        self.size > 2 && (self.kind, self.size) != (Kind::Float, 4)
    }

    /// The element type of a vector whose coordinates have these types, and whether it may round them.
    pub(crate) fn common(numbers: &[Self], precision: Precision) -> (Element, bool) {
        let element = numbers
            .iter()
            .map(|number| number.element(precision))
            .reduce(Element::with)
            .unwrap_or(Element::F32);
        (element, numbers.iter().any(|number| number.is_rounded_to(element)))
    }

    /// Nothing for a float with a fraction, or one so large that it may be a rounded id.
    pub(crate) fn whole(self, stored: &[u8]) -> Option<i128> {
        if self.is_float() {
            let (value, digits) = (self.value(stored), [8, 11, 24, 53][self.size.ilog2() as usize]);
            return (value.fract() == 0.0 && value.abs() < 2f64.powi(digits)).then_some(value as i128);
        }
        let push = |bits: i128, &byte: &u8| bits << 8 | i128::from(byte);
        let bits = if self.big_endian { stored.iter().fold(0, push) } else { stored.iter().rfold(0, push) };
        let spare = if self.kind == Kind::Signed { 128 - 8 * self.size } else { 0 };
        Some(bits << spare >> spare)
    }

    /// Shows `meter` stored rows of `dim` values.
    pub(crate) fn measure(self, stored: &[u8], dim: usize, meter: &mut RoundingMeter) {
        let values = stored.chunks_exact(self.size).zip((0..dim).cycle());
        values.for_each(|(stored, column)| meter.see(column, self.value(stored)));
    }

    #[inline]
    pub(crate) fn value(self, stored: &[u8]) -> f64 {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if self.big_endian { stored.iter().fold(0, push) } else { stored.iter().rev().fold(0, push) };
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Signed, _) => ((bits << unused) as i64 >> unused) as f64,
            (Kind::Bfloat, _) => f32::from_bits((bits as u32) << 16).into(),
            (Kind::Float, 2) => half::f16::from_bits(bits as u16).to_f64(),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
        }
    }

    /// Converts the stored values of `row` into the bytes of `element`.
    pub(crate) fn convert(
        self,
        stored: &[u8],
        (element, out): (Element, &mut [u8]),
        row: usize,
    ) -> Result<(), String> {
        if self.is_native(element) {
            out.copy_from_slice(stored);
            return Ok(());
        }
        write_as(element, stored.chunks_exact(self.size).map(|stored| self.value(stored)), out, row)
    }
}

impl std::str::FromStr for Number {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let (kind, size) = match name.to_ascii_lowercase().as_str() {
            "u8" => (Kind::Unsigned, 1),
            "i8" => (Kind::Signed, 1),
            "f16" => (Kind::Float, 2),
            "bf16" => (Kind::Bfloat, 2),
            "f32" => (Kind::Float, 4),
            "f64" => (Kind::Float, 8),
            _ => return Err(format!("unknown type {name:?}; choose u8, i8, f16, bf16, f32 or f64")),
        };
        Ok(Self { kind, size, big_endian: false })
    }
}

/// Writes the `values` of `row` as the bytes of `element`, and refuses a finite one that is too large for f32.
#[inline]
pub(crate) fn write_as(
    element: Element,
    values: impl Iterator<Item = f64>,
    out: &mut [u8],
    row: usize,
) -> Result<(), String> {
    fn write<T: Scalar>(
        _: &[T],
        values: impl Iterator<Item = f64>,
        out: &mut [u8],
        row: usize,
    ) -> Result<(), String> {
        for (value, out) in values.zip(out.chunks_exact_mut(size_of::<T>())) {
            if value.is_finite() && !value.is_usable() {
                return Err(format!(
                    "row {row} holds {value:e}, which is too large for f32; scale the vectors down"
                ));
            }
            out.copy_from_slice(bytemuck::bytes_of(&T::nearest(value)));
        }
        Ok(())
    }
    with_row!(Row::empty(element), kind => write(kind, values, out, row))
}
