//! Picks the instruction set, and puts safe, bounds-checked functions in front of its kernels.

use std::sync::LazyLock;

use super::binary::{BinaryProbe, BinaryProbes, Lagging, Listed, MOST_BINARY_CODES, MOST_LAGGING};
use super::block::{BLOCK, Line, Probes, block_lines};
#[cfg(target_arch = "aarch64")]
use super::neon;
use super::portable;
use super::report::{Hit, Scored};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::{Error, Neighbor, Result, Row, Scalar};

/// The environment variable that forces a kernel.
pub const KERNEL_VARIABLE: &str = "RANGEANN_KERNEL";

/// What to add up over the coordinates of two vectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sum {
    SquaredDifferences,
    Products,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

/// The kernels of one instruction set. Holding one proves that this CPU can run them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernels(Level);

/// Every instruction set that this CPU has, the fastest last.
pub fn available() -> Vec<Kernels> {
    let levels = [
        (Level::Portable, true),
        #[cfg(target_arch = "x86_64")]
        (Level::Avx2, avx2::detected()),
        #[cfg(target_arch = "x86_64")]
        (Level::Avx512, avx512::detected()),
        #[cfg(target_arch = "aarch64")]
        (Level::Neon, std::arch::is_aarch64_feature_detected!("neon")),
    ];
    levels.into_iter().filter(|&(_, present)| present).map(|(level, _)| Kernels(level)).collect()
}

static CHOSEN: LazyLock<Result<Kernels, String>> = LazyLock::new(|| {
    let all = available();
    let wanted = std::env::var_os(KERNEL_VARIABLE).unwrap_or_default();
    all.iter().copied().rfind(|kernels| wanted.is_empty() || wanted == kernels.name()).ok_or_else(|| {
        let names: Vec<_> = all.iter().map(|kernels| kernels.name()).collect();
        format!("{KERNEL_VARIABLE} is {wanted:?}, but this CPU offers: {}", names.join(", "))
    })
});

/// The kernels in use, or an error if the environment forces ones that cannot run here.
pub fn checked() -> Result<Kernels> {
    CHOSEN.clone().map_err(Error::Invalid)
}

/// The kernels in use. Entry points call [`checked`] first, so the fallback here is never silent.
pub fn active() -> Kernels {
    *CHOSEN.as_ref().unwrap_or(&Kernels(Level::Portable))
}

macro_rules! dispatch {
    ($kernels:expr, $name:ident $(::<$($generic:tt),*>)? ($($argument:expr),*)) => {
        // SAFETY: a `Kernels` exists only for an instruction set that was detected, and the caller
        // has just asserted the lengths that the kernel's documentation asks for.
        unsafe {
            match $kernels.0 {
                Level::Portable => portable::$name$(::<$($generic),*>)?($($argument),*),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => avx2::$name$(::<$($generic),*>)?($($argument),*),
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => avx512::$name$(::<$($generic),*>)?($($argument),*),
                #[cfg(target_arch = "aarch64")]
                Level::Neon => neon::$name$(::<$($generic),*>)?($($argument),*),
            }
        }
    };
}

