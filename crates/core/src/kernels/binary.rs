//! The layout of binary codes, which hold the sign of each value of a PCA code, and the tables that a
//! query scores them with.
//!
//! Four signs are an index into a table of 16 bytes, which one shuffle looks up for a whole block, as in
//! André, Kermarrec and Le Scouarnec's fast scan (2015).
//!
//! The entries are added up in bytes that stop at 255, which is quicker than widening each one. They count
//! against a point, so a sum that stops short lets more points pass and never fewer.

use super::block::{BLOCK, Line};

pub(super) const MOST_BINARY_CODES: usize = 1024;

/// Lines of signs whose entries are added up in bytes, with a sum for each quarter of a line.
pub(super) const BYTE_LINES: usize = 6;

/// Lines in a binary block, which has one bit for each code of a block.
///
/// Its first line has a [header](BinaryProbe::bias_and_factor) for each point. Then come the signs of the first
/// eight codes, a byte for each point, then those of the next eight.
pub const fn binary_lines(width: usize) -> usize {
    1 + width.div_ceil(32)
}

/// Lines in a query's tables. Each line of signs has two, for the low and the high halves of its bytes.
pub const fn table_lines(width: usize) -> usize {
    2 * width.div_ceil(32)
}

/// The line of a binary block, the byte and the bit that stand for one code of the point in `lane`.
pub const fn binary_bit(code: usize, lane: usize) -> (usize, usize, usize) {
    (1 + code / 32, code / 8 % 4 * BLOCK + lane, code % 8)
}

/// A line of a binary block, as it is stored or taken apart.
pub(super) trait Signs {
    /// The low and the high half of each byte.
    fn halves(&self) -> [Line; 2];

    /// The biases and the factors, if it is the first line.
    fn headers(&self) -> [[i32; BLOCK]; 2];
}

impl Signs for Line {
    #[inline(always)]
    fn halves(&self) -> [Line; 2] {
        let [mut low, mut high]: [[u32; BLOCK]; 2] = [bytemuck::cast(*self); 2];
        for (low, high) in low.iter_mut().zip(&mut high) {
            (*low, *high) = (*low & 0x0f0f_0f0f, *high >> 4 & 0x0f0f_0f0f);
        }
        bytemuck::cast([low, high])
    }

    #[inline(always)]
    fn headers(&self) -> [[i32; BLOCK]; 2] {
        let [mut biases, mut factors]: [[i32; BLOCK]; 2] = [bytemuck::cast(*self); 2];
        for (bias, factor) in biases.iter_mut().zip(&mut factors) {
            [*bias, *factor] = BinaryProbe::bias_and_factor(*bias);
        }
        [biases, factors]
    }
}

impl Signs for [Line; 2] {
    #[inline(always)]
    fn halves(&self) -> [Line; 2] {
        *self
    }

    #[inline(always)]
    fn headers(&self) -> [[i32; BLOCK]; 2] {
        bytemuck::cast(*self)
    }
}

/// A code as tables take it. Eight of these add up within a byte.
#[inline(always)]
pub const fn halve(code: i8) -> i8 {
    if code == -64 { -31 } else { code / 2 }
}

/// What a code, counted from -64, adds to a table from each of the four places.
static PARTS: [[[u8; 16]; 128]; 4] = {
    let (mut parts, mut at) = ([[[0; 16]; 128]; 4], 0);
    while at < 4 * 128 * 16 {
        let (place, code, index) = (at / (128 * 16), at / 16 % 128, at % 16);
        let half = halve(code as i8 - 64);
        if (index >> place & 1 == 1) != (half > 0) {
            parts[place][code][index] = half.unsigned_abs();
        }
        at += 1;
    }
    parts
};

/// Fills the tables of a query whose codes lie in -64..=63. An entry is the sum of the sizes of those
/// four halved codes whose signs differ from its index. Returns the sum of all the sizes.
#[inline]
pub fn binary_tables(code: &[i8], tables: &mut [Line]) -> i32 {
    let mut sizes = 0;
    for (at, quad) in code.as_chunks::<4>().0.iter().enumerate() {
        let part = |place: usize| u128::from_ne_bytes(PARTS[place][(quad[place] as u8 ^ 64) as usize % 128]);
        // No byte carries into the next.
        let table = (part(0) + part(1) + part(2) + part(3)).to_ne_bytes();
        tables[at / 8 * 2 + at % 2].0[at / 2 % 4 * 16..][..16].copy_from_slice(&table);
        sizes += i32::from(table[0] + table[15]);
    }
    sizes
}

