//! Rules out pairs of a query and a point, by their PCA codes, by all their coordinates or by their bits.

use std::ops::Range;

use super::dense::{Dense, SLACK};
use crate::kernels::{self, BLOCK, Hit, Probes};
use crate::pca::{EncodedQueries, Pca};
use crate::{Metric, Row, Vectors, with_row};

pub(super) enum Filter {
    Coded(Box<Pca>, EncodedQueries),
    Dense(Dense),
    /// The words of each query.
    Bits(Vec<u64>),
}

/// Appends the pairs that may match, for a group of queries with all their radii. The hits count queries from its start.
pub(super) type Candidates<'a> = Box<dyn Fn(Range<usize>, &[f64], &mut Vec<Hit>) + 'a>;

fn words_of(hashes: &Vectors<'_>) -> Vec<u64> {
    let mut words = Vec::new();
    hashes.values().bytes().chunks(hashes.dim()).for_each(|hash| kernels::pack_words(hash, &mut words));
    words
}

/// Whether calling a kernel for a row would take longer than its arithmetic.
pub(super) fn is_short(metric: Metric, dim: usize) -> bool {
    matches!(metric, Metric::Euclidean | Metric::SqEuclidean) && dim <= 2 * BLOCK
}

/// Calls `near` for each of such short `points` that may be within the radius of the query.
pub(super) fn near_short(
    points: &Vectors<'_>,
    (query, metric, radius): (Row<'_>, Metric, f64),
    mut near: impl FnMut(usize),
) {
    const LANES: usize = 4;
    #[inline(always)]
    fn squares<T: Copy + Into<f64>>(row: &[T], query: &[f64]) -> f64 {
        let square = |x: T, y: f64| (x.into() - y) * (x.into() - y);
        let ((xs, x_rest), (ys, y_rest)) = (row.as_chunks::<LANES>(), query.as_chunks::<LANES>());
        let add = |sums: [f64; LANES], (x, y): (&[T; LANES], &[f64; LANES])| {
            std::array::from_fn(|at| sums[at] + square(x[at], y[at]))
        };
        let [a, b, c, d] = xs.iter().zip(ys).fold([0.0; LANES], add);
        x_rest.iter().zip(y_rest).fold((a + c) + (b + d), |sum, (&x, &y)| sum + square(x, y))
    }
    let mut spare = Vec::new();
    let query = query.as_doubles(&mut spare);
    let most = f64::MIN_POSITIVE
        + (1.0 + SLACK) * if metric == Metric::Euclidean { radius * radius } else { radius };
    kernels::active().vectorised(
        #[inline(always)]
        || {
            with_row!(points.values(), values => {
                for (point, row) in values.chunks_exact(query.len()).enumerate() {
                    if squares(row, query) <= most {
                        near(point);
                    }
                }
            })
        },
    );
}

impl Filter {
    pub(super) fn coded(pca: &Pca, queries: &Vectors<'_>) -> Self {
        Self::Coded(Box::new(pca.clone()), pca.encode_queries(queries))
    }

    pub(super) fn bits(queries: &Vectors<'_>) -> Self {
        Self::Bits(words_of(queries))
    }

    /// Brings a chunk of points into the form that the kernel reads.
    pub(super) fn among(&self, points: &Vectors<'_>) -> Candidates<'_> {
        match self {
            Self::Bits(queries) => {
                let (hashes, count, words) =
                    (words_of(points), points.len() as u32, points.dim().div_ceil(8));
                Box::new(move |group, radii, hits| {
                    for (query, place) in (0..).zip(group) {
                        let most = radii[place] as u32;
                        kernels::near_hashes(
                            &hashes,
                            0..count,
                            (&queries[place * words..][..words], most),
                            |point, _| {
                                hits.push(Hit {
                                    query,
                                    block: point / BLOCK as u32,
                                    lanes: 1 << (point % BLOCK as u32),
                                });
                                most
                            },
                        );
                    }
                })
            }
            Self::Dense(dense) => {
                let chunk = dense.frame.chunk(points);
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