impl Kernels {
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Level::Neon => "neon",
        }
    }

    /// Sums `query` against the byte rows named by `ids`, modulo 2^32. Rows are as long as the query,
    /// whose values must lie within 16,383 of zero.
    #[inline]
    pub fn byte_sums<B: Scalar>(self, sum: Sum, query: &[i16], rows: &[B], ids: &[u32], out: &mut [i32]) {
        assert!(B::ELEMENT.is_byte() && ids.len() == out.len());
        match sum {
            Sum::SquaredDifferences => dispatch!(self, byte_sums::<B, true>(query, rows, ids, out)),
            Sum::Products => dispatch!(self, byte_sums::<B, false>(query, rows, ids, out)),
        }
    }

    /// In f64 and in no particular order: the sum of squared differences, or `query . row` and `row . row`.
    #[inline]
    pub fn float_sums(self, sum: Sum, query: &[f64], row: Row<'_>) -> (f64, f64) {
        assert_eq!(query.len(), row.count());
        if let Row::F64(row) = row {
            return self.sums_of(sum, query, row);
        }
        let mut totals = (0.0, 0.0);
        row.in_floats(|first, floats| {
            let own = self.sums_of(sum, &query[first..first + floats.len()], floats);
            totals = (totals.0 + own.0, totals.1 + own.1);
        });
        totals
    }

    /// `row` is of f32 or f64, and as long as `query`.
    #[inline]
    fn sums_of<T: Scalar>(self, sum: Sum, query: &[f64], row: &[T]) -> (f64, f64) {
        match sum {
            Sum::SquaredDifferences => dispatch!(self, float_sums::<T, true>(query, row)),
            Sum::Products => dispatch!(self, float_sums::<T, false>(query, row)),
        }
    }

    /// Writes each point's score: its bias plus its product with `query`, whose codes lie in -64..=63.
    #[inline]
    pub fn score_blocks(self, blocks: &[Line], query: &[i8], out: &mut [i32]) {
        assert!(
            query.len().is_multiple_of(8) && blocks.len() * BLOCK == out.len() * block_lines(query.len())
        );
        assert!(out.len().is_multiple_of(BLOCK));
        dispatch!(self, score_blocks(blocks, query, out));
    }

    /// As [`score_blocks`](Self::score_blocks) for each query in `ids`, one after another. Each has `width` codes.
    #[inline]
    pub fn score_many(self, blocks: &[Line], (codes, width): (&[i8], usize), ids: &[u32], out: &mut [i32]) {
        assert!(
            width.is_multiple_of(8) && out.len() == ids.len() * (blocks.len() / block_lines(width) * BLOCK)
        );
        dispatch!(self, score_many(blocks, (codes, width), ids, out));
    }

    /// As [`score_blocks`](Self::score_blocks), for the blocks that `ids` name.
    #[inline]
    pub fn score_listed(self, blocks: &[Line], ids: &[u32], query: &[i8], out: &mut [i32]) {
        assert!(query.len().is_multiple_of(8) && out.len() == ids.len() * BLOCK);
        dispatch!(self, score_listed(blocks, ids, query, out));
    }

    /// Appends the places of the scores that reach `least`. Scores come in whole blocks.
    #[inline]
    pub fn at_least(self, scores: &[i32], least: i32, places: &mut Vec<u32>) {
        assert!(scores.len().is_multiple_of(BLOCK));
        dispatch!(self, at_least(scores, least, places));
    }

    /// The place of the first greatest score, or 0 if there is none. Scores come in whole blocks.
    #[inline]
    pub fn best(self, scores: &[i32]) -> usize {
        assert!(scores.len().is_multiple_of(BLOCK));
        dispatch!(self, best(scores))
    }

    /// Inserts each of `keys` into the sorted `list`, whose last entry drops out. For short lists.
    #[inline]
    pub fn insert_sorted(self, list: &mut [Neighbor], keys: &[Neighbor]) {
        dispatch!(self, insert_sorted(list, keys));
    }

    /// Runs plain loops with this instruction set. Only code that is inlined into `work` gains from it,
    /// so mark the closure `#[inline(always)]`. Results are the same on every CPU.
    #[inline]
    pub fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        dispatch!(self, vectorised(work))
    }

    /// Appends a hit wherever a point's score reaches the threshold of one of the queries in `ids`.
    #[inline]
    pub fn filter_blocks(self, blocks: &[Line], probes: Probes<'_>, ids: &[u32], hits: &mut Vec<Hit>) {
        assert!(probes.width.is_multiple_of(8));
        dispatch!(self, filter_blocks(blocks, probes, ids, hits));
    }

    /// As [`filter_blocks`](Self::filter_blocks), with each point apart and its score kept.
    #[inline]
    pub fn list_scores(self, blocks: &[Line], probes: Probes<'_>, ids: &[u32], scored: &mut Vec<Scored>) {
        assert!(probes.width.is_multiple_of(8));
        dispatch!(self, filter_blocks(blocks, probes, ids, scored));
    }

    /// Appends a hit wherever a point's estimate reaches the threshold of one of `probes`.
    /// Meanwhile it starts loading `upcoming`, a little at a time.
    #[inline]
    pub fn filter_binary(
        self,
        blocks: &[Line],
        probes: BinaryProbes<'_>,
        upcoming: &[Line],
        hits: &mut Vec<Hit>,
    ) {
        assert!(probes.width <= MOST_BINARY_CODES);
        dispatch!(self, filter_binary(blocks, probes, upcoming, hits));
    }

    /// As [`filter_binary`](Self::filter_binary), where each probe reads only some blocks. Gives how many were read.
    #[inline]
    pub fn filter_lagging(self, run: Lagging<'_>, probes: BinaryProbes<'_>, hits: &mut Vec<Hit>) -> usize {
        assert!(probes.width <= MOST_BINARY_CODES && probes.queries.len() <= MOST_LAGGING);
        dispatch!(self, filter_lagging(run, probes, hits))
    }

    /// As [`filter_binary`](Self::filter_binary), for one query and the blocks that are `listed`.
    #[inline]
    pub fn filter_listed(
        self,
        blocks: &[Line],
        listed: &[Listed],
        probe: &BinaryProbe<'_>,
        hits: &mut Vec<Hit>,
    ) {
        dispatch!(self, filter_listed(blocks, listed, probe, hits));
    }

    /// Multiplies each of `rows` by a matrix with `dim` columns, an even number, modulo 2^32. The matrix comes 16
    /// rows at a time, with a line for each two columns.
    #[inline]
    pub fn project(self, matrix: &[Line], dim: usize, rows: &[i16], out: &mut [i32]) {
        assert!(dim.is_multiple_of(2) && rows.len().is_multiple_of(dim));
        assert_eq!(out.len(), rows.len() / dim * (matrix.len() / (dim / 2) * BLOCK));
        dispatch!(self, project(matrix, dim, rows, out));
    }
}
