//! A dataset cut to its leading principal dimensions.

use std::ops::Range;

use rangeann_core::pca::Basis;
use rangeann_core::{Element, Result, Rows, Vectors, ensure, sample_rows};
use rangeann_datasets::cache;
use rangeann_datasets::catalog::Dataset;
use rangeann_datasets::fetch::Data;
use rangeann_formats::{ReadOptions, VectorFile, big_ann};

use crate::workload::Workload;

/// The directions are fitted to so many rows of the base.
const SAMPLE_ROWS: usize = 8192;

/// So many of the queries past the measured ones are cut too, for early stops to be tuned on.
const SPARE_QUERIES: usize = 100_000;

/// Rows in the coordinates of a basis. They are not centred, since that would change inner products.
struct Projected<'a> {
    rows: &'a dyn Rows,
    basis: &'a Basis,
    dim: usize,
}

impl Rows for Projected<'_> {
    fn count(&self) -> usize {
        self.rows.count()
    }

    fn dim(&self) -> usize {
        self.dim
    }

    fn element(&self) -> Element {
        Element::F32
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        Vectors::new(self.basis.coordinates(&self.rows.read(rows)?), self.dim)
    }
}

/// The workload's entry and vectors at `dim` dimensions. The files are kept in the cache.
pub(crate) fn cut(workload: &Workload<'_>, dim: usize) -> Result<(Dataset, Data)> {
    let Workload { dataset, data, identity, .. } = workload;
    let whole = data.base.dim();
    ensure!(dim <= whole, "it has {whole} dimensions, fewer than the {dim} of `dimensions`");
    let stem = identity.prefix() + &cache::key(&(env!("RANGEANN_SOURCE_OF_ROWS"), identity, dim));
    let [base, queries] =
        ["base", "queries"].map(|part| workload.cache.path("peers", &format!("{stem}.{part}.fbin")));
    if !base.exists() || !queries.exists() {
        let basis = &Basis::fit(&sample_rows(&data.base, SAMPLE_ROWS)?, dataset.metric, dim);
        let spare = data.queries.spare_rows(SPARE_QUERIES)?;
        let all = [&workload.queries, &spare].map(|part| basis.coordinates(part)).concat();
        big_ann::write(&queries, &Vectors::new(all, dim)?)?;
        big_ann::write(&base, &Projected { rows: &data.base, basis, dim })?;
    }
    let open = |path| VectorFile::open(path, &ReadOptions::default());
    let mut data = Data { base: open(&base)?, queries: open(&queries)? };
    data.queries.truncate(workload.queries.len())?;
    // What the catalog knows of distances and of dimensions is no longer true.
    let (faiss, published_counts, published_matches, published_truth) = Default::default();
    let dataset = Dataset {
        early_stop_radius: None,
        faiss,
        published_counts,
        published_matches,
        published_truth,
        ..Dataset::clone(dataset)
    };
    Ok((dataset, data))
}
