//! Picks the cheapest PCA code for a scan by trying each width on a sample.

use rayon::prelude::*;

use super::filter::Filter;
use crate::pca::{Basis, Pca};
use crate::{Metric, Result, Rows, Vectors, sample_rows};

const WIDTHS: [usize; 7] = [16, 32, 48, 64, 96, 128, 256];
const SAMPLE_ROWS: usize = 1024;
const SAMPLE_QUERIES: usize = 512;

// Costs are in rough CPU cycles. They steer the speed of a scan and never its answer.

fn exact_cost(base: &dyn Rows) -> f64 {
    20.0 + (base.dim() * base.element().size()) as f64 / 12.0
}

fn encode_cost(dim: usize, width: usize) -> f64 {
    (dim * (width + 24)) as f64 / 10.0
}

fn widest(dim: usize) -> usize {
    // The fit grows with the square of the width, so very long vectors get a shorter PCA code.
    dim.min(if dim > 4096 { 64 } else { 256 })
}

fn plain_cost(base: &dyn Rows, queries: usize) -> f64 {
    base.count() as f64 * queries as f64 * exact_cost(base)
}

fn filtered_cost(base: &dyn Rows, queries: usize) -> f64 {
    let (dim, width) = (base.dim(), widest(base.dim()));
    let fit = (dim * width * (SAMPLE_ROWS + 8 * width)) as f64;
    fit + (base.count() + queries) as f64 * encode_cost(dim, width.min(64))
        + base.count() as f64 * queries as f64
}

pub(super) struct Planner {
    sample: Vectors<'static>,
    pcas: Vec<Pca>,
}

impl Planner {
    /// Nothing, if the scan is so small that a PCA code would cost more than it saves.
    pub(super) fn new(base: &dyn Rows, queries: usize, metric: Metric) -> Result<Option<Self>> {
        if plain_cost(base, queries) <= filtered_cost(base, queries) {
            return Ok(None);
        }
        let sample = sample_rows(base, SAMPLE_ROWS)?;
        let widest = widest(base.dim());
        let basis = Basis::fit(&sample, metric, widest);
        let widths: Vec<usize> = WIDTHS.into_iter().filter(|&width| width < widest).chain([widest]).collect();
        let pcas = widths.into_par_iter().map(|width| Pca::new(&basis, width)).collect();
        Ok(Some(Self { sample, pcas }))
    }

    pub(super) fn choose(&self, base: &dyn Rows, queries: &Vectors<'_>, radii: &[f64]) -> &Pca {
        let picked = (0..queries.len()).step_by(queries.len().div_ceil(SAMPLE_QUERIES));
        let (tried, radii): (_, Vec<f64>) =
            (queries.select(picked.clone()), picked.map(|q| radii[q]).collect());
        let (mut best, mut least) = (&self.pcas[0], f64::INFINITY);
        for pca in &self.pcas {
            let fixed = pca.width as f64 / 56.0 + encode_cost(base.dim(), pca.width) / queries.len() as f64;
            if fixed >= least {
                break;
            }
            let (filter, mut hits) = (Filter::new(pca.clone(), &tried), Vec::new());
            filter.candidates(&filter.chunk(&self.sample), 0..tried.len(), &radii, &mut hits);
            let passing = hits.iter().map(|hit| f64::from(hit.lanes.count_ones())).sum::<f64>()
                / (tried.len() * self.sample.len()) as f64;
            // A survivor also costs a mispredicted branch and a cache miss for its query.
            let cost = fixed + passing * (60.0 + 2.0 * exact_cost(base));
            if cost < least {
                (best, least) = (pca, cost);
            }
        }
        best
    }
}
