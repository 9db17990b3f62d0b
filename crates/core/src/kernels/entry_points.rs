//! The thin wrappers that compile the generic kernels for one instruction set.

/// Instantiates the generic kernels for one instruction set. `tile` is how many blocks and queries
/// the filter keeps in registers.
macro_rules! entry_points {
    ($simd:ty, tile = ($blocks:literal, $queries:literal) $(, $features:literal)?) => {
        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn byte_sums<B: Scalar, const DIFFERENCES: bool>(
            query: &[i16], rows: &[B], ids: &[u32], out: &mut [i32],
        ) {
            super::generic::byte_sums::<$simd, B, DIFFERENCES>(query, rows, ids, out)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn float_sums<T: Scalar, const DIFFERENCES: bool>(query: &[f64], row: &[T]) -> (f64, f64) {
            super::generic::float_sums::<$simd, T, DIFFERENCES>(query, row)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn score_blocks(blocks: &[super::block::Line], query: &[i8], out: &mut [i32]) {
            super::generic::score_blocks::<$simd>(blocks, query, out)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn score_many(blocks: &[super::block::Line], codes: (&[i8], usize), ids: &[u32], out: &mut [i32]) {
            super::generic::score_many::<$simd, $blocks, $queries>(blocks, codes, ids, out)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn score_listed(blocks: &[super::block::Line], ids: &[u32], query: &[i8], out: &mut [i32]) {
            super::generic::score_listed::<$simd>(blocks, ids, query, out)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn at_least(scores: &[i32], least: i32, places: &mut Vec<u32>) {
            super::generic::at_least::<$simd>(scores, least, places)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn best(scores: &[i32]) -> usize {
            super::generic::best::<$simd>(scores)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn insert_sorted(list: &mut [crate::Neighbor], keys: &[crate::Neighbor]) {
            super::generic::insert_sorted(list, keys)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn vectorised<T>(work: impl FnOnce() -> T) -> T {
            work()
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn filter_blocks(
            blocks: &[super::block::Line], probes: super::block::Probes<'_>, ids: &[u32], hits: &mut Vec<impl super::report::Report>,
        ) {
            super::generic::filter_blocks::<$simd, $blocks, $queries>(blocks, probes, ids, hits)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn filter_binary(blocks: &[super::block::Line], probes: super::binary::BinaryProbes<'_>, upcoming: &[super::block::Line], hits: &mut Vec<super::report::Hit>) {
            super::fast_scan::filter_binary::<$simd>(blocks, probes, upcoming, hits)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn filter_lagging(run: super::binary::Lagging<'_>, probes: super::binary::BinaryProbes<'_>, hits: &mut Vec<super::report::Hit>) -> usize {
            super::fast_scan::filter_lagging::<$simd>(run, probes, hits)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn filter_listed(blocks: &[super::block::Line], listed: &[super::binary::Listed], probe: &super::binary::BinaryProbe<'_>, hits: &mut Vec<super::report::Hit>) {
            super::fast_scan::filter_listed::<$simd>(blocks, listed, probe, hits)
        }

        $(#[target_feature(enable = $features)])?
        pub(super) unsafe fn project(matrix: &[super::block::Line], dim: usize, rows: &[i16], out: &mut [i32]) {
            super::generic::project::<$simd, $blocks, 6>(matrix, dim, rows, out)
        }
    };
}
pub(super) use entry_points;
