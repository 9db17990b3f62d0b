//! The jobs that need no index.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use rangeann_index::{
    DedupOptions, RadiusHint, RadiusProfile, Rows, Scan, SearchOptions, dedup_against_with_progress,
    dedup_with_progress,
};

use crate::arrays::{Array, Found, Matrix, Radius, found};
use crate::work::{note_hint, run, to_python};

/// Ids, groups, distances, whether each row stays, the size of the largest group, the wide groups, and the rows of zeros.
type Groups<'py> =
    (Array<'py, i64>, Array<'py, i64>, Array<'py, f32>, Array<'py, bool>, usize, Vec<(u32, f32)>, usize);

/// `options` are the grouping, the preferences and the recall.
#[pyfunction]
pub(crate) fn dedup<'py>(
    py: Python<'py>,
    base: Matrix<'_>,
    reference: Option<Matrix<'_>>,
    metric: &str,
    radius: f64,
    options: (String, Option<PyReadonlyArray1<'_, f64>>, f64),
    threads: usize,
) -> PyResult<Groups<'py>> {
    let (base, metric) = (base.rows()?, metric.parse().map_err(to_python)?);
    let reference = reference.as_ref().map(Matrix::rows).transpose()?;
    let ((grouping, preferences, recall), mut options) = (options, DedupOptions::default());
    (options.grouping, options.recall) = (grouping.parse().map_err(to_python)?, recall);
    options.preferences = preferences.map(|values| values.as_array().to_vec());
    let found = run(py, threads, |progress| {
        let found = match &reference {
            Some(reference) => {
                dedup_against_with_progress(&base, reference, metric, radius, &options, None, progress)
            }
            None => dedup_with_progress(&base, metric, radius, &options, None, progress),
        }?;
        let reference = reference.as_ref().map(|rows| rows as &dyn Rows);
        note_hint(
            (found.pairs > 0)
                .then(|| RadiusHint::for_dedup(&found, &base, reference, metric, radius))
                .flatten(),
            progress,
        );
        Ok(found)
    })?;
    let (ids, groups): (Vec<i64>, Vec<i64>) =
        found.rows.into_iter().map(|(row, group)| (i64::from(row), i64::from(group))).unzip();
    let (distances, is_kept) = (found.distances.into_pyarray(py), found.is_kept.into_pyarray(py));
    Ok((
        ids.into_pyarray(py),
        groups.into_pyarray(py),
        distances,
        is_kept,
        found.largest_group,
        found.wide_groups,
        found.zero_rows,
    ))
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
        (base.rows()?, queries.rows()?, SearchOptions::default().within_memory().match_budget);
    let scan = Scan::range(metric.parse().map_err(to_python)?, radius.radii()?)
        .keeping(max_results)
        .with_budget(budget);
    let results = run(py, threads, |progress| {
        let results = scan.run(&base, &queries, progress)?;
        note_hint(
            (results.total() > 0)
                .then(|| RadiusHint::for_search(results.total(), &base, &queries, scan.metric))
                .flatten(),
            progress,
        );
        Ok(results)
    })?;
    Ok(found(py, results, 0))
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
    let (base, queries) = (base.rows()?, queries.as_ref().map(Matrix::rows).transpose()?);
    let metric = metric.parse().map_err(to_python)?;
    let advice = run(py, threads, |progress| {
        let advice = RadiusProfile::measure(&base, queries.as_ref(), metric, progress)?.advice();
        let rounding = queries.as_ref().unwrap_or(&base).rounding();
        base.rounding().check(rounding, metric, advice.suggested_radius.into()).map(|()| advice)
    })?;
    Ok(serde_json::json!(advice).to_string())
}
