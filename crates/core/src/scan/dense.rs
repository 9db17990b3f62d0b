//! Rules out pairs of a query and a point by the cosine of their angle, from 16-bit integers of all their coordinates.
//!
//! It needs no fit, and serves where a PCA code rules out little. With lengths a and b, a pair at cosine c matches only if
//! c a b >= u + v, where u depends on the query alone and v on the point.

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use crate::kernels::{self, BLOCK, Hit, Line};
use crate::pca::round_small;
use crate::{Metric, Row, Vectors};

/// Every vector is scaled to this length, so that a product fits in 31 bits.
const LENGTH: f64 = 32_000.0;

/// More than the relative error of the f64 sums, at any dimension.
pub(super) const SLACK: f64 = 1e-9;

/// Blocks of points that stay in cache while a group of queries passes over them.
const BLOCKS_AT_ONCE: usize = 4;
pub(super) const PART_ROWS: usize = BLOCKS_AT_ONCE * BLOCK;

/// Fewer queries, or values of points, are brought into form before another thread wakes.
const LEAST_VALUES: usize = 1 << 15;
const QUERIES_AT_ONCE: usize = 256;

/// How vectors are brought into form.
#[derive(Debug)]
pub(super) struct Frame {
    metric: Metric,
    /// A Euclidean distance is the same from any origin, and angles tell most from one among the data.
    origin: Vec<f64>,
    /// The dimension, made even.
    stride: usize,
}

/// The b and v of a block of points.
pub(super) type Terms = [[f64; BLOCK]; 2];

/// Points in the form that the kernel reads.
#[derive(Debug)]
pub(super) struct DenseChunk {
    lines: Vec<Line>,
    pub(super) terms: Vec<Terms>,
}

/// What the products of one query must reach.
#[derive(Clone, Copy)]
pub(super) struct Bar {
    /// Its a, over the square of `LENGTH`.
    scale: f64,
    pub(super) u: f64,
    /// The most by which rounding has lowered a product.
    error: f64,
}

impl Bar {
    /// No less than c a b - v. The nearer a point, the greater it is.
    #[inline(always)]
    pub(super) fn nearness(&self, products: &[i32; BLOCK], [b, v]: &Terms) -> [f64; BLOCK] {
        std::array::from_fn(|lane| (f64::from(products[lane]) + self.error) * self.scale * b[lane] - v[lane])
    }

    /// A bit for each point that may match.
    #[inline(always)]
    pub(super) fn passing(&self, products: &[i32; BLOCK], terms: &Terms) -> u32 {
        reaching(self.nearness(products, terms), self.u)
    }
}

/// A bit for each of `values` that is at least `least`.
#[inline(always)]
pub(super) fn reaching(values: [f64; BLOCK], least: f64) -> u32 {
    (0..BLOCK).fold(0, |lanes, lane| lanes | u32::from(values[lane] >= least) << lane)
}

impl Frame {
    /// One around `vectors`.
    pub(super) fn new(metric: Metric, vectors: &Vectors<'_>) -> Self {
        let (mut origin, mut spare) = (vec![0.0; vectors.dim()], Vec::new());
        let some = (0..vectors.len()).step_by(vectors.len().div_ceil(BLOCK).max(1));
        let share = 1.0 / some.len() as f64;
        for row in some.filter(|_| matches!(metric, Metric::Euclidean | Metric::SqEuclidean)) {
            origin
                .iter_mut()
                .zip(vectors.row(row).as_doubles(&mut spare))
                .for_each(|(sum, &x)| *sum += x * share);
        }
        Self { metric, origin, stride: vectors.dim().next_multiple_of(2) }
    }

