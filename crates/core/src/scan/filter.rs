//! Rules out pairs of a query and a point by their PCA codes.

use std::ops::Range;

use crate::Vectors;
use crate::kernels::{self, Hit, Line, Probes};
use crate::pca::{EncodedQueries, Pca};

pub(super) struct Filter {
    pca: Pca,
    queries: EncodedQueries,
}

/// A chunk of points in the form that the kernel reads.
pub(super) struct Chunk {
    blocks: Vec<Line>,
    error: f64,
}

impl Filter {
    pub(super) fn new(pca: Pca, queries: &Vectors<'_>) -> Self {
        Self { queries: pca.encode_queries(queries), pca }
    }

    pub(super) fn chunk(&self, points: &Vectors<'_>) -> Chunk {
        let (blocks, error) = self.pca.blocks(points);
        Chunk { blocks, error }
    }

    /// Appends the pairs that may match. The hits count queries from the start of `group`.
    pub(super) fn candidates(&self, chunk: &Chunk, group: Range<usize>, radii: &[f64], hits: &mut Vec<Hit>) {
        let width = self.pca.width;
        let threshold =
            |query: usize| self.pca.threshold(&self.queries.summaries[query], radii[query], chunk.error);
        let thresholds: Vec<i32> = group.clone().map(threshold).collect();
        let probes =
            Probes { codes: &self.queries.codes[group.start * width..], thresholds: &thresholds, width };
        kernels::active().filter_blocks(&chunk.blocks, probes, &Vec::from_iter(0..group.len() as u32), hits);
    }
}
