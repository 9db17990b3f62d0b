//! Under hamming, tables that list the nodes by *keys*: short stretches of their bits that do not overlap.
//!
//! This is multi-index hashing (Norouzi, Punjani and Fleet, 2012). If two hashes differ in more than f₁ bits of the first
//! key, in more than f₂ of the second, and so on, they differ in at least the sum of all fᵢ + 1. No file holds the tables.
//! Each is made by one counting sort, once enough queries have come to repay that.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

/// Making the tables takes about as long as reading all hashes for so many queries.
const WORTH_TABLES: usize = 64;

/// A bucket holds from 2 to the power of this many nodes up to twice as many, so its start takes a byte for each at most.
const BUCKET_BITS: usize = 2;

/// Hashes that would have more tables are so long that their radii leave nothing to gain from them.
const MOST_TABLES: usize = 32;

pub(super) struct Table {
    /// The nodes with the key k are at `starts[k]..starts[k + 1]`.
    pub(super) starts: Vec<u32>,
    /// Empty if each node is at its own place, as a build has them for the first key.
    pub(super) nodes: Vec<u32>,
}

pub(crate) struct Tables {
    /// The bits of a key, and those from the start of one to that of the next.
    pub(super) bits: usize,
    stride: usize,
    /// The 64-bit words of a hash.
    words: usize,
    each: Vec<OnceLock<Table>>,
    queries: AtomicUsize,
}

impl Tables {
    pub(super) fn new(nodes: usize, bytes: usize) -> Self {
        // A table takes up to 5 bytes for a node. With the hashes and their ids, so many take three times the hashes' size.
        let count = (2 * bytes / 5).clamp(1, MOST_TABLES);
        let stride = 8 * bytes / count;
        let bits = (nodes.ilog2() as usize).saturating_sub(BUCKET_BITS).clamp(1, stride);
        let each = (0..count).map(|_| OnceLock::new()).collect();
        Self { bits, stride, words: bytes.div_ceil(8), each, queries: 0.into() }
    }

    pub(super) fn count(&self) -> usize {
        self.each.len()
    }

    /// Bits count from the top of the first byte.
    #[inline]
    pub(super) fn key(&self, hash: &[u64], table: usize) -> u32 {
        let (first, word) =
            (table * self.stride, |at: usize| u128::from(hash.get(at).map_or(0, |word| word.swap_bytes())));
        ((word(first / 64) << 64 | word(first / 64 + 1)) << (first % 64) >> (128 - self.bits)) as u32
    }

    /// Counts so many more `queries`, and says whether the tables are worth having by now.
    #[inline]
    pub(super) fn are_due(&self, queries: usize) -> bool {
        self.queries.load(Ordering::Relaxed) >= WORTH_TABLES
            || self.queries.fetch_add(queries, Ordering::Relaxed) + queries >= WORTH_TABLES
    }

    /// The share of all buckets that a search looks in at its `step`. Step s takes the table s % m of the m tables, and
    /// the keys that differ from the query's in s / m bits. After it, all matches within s bits have been found.
    pub(super) fn share(&self, step: usize) -> f64 {
        let ways = |flip: usize| self.bits.saturating_sub(flip) as f64 / (flip + 1) as f64;
        (0..step / self.count()).map(ways).product::<f64>() / (1u64 << self.bits) as f64
    }

    #[inline]
    pub(super) fn get(&self, hashes: &[u64], table: usize) -> &Table {
        self.each[table].get_or_init(|| {
            let keys = Vec::from_iter(hashes.chunks_exact(self.words).map(|hash| self.key(hash, table)));
            let mut starts = vec![0u32; (1 << self.bits) + 2];
            keys.iter().for_each(|&key| starts[key as usize + 1] += 1);
            (1..starts.len()).for_each(|key| starts[key] += starts[key - 1]);
            let (mut next, mut nodes) =
                (starts.clone(), vec![0; if keys.is_sorted() { 0 } else { keys.len() }]);
            for (node, &key) in (0..).zip(&keys[..nodes.len()]) {
                nodes[next[key as usize] as usize] = node;
                next[key as usize] += 1;
            }
            Table { starts, nodes }
        })
    }

    /// Has all threads make the tables that a batch with these `radii` will need.
    pub(super) fn prepare(&self, hashes: &[u64], radii: &[f64]) {
        if radii.len() >= WORTH_TABLES && self.are_due(radii.len()) {
            let needed = (radii.iter().copied().fold(0.0, f64::max) as usize).saturating_add(1);
            (0..self.count().min(needed))
                .into_par_iter()
                .with_max_len(1)
                .for_each(|table| _ = self.get(hashes, table));
        }
    }
}
