//! 8-bit scalar codes for float vectors, with their measured error.

use rangeann_core::pca::round_small;
use rangeann_core::{Metric, Result, Row, kernels};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::file::{Buffer, BufferMut, Container};

/// The range of the grid comes from an eighth of the nodes, within these bounds.
const LEAST_SAMPLE: usize = 32;
const SAMPLE: usize = 2048;

/// Nodes that a thread takes at a time.
const CHUNK: usize = 256;

/// The scalars of a quantisation. A coordinate is `offset + step * code`, with one step for all.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub(crate) step: f64,
    /// The furthest that any code is from its vector, in steps, leaving out the clipped ones.
    pub(crate) error: f64,
    pub(crate) clipped: u64,
}

impl Grid {
    /// Bytes are their own codes.
    pub(crate) const BYTES: Self = Self { step: 1.0, error: 0.0, clipped: 0 };
}

pub(crate) struct Quantised {
    pub(crate) grid: Grid,
    pub(crate) offsets: Buffer<f64>,
    pub(crate) codes: Buffer<i8>,
    /// A bit for each node that lies outside the grid. Its distances are always computed in full.
    pub(crate) clipped: Buffer<u64>,
}

/// Byte rows are padded with zeros to whole vectors of the widest kernel.
pub(super) fn padded(dim: usize) -> usize {
    dim.next_multiple_of(32)
}

impl Quantised {
    pub(super) fn read(file: &Container, grid: Grid, nodes: usize, dim: usize) -> Result<Self> {
        Ok(Self {
            grid,
            offsets: file.array("offsets", dim)?,
            codes: file.array("codes", nodes * padded(dim))?,
            clipped: file.array("clipped", nodes.div_ceil(64))?,
        })
    }

    pub(super) fn arrays(&self) -> [(&'static str, &[u8]); 3] {
        [("offsets", self.offsets.bytes()), ("codes", self.codes.bytes()), ("clipped", self.clipped.bytes())]
    }
}

/// The factor that a vector is multiplied by before it is quantised.
pub(crate) fn unit_scale(metric: Metric, values: &[f64]) -> f64 {
    let squared_length = if metric == Metric::Cosine { kernels::squared_length(values) } else { 0.0 };
    if squared_length > 0.0 { 1.0 / squared_length.sqrt() } else { 1.0 }
}

/// Hands `each` every one of `nodes` as f64, with its [`unit_scale`].
#[inline(always)]
fn for_each_scaled<'a>(
    metric: Metric,
    nodes: impl Iterator<Item = usize>,
    row: impl Fn(u32) -> Row<'a>,
    mut each: impl FnMut(&[f64], f64),
) {
    let mut spare = Vec::new();
    kernels::active().vectorised(
        #[inline(always)]
        || {
            for node in nodes {
                let values = row(node as u32).as_doubles(&mut spare);
                each(values, unit_scale(metric, values));
            }
        },
    );
}

/// Clamps and rounds `values` into `words`, and returns a bound on the length of what that changed.
/// They come in whole multiples of 32.
#[inline]
pub(crate) fn round_words(values: &[f32], (low, high): (f32, f32), words: &mut [i16]) -> f64 {
    let (mut errors, mut lengths) = ([0f32; 32], [0f32; 32]);
    kernels::active().vectorised(
        #[inline(always)]
        || {
            for (word, value) in words.iter_mut().zip(values) {
                *word = round_small(value.max(low).min(high)) as i16;
            }
            for (values, words) in values.as_chunks::<32>().0.iter().zip(words.as_chunks::<32>().0) {
                for lane in 0..32 {
                    errors[lane] += (values[lane] - f32::from(words[lane])).powi(2);
                    lengths[lane] += values[lane].powi(2);
                }
            }
        },
    );
    // The extra terms cover the f32 sums above, and the rounding of `values` themselves to f32.
    let length = |squares: [f32; 32]| f64::from(squares.iter().sum::<f32>()).sqrt();
    1.001 * length(errors) + f64::from(f32::EPSILON) * length(lengths)
}

