//! The layout of PCA codes in memory: blocks of 16 points, interleaved so that one load serves them all.

/// Points in a block.
pub const BLOCK: usize = 16;

/// One cache line of a block.
///
/// A block holds 16 points of `width` codes from 0 to 127. Its first line has a 32-bit bias for each
/// point, and each further line has the next four codes of every point.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [u8; 64]);

/// Lines in a block whose points have `width` codes.
pub const fn block_lines(width: usize) -> usize {
    1 + width / 4
}

/// Queries for the block filter: `width` codes in -64..=63 and a threshold for each.
#[derive(Clone, Copy)]
pub struct Probes<'a> {
    pub codes: &'a [i8],
    pub thresholds: &'a [i32],
    pub width: usize,
}

impl<'a> Probes<'a> {
    #[inline]
    pub fn code(self, query: u32) -> &'a [i8] {
        &self.codes[query as usize * self.width..][..self.width]
    }
}
