//! One level of the IVF: the blocks of PCA codes of coarse centroids, of centroids, or of points.
//!
//! Each slot of one level is a parent in the next, so one routine serves all three.

use std::ops::Range;

use rangeann_core::Result;
use rangeann_core::kernels::{self, BLOCK, Line, block_lines};
use rangeann_core::pca::unpack_block;

use crate::file::{Buffer, Container};

/// The most values in a PCA code.
pub(crate) const MAX_WIDTH: usize = 512;

#[derive(Clone)]
pub(crate) struct Level {
    pub(crate) blocks: Buffer<Line>,
    /// Parent `p` has the blocks `starts[p]..starts[p + 1]`.
    pub(crate) starts: Buffer<u32>,
    pub(crate) width: usize,
}

/// Between two PCA codes.
#[inline(always)]
pub(super) fn squared_distance(a: &[i8], b: &[i8]) -> i32 {
    let differences = a.iter().zip(b).map(|(&a, &b)| i16::from(a) - i16::from(b));
    differences.map(|difference| i32::from(difference) * i32::from(difference)).sum()
}

/// The first block of each parent, given their sizes, and one past the last.
pub(super) fn starts(sizes: impl Iterator<Item = usize>) -> Vec<u32> {
    let ends = sizes.scan(0, |end, size| {
        *end += size.div_ceil(BLOCK) as u32;
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

impl Level {
    pub(crate) fn parents(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn slots(&self) -> usize {
        self.starts[self.parents()] as usize * BLOCK
    }

    #[inline]
    pub(crate) fn span(&self, parent: usize) -> Range<usize> {
        self.starts[parent] as usize..self.starts[parent + 1] as usize
    }

    #[inline]
    pub(crate) fn lines(&self, blocks: Range<usize>) -> &[Line] {
        &self.blocks[blocks.start * block_lines(self.width)..blocks.end * block_lines(self.width)]
    }

    /// Replaces `scores` with those of the slots in `blocks`.
    #[inline]
    pub(crate) fn score(&self, blocks: Range<usize>, code: &[i8], scores: &mut Vec<i32>) {
        scores.resize(blocks.len() * BLOCK, 0);
        kernels::active().score_blocks(self.lines(blocks), code, scores);
    }

    #[inline]
    pub(crate) fn scores_of(&self, block: usize, code: &[i8]) -> [i32; BLOCK] {
        let mut scores = [0; BLOCK];
        kernels::active().score_blocks(self.lines(block..block + 1), code, &mut scores);
        scores
    }

    #[inline]
    pub(crate) fn score_of(&self, slot: usize, code: &[i8]) -> i32 {
        self.scores_of(slot / BLOCK, code)[slot % BLOCK]
    }

    /// Fills `code` with that in `slot`, and gives its bias.
    #[inline]
    pub(super) fn unpack(&self, slot: usize, code: &mut [i8]) -> i32 {
        unpack_block(self.lines(slot / BLOCK..slot / BLOCK + 1), slot % BLOCK, code)
    }

    pub(crate) fn parent_of(&self, slot: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= slot / BLOCK) - 1
    }

    pub(super) fn read(
        file: &Container,
        name: &str,
        parents: usize,
        width: usize,
        has_blocks: bool,
    ) -> Result<Self> {
        let starts = file.array::<u32>(&format!("{name} starts"), parents + 1)?;
        if starts[0] != 0 || !starts.is_sorted() {
            return Err(file.damaged(format!("its {name} starts are out of order")));
        }
        let lines = if has_blocks { starts[parents] as usize * block_lines(width) } else { 0 };
        let blocks = file.array(&format!("{name} panels"), lines)?;
        Ok(Self { blocks, starts, width })
    }
}
