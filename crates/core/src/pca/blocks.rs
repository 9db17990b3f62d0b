//! Packs PCA codes into the blocks that the kernels score.

use bytemuck::Zeroable;

use super::encoder::{Pca, Role};
use crate::Vectors;
use crate::kernels::{self, BLOCK, Line, block_lines};

/// The bias of the empty places in a block, below every threshold.
const EMPTY_BIAS: i32 = -(1 << 30);

/// The bias that makes a higher score mean a nearer point: the squared distance between two codes is
/// the query's offset less twice the score, or one more.
#[inline]
pub fn point_bias(code: &[i8]) -> i32 {
    -(code.iter().map(|&x| i32::from(x) * i32::from(x)).sum::<i32>() / 2)
}

/// The offset of a query, as in [`point_bias`], and the squared length of its code.
#[inline]
pub(super) fn query_sums(code: &[i8]) -> (i32, i32) {
    kernels::active().vectorised(
        #[inline(always)]
        || {
            let squares: i32 = code.iter().map(|&q| i32::from(q) * i32::from(q)).sum();
            (squares + 128 * code.iter().map(|&q| i32::from(q)).sum::<i32>(), squares)
        },
    )
}

/// Appends blocks that hold `points`, each a code with its bias.
pub fn pack_blocks<'a>(points: impl Iterator<Item = (&'a [i8], i32)>, width: usize, blocks: &mut Vec<Line>) {
    let lines = block_lines(width);
    for (index, (code, bias)) in points.enumerate() {
        if index % BLOCK == 0 {
            blocks.push(bytemuck::cast([EMPTY_BIAS; BLOCK]));
            blocks.resize(blocks.len() + lines - 1, Line::zeroed());
        }
        let (first, lane) = (blocks.len() - lines, index % BLOCK * 4);
        blocks[first].0[lane..lane + 4].copy_from_slice(&bias.to_ne_bytes());
        for (line, &quad) in blocks[first + 1..].iter_mut().zip(code.as_chunks::<4>().0) {
            // This adds 64 to each of four codes.
            let raised = bytemuck::cast::<_, u32>(quad) & 0x7f7f_7f7f ^ 0x4040_4040;
            line.0[lane..lane + 4].copy_from_slice(&raised.to_ne_bytes());
        }
    }
}

impl Pca {
    /// The blocks of `points`, and the largest error among those that do not always pass.
    pub fn blocks(&self, points: &Vectors<'_>) -> (Vec<Line>, f64) {
        let codes = self.encode(points, Role::Point);
        let ((biases, error), mut blocks) = (self.biases(&codes), Vec::new());
        pack_blocks(codes.codes.chunks_exact(self.width).zip(biases), self.width, &mut blocks);
        (blocks, error)
    }
}

/// Fills `code` from one `lane` of a block, and gives its bias.
#[inline]
pub fn unpack_block(block: &[Line], lane: usize, code: &mut [i8]) -> i32 {
    for (quad, line) in code.as_chunks_mut::<4>().0.iter_mut().zip(&block[1..]) {
        *quad = line.0.as_chunks::<4>().0[lane].map(|value| (value & 127) as i8 - 64);
    }
    i32::from_ne_bytes(block[0].0.as_chunks().0[lane])
}
