//! Rules out pairs of a query and a point by their sketches.

use std::ops::Range;

use crate::Vectors;
use crate::kernels::{self, Hit, Line, Probes};
use crate::sketch::{Role, Sketch, SketchedQueries, pack_panels};

pub(super) struct Filter {
    sketch: Sketch,
    queries: SketchedQueries,
}

/// A block of points in the form that the kernel reads.
pub(super) struct Block {
    panels: Vec<Line>,
    error: f64,
}

impl Filter {
    pub(super) fn new(sketch: Sketch, queries: &Vectors<'_>) -> Self {
        Self { queries: sketch.encode_queries(queries), sketch }
    }

    pub(super) fn block(&self, points: &Vectors<'_>) -> Block {
        let codes = self.sketch.encode(points, Role::Point);
        let ((biases, error), mut panels) = (self.sketch.biases(&codes), Vec::new());
        pack_panels(codes.codes.chunks_exact(self.sketch.width).zip(biases), self.sketch.width, &mut panels);
        Block { panels, error }
    }

    /// Appends the pairs that may match. The hits count queries from the start of `group`.
    pub(super) fn candidates(&self, block: &Block, group: Range<usize>, radii: &[f64], hits: &mut Vec<Hit>) {
        let width = self.sketch.width;
        let threshold =
            |query: usize| self.sketch.threshold(&self.queries.summaries[query], radii[query], block.error);
        let thresholds: Vec<i32> = group.clone().map(threshold).collect();
        let probes =
            Probes { codes: &self.queries.codes[group.start * width..], thresholds: &thresholds, width };
        kernels::active().filter_panels(&block.panels, probes, &Vec::from_iter(0..group.len() as u32), hits);
    }
}