    /// The rounded direction of each vector from the origin, and its length. Under cosine that is 1.
    pub(super) fn directions(&self, vectors: &Vectors<'_>) -> (Vec<i16>, Vec<f64>) {
        let (mut words, mut lengths) =
            (vec![0; vectors.len() * self.stride], Vec::with_capacity(vectors.len()));
        let (mut offsets, mut spare) = (vec![0.0; self.stride.next_multiple_of(BLOCK)], Vec::new());
        kernels::active().vectorised(
            #[inline(always)]
            || {
                for (row, words) in words.chunks_exact_mut(self.stride).enumerate() {
                    let each = offsets.iter_mut().zip(&self.origin);
                    match vectors.row(row) {
                        Row::F64(row) => each.zip(row).for_each(|((out, origin), &x)| *out = x - origin),
                        row => each
                            .zip(row.as_floats(&mut spare))
                            .for_each(|((out, origin), &x)| *out = f64::from(x) - origin),
                    }
                    let mut squares = [0.0; BLOCK];
                    for some in offsets.as_chunks::<BLOCK>().0 {
                        squares = std::array::from_fn(|lane| squares[lane] + some[lane] * some[lane]);
                    }
                    let quarters: [f64; 4] = std::array::from_fn(|at| squares[4 * at..][..4].iter().sum());
                    let length = quarters.iter().sum::<f64>().sqrt();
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

    /// For a query of this `length`.
    #[inline]
    pub(super) fn bar(&self, length: f64, radius: f64) -> Bar {
        let u = match self.metric {
            Metric::Cosine => 1.0 - radius,
            Metric::Ip => -radius,
            Metric::Euclidean => self.term(length) - (1.0 + SLACK) * radius * radius / 2.0,
            Metric::SqEuclidean | Metric::Hamming => self.term(length) - (1.0 + SLACK) * radius / 2.0,
        };
        // Rounding moves each of the two vectors by little more than √dim / 2.
        let moved = 0.51 * (self.stride as f64).sqrt();
        Bar { scale: length / (LENGTH * LENGTH), u, error: moved * (2.0 * LENGTH + moved) }
    }

    /// The products of each query of `words` with some `blocks` of a chunk, one query after another.
    pub(super) fn multiply(
        &self,
        words: &[i16],
        (chunk, blocks): (&DenseChunk, Range<usize>),
        products: &mut Vec<i32>,
    ) {
        products.resize(words.len() / self.stride * blocks.len() * BLOCK, 0);
        let lines = &chunk.lines[blocks.start * self.stride / 2..blocks.end * self.stride / 2];
        kernels::active().project(lines, self.stride, words, products);
    }
}

/// The rows of a small base in form, which several scans may share.
#[derive(Debug)]
pub struct Prepared {
    pub(super) frame: Frame,
    pub(super) parts: Vec<DenseChunk>,
}

impl Prepared {
    pub(super) fn new(metric: Metric, points: &Vectors<'_>) -> Self {
        let frame = Frame::new(metric, points);
        let firsts = (0..points.len()).into_par_iter().step_by(PART_ROWS);
        let firsts = firsts.with_min_len(LEAST_VALUES.div_ceil(PART_ROWS * points.dim()));
        let parts = firsts
            .map(|first| frame.chunk(&points.slice(first..points.len().min(first + PART_ROWS))))
            .collect();
        Self { frame, parts }
    }
}

/// All the queries of a scan, in form.
pub(super) struct Dense {
    pub(super) frame: Frame,
    queries: Vec<i16>,
    lengths: Vec<f64>,
}

impl Dense {
    pub(super) fn new(metric: Metric, queries: &Vectors<'_>) -> Self {
        let (frame, blocks) =
            (Frame::new(metric, queries), (0..queries.len()).into_par_iter().step_by(QUERIES_AT_ONCE));
        let of_block = |first: usize| {
            frame.directions(&queries.slice(first..queries.len().min(first + QUERIES_AT_ONCE)))
        };
        let (words, lengths): (Vec<_>, Vec<_>) = blocks.map(of_block).collect::<Vec<_>>().into_iter().unzip();
        Self { frame, queries: words.concat(), lengths: lengths.concat() }
    }

    /// Appends the pairs that may match. The hits count queries from the start of `group`.
    pub(super) fn candidates(
        &self,
        chunk: &DenseChunk,
        group: Range<usize>,
        radii: &[f64],
        hits: &mut Vec<Hit>,
    ) {
        let bars =
            Vec::from_iter(group.clone().map(|query| self.frame.bar(self.lengths[query], radii[query])));
        let (stride, mut products) = (self.frame.stride, Vec::new());
        for (first, terms) in (0..).step_by(BLOCKS_AT_ONCE).zip(chunk.terms.chunks(BLOCKS_AT_ONCE)) {
            let words = &self.queries[group.start * stride..group.end * stride];
            self.frame.multiply(words, (chunk, first..first + terms.len()), &mut products);
            kernels::active().vectorised(
                #[inline(always)]
                || {
                    for ((query, bar), products) in
                        (0..).zip(&bars).zip(products.chunks_exact(terms.len() * BLOCK))
                    {
                        for ((block, products), terms) in
                            (first as u32..).zip(products.as_chunks().0).zip(terms)
                        {
                            let lanes = bar.passing(products, terms);
                            if lanes != 0 {
                                hits.push(Hit { query, block, lanes });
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
            dense.candidates(&dense.frame.chunk(&points), 0..9, &radii, &mut hits);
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
