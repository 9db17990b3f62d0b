//! Groups that are connected components, and how wide they have grown.
//!
//! In a [crowd](super::crowds), a keeper and the rows that go for it are a *star*, which is connected already. A row outside
//! a large star needs only one match in it to be linked to all of it.

use std::collections::HashSet;
use std::ops::ControlFlow;

use rangeann_core::exact::{ExactQuery, widened};
use rangeann_core::scan::Scan;
use rangeann_core::{Metric, Neighbor, Picked, Result, Rows, Vectors};
use rayon::prelude::*;

use super::crowds::{first_crowd, least_crowd};
use super::duplicates::Heads;
use super::join::{Job, Joined, PairSink};
use super::{against, keepers};
use crate::search::Quiet;

/// In a group of up to this many distinct vectors every pair is measured.
const MOST_FOR_ALL_PAIRS: usize = 128;

/// In a larger one, so many walks each go twice to the furthest vector.
const WALKS: usize = 8;

/// The stars whose surroundings one pass over the rows finds.
const STARS_AT_ONCE: usize = 32;

/// The parent of each row. A root is the first row of its tree.
struct Forest(Vec<u32>);

impl Forest {
    fn root(&mut self, mut row: u32) -> u32 {
        while self.0[row as usize] != row {
            self.0[row as usize] = self.0[self.0[row as usize] as usize];
            row = self.0[row as usize];
        }
        row
    }

    fn link(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b) as usize] = a.min(b);
    }

    /// The rows of each tree that has at least so many, in order.
    fn trees(&mut self, least: usize) -> Vec<Vec<u32>> {
        let mut rows = Vec::from_iter((0..self.0.len() as u32).map(|row| (self.root(row), row)));
        rows.par_sort_unstable();
        let trees = rows.chunk_by(|a, b| a.0 == b.0).filter(|tree| tree.len() >= least);
        trees.map(|tree| tree.iter().map(|&(_, row)| row).collect()).collect()
    }

    /// Links all pairs among some `rows`, which have these `numbers` here.
    fn link_pairs(
        &mut self,
        job: Job<'_>,
        (rows, numbers): (&dyn Rows, &[u32]),
        sink: Option<PairSink<'_>>,
    ) -> Result<Joined> {
        let segment = &job.segment_of(rows, rows.count())?;
        let (store, number) = (&segment.store, |row: u32| numbers[row as usize]);
        // Under ip copies need not match each other, and are linked only by another row that they match.
        let mut is_linked = vec![false; store.nodes()];
        let joined = job.join((segment, None), sink, |node, matches| {
            for other in matches.iter().map(|other| other.id()) {
                self.link(number(store.ids_of(node)[0]), number(store.ids_of(other)[0]));
                (is_linked[node as usize], is_linked[other as usize]) = (true, true);
            }
            ControlFlow::Continue(())
        })?;
        for node in (0..store.nodes() as u32)
            .filter(|&node| is_linked[node as usize] || job.between_copies(store, node).is_some())
        {
            store.ids_of(node).windows(2).for_each(|copies| self.link(number(copies[0]), number(copies[1])));
        }
        Ok(joined)
    }

    fn link_by_stars(&mut self, job: Job<'_>, rows: &dyn Rows) -> Result<Joined> {
        let Heads { heads, joined: first, .. } = keepers::find(job, rows, None)?;
        (0..).zip(heads).for_each(|(row, head)| self.link(row, head.map_or(row, Neighbor::id)));
        let (mut stars, mut is_left) = (self.trees(least_crowd(rows.count())), vec![true; rows.count()]);
        stars.sort_by_key(|star| std::cmp::Reverse(star.len()));
        stars.iter().flatten().for_each(|&row| is_left[row as usize] = false);
        let rest = Vec::from_iter((0..rows.count() as u32).filter(|&row| is_left[row as usize]));
        let mut joined = if rest.len() > 1 {
            self.link_pairs(job, (&Picked(rows, &rest), &rest), None)?
        } else {
            Joined::default()
        };
        // A row that matches one of a star is within twice the radius of its keeper. The rest allows for rounding.
        let reach = job
            .times_radius(2.001)
            .map_or(f64::INFINITY, |reach| widened(reach) + f64::from(f32::EPSILON).powi(2));
        for stars in stars.chunks(STARS_AT_ONCE) {
            let keepers = Picked(rows, &Vec::from_iter(stars.iter().map(|star| star[0]))).load()?;
            let near = Scan::range(job.metric, reach).run(rows, &keepers, &Quiet(job.progress))?;
            for (place, star) in stars.iter().enumerate() {
                let root = self.root(star[0]);
                let mut outside =
                    Vec::from_iter(near.ids(place).iter().copied().filter(|&row| self.root(row) != root));
                if !outside.is_empty() {
                    outside.sort_unstable();
                    let found = against::nearest(job, &Picked(rows, &outside), &Picked(rows, star), None)?;
                    outside
                        .iter()
                        .zip(found.heads)
                        .filter(|(_, head)| head.is_some())
                        .for_each(|(&row, _)| self.link(row, root));
                }
            }
        }
        // The two counts overlap, and each is a lower bound.
        joined.pairs = joined.pairs.saturating_sub(first.pairs);
        joined.add(Joined { has_crowds: true, ..first });
        Ok(joined)
    }
}

