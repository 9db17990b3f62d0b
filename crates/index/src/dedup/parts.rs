//! Checks a deduplication, and divides it into *parts*: lists of rows, best first, that are compared with no others.

use rangeann_core::{Aligned, Error, Metric, Picked, Result, Rows, Unit, current_progress, ensure};
use rayon::prelude::*;

use super::duplicates::{Duplicates, Heads};
use super::join::{Job, PairSink};
use super::options::{DedupOptions, Grouping};
use super::{against, components, keepers};
use crate::search::{Quiet, SearchOptions};

/// As [`dedup`](crate::dedup()), or with a `reference` as [`dedup_against`](crate::dedup_against). It hands
/// each pair once to `sink`.
pub fn dedup_with_pairs(
    base: &dyn Rows,
    reference: Option<&dyn Rows>,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
) -> Result<Duplicates> {
    let (other, search) =
        (reference.unwrap_or(base), &SearchOptions { recall: options.recall, ..SearchOptions::default() });
    search.check().and(check(base, reference, (metric, radius), options))?;
    let is_empty = base.count() == 0 || other.count() == 0;
    let is_whole = base.first_id() == 0 && other.first_id() == 0;
    let base = &Aligned::new(base, other.columns().filter(|_| !is_empty))?;
    current_progress(|progress| {
        let job = Job::new(metric, radius, search, progress);
        let heads = match (&options.preferences, &options.within) {
            _ if is_empty => Heads::none(base.count()),
            (None, None) if is_whole => group(job, (base, reference), options.grouping, sink)?,
            _ => in_parts(job, (base, reference), options, sink)?,
        };
        Duplicates::new(job, heads, (base, reference))
    })
}

fn check(
    base: &dyn Rows,
    reference: Option<&dyn Rows>,
    (metric, radius): (Metric, f64),
    options: &DedupOptions,
) -> Result<()> {
    let (other, rows) = (reference.unwrap_or(base), base.count());
    metric.check_radius(radius)?;
    [base, other].into_iter().try_for_each(|set| metric.check_rows(set, || set.origin()))?;
    if !options.allow_rounding {
        base.rounding().check(other.rounding(), metric, radius.into())?;
    }
    if let Some(preferences) = &options.preferences {
        ensure!(
            reference.is_none(),
            "against a reference set every duplicate goes, so no row can be preferred"
        );
        ensure!(preferences.len() == rows, "there are {} preferences for {rows} rows", preferences.len());
    }
    let all = rows + reference.map_or(0, Rows::count);
    let given = options.within.as_ref().map_or(all, Vec::len);
    ensure!(given == all, "there are {given} values to compare within, for {all} rows");
    match rows > 0 && other.count() > 0 && base.dim() != other.dim() {
        true => Err(Error::DimensionMismatch { base: other.dim(), queries: base.dim() }),
        false => Ok(()),
    }
}

/// The rows are numbered from 0, best first.
fn group(
    job: Job<'_>,
    (rows, reference): (&dyn Rows, Option<&dyn Rows>),
    grouping: Grouping,
    sink: Option<PairSink<'_>>,
) -> Result<Heads> {
    match (reference, grouping) {
        (Some(reference), _) => against::nearest(job, rows, reference, sink),
        (None, Grouping::Keepers) => keepers::find(job, rows, sink),
        (None, Grouping::Components) => components::find(job, rows, sink),
    }
}

/// The best row has the least: the highest preference, with NaN last.
fn rank(preference: f64) -> u64 {
    let bits = (preference + 0.0).to_bits();
    let falling = if preference < 0.0 { bits } else { !bits ^ 1 << 63 };
    if preference.is_nan() { u64::MAX } else { falling }
}

fn in_parts(
    job: Job<'_>,
    (base, reference): (&dyn Rows, Option<&dyn Rows>),
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
) -> Result<Heads> {
    // A file is slow to read in another order than its own.
    let rows = &base.read_checked(0..base.count())?;
    let others = reference.map(|reference| reference.read_checked(0..reference.count())).transpose()?;
    let key = |row: usize| options.within.as_ref().map_or(0, |keys| keys[row]);
    let (mut order, mut known) =
        (Vec::from_iter(0..rows.len() as u32), Vec::from_iter(0..reference.map_or(0, Rows::count) as u32));
    order.par_sort_by_key(|&row| {
        (key(row as usize), options.preferences.as_ref().map(|all| rank(all[row as usize])))
    });
    let other_key = |&row: &u32| key(rows.len() + row as usize);
    known.par_sort_by_key(other_key);

    // Each part has rows of the base, and those that they are compared with.
    let parts = order.chunk_by(|&a, &b| key(a as usize) == key(b as usize)).filter_map(|own| {
        let from = &known[known.partition_point(|row| other_key(row) < key(own[0] as usize))..];
        let alike = &from[..from.partition_point(|row| other_key(row) == key(own[0] as usize))];
        if others.is_some() {
            Some([own, alike]).filter(|_| !alike.is_empty())
        } else {
            Some([own; 2]).filter(|_| own.len() > 1)
        }
    });
    let (parts, quiet) = (Vec::from_iter(parts), Quiet(job.progress));
    let (one_job, outer) =
        if parts.len() > 1 { (Job { progress: &quiet, ..job }, job.progress) } else { (job, &quiet as _) };
    outer.begin("joining", parts.iter().map(|[own, _]| own.len() as u64).sum(), Unit::Items);
    let run = |&[own, alike]: &[&[u32]; 2], sink: Option<PairSink<'_>>| {
        let reference = others.as_ref().map(|others| Picked(others, alike));
        let sets = (&Picked(rows, own) as &dyn Rows, reference.as_ref().map(|picked| picked as &dyn Rows));
        group(one_job, sets, options.grouping, sink).and_then(|heads| outer.step(own.len()).map(|()| heads))
    };
    let first_ids = [base.first_id() as u32, reference.unwrap_or(base).first_id() as u32];
    let each: Vec<Heads> = match sink {
        None => parts.par_iter().map(|part| run(part, None)).collect::<Result<_>>()?,
        Some(sink) => {
            let run = |part: &[&[u32]; 2]| {
                let mut renumbered = |a: u32, b: u32, distance| match [
                    first_ids[0] + part[0][a as usize],
                    first_ids[1] + part[1][b as usize],
                ] {
                    [a, b] if reference.is_none() => sink(a.min(b), a.max(b), distance),
                    [a, b] => sink(a, b, distance),
                };
                run(part, Some(&mut renumbered))
            };
            parts.iter().map(run).collect::<Result<_>>()?
        }
    };
    let mut all = Heads::none(rows.len());
    each.into_iter().zip(parts).for_each(|(heads, part)| all.take(heads, part));
    Ok(all)
}
