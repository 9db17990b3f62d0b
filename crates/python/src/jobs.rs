//! The jobs that need no index.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use rangeann_index::{
    DedupOptions, Element, Error, PairSink, RadiusHint, RadiusProfile, Rows, Scan, SearchOptions,
    dedup_with_pairs,
};

use crate::arrays::{Array, Found, Radius, as_ids, found};
use crate::matrix::Matrix;
use crate::work::{note_hint, run, run_for, to_python};

/// Two rows and their distance.
type Pairs<'py> = (Array<'py, i64>, Array<'py, i64>, Array<'py, f32>);

/// Each row with its group, whether each row stays, the size of the largest group, the wide groups, the rows of zeros,
/// and all pairs.
type Groups<'py> = (Pairs<'py>, Array<'py, bool>, usize, Vec<(u32, f32)>, usize, Option<Pairs<'py>>);

/// The grouping, the preferences, the values to compare within, the recall, and whether to list the pairs.
type Options<'py> =
    (String, Option<PyReadonlyArray1<'py, f64>>, Option<PyReadonlyArray1<'py, u32>>, f64, bool);

fn as_pairs(py: Python<'_>, (a, b, distances): (Vec<u32>, Vec<u32>, Vec<f32>)) -> Pairs<'_> {
    (as_ids(py, a), as_ids(py, b), distances.into_pyarray(py))
}

#[pyfunction]
pub(crate) fn dedup<'py>(
    py: Python<'py>,
    mut base: Matrix<'_>,
    mut reference: Option<Matrix<'_>>,
    metric: &str,
    radius: f64,
    options: Options<'_>,
    threads: usize,
) -> PyResult<Groups<'py>> {
    let metric = metric.parse().map_err(to_python)?;
    base.keep_precision(metric)?;
    if let Some(reference) = &mut reference {
        reference.keep_precision(metric)?;
        if reference.base()?.element() == Element::F64 {
            base.widen()?;
        }
        let element = base.base()?.element();
        reference.match_precision(|| (element, base.rounding()), metric, radius.into())?;
    }
    let (base, reference) = (&*base.base()?, reference.as_ref().map(Matrix::base).transpose()?);
    let ((grouping, preferences, within, recall, lists_pairs), mut options) =
        (options, DedupOptions::default());
    (options.grouping, options.recall) = (grouping.parse().map_err(to_python)?, recall);
    options.preferences = preferences.map(|values| values.as_array().to_vec());
    options.within = within.map(|values| values.as_array().to_vec());
    let (reference, mut pairs) = (reference.as_deref(), (Vec::new(), Vec::new(), Vec::new()));
    let size = [base.count(), base.dim(), reference.unwrap_or(base).count()];
    let found = run_for(py, (threads, size), |progress| {
        let budget = SearchOptions::default().within_memory().match_budget.unwrap_or(u64::MAX);
        let mut push = |a, b, distance| {
            pairs.extend([(a, b, distance)]);
            if pairs.0.len() as u64 > budget { Err(Error::TooManyMatches { budget }) } else { Ok(()) }
        };
        let sink = lists_pairs.then_some(&mut push as PairSink<'_>);
        let found = dedup_with_pairs(base, reference, metric, radius, &options, sink)?;
        note_hint(
            (found.pairs > 0)
                .then(|| RadiusHint::for_dedup(&found, base, reference, metric, radius))
                .flatten(),
            progress,
        );
        Ok(found)
    })?;
    let (ids, groups) = found.rows.into_iter().unzip();
    let (rows, is_kept) = (as_pairs(py, (ids, groups, found.distances)), found.is_kept.into_pyarray(py));
    Ok((
        rows,
        is_kept,
        found.largest_group,
        found.wide_groups,
        found.zero_rows,
        lists_pairs.then(|| as_pairs(py, pairs)),
    ))
}

#[pyfunction]
pub(crate) fn exact_search<'py>(
    py: Python<'py>,
    mut base: Matrix<'_>,
    mut queries: Matrix<'_>,
    metric: &str,
    radius: Radius<'_>,
    max_results: Option<usize>,
    threads: usize,
) -> PyResult<Found<'py>> {
    let (metric, radii) = (metric.parse().map_err(to_python)?, radius.radii()?);
    let base = &*base.keep_precision(metric).and_then(|()| base.base())?;
    queries.match_precision(|| (base.element(), base.rounding()), metric, radii)?;
    let (queries, budget) = (queries.rows()?, SearchOptions::default().within_memory().match_budget);
    let scan = Scan::range(metric, radii).keeping(max_results).with_budget(budget);
    let results = run_for(py, (threads, [base.count(), base.dim(), queries.len()]), |progress| {
        let results = scan.run(base, &queries, progress)?;
        note_hint(
            (results.total() > 0)
                .then(|| RadiusHint::for_search(results.total(), base, &queries, scan.metric))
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
    mut base: Matrix<'_>,
    mut queries: Option<Matrix<'_>>,
    metric: &str,
    threads: usize,
) -> PyResult<String> {
    let metric = metric.parse().map_err(to_python)?;
    let base = &*base.keep_precision(metric).and_then(|()| base.base())?;
    queries.iter_mut().try_for_each(|own| {
        own.match_precision(|| (base.element(), base.rounding()), metric, f64::INFINITY.into())
    })?;
    let queries = queries.as_ref().map(Matrix::rows).transpose()?;
    let advice = run(py, threads, |progress| {
        let advice = RadiusProfile::measure(base, queries.as_ref(), metric, progress)?.advice();
        let rounding = queries.as_ref().map_or(base.rounding(), Rows::rounding);
        base.rounding().check(rounding, metric, advice.suggested_radius.into()).map(|()| advice)
    })?;
    Ok(serde_json::json!(advice).to_string())
}
