//! Turns rows into nodes, one for each distinct vector.
//!
//! Exact copies would fill a beam and prune each other's edges, so only a plain graph sees them.

use rangeann_core::{Error, Metric, Progress, Result, Row, Rows, Vectors};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_128;

use super::vectors::{Store, row_bytes};
use crate::file::{Buffer, BufferMut, checksum};

const CHUNK: usize = 256;

/// The bytes of rows that are read before they are put in their places.
const ROUND_BYTES: usize = 4 << 20;

/// The id of each row that a store is made from.
#[derive(Clone, Copy)]
pub(crate) enum Ids<'a> {
    /// One after another.
    From(usize),
    /// In rising order.
    Listed(&'a [u32]),
}

impl Ids<'_> {
    pub(crate) fn of(self, row: usize) -> u32 {
        match self {
            Self::From(first) => (first + row) as u32,
            Self::Listed(ids) => ids[row],
        }
    }
}

/// What a store is made from.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(crate) rows: &'a dyn Rows,
    pub(crate) ids: Ids<'a>,
    /// The bytes of the first rows, if other stores hold them. They cannot change, and can be read in any order.
    pub(crate) held: &'a [&'a [u8]],
    /// So many of those have their codes already, so a survey need not hand them over.
    pub(crate) coded: usize,
}

impl<'a> Source<'a> {
    pub(crate) fn of(rows: &'a dyn Rows) -> Self {
        Self { rows, ids: Ids::From(rows.first_id()), held: &[], coded: 0 }
    }
}

/// What a first pass over the rows has found.
pub(crate) struct Survey<'a> {
    source: Source<'a>,
    metric: Metric,
    /// For each row, the first row that holds the same vector.
    originals: Vec<u32>,
    /// A part of each row's hash, which shows whether the second pass reads the same.
    fingerprints: Vec<u32>,
    /// Of the rows as they came.
    pub(crate) checksum: u64,
}

fn originals(hashes: &[u128]) -> Vec<u32> {
    // Sorting by a part of each hash, held beside its row, reads memory in order.
    let mut keys = Vec::from_iter(hashes.iter().zip(0u64..).map(|(&hash, row)| (hash as u64) << 32 | row));
    keys.par_sort_unstable();
    let (mut originals, hash) =
        (Vec::from_iter(0..hashes.len() as u32), |key: u64| hashes[key as u32 as usize]);
    for alike in keys.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|alike| alike.len() > 1) {
        alike.sort_by_key(|&key| hash(key));
        for copies in alike.chunk_by(|&a, &b| hash(a) == hash(b)) {
            copies.iter().for_each(|&key| originals[key as u32 as usize] = copies[0] as u32);
        }
    }
    originals
}