/// The least and greatest value of each coordinate, cut off where only a few outliers reach.
fn bounding_box<'a>(
    metric: Metric,
    nodes: usize,
    dim: usize,
    row: impl Fn(u32) -> Row<'a> + Copy + Sync,
) -> Vec<(f64, f64)> {
    let mut sample: Vec<Vec<f64>> = Vec::new();
    for_each_scaled(
        metric,
        (0..nodes).step_by(nodes.div_ceil((nodes / 8).clamp(LEAST_SAMPLE, SAMPLE))),
        row,
        |values, scale| sample.push(values.iter().map(|&x| x * scale).collect()),
    );
    let quantile = |mut values: Vec<f64>, share: f64| {
        let rank = (values.len() as f64 * share) as usize;
        *values.select_nth_unstable_by(rank, f64::total_cmp).1
    };
    // So few rows are checked exactly in less time than it takes to find their outliers.
    let (medians, reach) = if nodes <= LEAST_SAMPLE {
        (sample.swap_remove(0), f64::INFINITY)
    } else {
        let median = |at| quantile(sample.iter().map(|row| row[at]).collect(), 0.5);
        let medians: Vec<f64> =
            (0..dim).into_par_iter().with_min_len(16_384 / sample.len()).map(median).collect();
        let furthest = |row: &Vec<f64>| {
            row.iter().zip(&medians).map(|(x, median)| (x - median).abs()).fold(0.0, f64::max)
        };
        let reach = 1.5 * quantile(sample.iter().map(furthest).collect(), 0.95);
        (medians, reach)
    };
    let of_chunk = |first: usize| {
        let (mut lows, mut highs) = (medians.clone(), medians.clone());
        for_each_scaled(
            metric,
            first..nodes.min(first + CHUNK),
            row,
            #[inline(always)]
            |values, scale| {
                for ((low, high), &x) in lows.iter_mut().zip(&mut highs).zip(values) {
                    let x = x * scale;
                    (*low, *high) = (if x < *low { x } else { *low }, if x > *high { x } else { *high });
                }
            },
        );
        Vec::from_iter(lows.into_iter().zip(highs))
    };
    let both = |a: Vec<(f64, f64)>, b: Vec<(f64, f64)>| {
        a.into_iter().zip(b).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))).collect()
    };
    let bounds =
        (0..nodes).into_par_iter().step_by(CHUNK).map(of_chunk).reduce_with(both).unwrap_or_default();
    bounds
        .into_iter()
        .zip(&medians)
        .map(|((low, high), m)| (low.max(m - reach), high.min(m + reach)))
        .collect()
}

/// The step and the offsets of a grid that spans `bounds`.
fn fit_grid(metric: Metric, bounds: &[(f64, f64)]) -> (f64, Vec<f64>) {
    let widest = bounds.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
    // Unit vectors are only known to f64 precision, and a finer grid would mistake that for distance.
    let finest = if metric == Metric::Cosine { 1e-9 } else { 0.0 };
    let step = if widest > 0.0 { (widest / 255.0).max(finest) } else { 1.0 };
    // Each range is centred by whole steps, so that data which came from bytes is coded exactly.
    let offset = |&(low, high): &(f64, f64)| low + ((high - low) / step / 2.0).ceil().min(128.0) * step;
    (step, bounds.iter().map(offset).collect())
}

/// The codes of `nodes` vectors, each of which `row` gives. Their grid is that of `like`, or else fitted to them.
pub(super) fn quantise<'a>(
    metric: Metric,
    (nodes, dim): (usize, usize),
    like: Option<&Quantised>,
    row: impl Fn(u32) -> Row<'a> + Sync,
) -> Result<Quantised> {
    let (step, offsets) = match like {
        Some(like) => (like.grid.step, like.offsets.to_vec()),
        None => fit_grid(metric, &bounding_box(metric, nodes, dim, &row)),
    };
    let stride = padded(dim);
    let mut codes = BufferMut::<i8>::zeroed_reusing(nodes * stride)?;
    let encode = |(chunk, codes): (usize, &mut [i8])| {
        let (mut steps, mut words, mut errors) = (vec![0.0; stride], vec![0; stride], Vec::new());
        let (nodes, per_step) = (chunk * CHUNK..chunk * CHUNK + codes.len() / stride, 1.0 / step);
        for_each_scaled(
            metric,
            nodes,
            &row,
            #[inline(always)]
            |values, scale| {
                for ((out, &x), offset) in steps.iter_mut().zip(values).zip(&offsets) {
                    *out = ((x * scale - offset) * per_step) as f32;
                }
                let code = &mut codes[errors.len() * stride..][..stride];
                let error = round_words(&steps, (-128.0, 127.0), &mut words);
                // The origin is nearer to every unit vector than most are to each other, so under cosine no code can
                // stand for a vector of zeros.
                errors.push(if metric == Metric::Cosine && Row::F64(values).is_zero() {
                    f64::INFINITY
                } else {
                    error
                });
                code.iter_mut().zip(&words).for_each(|(code, &word)| *code = word as i8);
            },
        );
        errors
    };
    let errors: Vec<f64> =
        codes.as_mut().par_chunks_mut(CHUNK * stride).enumerate().flat_map_iter(encode).collect();

    let mut typical = errors.iter().step_by(errors.len().div_ceil(SAMPLE)).copied().collect::<Vec<_>>();
    typical.sort_unstable_by(f64::total_cmp);
    let usual = (1.5 * typical[typical.len() * 9 / 10] + 0.5).min(0.51 * (dim as f64).sqrt());
    let mut grid = Grid { step, error: 0.0, clipped: 0 };
    let mut clipped = vec![0u64; errors.len().div_ceil(64)];
    for (node, &error) in errors.iter().enumerate() {
        if error <= usual {
            grid.error = grid.error.max(error);
        } else {
            clipped[node / 64] |= 1 << (node % 64);
            grid.clipped += 1;
        }
    }
    Ok(Quantised {
        grid,
        offsets: Buffer::copy_of(&offsets)?,
        codes: codes.freeze(),
        clipped: Buffer::copy_of(&clipped)?,
    })
}
