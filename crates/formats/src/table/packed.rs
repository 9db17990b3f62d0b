//! Vectors as the little-endian bytes of their values, raw or written as text.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rangeann_core::MAX_DIM;

use crate::numbers::Number;

/// The most bytes that a hash has.
const HASH_BYTES: usize = 64;

/// The sizes between which the values of an embedding lie, unless they are 0. Four random bytes do so one time in two.
const USUAL: std::ops::Range<f64> = 1e-30..1e9;

/// The bytes that base64, or PostgreSQL's `\x00ff`, stands for.
pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    match text.strip_prefix(r"\x").or_else(|| text.strip_prefix(r"\\x")) {
        Some(digits) => hex::decode(digits).ok(),
        None => BASE64_STANDARD.decode(text).ok(),
    }
}

/// Whether `text` stands for bytes, and is no word, name or hash in hex that happens to be base64 too.
pub(crate) fn is_encoded(text: &str) -> bool {
    let is_marked = text.ends_with('=') || text.starts_with('\\');
    let is_long =
        text.len() >= 32 && (text.contains("AA") || !text.bytes().all(|byte| byte.is_ascii_alphabetic()));
    (is_marked || (is_long && !text.bytes().all(|byte| byte.is_ascii_hexdigit()))) && decode(text).is_some()
}

/// What the first cells of a column of bytes have shown.
pub(super) struct Packed {
    /// What the user says that they hold.
    given: Option<Number>,
    lengths: Vec<usize>,
    values: usize,
    unusual: usize,
    /// How often each exponent occurs in the lower and in the upper half of each four bytes, were they 16-bit floats.
    exponents: [[usize; 128]; 2],
}

impl Packed {
    pub(super) fn new(given: Option<Number>) -> Self {
        Self { given, lengths: Vec::new(), values: 0, unusual: 0, exponents: [[0; 128]; 2] }
    }

    pub(super) fn cells(&self) -> usize {
        self.lengths.len()
    }

    pub(super) fn see(&mut self, bytes: &[u8]) {
        self.lengths.push(bytes.len());
        let (bytes, number) = (&bytes[..bytes.len().min(8 * MAX_DIM)], self.given.unwrap_or(Number::F32));
        for value in bytes.chunks_exact(number.size).map(|stored| number.value(stored)) {
            self.values += 1;
            self.unusual += usize::from(value != 0.0 && !USUAL.contains(&value.abs()));
        }
        for (at, half) in bytes.chunks_exact(2).enumerate().filter(|(_, half)| half[1] & 0x7f != 0) {
            self.exponents[at % 2][usize::from(half[1] & 0x7f)] += 1;
        }
    }

    /// The lower half of an f32 is the end of its digits, and is spread over all values. In f16 or bf16 it is another
    /// number, with the same few exponents as the upper half. Read as f32, those would give plausible and wrong vectors.
    fn are_halves(&self) -> bool {
        let [lower, upper] = &self.exponents;
        let (Some(least), Some(most)) =
            (upper.iter().position(|&n| n > 0), upper.iter().rposition(|&n| n > 0))
        else {
            return lower.iter().any(|&count| count > 0);
        };
        let (all, alike) = (lower.iter().sum::<usize>(), lower[least..=most].iter().sum::<usize>());
        all > 0 && 4 * alike >= 3 * all
    }

    /// The type of the values if it can be told, and how many a cell has. Nothing, unless most cells have one length.
    pub(super) fn kind(&self) -> Option<(Option<Number>, usize)> {
        let mut lengths = self.lengths.clone();
        lengths.sort_unstable();
        let bytes = *lengths.get(lengths.len() / 2)?;
        let is_usual = 50 * self.unusual <= self.values;
        let is_f32 = is_usual && bytes.is_multiple_of(4) && !self.are_halves();
        let number = self.given.or(is_f32.then_some(Number::F32));
        // In f16 this exponent stands for 256, which an embedding seldom reaches and a hash soon does.
        let is_random = self.exponents.iter().any(|counts| counts[0x5c..].iter().any(|&count| count > 0));
        let length = if is_usual || !is_random || bytes > HASH_BYTES {
            bytes / number.map_or(2, |number| number.size)
        } else {
            0
        };
        (2 * lengths.iter().filter(|&&own| own == bytes).count() > lengths.len()).then_some((number, length))
    }
}

/// Replaces `out` with the values that `bytes` hold.
pub(super) fn unpack(bytes: &[u8], number: Number, out: &mut Vec<f64>) -> Result<(), String> {
    if !bytes.len().is_multiple_of(number.size) {
        return Err(format!(
            "its {} bytes are no whole number of values of {} bytes",
            bytes.len(),
            number.size
        ));
    }
    out.clear();
    out.extend(bytes.chunks_exact(number.size).map(|stored| number.value(stored)));
    Ok(())
}
