//! Tells whether some rows hold a *crowd*: so many near-copies that a list of their pairs would be quadratic.

use std::collections::HashSet;

use rangeann_core::scan::Scan;
use rangeann_core::{Picked, Result, Rows, Silent, sample_places};

use super::join::Job;

/// A row is in a crowd if it has about so many matches or more, and at least so many of them in a sample.
pub(super) const LEAST_CROWD: usize = 512;
pub(super) const LEAST_IN_SAMPLE: usize = 8;

/// Of n rows, the sample has this many times √n, and every such one of those is a query. That takes 4 n distances, and
/// finds the crowds of more than 2 √n rows.
const SAMPLE_TIMES: usize = 4;

/// The size from which a crowd among so many `rows` is noticed.
pub(super) fn least_crowd(rows: usize) -> usize {
    LEAST_CROWD.max(LEAST_IN_SAMPLE / SAMPLE_TIMES * rows.isqrt())
}

/// About the row by which half of those in crowds have seen theirs begin. Nothing, if there is none or a row is bad.
pub(super) fn first_crowd(job: Job<'_>, rows: &dyn Rows) -> Result<Option<usize>> {
    if rows.count() <= 2 * LEAST_CROWD {
        return Ok(None);
    }
    let places = sample_places(rows.count(), SAMPLE_TIMES * rows.count().isqrt());
    // The join will name the first bad row, which this one need not be.
    let (Ok(sample), mut seen) = (Picked(rows, &places).load(), HashSet::new()) else { return Ok(None) };
    // Exact copies cost as much as one row.
    let distinct = Vec::from_iter((0..sample.len()).filter(|&row| seen.insert(sample.row(row).bytes())));
    let queries = sample.select(distinct.iter().copied().step_by(SAMPLE_TIMES));
    let found = Scan::range(job.metric, job.radius).run(
        &sample.select(distinct.iter().copied()),
        &queries,
        &Silent,
    )?;
    let least = LEAST_IN_SAMPLE.max(LEAST_CROWD * places.len() / rows.count());
    let crowded = (0..found.len()).map(|query| found.ids(query)).filter(|ids| ids.len() >= least);
    let mut firsts = Vec::from_iter(crowded.filter_map(|ids| ids.iter().min().copied()));
    firsts.sort_unstable();
    Ok(firsts.get(firsts.len() / 2).map(|&first| places[distinct[first as usize]] as usize))
}
