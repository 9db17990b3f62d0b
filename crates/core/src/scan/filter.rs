//! Rules out pairs of a query and a point, by their PCA codes or by all their coordinates.

use std::ops::Range;

use super::dense::Dense;
use crate::Vectors;
use crate::kernels::{self, Hit, Probes};
use crate::pca::{EncodedQueries, Pca};

pub(super) enum Filter {
    Coded(Box<Pca>, EncodedQueries),
    Dense(Dense),
}

/// Appends the pairs that may match, for a group of queries with all their radii. The hits count queries from its start.
pub(super) type Candidates<'a> = Box<dyn Fn(Range<usize>, &[f64], &mut Vec<Hit>) + 'a>;

impl Filter {
    pub(super) fn coded(pca: &Pca, queries: &Vectors<'_>) -> Self {
        Self::Coded(Box::new(pca.clone()), pca.encode_queries(queries))
    }

    /// Brings a chunk of points into the form that the kernel reads.
    pub(super) fn among(&self, points: &Vectors<'_>) -> Candidates<'_> {
        match self {
            Self::Dense(dense) => {
                let chunk = dense.chunk(points);
                Box::new(move |group, radii, hits| dense.candidates(&chunk, group, radii, hits))
            }
            Self::Coded(pca, queries) => {
                let ((blocks, error), width) = (pca.blocks(points), pca.width);
                Box::new(move |group, radii, hits| {
                    let threshold =
                        |query: usize| pca.threshold(&queries.summaries[query], radii[query], error);
                    let thresholds = &Vec::from_iter(group.clone().map(threshold));
                    let probes = Probes { codes: &queries.codes[group.start * width..], thresholds, width };
                    kernels::active().filter_blocks(
                        &blocks,
                        probes,
                        &Vec::from_iter(0..group.len() as u32),
                        hits,
                    );
                })
            }
        }
    }
}
