//! What an instruction set must provide for the generic kernels.

use super::binary::Signs;
use super::block::{BLOCK, Line};
use crate::Scalar;

/// The vector operations of one instruction set.
///
/// # Safety
///
/// Every method needs a CPU with that instruction set. One that takes a pointer reads or writes a
/// whole vector there, at any alignment.
pub(super) trait Simd {
    /// `WORDS` lanes of i16.
    type Words: Copy;
    /// Running i32 sums of products of `Words`.
    type Sums: Copy;
    /// `DOUBLES` lanes of f64.
    type Doubles: Copy;
    /// One line of a block: 16 lanes, each an i32, two i16 or four codes.
    type Lanes: Copy;
    /// Four codes or two i16 of a query, repeated in every lane.
    type Quad: Copy;

    const WORDS: usize;
    const DOUBLES: usize;

    unsafe fn load_words(from: *const i16) -> Self::Words;
    /// Loads `WORDS` bytes, with or without sign as `B` says.
    unsafe fn widen<B: Scalar>(from: *const B) -> Self::Words;
    unsafe fn subtract_words(a: Self::Words, b: Self::Words) -> Self::Words;
    unsafe fn zero_sums() -> Self::Sums;
    unsafe fn add_products(sums: Self::Sums, a: Self::Words, b: Self::Words) -> Self::Sums;
    /// The total of each of four.
    unsafe fn totals(sums: [Self::Sums; 4]) -> [i32; 4];

    unsafe fn load_floats(from: *const f32) -> Self::Doubles;
    unsafe fn zero_doubles() -> Self::Doubles;
    unsafe fn subtract(a: Self::Doubles, b: Self::Doubles) -> Self::Doubles;
    unsafe fn add(a: Self::Doubles, b: Self::Doubles) -> Self::Doubles;
    unsafe fn multiply_add(sums: Self::Doubles, a: Self::Doubles, b: Self::Doubles) -> Self::Doubles;
    unsafe fn total(sums: Self::Doubles) -> f64;

    unsafe fn load_lanes(from: *const u8) -> Self::Lanes;
    unsafe fn store_lanes(to: *mut i32, lanes: Self::Lanes);
    unsafe fn load_quad(from: *const i8) -> Self::Quad;
    /// Adds to each lane the products of eight codes of its point with eight of the query. Codes have
    /// seven bits, so four products fit in 16 bits.
    unsafe fn add_dot8(scores: Self::Lanes, points: [Self::Lanes; 2], query: [Self::Quad; 2]) -> Self::Lanes;
    /// For each block and point, `lift` less twice the sum of what its `signs` look up in `tables`, which are as
    /// long. That sum equals `binary_sum`.
    unsafe fn look_up<const P: usize>(
        signs: [&[impl Signs]; P],
        tables: &[[Line; 2]],
        lift: i32,
    ) -> [[i32; BLOCK]; P];
    /// Adds to each lane the products of its two i16 with the two in `words`.
    unsafe fn add_dot2(sums: Self::Lanes, values: Self::Lanes, words: Self::Quad) -> Self::Lanes;
    /// Bit `i` is set if lane `i` is at least `threshold`.
    unsafe fn at_least(scores: Self::Lanes, threshold: i32) -> u32;
    /// False only if no lane reaches the threshold of its query. Worth overriding where masks are dear.
    #[inline(always)]
    unsafe fn may_pass<const P: usize, const Q: usize>(
        _scores: [[Self::Lanes; P]; Q],
        _thresholds: [i32; Q],
    ) -> bool {
        true
    }
}