pub(super) fn find(job: Job<'_>, rows: &dyn Rows, sink: Option<PairSink<'_>>) -> Result<Heads> {
    let numbers = Vec::from_iter(0..rows.count() as u32);
    let mut forest = Forest(numbers.clone());
    let joined = match sink.is_none() && first_crowd(job, rows)?.is_some() {
        true => forest.link_by_stars(job, &rows.read_checked(0..rows.count())?)?,
        false => forest.link_pairs(job, (rows, &numbers), sink)?,
    };
    let (groups, all) = (forest.trees(2), &rows.read(0..rows.count())?);
    let measure = |group: &Vec<u32>| {
        let exact = ExactQuery::of(job.metric, all.element(), all.row(group[0] as usize));
        let distances = Vec::from_iter(group[1..].iter().map(|&row| exact.distance(all.row(row as usize))));
        (distances, excess_width(job, all, group))
    };
    let (measured, mut found): (Vec<_>, _) =
        (groups.par_iter().map(measure).collect(), Heads { joined, ..Heads::none(rows.count()) });
    for (group, (distances, width)) in groups.iter().zip(measured) {
        group[1..]
            .iter()
            .zip(distances)
            .for_each(|(&row, distance)| found.offer(row, Neighbor::new(distance, group[0])));
        found.wide.extend(width.map(|width| Neighbor::new(width, group[0])));
    }
    Ok(found)
}

/// The distance of two far rows of a `group`, if it is over twice the radius.
fn excess_width(job: Job<'_>, all: &Vectors<'_>, group: &[u32]) -> Option<f32> {
    let (mut rows, mut seen) = (Some(group).filter(|group| group.len() > 2)?.to_vec(), HashSet::new());
    if rows.len() > MOST_FOR_ALL_PAIRS {
        let is_new =
            |&row: &u32| seen.len() > MOST_FOR_ALL_PAIRS || seen.insert(all.row(row as usize).bytes());
        rows.retain(is_new);
    }
    let furthest = |from: u32, among: &[u32]| {
        let exact = ExactQuery::of(job.metric, all.element(), all.row(from as usize));
        let others = among.iter().filter(|&&row| row != from);
        Some((others.map(|&row| Neighbor::new(exact.distance(all.row(row as usize)), row)).max()?, from))
    };
    let (far, from) = if rows.len() <= MOST_FOR_ALL_PAIRS {
        (0..rows.len()).filter_map(|at| furthest(rows[at], &rows[at..])).max()
    } else {
        let starts = rows.par_iter().step_by(rows.len().div_ceil(WALKS));
        starts.filter_map(|&start| furthest(furthest(start, &rows)?.0.id(), &rows)).max()
    }?;
    // Under ip a vector is not at 0 from itself, so the radius and the width both count from where it is.
    let own = |row: u32| {
        ExactQuery::of(job.metric, all.element(), all.row(row as usize)).distance(all.row(row as usize))
    };
    let origin =
        if job.metric == Metric::Ip { f64::from(own(from)).midpoint(own(far.id()).into()) } else { 0.0 };
    (far.distance() > job.radius as f32
        && f64::from(far.distance()) - origin > 2.000_001 * (job.radius - origin))
        .then_some(far.distance())
}
