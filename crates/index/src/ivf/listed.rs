//! The exact search of just the rows that a mask lets through, for when they are few.

use rangeann_core::Result;
use rangeann_core::kernels::{BLOCK, Probes};
use rangeann_core::pca::EncodedQueries;
use rayon::prelude::*;

use super::cells::Ivf;
use super::family::Family;
use super::level::{Level, starts};
use super::scan::{ByPcaCodes, Filter, Hits};
use crate::file::Buffer;

/// Nodes whose blocks stay in cache while all queries pass over them.
const CHUNK: usize = 256;

/// A search of the graph takes about as long as scanning so many listed rows for each place in its beam.
const ROWS_PER_BEAM: usize = 32;

/// What an exact search of a family reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    Everything,
    /// The 8-bit codes of the listed nodes.
    Listed,
    /// PCA codes of the listed nodes, which are made for this batch.
    Packed,
}

impl Family<'_> {
    /// The cheapest way to answer so many `queries` exactly, and its cost for each in PCA codes scored.
    pub(crate) fn exact_reading(&self, queries: usize) -> (Reading, f64) {
        let (Ivf { store, cells }, rows) = (self.trained(), self.unmasked() as f64);
        let (dim, stride) = (store.dim as f64, store.code_stride() as f64);
        let ways = [
            (Reading::Everything, self.nodes() as f64),
            (Reading::Listed, rows * 3.0 * (stride + 64.0) / cells.pca.width as f64),
            (Reading::Packed, 3.0 * dim + rows + 6.0 * dim * rows / queries.max(1) as f64),
        ];
        let open = ways.into_iter().take(if self.scope.has_mask() { ways.len() } else { 1 });
        open.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(ways[0])
    }

    /// Whether a filter leaves so few rows that scanning them takes less than a search of the graph with this `beam`.
    pub(crate) fn is_too_few_to_walk(&self, beam: usize) -> bool {
        self.scope.has_filter() && self.unmasked() <= ROWS_PER_BEAM * beam && self.share_unmasked() < 0.5
    }

    /// For each member, its nodes that have a row which passes the mask.
    pub(super) fn list(&self) -> Vec<Vec<u32>> {
        let list = |Ivf { store, .. }: &Ivf<'_>| {
            let mut nodes =
                Vec::from_iter(self.scope.among(store.span.clone()).filter_map(|id| store.node_of(id)));
            nodes.sort_unstable();
            nodes.dedup();
            nodes
        };
        self.members.iter().map(list).collect()
    }
}

/// Blocks of the PCA codes of some nodes.
pub(super) struct Packed {
    level: Level,
    error: f64,
    /// The node in each slot.
    pub(super) nodes: Vec<u32>,
}

impl Packed {
    pub(super) fn new(Ivf { store, cells }: Ivf<'_>, nodes: &[u32]) -> Result<Self> {
        let (pca, width) = (&cells.pca, cells.pca.width);
        let pack = |nodes: &[u32]| pca.blocks(&store.select(nodes.iter().copied()));
        let (blocks, errors): (Vec<_>, Vec<f64>) = nodes.par_chunks(CHUNK).map(pack).unzip();
        let starts = Buffer::copy_of(&starts(nodes.chunks(CHUNK).map(<[u32]>::len)))?;
        let mut nodes = nodes.to_vec();
        nodes.resize(nodes.len().next_multiple_of(BLOCK), u32::MAX);
        let level = Level { blocks: Buffer::copy_of(&blocks.concat())?, starts, width };
        Ok(Self { level, error: errors.into_iter().fold(0.0, f64::max), nodes })
    }

    /// It rules out no match. Nothing, if there are more than `most_hits`.
    pub(super) fn filter(
        &self,
        Ivf { cells, .. }: Ivf<'_>,
        (queries, radii): (&EncodedQueries, &[f64]),
        most_hits: usize,
    ) -> Option<Hits> {
        const GROUP: usize = 256;
        let threshold = |(query, &radius)| cells.pca.threshold(query, radius, self.error);
        let thresholds = &Vec::from_iter(queries.summaries.iter().zip(radii).map(threshold));
        let probes = Probes { codes: &queries.codes, thresholds, width: self.level.width };
        let (everyone, chunks) = (Vec::from_iter(0..radii.len() as u32), self.level.parents());
        // Threads share the queries, since the nodes may be a single chunk.
        let groups = Vec::from_iter(everyone.chunks(GROUP));
        let visit = |at: usize| (self.level.span(at % chunks), groups[at / chunks]);
        ByPcaCodes { level: &self.level, probes }.scan(groups.len() * chunks, most_hits, visit)
    }
}