/// The sum of the entries that the point in `lane` of a binary block has in the tables of `code`.
pub fn binary_sum(block: &[Line], lane: usize, code: &[i8]) -> i32 {
    let chunk_sum = |(chunk, codes): (usize, &[i8])| {
        let mut quarters = [0u8; 4];
        for (eight, codes) in (chunk * 4 * BYTE_LINES..).zip(codes.as_chunks::<8>().0) {
            // Each byte of these words stands for one code.
            const ONES: u64 = u64::from_ne_bytes([1; 8]);
            let (line, byte, _) = binary_bit(8 * eight, lane);
            let bits = (u64::from(block[line].0[byte]) * ONES) & 0x8040_2010_0804_0201;
            let codes = u64::from_le_bytes(bytemuck::cast(*codes));
            let (is_set, is_negative) = ((bits + 127 * ONES) >> 7 & ONES, codes >> 7 & ONES);
            let sizes = (codes ^ (255 * is_negative)) + is_negative;
            let halved = (sizes - (sizes >> 6 & ONES)) >> 1 & (31 * ONES);
            let sum = (halved & (255 * (is_set ^ is_negative ^ ONES))).wrapping_mul(ONES) >> 56;
            quarters[eight % 4] = quarters[eight % 4].saturating_add(sum as u8);
        }
        quarters.map(i32::from).iter().sum::<i32>()
    };
    code.chunks(32 * BYTE_LINES).enumerate().map(chunk_sum).sum()
}

/// A block to filter, and the threshold that holds there.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Listed {
    pub block: u32,
    pub threshold: i32,
}

/// The most probes of a [`Lagging`] run.
pub const MOST_LAGGING: usize = 64;

/// A run of blocks, of which a probe reads those whose lag is at most its spare.
#[derive(Clone, Copy)]
pub struct Lagging<'a> {
    pub blocks: &'a [Line],
    /// One for each block.
    pub lags: &'a [u32],
    /// One for each probe. The rest are ignored.
    pub spares: &'a [i32; MOST_LAGGING],
    /// What to start loading meanwhile.
    pub upcoming: &'a [Line],
}

/// A query for the binary filter.
#[derive(Clone, Copy)]
pub struct BinaryProbe<'a> {
    pub query: u32,
    /// From [`binary_tables`], for at most `MOST_BINARY_CODES`.
    pub tables: &'a [Line],
    pub lift: i32,
    pub threshold: i32,
}

impl BinaryProbe<'_> {
    /// The parts of a point's header, which is four times a bias and whose lowest byte is also a factor.
    #[inline(always)]
    pub fn bias_and_factor(header: i32) -> [i32; 2] {
        [header >> 2, header & 255]
    }

    /// What is compared with the threshold, given the lift less twice the sum of a point's entries in the tables.
    #[inline(always)]
    pub fn estimate([bias, factor]: [i32; 2], product: i32) -> i32 {
        bias.wrapping_add(factor.wrapping_mul(product))
    }
}

/// Some queries of a batch, for the binary filter.
#[derive(Clone, Copy)]
pub struct BinaryProbes<'a> {
    pub width: usize,
    /// Those of the whole batch.
    pub tables: &'a [Line],
    pub lifts: &'a [i32],
    /// The queries to filter for, and a threshold for each.
    pub queries: &'a [u32],
    pub thresholds: &'a [i32],
}

impl<'a> BinaryProbes<'a> {
    /// The one at place `at`. `lines` is [`binary_lines`] of the width, which the caller may know as a constant.
    #[inline(always)]
    pub(super) fn get(self, at: usize, lines: usize) -> BinaryProbe<'a> {
        let (query, size) = (self.queries[at], 2 * (lines - 1));
        let tables = &self.tables[query as usize * size..(query as usize + 1) * size];
        BinaryProbe { query, tables, lift: self.lifts[query as usize], threshold: self.thresholds[at] }
    }
}
