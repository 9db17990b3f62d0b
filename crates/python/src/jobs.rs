//! The jobs that need no index.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use rangeann_index::{DedupOptions, RadiusProfile, Scan, SearchOptions, dedup_with_progress};

use crate::arrays::{Array, Found, Matrix, Radius, found};
use crate::work::{run, to_python};

#[pyfunction]
pub(crate) fn dedup<'py>(
    py: Python<'py>,
    base: Matrix<'_>,
    metric: &str,
    radius: f64,
    recall: f64,
    threads: usize,
) -> PyResult<(Array<'py, i64>, Array<'py, i64>)> {
    let (base, metric) = (base.vectors()?, metric.parse().map_err(to_python)?);
    let found = run(py, threads, |progress| {
        let mut options = DedupOptions::default();
        options.recall = recall;
        dedup_with_progress(&base, metric, radius, &options, None, progress)
    })?;
    let (ids, groups): (Vec<i64>, Vec<i64>) =
        found.rows.into_iter().map(|(row, group)| (i64::from(row), i64::from(group))).unzip();
    Ok((ids.into_pyarray(py), groups.into_pyarray(py)))
}

#[pyfunction]
pub(crate) fn exact_search<'py>(
    py: Python<'py>,
    base: Matrix<'_>,
    queries: Matrix<'_>,
    metric: &str,
    radius: Radius<'_>,
    max_results: Option<usize>,
    threads: usize,
) -> PyResult<Found<'py>> {
    let (base, queries, budget) =
        (base.vectors()?, queries.vectors()?, SearchOptions::default().within_memory().match_budget);
    let scan = Scan::range(metric.parse().map_err(to_python)?, radius.radii()?)
        .keeping(max_results)
        .with_budget(budget);
    run(py, threads, |progress| scan.run(&base, &queries, progress)).map(|results| found(py, results, 0))
}

/// The advice as JSON.
#[pyfunction]
pub(crate) fn suggest_radius(
    py: Python<'_>,
    base: Matrix<'_>,
    queries: Option<Matrix<'_>>,
    metric: &str,
    threads: usize,
) -> PyResult<String> {
    let (base, queries) = (base.vectors()?, queries.as_ref().map(Matrix::vectors).transpose()?);
    let metric = metric.parse().map_err(to_python)?;
    let advice = run(py, threads, |progress| {
        Ok(RadiusProfile::measure(&base, queries.as_ref(), metric, progress)?.advice())
    })?;
    Ok(serde_json::json!(advice).to_string())
}
