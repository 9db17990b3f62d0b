//! Hints that make the CPU start loading memory.
//!
//! On some CPUs a long burst of hints gains nothing, so kernels also spread them through their work.

/// Starts loading every cache line of `data` into the first-level cache.
#[inline(always)]
pub fn prefetch<T>(data: &[T]) {
    prefetch_lines::<T, true>(data);
}

/// As [`prefetch`], into the second-level cache. That can wait for many more lines at once, which pays
/// in a burst of scattered loads.
#[inline(always)]
pub fn prefetch_scattered<T>(data: &[T]) {
    prefetch_lines::<T, false>(data);
}

#[inline(always)]
fn prefetch_lines<T, const FIRST_LEVEL: bool>(data: &[T]) {
    let start = data.as_ptr().cast::<u8>();
    let bytes = size_of_val(data) + if align_of::<T>() < 64 { start as usize % 64 } else { 0 };
    // A loop would cost more than the two lines of a short row.
    if (65..=128).contains(&bytes) {
        prefetch_line::<FIRST_LEVEL>(start);
        prefetch_line::<FIRST_LEVEL>(start.wrapping_add(64));
    } else {
        (0..bytes.div_ceil(64)).for_each(|line| prefetch_line::<FIRST_LEVEL>(start.wrapping_add(64 * line)));
    }
}

#[inline(always)]
fn prefetch_line<const FIRST_LEVEL: bool>(line: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        if FIRST_LEVEL {
            _mm_prefetch(line.cast(), _MM_HINT_T0);
        } else {
            _mm_prefetch(line.cast(), _MM_HINT_T1);
        }
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch is a hint that never faults.
    unsafe {
        if FIRST_LEVEL {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
        } else {
            std::arch::asm!("prfm pldl2keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
        }
    }
    let _ = line;
}
