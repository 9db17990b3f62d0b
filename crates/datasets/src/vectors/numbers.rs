//! Numbers as files store them, and how they become one of our element types.

use std::path::Path;

use rangeann_core::{Element, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Number {
    kind: Kind,
    pub(super) size: usize,
    big_endian: bool,
}

impl Number {
    pub(super) const I32: Self = Self { kind: Kind::Signed, size: 4, big_endian: false };

    pub(super) fn new(kind: Kind, size: usize, big_endian: bool) -> Option<Self> {
        ([1, 2, 4, 8].contains(&size) && (kind, size) != (Kind::Float, 1)).then_some(Self {
            kind,
            size,
            big_endian,
        })
    }

    pub(super) fn of(element: Element) -> Self {
        let kind = match element {
            Element::U8 => Kind::Unsigned,
            Element::I8 => Kind::Signed,
            _ => Kind::Float,
        };
        Self { kind, size: element.size(), big_endian: false }
    }

    pub(super) fn element(self) -> Element {
        match (self.kind, self.size) {
            (Kind::Unsigned, 1) => Element::U8,
            (Kind::Signed, 1) => Element::I8,
            _ => Element::F32,
        }
    }

    /// Whether the stored bytes are already those of the element type.
    pub(super) fn is_native(self) -> bool {
        self.size == 1 || self == Self::of(Element::F32)
    }

    /// A warning, if some values of this type have no exact f32.
    pub(super) fn rounding_note(self) -> Option<String> {
        let kind = if self.kind == Kind::Float { "floats" } else { "integers" };
        (self.size > 2 && (self.kind, self.size) != (Kind::Float, 4))
            .then(|| format!("its {}-bit {kind} are rounded to f32", 8 * self.size))
    }

    pub(super) fn value(self, stored: &[u8]) -> f64 {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if self.big_endian { stored.iter().fold(0, push) } else { stored.iter().rev().fold(0, push) };
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Signed, _) => ((bits << unused) as i64 >> unused) as f64,
            (Kind::Float, 2) => half::f16::from_bits(bits as u16).to_f64(),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
        }
    }

    /// Converts stored values into the bytes of the element type. `row` finds a value's row for errors.
    pub(super) fn convert(
        self,
        stored: &[u8],
        out: &mut [u8],
        path: &Path,
        row: impl Fn(usize) -> usize,
    ) -> Result<()> {
        if self.is_native() {
            out.copy_from_slice(stored);
            return Ok(());
        }
        for (at, (stored, out)) in stored.chunks_exact(self.size).zip(out.chunks_exact_mut(4)).enumerate() {
            out.copy_from_slice(&narrow(self.value(stored), path, || row(at))?.to_le_bytes());
        }
        Ok(())
    }
}

/// Rounds to f32, and refuses a finite value that would become infinite.
pub(super) fn narrow(value: f64, path: &Path, row: impl FnOnce() -> usize) -> Result<f32> {
    if value.is_finite() && (value as f32).is_infinite() {
        return Err(Error::format(
            path,
            format!("row {} holds {value:e}, which is too large for f32; scale the vectors down", row()),
        ));
    }
    Ok(value as f32)
}
