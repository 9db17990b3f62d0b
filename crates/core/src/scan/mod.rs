//! Exact range search and exact top-k, streaming the base.
//!
//! Chunks of the base are read in parallel. A PCA code, or else a 16-bit product, rules out most pairs in a register-tiled integer
//! kernel, and the exact distance decides the rest.

mod dense;
mod filter;
mod plan;
mod request;
mod small;

use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;

#[doc(hidden)]
pub use self::dense::Prepared;
use self::filter::{Filter, is_short, near_short};
use self::plan::{Planner, suits_dense};
pub use self::request::Scan;
use self::request::{Held, tighten};
use self::small::Small;
use crate::exact::{ExactQuery, all_widened};
use crate::{Metric, Neighbor, Progress, RangeResults, Result, Rows, Vectors};
use crate::{ensure, kernels};

/// Points whose blocks stay in the second-level cache while every query passes over them.
const CHUNK_ROWS: usize = 1024;

/// Fewer pairs than this take less time than waking another thread.
const LEAST_CHUNK_PAIRS: usize = 4096;

/// The chunks for each thread where later rows have fewer queries. They leave out about 7/16 of the pairs of a self-join on two.
const UNEVEN_CHUNKS: usize = 4;

/// Queries filtered before their survivors are checked.
const QUERY_GROUP: usize = 128;

/// Keeps the state of a long scan, so that it can go on after a kill.
pub trait Journal {
    /// The rows already scanned, and the matches among them.
    fn restore(&mut self) -> Option<(usize, RangeResults)>;

    /// Called between rounds. `matches` makes a copy of the matches so far.
    fn save(&mut self, rows: usize, matches: &dyn Fn() -> RangeResults) -> Result<()>;
}

impl Scan<'_> {
    /// Runs the scan. `progress` advances by one for each row of the base.
    pub fn run(
        &self,
        base: &dyn Rows,
        queries: &Vectors<'_>,
        progress: &dyn Progress,
    ) -> Result<RangeResults> {
        self.run_with_journal(base, queries, None, progress)
    }

    /// The width of the PCA codes that a range scan compares, if it uses any.
    pub fn pca_width(&self, base: &dyn Rows, queries: &Vectors<'_>) -> Result<Option<usize>> {
        let (planner, radii) =
            (Planner::new(base, queries.len(), self.metric)?, self.radii.to_vec(queries.len()));
        Ok(planner.and_then(|planner| Some(planner.choose(base, queries, &radii)?.width)))
    }

    /// As [`run`](Self::run), going on from `journal` and saving to it.
    pub fn run_with_journal(
        &self,
        base: &dyn Rows,
        queries: &Vectors<'_>,
        mut journal: Option<&mut dyn Journal>,
        progress: &dyn Progress,
    ) -> Result<RangeResults> {
        kernels::checked()?;
        ensure!(self.nearest != Some(0), "the maximum of results must be at least 1");
        let dim = if base.count() == 0 { queries.dim() } else { base.dim() };
        let queries = &queries.aligned(dim, base.columns())?;
        queries.check_queries(dim)?;
        self.radii.check(self.metric, queries.len())?;
        self.metric.check_rows(base, || base.origin())?;
        self.metric.check_rows(queries, || "the queries".into())?;
        if !self.allow_rounding {
            base.rounding().check(queries.rounding(), self.metric, self.radii)?;
        }
        let mut radii = all_widened(self.radii, queries.len());
        // A query that can match nothing is given the radius that lets the fewest rows through the filter.
        queries.zero_rows(self.metric).for_each(|query| radii[query] = 0.0);
        let is_small = (1..=CHUNK_ROWS).contains(&base.count()) && self.metric != Metric::Hamming;
        if is_small && (self.prepared.is_some() || suits_dense(base, queries.len())) {
            let own = OnceLock::new();
            let kept = self.prepared.unwrap_or(&own);
            let prepared = match kept.get() {
                Some(prepared) => prepared,
                None => {
                    let prepared = Prepared::new(self.metric, &base.read_checked(0..base.count())?);
                    kept.get_or_init(|| prepared)
                }
            };
            return Small { scan: self, base, prepared, queries, radii: &radii }.run(progress);
        }
        let exact = (0..queries.len()).map(|_| OnceLock::new()).collect();
        let mut pass = Pass { scan: self, base, queries, exact, radii, filter: None, held: Held::new(self) };
        let planner = Planner::new(base, queries.len(), self.metric)?;
        let mut matches = vec![Vec::new(); queries.len()];
        let (mut done, mut replan_at) = (0, 0);
        if let Some((rows, found)) = journal.as_mut().and_then(|journal| journal.restore()) {
            matches.iter_mut().enumerate().for_each(|(query, list)| list.extend(found.neighbors(query)));
            (done, pass.held.count) = (rows, found.total().into());
            progress.step(done)?;
        }
        while done < base.count() {
            if done >= replan_at {
                pass.filter = planner.as_ref().map(|planner| planner.filter(base, queries, &pass.radii));
                replan_at = if self.nearest.is_some() { 16 * done.max(CHUNK_ROWS / 4) } else { usize::MAX };
            }
            // Top-k tightens its radii between rounds, so its rounds start small and double.
            let most = 64 * CHUNK_ROWS * rayon::current_num_threads();
            let round = done..base.count().min(done + self.nearest.map_or(most, |_| done.clamp(32, most)));
            let size = round
                .len()
                .div_ceil(rayon::current_num_threads() * if self.ends.is_some() { UNEVEN_CHUNKS } else { 1 })
                .clamp(LEAST_CHUNK_PAIRS.div_ceil(queries.len().max(1)).clamp(16, CHUNK_ROWS), CHUNK_ROWS);
            let chunks = round.clone().into_par_iter().step_by(size).map(|at| at..round.end.min(at + size));
            let found: Vec<_> = chunks.map(|rows| pass.chunk(rows, progress)).collect();
            for chunk in found {
                chunk?.into_iter().for_each(|(query, found)| matches[query as usize].push(found));
            }
            if let Some(nearest) = self.nearest {
                matches
                    .par_iter_mut()
                    .zip(&mut pass.radii)
                    .with_min_len(QUERY_GROUP)
                    .for_each(|(found, radius)| tighten(found, radius, nearest, self.keeps_ties));
                pass.held.count = matches.iter().map(|found| found.len() as u64).sum::<u64>().into();
            }
            done = round.end;
            if let Some(journal) = journal.as_mut().filter(|_| done < base.count()) {
                journal.save(done, &|| {
                    let mut found = RangeResults::default();
                    matches.iter().for_each(|list| found.push(list, None));
                    found
                })?;
            }
        }
        matches.par_iter_mut().with_min_len(QUERY_GROUP).for_each(|found| found.sort_unstable());
        let mut results = RangeResults::default();
        results.reserve(matches.len(), pass.held.count.into_inner() as usize);
        matches.into_iter().for_each(|found| results.push(&found, self.nearest.filter(|_| !self.keeps_ties)));
        Ok(results)
    }
}

