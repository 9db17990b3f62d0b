//! Groups that are one kept row each, with the rows that were dropped for it. The rows come best first.
//!
//! Where their pairs are too many to list, the rows are cut just after a [crowd](super::crowds) begins. The keepers of the
//! first part then settle all of the second that is within their radius, at one match for each row, and only the rest is joined.

use std::collections::HashMap;
use std::ops::ControlFlow;

use rangeann_core::{Neighbor, Picked, Result, Rows};
use rayon::prelude::*;

use super::against::by_all_pairs;
use super::crowds::{LEAST_CROWD, first_crowd};
use super::duplicates::Heads;
use super::join::{Job, Joined, PairSink};

enum Attempt {
    Done(Heads),
    /// The rows have to be cut after this one. A sink has been given all pairs nonetheless.
    Cut(usize, Option<Joined>),
}

pub(super) fn find(job: Job<'_>, rows: &dyn Rows, sink: Option<PairSink<'_>>) -> Result<Heads> {
    let (cut, listed) = match attempt(job, rows, sink)? {
        Attempt::Done(heads) => return Ok(heads),
        Attempt::Cut(cut, listed) => (cut, listed),
    };
    let rows = &rows.read_checked(0..rows.count())?;
    let mut settler = Settler { job, rows, found: Heads::none(rows.len()), doubtful: Vec::new() };
    let kept = settler.cut(&Vec::from_iter(0..rows.len() as u32), cut.max(LEAST_CROWD / 2))?;
    settler.reassign(&kept)?;
    Ok(Heads {
        joined: listed.unwrap_or(Joined { has_crowds: true, ..settler.found.joined }),
        ..settler.found
    })
}

