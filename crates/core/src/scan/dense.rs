//! Rules out pairs of a query and a point by the cosine of their angle, from 16-bit integers of all their coordinates.
//!
//! It needs no fit, and serves where a PCA code rules out little. With lengths a and b, a pair at cosine c matches only if
//! c a b >= u + v, where u depends on the query alone and v on the point.

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use crate::kernels::{self, BLOCK, Hit, Line};
use crate::pca::round_small;
use crate::{Metric, Vectors};

/// Every vector is scaled to this length, so that a product fits in 31 bits.
const LENGTH: f64 = 32_000.0;

/// More than the relative error of the f64 sums, at any dimension.
pub(super) const SLACK: f64 = 1e-9;

/// Blocks of points that stay in cache while a group of queries passes over them.
const BLOCKS_AT_ONCE: usize = 4;

/// Fewer queries are brought into form before another thread wakes.
const QUERIES_AT_ONCE: usize = 256;

pub(super) struct Dense {
    metric: Metric,
    /// A Euclidean distance is the same from any origin, and angles tell most from one among the data.
    origin: Vec<f64>,
    /// The dimension, made even.
    stride: usize,
    queries: Vec<i16>,
    lengths: Vec<f64>,
}

/// Points in the form that the kernel reads, with their b and v.
pub(super) struct DenseChunk {
    lines: Vec<Line>,
    terms: Vec<[[f64; BLOCK]; 2]>,
}

impl Dense {
    pub(super) fn new(metric: Metric, queries: &Vectors<'_>) -> Self {
        let (mut origin, mut spare) = (vec![0.0; queries.dim()], Vec::new());
        let some = (0..queries.len()).step_by(queries.len().div_ceil(BLOCK).max(1));
        for query in some.clone().filter(|_| matches!(metric, Metric::Euclidean | Metric::SqEuclidean)) {
            let values = queries.row(query).as_doubles(&mut spare);
            origin.iter_mut().zip(values).for_each(|(sum, &x)| *sum += x / some.len() as f64);
        }
        let stride = queries.dim().next_multiple_of(2);
        let mut dense = Self { metric, origin, stride, queries: Vec::new(), lengths: Vec::new() };
        let blocks = (0..queries.len()).into_par_iter().step_by(QUERIES_AT_ONCE);
        let of_block = |first: usize| {
            dense.directions(&queries.slice(first..queries.len().min(first + QUERIES_AT_ONCE)))
        };
        let (words, lengths): (Vec<_>, Vec<_>) = blocks.map(of_block).collect::<Vec<_>>().into_iter().unzip();
        (dense.queries, dense.lengths) = (words.concat(), lengths.concat());
        dense
    }

    /// The rounded direction of each vector from the origin, and its length. Under cosine that is 1.
    fn directions(&self, vectors: &Vectors<'_>) -> (Vec<i16>, Vec<f64>) {
        let (mut words, mut lengths) = (vec![0; vectors.len() * self.stride], Vec::new());
        let (mut offsets, mut spare) = (vec![0.0; self.stride.next_multiple_of(BLOCK)], Vec::new());
        kernels::active().vectorised(
            #[inline(always)]
            || {
                for (row, words) in words.chunks_exact_mut(self.stride).enumerate() {
                    let values = vectors.row(row).as_doubles(&mut spare).iter().zip(&self.origin);
                    offsets.iter_mut().zip(values).for_each(|(out, (&x, origin))| *out = x - origin);
                    let mut squares = [0.0; BLOCK];
                    for some in offsets.as_chunks::<BLOCK>().0 {
                        squares = std::array::from_fn(|lane| squares[lane] + some[lane] * some[lane]);
                    }
                    let length = squares.iter().sum::<f64>().sqrt();
                    let scale = if length > 0.0 { LENGTH / length } else { 0.0 };
                    words
                        .iter_mut()
                        .zip(&offsets)
                        .for_each(|(word, x)| *word = round_small((x * scale) as f32) as i16);
                    lengths.push(if self.metric == Metric::Cosine { 1.0 } else { length });
                }
            },
        );
        (words, lengths)
    }

    /// One vector's part of u + v, apart from the radius.
    fn term(&self, length: f64) -> f64 {
        let is_euclidean = matches!(self.metric, Metric::Euclidean | Metric::SqEuclidean);
        if is_euclidean { (1.0 - SLACK) * length * length / 2.0 } else { 0.0 }
    }

