//! The scan of a base that fits in the cache. It is brought into form once, and the threads share the queries.

use std::ops::Range;

use rayon::prelude::*;

use super::dense::{DenseChunk, PART_ROWS, Prepared, reaching};
use super::request::{Held, Scan, tighten};
use crate::exact::ExactQuery;
use crate::kernels::{self, BLOCK, Hit};
use crate::{Neighbor, Progress, RangeResults, Result, Rows, Vectors};

/// The queries whose products with all rows stay in the second-level cache.
const MOST_GROUP: usize = 48;

/// Fewer multiply-adds than this take less time than waking another thread.
const LEAST_PRODUCTS: usize = 1 << 20;

/// Bringing a query into form takes as long as multiplying it with so many rows.
const ROWS_PER_QUERY: usize = 64;

/// A guess at the k nearest takes the best row of each of this many times k sets. Few of the nearest then share a set, so the
/// k-th best of those rows lets through about an eighth more than k.
const SETS_PER_MATCH: usize = 4;

pub(super) struct Small<'a> {
    pub(super) scan: &'a Scan<'a>,
    pub(super) base: &'a dyn Rows,
    pub(super) prepared: &'a Prepared,
    pub(super) queries: &'a Vectors<'a>,
    pub(super) radii: &'a [f64],
}

/// The working memory of one thread.
struct Worker {
    exact: ExactQuery,
    /// Those of a group of queries with each part.
    products: Vec<Vec<i32>>,
    /// For each block, that of its rows to one query, and the rows that have been checked.
    nearness: Vec<[f64; BLOCK]>,
    checked: Vec<u32>,
    best: Vec<[f64; BLOCK]>,
    matches: Vec<Neighbor>,
}

impl Small<'_> {
    pub(super) fn run(&self, progress: &dyn Progress) -> Result<RangeResults> {
        let (points, count, held) =
            (self.base.read(0..self.base.count())?, self.queries.len(), Held::new(self.scan));
        let least = LEAST_PRODUCTS.div_ceil((points.len() + ROWS_PER_QUERY) * points.dim());
        let size = count.div_ceil(rayon::current_num_threads()).max(least).min(MOST_GROUP);
        let worker = || Worker {
            exact: ExactQuery::new(self.scan.metric, points.element()),
            products: vec![Vec::new(); self.prepared.parts.len()],
            nearness: Vec::new(),
            checked: Vec::new(),
            best: Vec::new(),
            matches: Vec::new(),
        };
        let of_group = |worker: &mut Worker, first: usize| {
            let results = self.group(&points, first..count.min(first + size), worker);
            held.add(results.total() as usize).and(progress.step(0)).map(|()| results)
        };
        let firsts = (0..count).into_par_iter().step_by(size).with_min_len(least.div_ceil(size));
        let each: Vec<_> = firsts.map_init(worker, of_group).collect::<Result<_>>()?;
        let mut results = RangeResults::default();
        each.into_iter().for_each(|own| results.append(own));
        progress.step(points.len()).map(|()| results)
    }

    fn group(&self, points: &Vectors<'_>, queries: Range<usize>, worker: &mut Worker) -> RangeResults {
        let (Prepared { frame, parts }, mut results) = (self.prepared, RangeResults::default());
        let end = self.scan.ends.and_then(|ends| ends[queries.clone()].iter().max());
        let parts =
            &parts[..end.map_or(parts.len(), |&end| parts.len().min((end as usize).div_ceil(PART_ROWS)))];
        let (words, lengths) = frame.directions(&self.queries.slice(queries.clone()));
        for (part, products) in parts.iter().zip(&mut worker.products) {
            frame.multiply(&words, (part, 0..part.terms.len()), products);
        }
        for (place, (query, length)) in queries.zip(lengths).enumerate() {
            self.search(points, parts, (place, query, length), worker);
            worker.matches.sort_unstable();
            results.push(&worker.matches, self.scan.nearest.filter(|_| !self.scan.keeps_ties));
        }
        results
    }

    /// Leaves the matches of a query, which has this `place` in its group, with the worker.
    fn search(
        &self,
        points: &Vectors<'_>,
        parts: &[DenseChunk],
        (place, query, length): (usize, usize, f64),
        worker: &mut Worker,
    ) {
        let Worker { exact, products, nearness, checked, best, matches } = worker;
        let (frame, first_id, mut radius) = (&self.prepared.frame, self.base.first_id(), self.radii[query]);
        let (bar, mut is_set) = (frame.bar(length, radius), false);
        let mut check = |block: usize, lanes: u32, radius: f64, matches: &mut Vec<Neighbor>| {
            if !std::mem::replace(&mut is_set, true) {
                exact.set(self.queries.row(query));
            }
            for point in (Hit { query: 0, block: block as u32, lanes }).points() {
                let distance = self.scan.distance(exact, points.row(point), radius);
                matches.extend(distance.map(|distance| Neighbor::new(distance, (first_id + point) as u32)));
            }
        };
        matches.clear();
        nearness.clear();
        checked.clear();
        kernels::active().vectorised(
            #[inline(always)]
            || {
                for (part, products) in parts.iter().zip(&*products) {
                    let own = &products.as_chunks().0[place * part.terms.len()..];
                    for (products, terms) in own.iter().zip(&part.terms) {
                        nearness.push(bar.nearness(products, terms));
                    }
                }
                checked.resize(nearness.len(), 0);
                // The likeliest rows give a radius, and then the filter shows which others may lie within that.
                let guess = self.scan.nearest.map(|nearest| guess(nearness, nearest, best));
                for guess in guess.into_iter().chain([f64::NEG_INFINITY]) {
                    let least = frame.bar(length, radius).u.max(guess);
                    for (block, (nearness, checked)) in nearness.iter().zip(&mut *checked).enumerate() {
                        let lanes = reaching(*nearness, least) & !*checked;
                        if lanes != 0 {
                            *checked |= lanes;
                            check(block, lanes, radius, matches);
                        }
                    }
                    if let Some(nearest) = self.scan.nearest {
                        tighten(matches, &mut radius, nearest, self.scan.keeps_ties);
                    }
                }
            },
        );
    }
}

/// A nearness that more than `nearest` rows reach, and not many more.
#[inline(always)]
fn guess(nearness: &[[f64; BLOCK]], nearest: usize, best: &mut Vec<[f64; BLOCK]>) -> f64 {
    let sets = nearest.saturating_mul(SETS_PER_MATCH).div_ceil(BLOCK).min(nearness.len()).max(1);
    best.clear();
    best.resize(sets, [f64::NEG_INFINITY; BLOCK]);
    for some in nearness.chunks(sets) {
        for (best, own) in best.iter_mut().zip(some) {
            *best = std::array::from_fn(|lane| if own[lane] > best[lane] { own[lane] } else { best[lane] });
        }
    }
    match best.as_flattened_mut() {
        all if all.len() > nearest => *all.select_nth_unstable_by(nearest, |a, b| b.total_cmp(a)).1,
        _ => f64::NEG_INFINITY,
    }
}
