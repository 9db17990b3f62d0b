//! Plain arrays, for any CPU. The safety contract is that of [`Simd`].
#![allow(unsafe_op_in_unsafe_fn)]

use std::array::from_fn;

use super::binary::{BYTE_LINES, Signs};
use super::block::{BLOCK, Line};
use super::entry_points::entry_points;
use super::simd::Simd;
use crate::{Element, Scalar};

struct Portable;

entry_points!(Portable, tile = (1, 2));

impl Simd for Portable {
    type Words = [i16; 8];
    type Sums = [i32; 4];
    type Doubles = [f64; 2];
    type Lanes = [i32; 16];
    type Quad = [i8; 4];

    const WORDS: usize = 8;
    const DOUBLES: usize = 2;

    #[inline(always)]
    unsafe fn load_words(from: *const i16) -> [i16; 8] {
        from.cast::<[i16; 8]>().read()
    }

    #[inline(always)]
    unsafe fn widen<B: Scalar>(from: *const B) -> [i16; 8] {
        let bytes = from.cast::<[u8; 8]>().read();
        bytes.map(|byte| if B::ELEMENT == Element::I8 { i16::from(byte as i8) } else { i16::from(byte) })
    }

    #[inline(always)]
    unsafe fn subtract_words(a: [i16; 8], b: [i16; 8]) -> [i16; 8] {
        from_fn(|i| a[i].wrapping_sub(b[i]))
    }

    #[inline(always)]
    unsafe fn zero_sums() -> [i32; 4] {
        [0; 4]
    }

    #[inline(always)]
    unsafe fn add_products(sums: [i32; 4], a: [i16; 8], b: [i16; 8]) -> [i32; 4] {
        let product = |i: usize| i32::from(a[i]) * i32::from(b[i]);
        from_fn(|i| sums[i].wrapping_add(product(2 * i).wrapping_add(product(2 * i + 1))))
    }

    #[inline(always)]
    unsafe fn totals(sums: [[i32; 4]; 4]) -> [i32; 4] {
        sums.map(|lanes| lanes.into_iter().fold(0, i32::wrapping_add))
    }

    #[inline(always)]
    unsafe fn load_floats(from: *const f32) -> [f64; 2] {
        from.cast::<[f32; 2]>().read().map(f64::from)
    }

    #[inline(always)]
    unsafe fn zero_doubles() -> [f64; 2] {
        [0.0; 2]
    }

    #[inline(always)]
    unsafe fn subtract(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
        from_fn(|i| a[i] - b[i])
    }

    #[inline(always)]
    unsafe fn add(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
        from_fn(|i| a[i] + b[i])
    }

    #[inline(always)]
    unsafe fn multiply_add(sums: [f64; 2], a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
        from_fn(|i| sums[i] + a[i] * b[i])
    }

    #[inline(always)]
    unsafe fn total([a, b]: [f64; 2]) -> f64 {
        a + b
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const u8) -> [i32; 16] {
        from.cast::<[i32; 16]>().read_unaligned()
    }

    #[inline(always)]
    unsafe fn store_lanes(to: *mut i32, lanes: [i32; 16]) {
        to.cast::<[i32; 16]>().write(lanes);
    }

    #[inline(always)]
    unsafe fn load_quad(from: *const i8) -> [i8; 4] {
        from.cast::<[i8; 4]>().read()
    }

    #[inline(always)]
    unsafe fn add_dot8(scores: [i32; 16], points: [[i32; 16]; 2], query: [[i8; 4]; 2]) -> [i32; 16] {
        let dot = |lane: i32, quad: [i8; 4]| -> i32 {
            lane.to_ne_bytes().into_iter().zip(quad).map(|(x, q)| i32::from(x) * i32::from(q)).sum()
        };
        from_fn(|i| scores[i].wrapping_add(dot(points[0][i], query[0]) + dot(points[1][i], query[1])))
    }

    #[inline(always)]
    unsafe fn look_up<const P: usize>(
        signs: [&[impl Signs]; P],
        tables: &[[Line; 2]],
        lift: i32,
    ) -> [[i32; BLOCK]; P] {
        signs.map(|signs| {
            let mut sums = [0; BLOCK];
            for (signs, tables) in signs.chunks(BYTE_LINES).zip(tables.chunks(BYTE_LINES)) {
                let mut bytes = [0u8; 64];
                for ([first, second], [low, high]) in signs.iter().map(Signs::halves).zip(tables) {
                    for (at, byte) in bytes.iter_mut().enumerate() {
                        let entry = |table: &Line, indices: &Line| {
                            table.0[at / 16 * 16 + usize::from(indices.0[at] % 16)]
                        };
                        *byte = byte.saturating_add(entry(low, &first) + entry(high, &second));
                    }
                }
                bytes.iter().enumerate().for_each(|(at, &byte)| sums[at % BLOCK] += i32::from(byte));
            }
            sums.map(|sum| lift.wrapping_sub(2 * sum))
        })
    }

    #[inline(always)]
    unsafe fn add_dot2(sums: [i32; 16], values: [i32; 16], words: [i8; 4]) -> [i32; 16] {
        let (values, words): ([[i16; 2]; 16], [i16; 2]) = (bytemuck::cast(values), bytemuck::cast(words));
        let product = |i: usize, at: usize| i32::from(values[i][at]) * i32::from(words[at]);
        from_fn(|i| sums[i].wrapping_add(product(i, 0).wrapping_add(product(i, 1))))
    }

    #[inline(always)]
    unsafe fn at_least(scores: [i32; 16], threshold: i32) -> u32 {
        (0..16).map(|i| u32::from(scores[i] >= threshold) << i).sum()
    }
}
