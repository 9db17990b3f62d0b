//! The projection on the principal directions, in 16-bit integers.
//!
//! They are half as much to read as floats and twice as quick to multiply, and their sums are the same in any
//! order. What the rounding changes is bounded, and joins the error of each code.

use bytemuck::Zeroable;

use crate::kernels::{BLOCK, Line, whole_vectors};

/// A vector is scaled to this length, and a direction to at most the other, so that a product fits in 31 bits.
const VECTOR_LENGTH: f32 = 32_000.0;
const DIRECTION_LENGTH: f32 = 60_000.0;

/// Nothing is gained from scaling a vector by more, and its length may have underflowed.
const MOST_SCALE: f32 = 1e6;

/// A matrix with orthonormal rows.
#[derive(Clone, Debug, Default)]
pub struct Projection {
    /// In column-major order, as an index file has it.
    floats: Vec<f32>,
    /// As [`Kernels::project`](crate::kernels::Kernels::project) takes it, times `scale`.
    pub(super) lines: Vec<Line>,
    scale: f32,
    /// The Frobenius norm of what rounding did to the matrix.
    error: f64,
}

/// How one vector was turned into integers.
#[derive(Clone, Copy, Default)]
pub(super) struct Rounding {
    /// Turns a product back into the vector's own unit.
    pub(super) unit: f32,
    /// The furthest that the products are from the true projection.
    pub(super) error: f64,
    /// A little more than the vector's length.
    pub(super) length: f32,
}

impl Projection {
    /// `floats` is a `width` by `dim` matrix in column-major order.
    pub fn new(floats: Vec<f32>, width: usize) -> Self {
        let largest = floats.iter().fold(0f32, |largest, x| largest.max(x.abs()));
        let (scale, pairs) = (DIRECTION_LENGTH.min(32_767.0 / largest), (floats.len() / width).div_ceil(2));
        let (mut lines, mut squares) = (vec![Line::zeroed(); width.div_ceil(BLOCK) * pairs], 0.0);
        let words: &mut [[[i16; 2]; BLOCK]] = bytemuck::cast_slice_mut(&mut lines);
        for (column, values) in floats.chunks_exact(width).enumerate() {
            for (row, &value) in values.iter().enumerate() {
                let word = round_small(value * scale) as i16;
                words[row / BLOCK * pairs + column / 2][row % BLOCK][column % 2] = word;
                squares += (f64::from(word) - f64::from(value) * f64::from(scale)).powi(2);
            }
        }
        Self { floats, lines, scale, error: f64::sqrt(squares) / f64::from(scale) }
    }

    pub fn floats(&self) -> &[f32] {
        &self.floats
    }

    /// Scales and rounds `values` into `words`.
    #[inline(always)]
    pub(super) fn round(&self, values: &[f32], words: &mut [i16]) -> Rounding {
        let length = length_at_least(values);
        let scale = (VECTOR_LENGTH / length).min(MOST_SCALE);
        words.iter_mut().zip(values).for_each(|(word, value)| *word = round_small(value * scale) as i16);
        // The last term covers the f32 arithmetic before and after the integers.
        let error = 0.51 * (values.len() as f64).sqrt() / f64::from(scale)
            + (self.error + 8.0 * f64::from(f32::EPSILON)) * f64::from(length);
        Rounding { unit: 1.0 / (scale * self.scale), error, length }
    }
}

/// Rounds to the nearest integer, for values within 2^22 of zero. Unlike `f32::round` and a cast,
/// this vectorises on every CPU: the sum's low bits are the integer.
#[inline(always)]
pub fn round_small(value: f32) -> i32 {
    const SHIFT: f32 = 12_582_912.0;
    ((value + SHIFT).to_bits() as i32).wrapping_sub(SHIFT.to_bits() as i32)
}

/// A little more than the length of `values`.
#[inline(always)]
fn length_at_least(values: &[f32]) -> f32 {
    let ((whole, rest), mut squares) = (values.as_chunks::<32>(), [0f32; 32]);
    for values in whole {
        squares.iter_mut().zip(values).for_each(|(square, value)| *square += value * value);
    }
    let squares = whole_vectors(squares);
    let eights = std::array::from_fn::<f32, 8, _>(|at| {
        squares[at] + squares[at + 8] + squares[at + 16] + squares[at + 24]
    });
    let sum: f32 = eights.into_iter().chain(rest.iter().map(|value| value * value)).sum();
    1.001 * sum.sqrt()
}
