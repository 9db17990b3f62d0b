//! NEON, as every 64-bit ARM CPU has it. The safety contract is that of [`Simd`].
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::aarch64::*;

use super::binary::{BYTE_LINES, Signs};
use super::block::{BLOCK, Line};
use super::entry_points::entry_points;
use super::simd::Simd;
use crate::{Element, Scalar};

struct Neon;

entry_points!(Neon, tile = (1, 4), "neon");

impl Simd for Neon {
    type Words = int16x8_t;
    type Sums = int32x4_t;
    type Doubles = float64x2_t;
    type Lanes = [int32x4_t; 4];
    type Quad = int8x16_t;

    const WORDS: usize = 8;
    const DOUBLES: usize = 2;

    #[inline(always)]
    unsafe fn load_words(from: *const i16) -> int16x8_t {
        vld1q_s16(from)
    }

    #[inline(always)]
    unsafe fn widen<B: Scalar>(from: *const B) -> int16x8_t {
        if B::ELEMENT == Element::I8 {
            vmovl_s8(vld1_s8(from.cast()))
        } else {
            vreinterpretq_s16_u16(vmovl_u8(vld1_u8(from.cast())))
        }
    }

    #[inline(always)]
    unsafe fn subtract_words(a: int16x8_t, b: int16x8_t) -> int16x8_t {
        vsubq_s16(a, b)
    }

    #[inline(always)]
    unsafe fn zero_sums() -> int32x4_t {
        vdupq_n_s32(0)
    }

    #[inline(always)]
    unsafe fn add_products(sums: int32x4_t, a: int16x8_t, b: int16x8_t) -> int32x4_t {
        vmlal_high_s16(vmlal_s16(sums, vget_low_s16(a), vget_low_s16(b)), a, b)
    }

    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [int32x4_t; 4]) -> [i32; 4] {
        let mut totals = [0; 4];
        vst1q_s32(totals.as_mut_ptr(), vpaddq_s32(vpaddq_s32(a, b), vpaddq_s32(c, d)));
        totals
    }

    #[inline(always)]
    unsafe fn load_floats(from: *const f32) -> float64x2_t {
        vcvt_f64_f32(vld1_f32(from))
    }

    #[inline(always)]
    unsafe fn zero_doubles() -> float64x2_t {
        vdupq_n_f64(0.0)
    }

    #[inline(always)]
    unsafe fn subtract(a: float64x2_t, b: float64x2_t) -> float64x2_t {
        vsubq_f64(a, b)
    }

    #[inline(always)]
    unsafe fn add(a: float64x2_t, b: float64x2_t) -> float64x2_t {
        vaddq_f64(a, b)
    }

    #[inline(always)]
    unsafe fn multiply_add(sums: float64x2_t, a: float64x2_t, b: float64x2_t) -> float64x2_t {
        vfmaq_f64(sums, a, b)
    }

    #[inline(always)]
    unsafe fn total(sums: float64x2_t) -> f64 {
        vaddvq_f64(sums)
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const u8) -> [int32x4_t; 4] {
        from.cast::<[int32x4_t; 4]>().read_unaligned()
    }

    #[inline(always)]
    unsafe fn store_lanes(to: *mut i32, lanes: [int32x4_t; 4]) {
        to.cast::<[int32x4_t; 4]>().write_unaligned(lanes);
    }

    #[inline(always)]
    unsafe fn load_quad(from: *const i8) -> int8x16_t {
        vreinterpretq_s8_s32(vdupq_n_s32(from.cast::<i32>().read_unaligned()))
    }

    #[inline(always)]
    unsafe fn add_dot8(
        mut scores: [int32x4_t; 4],
        points: [[int32x4_t; 4]; 2],
        query: [int8x16_t; 2],
    ) -> [int32x4_t; 4] {
        for part in 0..4 {
            let (a, b) = (vreinterpretq_s8_s32(points[0][part]), vreinterpretq_s8_s32(points[1][part]));
            let low = vmull_s8(vget_low_s8(a), vget_low_s8(query[0]));
            let low = vmlal_s8(low, vget_low_s8(b), vget_low_s8(query[1]));
            let high = vmlal_high_s8(vmull_high_s8(a, query[0]), b, query[1]);
            scores[part] = vpadalq_s16(scores[part], vpaddq_s16(low, high));
        }
        scores
    }

    #[inline(always)]
    unsafe fn look_up<const P: usize>(
        signs: [&[impl Signs]; P],
        tables: &[[Line; 2]],
        lift: i32,
    ) -> [[i32; BLOCK]; P] {
        signs.map(|signs| {
            let mut sums = [vdupq_n_u16(0); 2];
            for (signs, tables) in signs.chunks(BYTE_LINES).zip(tables.chunks(BYTE_LINES)) {
                for at in [0, 16, 32, 48] {
                    let mut bytes = vdupq_n_u8(0);
                    for ([first, second], [low, high]) in signs.iter().map(Signs::halves).zip(tables) {
                        let entries = vaddq_u8(
                            vqtbl1q_u8(vld1q_u8(low.0.as_ptr().add(at)), vld1q_u8(first.0.as_ptr().add(at))),
                            vqtbl1q_u8(
                                vld1q_u8(high.0.as_ptr().add(at)),
                                vld1q_u8(second.0.as_ptr().add(at)),
                            ),
                        );
                        bytes = vqaddq_u8(bytes, entries);
                    }
                    sums = [vaddw_u8(sums[0], vget_low_u8(bytes)), vaddw_high_u8(sums[1], bytes)];
                }
            }
            let mut words = [0; BLOCK];
            vst1q_u16_x2(words.as_mut_ptr(), uint16x8x2_t(sums[0], sums[1]));
            words.map(|sum| lift.wrapping_sub(2 * i32::from(sum)))
        })
    }

    #[inline(always)]
    unsafe fn add_dot2(mut sums: [int32x4_t; 4], values: [int32x4_t; 4], words: int8x16_t) -> [int32x4_t; 4] {
        let words = vreinterpretq_s16_s8(words);
        for part in 0..4 {
            let values = vreinterpretq_s16_s32(values[part]);
            let low = vmull_s16(vget_low_s16(values), vget_low_s16(words));
            sums[part] = vaddq_s32(sums[part], vpaddq_s32(low, vmull_high_s16(values, words)));
        }
        sums
    }

    #[inline(always)]
    unsafe fn at_least(scores: [int32x4_t; 4], threshold: i32) -> u32 {
        let bits = vld1q_u32([1, 2, 4, 8].as_ptr());
        let mut mask = 0;
        for (part, lanes) in scores.into_iter().enumerate() {
            mask |= vaddvq_u32(vandq_u32(vcgeq_s32(lanes, vdupq_n_s32(threshold)), bits)) << (4 * part);
        }
        mask
    }
}
