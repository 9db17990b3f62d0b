//! SIMD kernels, chosen once at run time.
//!
//! `generic` writes each kernel once over the `Simd` trait, each instruction set implements that
//! trait, and `dispatch` calls the best one that the CPU has.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod binary;
mod bits;
mod block;
mod dispatch;
mod entry_points;
mod fast_scan;
mod generic;
mod lanes;
mod length;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod prefetch;
mod report;
mod simd;
#[cfg(test)]
mod tests;

pub use self::binary::{
    BinaryProbe, BinaryProbes, Lagging, Listed, MOST_LAGGING, binary_bit, binary_lines, binary_sum,
    binary_tables, halve, table_lines,
};
pub use self::bits::{differing_bits, near_hashes, pack_words};
pub use self::block::{BLOCK, Line, Probes, block_lines};
pub use self::dispatch::{KERNEL_VARIABLE, Kernels, Sum, active, available, checked};
pub use self::lanes::{above, one_turn_at_a_time, whole_vectors};
pub use self::length::squared_length;
pub use self::prefetch::{prefetch, prefetch_scattered};
pub use self::report::{Hit, Scored};