impl<'a> Survey<'a> {
    /// Finds the copies, if they are to be merged. The same pass hands the rows to `encode`, with the number
    /// of the first, and that fills an equal share of `codes` for each. What it returns is kept, in order.
    /// It gets no rows where all are `coded`.
    pub(crate) fn take<T: Send>(
        source @ Source { rows: base, .. }: Source<'a>,
        metric: Metric,
        merges_copies: bool,
        (codes, encode): (&mut [i8], impl Fn(usize, &Vectors<'_>, &mut [i8]) -> T + Sync),
        progress: &dyn Progress,
    ) -> Result<(Self, Vec<T>)> {
        let (mut hashes, width) = (vec![0; base.count()], codes.len() / base.count());
        let chunks = hashes.par_chunks_mut(CHUNK).zip(codes.par_chunks_mut(CHUNK * width)).enumerate();
        let outcomes: Vec<Result<T>> = chunks
            .map(|(chunk, (hashes, codes))| {
                progress.step(hashes.len())?;
                if chunk * CHUNK + hashes.len() <= source.coded {
                    let each = hashes.iter_mut().zip(&source.held[chunk * CHUNK..]);
                    each.for_each(|(hash, bytes)| {
                        *hash = xxh3_128(&Row::from_bytes(base.element(), bytes).canonical())
                    });
                    return Ok(encode(chunk * CHUNK, &Vectors::zeroed(base.element(), 0, base.dim()), codes));
                }
                let rows = base.read_checked(chunk * CHUNK..chunk * CHUNK + hashes.len())?;
                hashes
                    .iter_mut()
                    .enumerate()
                    .for_each(|(row, hash)| *hash = xxh3_128(&rows.row(row).canonical()));
                Ok(encode(chunk * CHUNK, &rows, codes))
            })
            .collect();
        // In order, so that the first bad row is the one named.
        let encoded = outcomes.into_iter().collect::<Result<_>>()?;
        let originals = if merges_copies { originals(&hashes) } else { (0..hashes.len() as u32).collect() };
        let fingerprints = hashes.iter().map(|&hash| hash as u32).collect();
        let checksum = checksum(bytemuck::cast_slice(&hashes));
        Ok((Self { source, metric, originals, fingerprints, checksum }, encoded))
    }

    /// The first row of each distinct vector.
    pub(crate) fn distinct(&self) -> Vec<u32> {
        (0..).zip(&self.originals).filter(|&(row, &original)| row == original).map(|(row, _)| row).collect()
    }

    /// Reads the rows again. The nodes are the distinct rows, in `order`. They have no 8-bit codes yet.
    pub(crate) fn into_store(self, order: &[u32], progress: &dyn Progress) -> Result<Store> {
        let Source { rows: base, ids: given, .. } = self.source;
        let mut nodes = vec![0; base.count()];
        (0..).zip(order).for_each(|(node, &row)| nodes[row as usize] = node);
        (0..nodes.len()).for_each(|row| nodes[row] = nodes[self.originals[row] as usize]);
        let mut starts = vec![0u32; order.len() + 1];
        nodes.iter().for_each(|&node| starts[node as usize + 1] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);

        let (mut next, mut ids) = (starts.clone(), BufferMut::zeroed(base.count())?);
        for (row, &node) in nodes.iter().enumerate() {
            ids.as_mut()[next[node as usize] as usize] = given.of(row);
            next[node as usize] += 1;
        }
        Ok(Store {
            metric: self.metric,
            element: base.element(),
            dim: base.dim(),
            vectors: self.copy_vectors(order, &nodes, progress)?,
            nodes: order.len(),
            starts: Buffer::copy_of(if order.len() < base.count() { &starts } else { &[] })?,
            ids: ids.freeze(),
            quantised: Default::default(),
            span: given.of(0) as usize..given.of(base.count() - 1) as usize + 1,
            by_id: Default::default(),
            tree: Default::default(),
            tables: Default::default(),
            prepared: Default::default(),
        })
    }

    /// `order` has the row of each node, and `nodes` the node of each row.
    fn copy_vectors(&self, order: &[u32], nodes: &[u32], progress: &dyn Progress) -> Result<Buffer<u8>> {
        let Source { rows: base, held, .. } = self.source;
        let (element, stride) = (base.element(), row_bytes(self.metric, base.element(), base.dim()));
        let (stretch, round) =
            (order.len().div_ceil(rayon::current_num_threads()).max(CHUNK), ROUND_BYTES.div_ceil(stride));
        let mut vectors = BufferMut::<u8>::zeroed_reusing(order.len() * stride)?;
        if !held.is_empty() {
            vectors.as_mut().par_chunks_mut(stride).zip(order).with_min_len(CHUNK).for_each(
                |(place, &row)| {
                    if let Some(bytes) = held.get(row as usize) {
                        place[..bytes.len()].copy_from_slice(&Row::from_bytes(element, bytes).canonical());
                    }
                },
            );
            progress.step(held.len())?;
        }
        for first in (held.len()..base.count()).step_by(round) {
            let rows = base.read(first..base.count().min(first + round))?;
            let is_as_before = |row: usize, place: &mut [u8]| {
                let bytes = rows.row(row - first).canonical();
                if self.originals[row] as usize != row {
                    return place.starts_with(&bytes);
                }
                place[..bytes.len()].copy_from_slice(&bytes);
                xxh3_128(&bytes) as u32 == self.fingerprints[row]
            };
            // Each thread fills a stretch of the nodes, and finds the first row that is not as it was.
            let fill = |(part, places): (usize, &mut [u8])| {
                (first..first + rows.len()).find(|&row| {
                    let at = (nodes[row] as usize).wrapping_sub(part * stretch);
                    at < stretch && !is_as_before(row, &mut places[at * stride..])
                })
            };
            if let Some(row) =
                vectors.as_mut().par_chunks_mut(stretch * stride).enumerate().filter_map(fill).min()
            {
                let origin = base.origin();
                return Err(Error::Invalid(format!(
                    "{origin}: row {row} changed while the index was being built"
                )));
            }
            progress.step(rows.len())?;
        }
        Ok(vectors.freeze())
    }
}
