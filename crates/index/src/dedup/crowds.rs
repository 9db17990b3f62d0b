//! Keepers among rows that hold a *crowd*: so many near-copies that a list of their pairs would be quadratic.
//!
//! The rows, best first, are cut just after a crowd begins. The keepers of the first part then settle all of the second
//! that is within their radius, at one match for each row, and only the rest is joined.

use std::collections::HashSet;

use rangeann_core::exact::ExactQuery;
use rangeann_core::scan::Scan;
use rangeann_core::{Metric, Neighbor, Progress, Result, Rows, Silent, Vectors};

use super::groups::{Duplicates, against, within};
use super::join::Joined;
use super::options::{DedupOptions, Grouping};
use crate::search::Calibration;

/// A row is in a crowd if it has about so many matches or more, and at least so many of them in a sample.
const LEAST_CROWD: usize = 512;
const LEAST_IN_SAMPLE: usize = 8;

/// Of n rows, the sample has this many times √n, and every such one of those is a query. That takes 4 n distances, and
/// finds the crowds of more than 2 √n rows.
const SAMPLE_TIMES: usize = 4;

/// About the row by which half of those in crowds have seen theirs begin. Nothing, if there is none or a row is bad.
pub(super) fn first_crowd(rows: &dyn Rows, metric: Metric, radius: f64) -> Option<usize> {
    let count = Some(rows.count()).filter(|&count| count > 2 * LEAST_CROWD)?;
    let (taken, mut rng) = (SAMPLE_TIMES * count.isqrt(), fastrand::Rng::with_seed(0));
    let (mut places, mut seen) = (Vec::new(), HashSet::new());
    let mut sample = Vectors::zeroed(rows.element(), taken, rows.dim());
    for at in 0..taken {
        let place = rng.usize(at * count / taken..(at + 1) * count / taken);
        let row = rows.read(place..place + 1).ok()?;
        let bytes = row.values().bytes();
        // Exact copies cost as much as one row.
        if seen.insert(bytes.to_vec()) {
            sample.bytes_mut()[places.len() * bytes.len()..][..bytes.len()].copy_from_slice(bytes);
            places.push(place);
        }
    }
    let (sample, least) = (sample.slice(0..places.len()), LEAST_IN_SAMPLE.max(LEAST_CROWD * taken / count));
    let queries = sample.select((0..sample.len()).step_by(SAMPLE_TIMES));
    let found = Scan::range(metric, radius).run(&sample, &queries, &Silent).ok()?;
    let crowded = (0..found.len()).map(|query| found.ids(query)).filter(|ids| ids.len() >= least);
    let mut firsts = Vec::from_iter(crowded.filter_map(|ids| ids.iter().min().copied()));
    firsts.sort_unstable();
    firsts.get(firsts.len() / 2).map(|&first| places[first as usize])
}

struct Settler<'a> {
    /// Best first. A *place* is the number of a row here.
    rows: &'a Vectors<'a>,
    job: (Metric, f64, &'a DedupOptions),
    progress: &'a dyn Progress,
    /// By place: the keeper that a row was dropped for.
    keepers: Vec<Option<Neighbor>>,
    /// The places that an earlier part has settled, though a keeper of their own part may be nearer.
    doubtful: Vec<u32>,
    pairs: u64,
    /// That of the largest join that was not exact, if there is one.
    calibration: Calibration,
}