    pub(super) fn chunk(&self, points: &Vectors<'_>) -> DenseChunk {
        let ((words, lengths), pairs) = (self.directions(points), self.stride / 2);
        let mut lines = vec![Line::zeroed(); points.len().div_ceil(BLOCK) * pairs];
        // No product reaches the v of an empty place, since it is not a number.
        let mut terms = vec![[[0.0; BLOCK], [f64::NAN; BLOCK]]; points.len().div_ceil(BLOCK)];
        let places: &mut [[[i16; 2]; BLOCK]] = bytemuck::cast_slice_mut(&mut lines);
        for (point, (words, length)) in words.chunks_exact(self.stride).zip(lengths).enumerate() {
            let (block, lane) = (point / BLOCK, point % BLOCK);
            places[block * pairs..]
                .iter_mut()
                .zip(words.as_chunks().0)
                .for_each(|(line, &pair)| line[lane] = pair);
            (terms[block][0][lane], terms[block][1][lane]) = (length, self.term(length));
        }
        DenseChunk { lines, terms }
    }

    /// Appends the pairs that may match. The hits count queries from the start of `group`.
    pub(super) fn candidates(
        &self,
        chunk: &DenseChunk,
        group: Range<usize>,
        radii: &[f64],
        hits: &mut Vec<Hit>,
    ) {
        let least = |query: usize| {
            let (radius, term) = (radii[query], self.term(self.lengths[query]));
            match self.metric {
                Metric::Cosine => 1.0 - radius,
                Metric::Ip => -radius,
                Metric::Euclidean => term - (1.0 + SLACK) * radius * radius / 2.0,
                Metric::SqEuclidean | Metric::Hamming => term - (1.0 + SLACK) * radius / 2.0,
            }
        };
        let queries = Vec::from_iter(
            group.clone().map(|query| (self.lengths[query] / (LENGTH * LENGTH), least(query))),
        );
        // Rounding moves each of the two vectors by little more than √dim / 2.
        let moved = 0.51 * (self.stride as f64).sqrt();
        let error = moved * (2.0 * LENGTH + moved);
        let (kernels, words, mut products) = (
            kernels::active(),
            &self.queries[group.start * self.stride..group.end * self.stride],
            Vec::new(),
        );
        let parts =
            chunk.lines.chunks(BLOCKS_AT_ONCE * self.stride / 2).zip(chunk.terms.chunks(BLOCKS_AT_ONCE));
        for (part, (lines, terms)) in parts.enumerate() {
            products.resize(group.len() * terms.len() * BLOCK, 0);
            kernels.project(lines, self.stride, words, &mut products);
            kernels.vectorised(
                #[inline(always)]
                || {
                    for (query, (products, &(a, u))) in
                        products.chunks_exact(terms.len() * BLOCK).zip(&queries).enumerate()
                    {
                        for (at, (products, [b, v])) in
                            products.as_chunks::<BLOCK>().0.iter().zip(terms).enumerate()
                        {
                            let passes = |lane: usize| {
                                (f64::from(products[lane]) + error) * a * b[lane] >= u + v[lane]
                            };
                            let lanes =
                                (0..BLOCK).fold(0, |lanes, lane| lanes | u32::from(passes(lane)) << lane);
                            if lanes != 0 {
                                hits.push(Hit {
                                    query: query as u32,
                                    block: (part * BLOCKS_AT_ONCE + at) as u32,
                                    lanes,
                                });
                            }
                        }
                    }
                },
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exact::ExactQuery;

    #[test]
    fn a_point_on_the_very_edge_passes_and_most_beyond_it_do_not() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (round, metric) in Metric::ALL.into_iter().cycle().take(80).enumerate() {
            let (dim, scale) = (rng.usize(3..300), [1.0, 1e-18, 1e17][round % 3]);
            let mut draw = |rows: usize| {
                Vectors::new(Vec::from_iter((0..rows * dim).map(|_| scale * (rng.f32() - 0.4))), dim).unwrap()
            };
            let (points, queries) = (draw(75), draw(9));
            let bounds = |query: usize| {
                let exact = ExactQuery::of(metric, points.element(), queries.row(query));
                Vec::from_iter((0..75).map(|point| exact.bounds(points.row(point)).0))
            };
            let radii = Vec::from_iter((0..9).map(|query| bounds(query)[query]));
            let (dense, mut hits) = (Dense::new(metric, &queries), Vec::new());
            dense.candidates(&dense.chunk(&points), 0..9, &radii, &mut hits);
            let passed = Vec::from_iter(
                hits.iter().flat_map(|hit| hit.points().map(|point| (hit.query as usize, point))),
            );
            let near = |query: usize| {
                (0..75)
                    .filter(|&point| bounds(query)[point] <= radii[query])
                    .map(|point| (query, point))
                    .collect::<Vec<_>>()
            };
            let matches = Vec::from_iter((0..9).flat_map(near));
            assert!(
                matches.iter().all(|pair| passed.contains(pair)) && passed.len() < matches.len() + 30,
                "{round}"
            );
        }
    }
}
