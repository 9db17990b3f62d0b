//! AVX-512 with VNNI. CPUs that lack VNNI use AVX2. The safety contract is that of [`Simd`].
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use super::avx2::{self, Avx2};
use super::binary::{BYTE_LINES, Signs};
use super::block::{BLOCK, Line};
use super::entry_points::entry_points;
use super::simd::Simd;
use crate::{Element, Scalar};

pub(super) fn detected() -> bool {
    avx2::detected()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vnni")
}

struct Avx512;

entry_points!(Avx512, tile = (2, 8), "avx2,fma,popcnt,avx512f,avx512bw,avx512vl,avx512vnni");

#[inline(always)]
unsafe fn fold(sums: __m512i) -> __m256i {
    _mm256_add_epi32(_mm512_castsi512_si256(sums), _mm512_extracti64x4_epi64::<1>(sums))
}

/// Hides a constant from the compiler, which would turn two shuffles by constants into nine others.
#[inline]
#[target_feature(enable = "avx512f")]
unsafe fn opaque(mut value: __m512i) -> __m512i {
    std::arch::asm!("/* {0} */", inout(zmm_reg) value, options(pure, nomem, nostack, preserves_flags));
    value
}

impl Simd for Avx512 {
    type Words = __m512i;
    type Sums = __m512i;
    type Doubles = __m512d;
    type Lanes = __m512i;
    type Quad = __m512i;

    const WORDS: usize = 32;
    const DOUBLES: usize = 8;

    #[inline(always)]
    unsafe fn load_words(from: *const i16) -> __m512i {
        _mm512_loadu_si512(from.cast())
    }

    #[inline(always)]
    unsafe fn widen<B: Scalar>(from: *const B) -> __m512i {
        let bytes = _mm256_loadu_si256(from.cast());
        if B::ELEMENT == Element::I8 { _mm512_cvtepi8_epi16(bytes) } else { _mm512_cvtepu8_epi16(bytes) }
    }

    #[inline(always)]
    unsafe fn subtract_words(a: __m512i, b: __m512i) -> __m512i {
        _mm512_sub_epi16(a, b)
    }

    #[inline(always)]
    unsafe fn zero_sums() -> __m512i {
        _mm512_setzero_si512()
    }

    #[inline(always)]
    unsafe fn add_products(sums: __m512i, a: __m512i, b: __m512i) -> __m512i {
        _mm512_dpwssd_epi32(sums, a, b)
    }

    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [__m512i; 4]) -> [i32; 4] {
        Avx2::totals([fold(a), fold(b), fold(c), fold(d)])
    }

    #[inline(always)]
    unsafe fn load_floats(from: *const f32) -> __m512d {
        _mm512_cvtps_pd(_mm256_loadu_ps(from))
    }

    #[inline(always)]
    unsafe fn zero_doubles() -> __m512d {
        _mm512_setzero_pd()
    }

    #[inline(always)]
    unsafe fn subtract(a: __m512d, b: __m512d) -> __m512d {
        _mm512_sub_pd(a, b)
    }

    #[inline(always)]
    unsafe fn add(a: __m512d, b: __m512d) -> __m512d {
        _mm512_add_pd(a, b)
    }

    #[inline(always)]
    unsafe fn multiply_add(sums: __m512d, a: __m512d, b: __m512d) -> __m512d {
        _mm512_fmadd_pd(a, b, sums)
    }

    #[inline(always)]
    unsafe fn total(sums: __m512d) -> f64 {
        _mm512_reduce_add_pd(sums)
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const u8) -> __m512i {
        _mm512_loadu_si512(from.cast())
    }

    #[inline(always)]
    unsafe fn store_lanes(to: *mut i32, lanes: __m512i) {
        _mm512_storeu_si512(to.cast(), lanes);
    }

    #[inline(always)]
    unsafe fn load_quad(from: *const i8) -> __m512i {
        _mm512_set1_epi32(from.cast::<i32>().read_unaligned())
    }

    #[inline(always)]
    unsafe fn add_dot8(scores: __m512i, points: [__m512i; 2], query: [__m512i; 2]) -> __m512i {
        _mm512_dpbusd_epi32(_mm512_dpbusd_epi32(scores, points[0], query[0]), points[1], query[1])
    }

    #[inline(always)]
    unsafe fn look_up<const P: usize>(
        signs: [&[impl Signs]; P],
        tables: &[[Line; 2]],
        lift: i32,
    ) -> [[i32; BLOCK]; P] {
        // Together these bring the four quarters of each point side by side.
        let across = opaque(_mm512_setr_epi32(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15));
        let within = _mm512_set4_epi32(0x0f0b_0703, 0x0e0a_0602, 0x0d09_0501, 0x0c08_0400);
        let mut sums = [_mm512_set1_epi32(lift); P];
        for (chunk, tables) in tables.chunks(BYTE_LINES).enumerate() {
            let mut bytes = [_mm512_setzero_si512(); P];
            for (line, tables) in (chunk * BYTE_LINES..).zip(tables) {
                let [low, high]: [__m512i; 2] = std::mem::transmute(*tables);
                for (bytes, signs) in bytes.iter_mut().zip(signs) {
                    let [first, second]: [__m512i; 2] =
                        std::mem::transmute(signs.get_unchecked(line).halves());
                    let entries =
                        _mm512_add_epi8(_mm512_shuffle_epi8(low, first), _mm512_shuffle_epi8(high, second));
                    *bytes = _mm512_adds_epu8(*bytes, entries);
                }
            }
            for (sums, bytes) in sums.iter_mut().zip(bytes) {
                let by_point = _mm512_shuffle_epi8(_mm512_permutexvar_epi32(across, bytes), within);
                *sums = _mm512_dpbusd_epi32(*sums, by_point, _mm512_set1_epi8(-2));
            }
        }
        let mut out = [[0; BLOCK]; P];
        for (out, sums) in out.iter_mut().zip(sums) {
            Self::store_lanes(out.as_mut_ptr(), sums);
        }
        out
    }

    #[inline(always)]
    unsafe fn add_dot2(sums: __m512i, values: __m512i, words: __m512i) -> __m512i {
        Self::add_products(sums, values, words)
    }

    #[inline(always)]
    unsafe fn at_least(scores: __m512i, threshold: i32) -> u32 {
        _mm512_cmpge_epi32_mask(scores, _mm512_set1_epi32(threshold)).into()
    }
}
