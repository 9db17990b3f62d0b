//! AVX2 with FMA. The safety contract is that of [`Simd`].
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use super::binary::{BYTE_LINES, Signs};
use super::block::{BLOCK, Line};
use super::entry_points::entry_points;
use super::simd::Simd;
use crate::{Element, Scalar};

pub(super) fn detected() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") && is_x86_feature_detected!("popcnt")
}

pub(super) struct Avx2;

entry_points!(Avx2, tile = (1, 4), "avx2,fma,popcnt");

impl Simd for Avx2 {
    type Words = __m256i;
    type Sums = __m256i;
    type Doubles = __m256d;
    type Lanes = [__m256i; 2];
    type Quad = __m256i;

    const WORDS: usize = 16;
    const DOUBLES: usize = 4;

    #[inline(always)]
    unsafe fn load_words(from: *const i16) -> __m256i {
        _mm256_loadu_si256(from.cast())
    }

    #[inline(always)]
    unsafe fn widen<B: Scalar>(from: *const B) -> __m256i {
        let bytes = _mm_loadu_si128(from.cast());
        if B::ELEMENT == Element::I8 { _mm256_cvtepi8_epi16(bytes) } else { _mm256_cvtepu8_epi16(bytes) }
    }

    #[inline(always)]
    unsafe fn subtract_words(a: __m256i, b: __m256i) -> __m256i {
        _mm256_sub_epi16(a, b)
    }

    #[inline(always)]
    unsafe fn zero_sums() -> __m256i {
        _mm256_setzero_si256()
    }

    #[inline(always)]
    unsafe fn add_products(sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
        _mm256_add_epi32(sums, _mm256_madd_epi16(a, b))
    }

    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [__m256i; 4]) -> [i32; 4] {
        let ab = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
        let cd = _mm256_add_epi32(_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
        let all = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
        bytemuck::cast(_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all)))
    }

    #[inline(always)]
    unsafe fn load_floats(from: *const f32) -> __m256d {
        _mm256_cvtps_pd(_mm_loadu_ps(from))
    }

    #[inline(always)]
    unsafe fn zero_doubles() -> __m256d {
        _mm256_setzero_pd()
    }

    #[inline(always)]
    unsafe fn subtract(a: __m256d, b: __m256d) -> __m256d {
        _mm256_sub_pd(a, b)
    }

    #[inline(always)]
    unsafe fn add(a: __m256d, b: __m256d) -> __m256d {
        _mm256_add_pd(a, b)
    }

    #[inline(always)]
    unsafe fn multiply_add(sums: __m256d, a: __m256d, b: __m256d) -> __m256d {
        _mm256_fmadd_pd(a, b, sums)
    }

    #[inline(always)]
    unsafe fn total(sums: __m256d) -> f64 {
        let [a, b, c, d]: [f64; 4] = bytemuck::cast(sums);
        (a + c) + (b + d)
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const u8) -> [__m256i; 2] {
        [_mm256_loadu_si256(from.cast()), _mm256_loadu_si256(from.add(32).cast())]
    }

    #[inline(always)]
    unsafe fn store_lanes(to: *mut i32, lanes: [__m256i; 2]) {
        to.cast::<[__m256i; 2]>().write_unaligned(lanes);
    }

    #[inline(always)]
    unsafe fn load_quad(from: *const i8) -> __m256i {
        _mm256_set1_epi32(from.cast::<i32>().read_unaligned())
    }

    #[inline(always)]
    unsafe fn add_dot8(
        mut scores: [__m256i; 2],
        points: [[__m256i; 2]; 2],
        query: [__m256i; 2],
    ) -> [__m256i; 2] {
        for half in 0..2 {
            let first = _mm256_maddubs_epi16(points[0][half], query[0]);
            let both = _mm256_add_epi16(first, _mm256_maddubs_epi16(points[1][half], query[1]));
            scores[half] = Self::add_products(scores[half], both, _mm256_set1_epi16(1));
        }
        scores
    }

    #[inline(always)]
    unsafe fn look_up<const P: usize>(
        signs: [&[impl Signs]; P],
        tables: &[[Line; 2]],
        lift: i32,
    ) -> [[i32; BLOCK]; P] {
        let (zeros, minus_two) = ([_mm256_setzero_si256(); 2], _mm256_set1_epi8(-2));
        let mut words = [zeros[0]; P];
        for (chunk, tables) in tables.chunks(BYTE_LINES).enumerate() {
            let mut bytes = [zeros; P];
            for (line, tables) in (chunk * BYTE_LINES..).zip(tables) {
                let [low, high]: [[__m256i; 2]; 2] = bytemuck::cast(*tables);
                for (bytes, signs) in bytes.iter_mut().zip(signs) {
                    let [first, second]: [[__m256i; 2]; 2] =
                        bytemuck::cast(signs.get_unchecked(line).halves());
                    for half in 0..2 {
                        let entries = _mm256_add_epi8(
                            _mm256_shuffle_epi8(low[half], first[half]),
                            _mm256_shuffle_epi8(high[half], second[half]),
                        );
                        bytes[half] = _mm256_adds_epu8(bytes[half], entries);
                    }
                }
            }
            for (words, [a, b]) in words.iter_mut().zip(bytes) {
                // Each half of these has two quarters added up, for the first and for the last eight points.
                let first = _mm256_maddubs_epi16(_mm256_unpacklo_epi8(a, b), minus_two);
                let last = _mm256_maddubs_epi16(_mm256_unpackhi_epi8(a, b), minus_two);
                let crossed = _mm256_permute2x128_si256::<0x21>(first, last);
                *words = _mm256_add_epi16(
                    *words,
                    _mm256_add_epi16(crossed, _mm256_blend_epi32::<0xf0>(first, last)),
                );
            }
        }
        let mut sums = [[0; BLOCK]; P];
        for (sums, words) in sums.iter_mut().zip(words) {
            let (first, last) = (_mm256_castsi256_si128(words), _mm256_extracti128_si256::<1>(words));
            let (first, last, lift) =
                (_mm256_cvtepi16_epi32(first), _mm256_cvtepi16_epi32(last), _mm256_set1_epi32(lift));
            *sums = bytemuck::cast([_mm256_add_epi32(lift, first), _mm256_add_epi32(lift, last)]);
        }
        sums
    }

    #[inline(always)]
    unsafe fn add_dot2(sums: [__m256i; 2], values: [__m256i; 2], words: __m256i) -> [__m256i; 2] {
        [Self::add_products(sums[0], values[0], words), Self::add_products(sums[1], values[1], words)]
    }

    #[inline(always)]
    unsafe fn at_least([low, high]: [__m256i; 2], threshold: i32) -> u32 {
        let threshold = _mm256_set1_epi32(threshold);
        let low = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(threshold, low)));
        let high = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(threshold, high)));
        (low | high << 8) as u32 ^ 0xffff
    }

    #[inline(always)]
    unsafe fn may_pass<const P: usize, const Q: usize>(
        scores: [[[__m256i; 2]; P]; Q],
        thresholds: [i32; Q],
    ) -> bool {
        let mut all_below = _mm256_set1_epi32(-1);
        for (scores, threshold) in scores.into_iter().zip(thresholds) {
            for [low, high] in scores {
                let below = _mm256_cmpgt_epi32(_mm256_set1_epi32(threshold), _mm256_max_epi32(low, high));
                all_below = _mm256_and_si256(all_below, below);
            }
        }
        _mm256_movemask_epi8(all_below) != -1
    }
}
