//! Turns rows into nodes, one for each distinct vector.
//!
//! Exact copies would fill a beam and prune each other's edges, so only a plain graph sees them.

use std::borrow::Cow;

use rangeann_core::{Metric, Progress, Result, Row, Rows, Vectors, ensure};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_128;

use super::quantise::quantise;
use super::vectors::{Store, needs_codes, row_bytes};
use crate::file::{Buffer, BufferMut, checksum};

const CHUNK: usize = 1024;

/// What a first pass over the rows has found.
pub(crate) struct Survey<'a> {
    base: &'a dyn Rows,
    metric: Metric,
    /// For each row, the first row that holds the same vector.
    originals: Vec<u32>,
    /// Of the rows as they came.
    pub(crate) checksum: u64,
}

/// The bytes of a row, with -0.0 as 0.0.
fn canonical(row: Row<'_>) -> Cow<'_, [u8]> {
    match row {
        Row::F32(values) if values.iter().any(|x| x.to_bits() == 1 << 31) => {
            values.iter().flat_map(|x| (x + 0.0).to_le_bytes()).collect()
        }
        _ => row.bytes().into(),
    }
}

fn originals(hashes: &[u128]) -> Vec<u32> {
    let mut rows: Vec<u32> = (0..hashes.len() as u32).collect();
    rows.par_sort_unstable_by_key(|&row| (hashes[row as usize], row));
    let mut originals = vec![0; hashes.len()];
    for copies in rows.chunk_by(|&a, &b| hashes[a as usize] == hashes[b as usize]) {
        copies.iter().for_each(|&row| originals[row as usize] = copies[0]);
    }
    originals
}

impl<'a> Survey<'a> {
    /// Finds the copies, if they are to be merged. The same pass hands the rows to `encode`, which fills
    /// an equal share of `codes` for each.
    pub(crate) fn take(
        base: &'a dyn Rows,
        metric: Metric,
        merges_copies: bool,
        (codes, encode): (&mut [i8], impl Fn(&Vectors<'_>, &mut [i8]) + Sync),
        progress: &dyn Progress,
    ) -> Result<Self> {
        let (mut hashes, width) = (vec![0; base.count()], codes.len() / base.count());
        let chunks = hashes.par_chunks_mut(CHUNK).zip(codes.par_chunks_mut(CHUNK * width)).enumerate();
        let outcomes: Vec<Result<()>> = chunks
            .map(|(chunk, (hashes, codes))| {
                progress.step(hashes.len())?;
                let rows = base.read_checked(chunk * CHUNK..chunk * CHUNK + hashes.len(), metric)?;
                hashes
                    .iter_mut()
                    .enumerate()
                    .for_each(|(row, hash)| *hash = xxh3_128(&canonical(rows.row(row))));
                encode(&rows, codes);
                Ok(())
            })
            .collect();
        // In order, so that the first bad row is the one named.
        outcomes.into_iter().collect::<Result<()>>()?;
        let originals = if merges_copies { originals(&hashes) } else { (0..hashes.len() as u32).collect() };
        Ok(Self { base, metric, originals, checksum: checksum(bytemuck::cast_slice(&hashes)) })
    }

    /// The first row of each distinct vector.
    pub(crate) fn distinct(&self) -> Vec<u32> {
        (0..).zip(&self.originals).filter(|&(row, &original)| row == original).map(|(row, _)| row).collect()
    }

    /// Reads the rows again. The nodes are the distinct rows, in `order`.
    pub(crate) fn into_store(self, order: Vec<u32>, progress: &dyn Progress) -> Result<Store> {
        let mut store = self.lay_out(order, progress)?;
        let Store { metric, element, dim, .. } = store;
        if needs_codes(element, metric) {
            store.quantised = Some(quantise(metric, store.nodes(), dim, |node| store.row(node))?);
        }
        Ok(store)
    }

    fn lay_out(self, order: Vec<u32>, progress: &dyn Progress) -> Result<Store> {
        let Self { base, metric, originals, .. } = self;
        let mut nodes = vec![0; base.count()];
        (0..).zip(&order).for_each(|(node, &row)| nodes[row as usize] = node);
        (0..nodes.len()).for_each(|row| nodes[row] = nodes[originals[row] as usize]);
        let mut starts = vec![0u32; order.len() + 1];
        nodes.iter().for_each(|&node| starts[node as usize + 1] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);

        let (element, dim) = (base.element(), base.dim());
        let (mut next, mut ids) = (starts.clone(), BufferMut::zeroed(base.count())?);
        let mut vectors = BufferMut::<u8>::zeroed(order.len() * row_bytes(element, dim))?;
        for first in (0..base.count()).step_by(CHUNK) {
            let rows = base.read_checked(first..base.count().min(first + CHUNK), metric)?;
            for (row, &node) in (first..).zip(&nodes[first..first + rows.len()]) {
                let bytes = canonical(rows.row(row - first));
                let place = &mut vectors.as_mut()[node as usize * row_bytes(element, dim)..][..bytes.len()];
                if originals[row] as usize == row {
                    place.copy_from_slice(&bytes);
                }
                ensure!(
                    *place == *bytes,
                    "{}: row {row} changed while the index was being built",
                    base.origin()
                );
                ids.as_mut()[next[node as usize] as usize] = (base.first_id() + row) as u32;
                next[node as usize] += 1;
            }
            progress.step(rows.len())?;
        }
        Ok(Store {
            metric,
            element,
            dim,
            vectors: vectors.freeze()?,
            starts: Buffer::copy_of(&starts)?,
            ids: ids.freeze()?,
            quantised: None,
        })
    }
}
