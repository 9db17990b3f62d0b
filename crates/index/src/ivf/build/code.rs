//! Chooses the PCA code from the spectrum of the data.

use rangeann_core::kernels::{binary_lines, block_lines};
use rangeann_core::pca::{Basis, Pca};
use rangeann_core::{Element, Metric, Result, Rows, sample_rows};

use crate::ivf::cells::CodeKind;
use crate::ivf::level::MAX_WIDTH;

/// The widest code that the points hold in full.
const WIDEST_IN_FULL: usize = 256;

/// Each width, and the share of the variance at which it is enough.
const ENOUGH: [(usize, f32); 6] = [(32, 0.97), (64, 0.9), (96, 0.9), (128, 0.8), (160, 0.8), (192, 0.75)];

/// A code that holds less of the variance than this rules out few points, and leads to the wrong cells.
const LEAST_VARIANCE: f32 = 0.7;

/// Where the code of all directions is at most twice as wide, a narrower one must hold this much. The wide one costs at
/// most twice as much for each cell, and needs a third of the cells on dict-text.
const LEAST_VARIANCE_OF_HALF: f32 = 0.85;

/// With fewer rows, a wide code takes longer to fit than it could save.
const LEAST_ROWS_FOR_WIDE: usize = 16_384;

/// The widest PCA code that keeps an index within 1.5 times its vectors and a degree-64 graph, and about
/// the bytes that it takes for each node.
pub(crate) fn widest_pca(element: Element, dim: usize) -> (usize, f64) {
    let code_bytes = if element.is_byte() { 0 } else { dim };
    // 16-bit floats get the code that f32 would, since their data needs it as much.
    let spare = ((dim * if element.is_byte() { 1 } else { 4 } + 256) / 2 - code_bytes) as f64;
    // A node has two slots and a share of the padding, each in a block, a binary block and the list of nodes.
    let bytes = |width| 2.15 * (4 * (block_lines(width) + binary_lines(width) + 1)) as f64 + 10.0;
    let widest =
        (32..=WIDEST_IN_FULL).step_by(16).take_while(|&width| bytes(width) <= spare).last().unwrap_or(32);
    (widest, bytes(widest.min(dim.next_multiple_of(8))))
}

/// The narrowest code that keeps most of the variance, within the memory that an index may take. Where the
/// spectrum is too flat for that, the code is of all directions, and the points keep one bit of each.
pub(crate) fn choose_pca(base: &dyn Rows, metric: Metric) -> Result<(Pca, CodeKind)> {
    let ((widest, _), sample) = (widest_pca(base.element(), base.dim()), sample_rows(base, 4096)?);
    let mut basis = Basis::fit(&sample, metric, widest);
    let enough =
        ENOUGH.into_iter().find(|&(width, kept)| width <= widest && basis.variance_kept(width) >= kept);
    let mut width = enough.map_or(widest, |(width, _)| width);
    let least = if base.dim() <= 2 * width { LEAST_VARIANCE_OF_HALF } else { LEAST_VARIANCE };
    let binary_only = basis.variance_kept(width) < least && base.count() >= LEAST_ROWS_FOR_WIDE;
    if binary_only {
        width = MAX_WIDTH;
        basis = Basis::spanning(&sample, metric, width);
    }
    Ok((
        Pca::new(&basis, width),
        CodeKind { binary_only, holds_most: basis.variance_kept(width) >= LEAST_VARIANCE, is_blank: false },
    ))
}
