//! 8-bit scalar codes for float vectors, with their measured error.

use rangeann_core::pca::round_small;
use rangeann_core::{Metric, Result, Row, kernels};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::file::{Buffer, BufferMut, Container};

const SAMPLE: usize = 2048;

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
pub(crate) fn unit_scale(metric: Metric, values: &[f32]) -> f64 {
    if metric == Metric::Cosine { 1.0 / kernels::active().products(values, values).0.sqrt() } else { 1.0 }
}

fn scaled(metric: Metric, row: Row<'_>) -> Vec<f64> {
    let mut values = Vec::new();
    row.copy_to(&mut values);
    let scale = unit_scale(metric, &values);
    values.iter().map(|&x| f64::from(x) * scale).collect()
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
fn bounding_box(nodes: usize, dim: usize, row: impl Fn(usize) -> Vec<f64> + Copy + Sync) -> Vec<(f64, f64)> {
    let sample: Vec<Vec<f64>> = (0..nodes).step_by(nodes.div_ceil(SAMPLE)).map(row).collect();
    let quantile = |mut values: Vec<f64>, share: f64| {
        let rank = (values.len() as f64 * share) as usize;
        *values.select_nth_unstable_by(rank, f64::total_cmp).1
    };
    let medians: Vec<f64> =
        (0..dim).map(|at| quantile(sample.iter().map(|row| row[at]).collect(), 0.5)).collect();
    let furthest =
        |row: &Vec<f64>| row.iter().zip(&medians).map(|(x, median)| (x - median).abs()).fold(0.0, f64::max);
    let reach = 1.5 * quantile(sample.iter().map(furthest).collect(), 0.95);
    let widen = |mut bounds: Vec<(f64, f64)>, other: &mut dyn Iterator<Item = (f64, f64)>| {
        bounds.iter_mut().zip(other).for_each(|(a, b)| *a = (a.0.min(b.0), a.1.max(b.1)));
        bounds
    };
    let point = || medians.iter().map(|&median| (median, median)).collect::<Vec<_>>();
    let bounds = (0..nodes)
        .into_par_iter()
        .fold(point, |bounds, node| widen(bounds, &mut row(node).into_iter().map(|x| (x, x))))
        .reduce(point, |a, b| widen(a, &mut b.into_iter()));
    bounds
        .into_iter()
        .zip(&medians)
        .map(|((low, high), m)| (low.max(m - reach), high.min(m + reach)))
        .collect()
}

/// The codes of `nodes` vectors, each of which `row` gives.
pub(super) fn quantise<'a>(
    metric: Metric,
    nodes: usize,
    dim: usize,
    row: impl Fn(u32) -> Row<'a> + Sync,
) -> Result<Quantised> {
    let row = |node: usize| scaled(metric, row(node as u32));
    let bounds = bounding_box(nodes, dim, row);
    let widest = bounds.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
    // Unit vectors are only known to f64 precision, and a finer grid would mistake that for distance.
    let finest = if metric == Metric::Cosine { 1e-9 } else { 0.0 };
    let step = if widest > 0.0 { (widest / 255.0).max(finest) } else { 1.0 };
    // Each range is centred by whole steps, so that data which came from bytes is coded exactly.
    let offset = |&(low, high): &(f64, f64)| low + ((high - low) / step / 2.0).ceil().min(128.0) * step;
    let offsets: Vec<f64> = bounds.iter().map(offset).collect();

    let stride = padded(dim);
    let mut codes = BufferMut::<i8>::zeroed(nodes * stride)?;
    let encode = |(values, words): &mut (Vec<f32>, Vec<i16>), (node, code): (usize, &mut [i8])| {
        let row = row(node);
        values
            .iter_mut()
            .zip(row.iter().zip(&offsets))
            .for_each(|(out, (x, o))| *out = ((x - o) / step) as f32);
        let error = round_words(values, (-128.0, 127.0), words);
        code.iter_mut().zip(&*words).for_each(|(code, &word)| *code = word as i8);
        error
    };
    let scratch = || (vec![0.0; stride], vec![0; stride]);
    let errors: Vec<f64> =
        codes.as_mut().par_chunks_mut(stride).enumerate().map_init(scratch, encode).collect();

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
        codes: codes.freeze()?,
        clipped: Buffer::copy_of(&clipped)?,
    })
}