struct Pass<'a> {
    scan: &'a Scan<'a>,
    base: &'a dyn Rows,
    queries: &'a Vectors<'a>,
    /// Each is made for the first pair that passes the filter.
    exact: Vec<OnceLock<ExactQuery>>,
    radii: Vec<f64>,
    filter: Option<Filter>,
    held: Held,
}

impl Pass<'_> {
    fn chunk(&self, rows: Range<usize>, progress: &dyn Progress) -> Result<Vec<(u32, Neighbor)>> {
        self.held.add(0)?;
        progress.step(0)?;
        let points = self.base.read_checked(rows.clone())?;
        let first_id = self.base.first_id() + rows.start;
        let filter = self.filter.as_ref().map(|filter| filter.among(&points));
        let (mut found, mut hits) = (Vec::new(), Vec::new());
        for first in (0..self.radii.len()).step_by(QUERY_GROUP) {
            let group = first..self.radii.len().min(first + QUERY_GROUP);
            if self
                .scan
                .ends
                .is_some_and(|ends| ends[group.clone()].iter().all(|&end| end as usize <= rows.start))
            {
                continue;
            }
            let before = found.len();
            let mut check = |query: usize, point: usize| {
                let make = || ExactQuery::of(self.scan.metric, points.element(), self.queries.row(query));
                let exact = self.exact[query].get_or_init(make);
                if let Some(distance) = self.scan.distance(exact, points.row(point), self.radii[query]) {
                    found.push((query as u32, Neighbor::new(distance, (first_id + point) as u32)));
                }
            };
            if let Some(candidates) = &filter {
                candidates(group, &self.radii, &mut hits);
                hits.drain(..)
                    .for_each(|hit| hit.points().for_each(|point| check(first + hit.query as usize, point)));
            } else if is_short(self.scan.metric, points.dim()) {
                for query in group {
                    let (values, radius) = (self.queries.row(query), self.radii[query]);
                    near_short(&points, (values, self.scan.metric, radius), |point| check(query, point));
                }
            } else {
                (0..points.len()).for_each(|point| group.clone().for_each(|query| check(query, point)));
            }
            self.held.add(found.len() - before)?;
        }
        progress.step(rows.len())?;
        Ok(found)
    }
}
