//! Helps the compiler with plain code that treats an array as the lanes of a vector.

use super::block::BLOCK;

/// Keeps the compiler from running several turns of the loop around it side by side. With AVX-512 it would do that
/// with gathers and scatters, which are many times slower. It emits no instruction.
#[inline(always)]
pub fn one_turn_at_a_time() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it is empty.
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Goes between work on all `lanes` alike and work across them, such as their sum. The compiler would otherwise
/// split the first into the pieces that the second takes.
#[inline(always)]
pub fn whole_vectors<T, const N: usize>(lanes: [T; N]) -> [T; N] {
    std::hint::black_box(lanes)
}

/// Bit `i` is set if lane `i` exceeds `limit`.
#[inline(always)]
pub fn above(lanes: &[i32; BLOCK], limit: i32) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        let ([a, b, c, d], limit): ([__m128i; 4], _) = (bytemuck::cast(*lanes), _mm_set1_epi32(limit));
        let first = _mm_packs_epi32(_mm_cmpgt_epi32(a, limit), _mm_cmpgt_epi32(b, limit));
        let last = _mm_packs_epi32(_mm_cmpgt_epi32(c, limit), _mm_cmpgt_epi32(d, limit));
        _mm_movemask_epi8(_mm_packs_epi16(first, last)) as u32
    }
    #[cfg(not(target_arch = "x86_64"))]
    (0..BLOCK).map(|lane| u32::from(lanes[lane] > limit) << lane).sum()
}