fn attempt(job: Job<'_>, rows: &dyn Rows, sink: Option<PairSink<'_>>) -> Result<Attempt> {
    let has_sink = sink.is_some();
    if !has_sink && let Some(first) = first_crowd(job, rows)? {
        return Ok(Attempt::Cut(first, None));
    }
    let (segment, mut pairs) = (&job.segment_of(rows, rows.count())?, Vec::new());
    // A node stands as its first row.
    let (store, first_row) = (&segment.store, |node: u32| segment.store.ids_of(node)[0]);
    let joined = job.join((segment, None), sink, |node, matches| {
        let pair = |other: &Neighbor| {
            let (a, b) = (first_row(node), first_row(other.id()));
            (a.max(b), a.min(b), other.distance())
        };
        pairs.extend(matches.iter().map(pair));
        if pairs.len() > job.most_held_pairs { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    if pairs.len() > job.most_held_pairs {
        return Ok(Attempt::Cut(rows.count() / 4, has_sink.then_some(joined)));
    }
    let mut found = Heads { joined, ..Heads::none(rows.count()) };
    // In this order a row is decided before any that is worse.
    pairs.par_sort_unstable_by_key(|&(worse, ..)| worse);
    for &(worse, better, distance) in &pairs {
        if found.heads[better as usize].is_none() {
            found.offer(worse, Neighbor::new(distance, better));
        }
    }
    let mut dropped_copies = HashMap::new();
    for node in (0..store.nodes() as u32).filter(|&node| store.ids_of(node).len() > 1) {
        dropped_copies
            .extend(found.heads[first_row(node) as usize].map(|_| (first_row(node), store.ids_of(node))));
        // Under ip a keeper's copies may be out of its reach, and then they stay.
        let own = || job.between_copies(store, node).map(|distance| Neighbor::new(distance, first_row(node)));
        let head = found.heads[first_row(node) as usize].or_else(own);
        store.ids_of(node)[1..].iter().for_each(|&copy| found.heads[copy as usize] = head);
    }
    // A keeper may come after the first of some copies, and before the others.
    for (keeper, first, distance) in pairs {
        if let (None, Some(copies)) = (found.heads[keeper as usize], dropped_copies.get(&first)) {
            let later = &copies[copies.partition_point(|&copy| copy < keeper)..];
            later.iter().for_each(|&copy| found.offer(copy, Neighbor::new(distance, keeper)));
        }
    }
    Ok(Attempt::Done(found))
}

struct Settler<'a> {
    job: Job<'a>,
    rows: &'a dyn Rows,
    found: Heads,
    /// The rows that an earlier part has settled, though a keeper of their own part may be nearer.
    doubtful: Vec<u32>,
}

impl Settler<'_> {
    /// Takes in what was `found` for some `rows`, whose heads are among `others`. Gives the rows that are left.
    fn take(&mut self, found: Heads, [rows, others]: [&[u32]; 2]) -> Vec<u32> {
        self.found.take(found, [rows, others]);
        rows.iter().copied().filter(|&row| self.found.heads[row as usize].is_none()).collect()
    }

    /// Gives those of `rows` that are kept. If they are cut, that is no earlier than at `least`, which doubles so that the
    /// parts are few.
    fn settle(&mut self, rows: &[u32], least: usize) -> Result<Vec<u32>> {
        if rows.len() < 2 {
            return Ok(rows.to_vec());
        }
        match attempt(self.job, &Picked(self.rows, rows), None)? {
            Attempt::Done(found) => Ok(self.take(found, [rows; 2])),
            Attempt::Cut(cut, _) => self.cut(rows, cut.max(least)),
        }
    }

    fn cut(&mut self, rows: &[u32], last: usize) -> Result<Vec<u32>> {
        let (head, tail) = rows.split_at((last + 1).min(rows.len() / 2));
        let mut kept = self.settle(head, LEAST_CROWD / 2)?;
        let found = by_all_pairs(self.job, &Picked(self.rows, tail), &Picked(self.rows, &kept), None)?.0;
        // Keepers are more than a radius apart, so within half of that no other can be nearer.
        let half = self.job.times_radius(0.5).unwrap_or(f64::MIN);
        let far = tail
            .iter()
            .zip(&found.heads)
            .filter(|(_, head)| head.is_some_and(|head| f64::from(head.distance()) >= half));
        self.doubtful.extend(far.map(|(&row, _)| row));
        let left = self.take(found, [tail, &kept]);
        kept.extend(self.settle(&left, 2 * head.len())?);
        Ok(kept)
    }

    /// Gives each doubtful row the nearest of the better rows that were `kept`.
    fn reassign(&mut self, kept: &[u32]) -> Result<()> {
        let mut offer = |row: u32, other: u32, distance: f32| {
            let (row, keeper) = (self.doubtful[row as usize], kept[other as usize]);
            if keeper < row {
                self.found.offer(row, Neighbor::new(distance, keeper));
            }
            Ok(())
        };
        by_all_pairs(self.job, &Picked(self.rows, &self.doubtful), &Picked(self.rows, kept), Some(&mut offer))
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use rangeann_core::scan::Scan;
    use rangeann_core::{Metric, Silent, Vectors};
    use rangeann_testing::cloud;

    use super::*;
    use crate::search::SearchOptions;

    #[test]
    fn pairs_that_are_too_many_to_hold_give_the_same_keepers_and_all_reach_a_sink() {
        let (rows, options) = (Vectors::new(cloud(900, 3, 1), 3).unwrap(), SearchOptions::default());
        let nearest = Scan::top_k(Metric::Euclidean, 20).run(&rows, &rows.slice(0..1), &Silent).unwrap();
        let job = Job::new(Metric::Euclidean, nearest.distances(0)[19].into(), &options, &Silent);
        let (whole, tight, mut sunk) =
            (find(job, &rows, None).unwrap(), Job { most_held_pairs: 50, ..job }, 0);
        let mut count = |_, _, _| {
            sunk += 1;
            Ok(())
        };
        let (cut, listed) =
            (find(tight, &rows, None).unwrap(), find(tight, &rows, Some(&mut count)).unwrap());
        assert!(cut.joined.has_crowds && !listed.joined.has_crowds && cut.joined.pairs < whole.joined.pairs);
        let kept = |found: &Heads| Vec::from_iter(found.heads.iter().map(Option::is_none));
        assert!(kept(&cut) == kept(&whole) && kept(&listed) == kept(&whole));
        assert_eq!([sunk, listed.joined.pairs], [whole.joined.pairs; 2]);
    }
}