impl Settler<'_> {
    fn select(&self, places: &[u32]) -> Vectors<'static> {
        self.rows.select(places.iter().map(|&place| place as usize))
    }

    /// Takes in what was `found` for some `places`, whose groups are among `keepers`. Gives the places that are left.
    fn record(&mut self, found: Duplicates, places: &[u32], keepers: &[u32]) -> Vec<u32> {
        for (&(row, group), &distance) in found.rows.iter().zip(&found.distances) {
            let keeper = Neighbor::new(distance, keepers[group as usize]);
            self.keepers[places[row as usize] as usize] = (!found.is_kept[row as usize]).then_some(keeper);
        }
        self.pairs += found.pairs;
        let weight = |own: &Calibration| (!own.is_exact(), own.sample_queries);
        if weight(&found.calibration) > weight(&self.calibration) {
            self.calibration = found.calibration;
        }
        places.iter().zip(found.is_kept).filter(|&(_, is_kept)| is_kept).map(|(&place, _)| place).collect()
    }

    /// Gives those of `places` that are kept. The first part has at least `least`, which doubles so that the parts are few.
    fn settle(&mut self, places: &[u32], least: usize) -> Result<Vec<u32>> {
        let ((metric, radius, options), rows) = (self.job, self.select(places));
        let Some(first) = first_crowd(&rows, metric, radius) else {
            let found = within(&rows, metric, radius, options, None, self.progress)?;
            return Ok(self.record(found, places, places));
        };
        drop(rows);
        let (head, tail) = places.split_at((first + 1).max(least).min(places.len() / 2));
        let mut kept = self.settle(head, LEAST_CROWD / 2)?;
        let found =
            against(&self.select(tail), &self.select(&kept), metric, radius, options, None, self.progress)?;
        // Keepers are more than a radius apart, so within half of that no other can be nearer.
        let half = match metric {
            Metric::Euclidean => radius / 2.0,
            Metric::Ip => f64::MIN,
            _ => radius / 4.0,
        };
        let far =
            found.rows.iter().zip(&found.distances).filter(|&(_, &distance)| f64::from(distance) >= half);
        self.doubtful.extend(far.map(|(&(row, _), _)| tail[row as usize]));
        let left = self.record(found, tail, &kept);
        kept.extend(self.settle(&left, 2 * head.len())?);
        Ok(kept)
    }

    /// Gives each doubtful row the nearest of the better rows that were `kept`.
    fn reassign(&mut self, kept: &[u32]) -> Result<()> {
        let ((metric, radius, options), rows, others) =
            (self.job, self.select(&self.doubtful), self.select(kept));
        let mut offer = |row: u32, other: u32, distance: f32| {
            let (place, keeper) =
                (self.doubtful[row as usize], Neighbor::new(distance, kept[other as usize]));
            let known = &mut self.keepers[place as usize];
            *known = known.map(|known| if keeper.id() < place { known.min(keeper) } else { known });
            Ok(())
        };
        against(&rows, &others, metric, radius, options, Some(&mut offer), self.progress).map(drop)
    }
}

/// `order` has the numbers of the rows of `base` from 0, best first.
pub(super) fn keepers(
    base: &dyn Rows,
    order: &[u32],
    (metric, radius, recall): (Metric, f64, f64),
    progress: &dyn Progress,
) -> Result<Duplicates> {
    let rows = &base.read_checked(0..base.count())?.select(order.iter().map(|&row| row as usize));
    let options =
        &DedupOptions { recall, grouping: Grouping::Keepers, preferences: None, allow_rounding: true };
    let (keepers, calibration) =
        (vec![None; order.len()], Calibration::new(radius.into(), None, recall, &[]));
    let job = (metric, radius, options);
    let mut settler = Settler { rows, job, progress, keepers, doubtful: Vec::new(), pairs: 0, calibration };
    let kept = settler.settle(&Vec::from_iter(0..order.len() as u32), LEAST_CROWD / 2)?;
    settler.reassign(&kept)?;

    let id = |place: u32| base.first_id() as u32 + order[place as usize];
    let (mut members, mut is_kept, mut has_group) =
        (Vec::new(), vec![true; order.len()], vec![false; order.len()]);
    for (place, keeper) in (0..).zip(&settler.keepers).filter_map(|(place, keeper)| Some((place, (*keeper)?)))
    {
        members.push((id(place), keeper.with_id(id(keeper.id()))));
        is_kept[order[place as usize] as usize] = false;
        if !std::mem::replace(&mut has_group[keeper.id() as usize], true) {
            let row = rows.row(keeper.id() as usize);
            let to_itself = ExactQuery::of(metric, rows.element(), row).distance(row);
            members.push((id(keeper.id()), Neighbor::new(to_itself, id(keeper.id()))));
        }
    }
    let joined = Joined {
        pairs: settler.pairs,
        zero_rows: rows.zero_rows(metric).count(),
        calibration: settler.calibration,
    };
    Ok(Duplicates { has_crowds: true, ..Duplicates::new(members, is_kept, joined) })
}
