//! Rules out pairs of a query and a point by their sketches, and never rules out a match.
//!
//! Every metric reduces to a bound `R` on the Euclidean distance between the scaled vectors, and a
//! match has codes no further apart than `R + e`, where `e` is their measured error. Under ip,
//! `R² = |x|² + |q|² + 2 radius` depends on both vectors, so the test is loosened to
//! `(1 + SPLIT) R² + (1 + 1 / SPLIT) e²`, which falls into a part for each.

use rayon::prelude::*;

use crate::kernels::{self, Line};
use crate::sketch::{Codes, Role, STRETCH, Sketch, pack_panels, point_bias, query_offset};
use crate::{Metric, Vectors};

const SPLIT: f64 = 1.0 / 16.0;

/// Allowances are kept within this, far above any distance between codes.
const LIMIT: f64 = (1 << 27) as f64;

/// An allowance that lets a vector pass against any other.
const ALWAYS: i32 = 1 << 28;

pub(super) struct Filter {
    sketch: Sketch,
    queries: Codes,
    offsets: Vec<i32>,
}

/// A block of points in the form that the kernel reads.
pub(super) struct Block {
    panels: Vec<Line>,
    /// The largest error among the points that do not always pass.
    error: f64,
}

impl Filter {
    pub(super) fn new(sketch: Sketch, queries: &Vectors<'_>) -> Self {
        let starts = (0..queries.len()).into_par_iter().step_by(256);
        let parts: Vec<Codes> = starts
            .map(|at| sketch.encode(&queries.slice(at..queries.len().min(at + 256)), Role::Query))
            .collect();
        let mut all = Codes::default();
        for part in parts {
            all.codes.extend(part.codes);
            all.errors.extend(part.errors);
            all.scales.extend(part.scales);
            all.squared_norms.extend(part.squared_norms);
        }
        let offsets = all.codes.chunks_exact(sketch.width).map(query_offset).collect();
        Self { sketch, queries: all, offsets }
    }

    pub(super) fn block(&self, points: &Vectors<'_>) -> Block {
        let width = self.sketch.width;
        let codes = self.sketch.encode(points, Role::Point);
        // Rounding alone cannot err by more than half of this. The rest is a far outlier's f32 slop.
        let usual = (width as f32).sqrt();
        let error = codes.errors.iter().copied().filter(|&error| error <= usual).fold(0.0, f32::max);
        let reference = self.sketch.typical_norm.powi(2);
        let biased = codes.codes.chunks_exact(width).enumerate().map(|(point, code)| {
            let allowance = match self.sketch.metric {
                _ if codes.errors[point] > usual => ALWAYS,
                Metric::Ip => bounded(self.ip_allowance(codes.squared_norms[point], -reference)),
                _ => 0,
            };
            (code, point_bias(code) + allowance / 2 + 1)
        });
        let mut panels = Vec::new();
        pack_panels(biased, width, &mut panels);
        Block { panels, error: error.into() }
    }

    /// Appends the `(query, point)` pairs that may match, for the queries from `first` on that have
    /// the given `radii`. Both numbers count from the start of their own slice.
    pub(super) fn candidates(&self, block: &Block, first: usize, radii: &[f64], hits: &mut Vec<(u32, u32)>) {
        let width = self.sketch.width;
        let thresholds: Vec<i32> = (first..)
            .zip(radii)
            .map(|(query, &radius)| {
                (self.offsets[query] - bounded(self.allowance(query, radius, block))) / 2 - 1
            })
            .collect();
        let codes = &self.queries.codes[first * width..][..radii.len() * width];
        kernels::active().filter_panels(&block.panels, codes, &thresholds, hits);
    }

    /// The query's part of the largest squared distance between codes that a match can have.
    #[inline]
    fn allowance(&self, query: usize, radius: f64, block: &Block) -> f64 {
        let error = block.error + f64::from(self.queries.errors[query]);
        let reach = match self.sketch.metric {
            Metric::SqEuclidean => radius.sqrt(),
            Metric::Euclidean => radius,
            Metric::Cosine => (2.0 * (radius + self.rounding())).sqrt(),
            Metric::Ip => {
                let rest = self.sketch.typical_norm.powi(2) + 2.0 * radius * self.queries.scales[query];
                let own = self.ip_allowance(self.queries.squared_norms[query], rest);
                return own + (1.0 + 1.0 / SPLIT) * error * error;
            }
        };
        (STRETCH * reach / self.sketch.step + error).powi(2)
    }

    /// One vector's part of `R²` under ip, in squared steps.
    fn ip_allowance(&self, squared_norm: f64, rest: f64) -> f64 {
        let part = squared_norm + rest + self.rounding() * (squared_norm + rest.abs().min(f64::MAX));
        (1.0 + SPLIT) * (STRETCH / self.sketch.step).powi(2) * part
    }

    /// The relative error of the f64 sums behind a norm or an exact distance.
    fn rounding(&self) -> f64 {
        4.0 * (self.sketch.centre.len() + 4) as f64 * f64::EPSILON
    }
}

/// Brings an allowance into the kernel's range, only ever raising it.
#[inline]
fn bounded(allowance: f64) -> i32 {
    if allowance < LIMIT { allowance.max(-LIMIT) as i32 + 1 } else { ALWAYS }
}
