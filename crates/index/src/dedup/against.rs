//! The nearest match of each row in a reference set.
//!
//! A reference that holds a [crowd](super::crowds) is searched in random stages, each larger than the last. A row that has
//! many matches in one stage is in the crowd, and takes the nearest of those.

use std::ops::ControlFlow;

use rangeann_core::{Picked, Result, Rows};

use super::crowds::{LEAST_CROWD, LEAST_IN_SAMPLE, first_crowd};
use super::duplicates::Heads;
use super::join::{Job, PairSink};

const STAGE_GROWTH: usize = 16;

pub(super) fn nearest(
    job: Job<'_>,
    rows: &dyn Rows,
    reference: &dyn Rows,
    sink: Option<PairSink<'_>>,
) -> Result<Heads> {
    if sink.is_some() || first_crowd(job, reference)?.is_none() {
        return Ok(by_all_pairs(job, rows, reference, sink)?.0);
    }
    let (mut all, mut left) = (Heads::none(rows.count()), Vec::from_iter(0..rows.count() as u32));
    let (mut shuffled, mut size) = (Vec::from_iter(0..reference.count() as u32), LEAST_CROWD / 2);
    fastrand::Rng::with_seed(0).shuffle(&mut shuffled);
    while !left.is_empty() && !shuffled.is_empty() {
        let mut stage = shuffled.split_off(shuffled.len().saturating_sub(size));
        stage.sort_unstable();
        let (found, is_crowded) = by_all_pairs(job, &Picked(rows, &left), &Picked(reference, &stage), None)?;
        all.take(found, [&left, &stage]);
        left = left
            .into_iter()
            .zip(is_crowded)
            .filter(|&(_, is_crowded)| !is_crowded)
            .map(|(row, _)| row)
            .collect();
        size *= STAGE_GROWTH;
    }
    all.joined.has_crowds = left.len() < rows.count();
    Ok(all)
}

/// Also says for each row whether it has many matches.
pub(super) fn by_all_pairs(
    job: Job<'_>,
    rows: &dyn Rows,
    reference: &dyn Rows,
    sink: Option<PairSink<'_>>,
) -> Result<(Heads, Vec<bool>)> {
    let (mut found, mut is_crowded) = (Heads::none(rows.count()), vec![false; rows.count()]);
    if rows.count() > 0 {
        let segment = &job.segment_of(reference, rows.count())?;
        found.joined = job.join((segment, Some(rows)), sink, |row, matches| {
            found.heads[row as usize] =
                matches.iter().map(|node| node.with_id(segment.store.ids_of(node.id())[0])).min();
            is_crowded[row as usize] = matches.len() >= LEAST_IN_SAMPLE;
            ControlFlow::Continue(())
        })?;
    }
    Ok((found, is_crowded))
}
