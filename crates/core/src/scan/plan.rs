//! Picks the cheapest filter for a scan, by trying each width of PCA code on a sample.

use rayon::prelude::*;

use super::dense::Dense;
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
    100.0 + (dim * (width + 24)) as f64 / 10.0
}

fn widest(dim: usize) -> usize {
    // The fit grows with the square of the width, so very long vectors get a shorter PCA code.
    dim.min(if dim > 4096 { 64 } else { 256 })
}

fn plain_cost(base: &dyn Rows, queries: usize) -> f64 {
    base.count() as f64 * queries as f64 * exact_cost(base)
}

/// For each pair. Bringing a vector into form takes about two cycles for each value.
fn dense_cost(base: &dyn Rows, queries: usize) -> f64 {
    let dim = base.dim() as f64;
    1.0 + dim / 24.0 + (100.0 + 2.0 * dim) * (1.0 / queries as f64 + 1.0 / base.count() as f64)
}

/// Whether bringing the vectors into form saves more than it costs.
pub(super) fn suits_dense(base: &dyn Rows, queries: usize) -> bool {
    dense_cost(base, queries) < exact_cost(base)
}

fn filtered_cost(base: &dyn Rows, queries: usize) -> f64 {
    let (dim, width) = (base.dim(), widest(base.dim()));
    // The widths are then tried on the sample.
    let fit = (dim * width * (SAMPLE_ROWS + 8 * width) + SAMPLE_ROWS * (SAMPLE_QUERIES + 1024)) as f64;
    fit + (base.count() + queries) as f64 * encode_cost(dim, width.min(64))
        + base.count() as f64 * queries as f64
}

pub(super) struct Planner {
    metric: Metric,
    /// These are empty if a PCA code would cost more to fit than it saves.
    sample: Vectors<'static>,
    pcas: Vec<Pca>,
}

impl Planner {
    /// Nothing, if the scan is so small that any filter would cost more than it saves.
    pub(super) fn new(base: &dyn Rows, queries: usize, metric: Metric) -> Result<Option<Self>> {
        let (plain, coded) = (plain_cost(base, queries), filtered_cost(base, queries));
        let dense = base.count() as f64 * queries as f64 * dense_cost(base, queries);
        if plain == 0.0 || (plain <= coded.min(dense) && metric != Metric::Hamming) {
            return Ok(None);
        }
        if dense <= coded || metric == Metric::Hamming {
            return Ok(Some(Self {
                metric,
                sample: Vectors::zeroed(base.element(), 0, base.dim()),
                pcas: Vec::new(),
            }));
        }
        let sample = sample_rows(base, SAMPLE_ROWS)?;
        let widest = widest(base.dim());
        let basis = Basis::fit(&sample, metric, widest);
        let widths: Vec<usize> = WIDTHS.into_iter().filter(|&width| width < widest).chain([widest]).collect();
        let pcas = widths.into_par_iter().map(|width| Pca::new(&basis, width)).collect();
        Ok(Some(Self { metric, sample, pcas }))
    }

    /// Nothing, if no code is as quick as the dense filter.
    pub(super) fn choose(&self, base: &dyn Rows, queries: &Vectors<'_>, radii: &[f64]) -> Option<&Pca> {
        self.pcas.first()?;
        let picked = (0..queries.len()).step_by(queries.len().div_ceil(SAMPLE_QUERIES));
        let (tried, radii): (_, Vec<f64>) =
            (queries.select(picked.clone()), picked.map(|q| radii[q]).collect());
        let of_survivors = |filter: Filter| {
            let mut hits = Vec::new();
            filter.among(&self.sample)(0..tried.len(), &radii, &mut hits);
            let passing = hits.iter().map(|hit| f64::from(hit.lanes.count_ones())).sum::<f64>()
                / (tried.len() * self.sample.len()) as f64;
            // A survivor also costs a mispredicted branch and a cache miss for its query.
            passing * (60.0 + 2.0 * exact_cost(base))
        };
        let (mut best, mut least) = (None, f64::INFINITY);
        for pca in &self.pcas {
            let fixed = pca.width as f64 / 56.0 + encode_cost(base.dim(), pca.width) / queries.len() as f64;
            if fixed >= least {
                break;
            }
            let cost = fixed + of_survivors(Filter::coded(pca, &tried));
            if cost < least {
                (best, least) = (Some(pca), cost);
            }
        }
        let fixed = dense_cost(base, queries.len());
        best.filter(|_| {
            least <= fixed || least <= fixed + of_survivors(Filter::Dense(Dense::new(self.metric, &tried)))
        })
    }

    pub(super) fn filter(&self, base: &dyn Rows, queries: &Vectors<'_>, radii: &[f64]) -> Filter {
        if self.metric == Metric::Hamming {
            return Filter::bits(queries);
        }
        let dense = || Filter::Dense(Dense::new(self.metric, queries));
        self.choose(base, queries, radii).map_or_else(dense, |pca| Filter::coded(pca, queries))
    }
}
