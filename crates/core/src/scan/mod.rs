//! Exact range search and exact top-k, streaming the base.
//!
//! Chunks of the base are read in parallel. A PCA code, or else a 16-bit product, rules out most pairs in a register-tiled integer
//! kernel, and the exact distance decides the rest.

mod dense;
mod filter;
mod plan;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use self::filter::{Filter, is_short, near_short};
use self::plan::Planner;
use crate::exact::{ExactQuery, all_widened};
use crate::{Error, Metric, Neighbor, Progress, Radii, RangeResults, Result, Rows, Vectors};
use crate::{ensure, kernels};

/// Points whose blocks stay in the second-level cache while every query passes over them.
const CHUNK_ROWS: usize = 1024;

/// Fewer pairs than this take less time than waking another thread.
const LEAST_CHUNK_PAIRS: usize = 4096;

/// The chunks for each thread where later rows have fewer queries. They leave out about 7/16 of the pairs of a self-join on two.
const UNEVEN_CHUNKS: usize = 4;

/// Queries filtered before their survivors are checked.
const QUERY_GROUP: usize = 128;

/// An exact search, which needs no index and never misses a match.
///
/// ```
/// use rangeann_core::scan::Scan;
/// use rangeann_core::{Metric, Silent, Vectors};
///
/// let (base, queries) = (Vectors::new(vec![0u8, 5, 9], 1)?, Vectors::new(vec![8u8], 1)?);
/// assert_eq!(Scan::range(Metric::Euclidean, 3.0).run(&base, &queries, &Silent)?.ids(0), [2, 1]);
/// # Ok::<(), rangeann_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Scan<'a> {
    /// How distance is measured.
    pub metric: Metric,
    /// How far from its query a match may be.
    pub radii: Radii<'a>,
    /// Keep only this many of each query's nearest matches.
    pub nearest: Option<usize>,
    /// Fail with [`Error::TooManyMatches`] rather than hold more matches than this.
    pub budget: Option<u64>,
    /// Scan even if [rounding](crate::Rounding) the vectors to f32 can change which of them match.
    pub allow_rounding: bool,
    /// Leave out the rows that are copies of their query.
    #[doc(hidden)]
    pub skips_copies: bool,
    /// Give one match more than `nearest`, and all that tie with it.
    #[doc(hidden)]
    pub keeps_ties: bool,
    /// For each query, the row from which on it needs no matches. It may still get some of those.
    #[doc(hidden)]
    pub ends: Option<&'a [u32]>,
}

/// Keeps the state of a long scan, so that it can go on after a kill.
pub trait Journal {
    /// The rows already scanned, and the matches among them.
    fn restore(&mut self) -> Option<(usize, RangeResults)>;

    /// Called between rounds. `matches` makes a copy of the matches so far.
    fn save(&mut self, rows: usize, matches: &dyn Fn() -> RangeResults) -> Result<()>;
}

impl<'a> Scan<'a> {
    /// A search for every row within `radii`.
    pub fn range(metric: Metric, radii: impl Into<Radii<'a>>) -> Self {
        Self {
            metric,
            radii: radii.into(),
            nearest: None,
            budget: None,
            allow_rounding: false,
            skips_copies: false,
            keeps_ties: false,
            ends: None,
        }
    }

    /// A search for the `k` nearest rows.
    pub fn top_k(metric: Metric, k: usize) -> Self {
        Self { nearest: Some(k), ..Self::range(metric, f64::INFINITY) }
    }

    /// The same, with [`nearest`](Self::nearest) set.
    pub fn keeping(self, nearest: Option<usize>) -> Self {
        Self { nearest, ..self }
    }

    /// The same, with [`budget`](Self::budget) set.
    pub fn with_budget(self, budget: Option<u64>) -> Self {
        Self { budget, ..self }
    }

    /// The same, with [`allow_rounding`](Self::allow_rounding) set.
    pub fn allowing_rounding(self, allow_rounding: bool) -> Self {
        Self { allow_rounding, ..self }
    }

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
        let mut pass = Pass {
            scan: self,
            base,
            queries,
            exact: (0..queries.len()).map(|_| OnceLock::new()).collect(),
            radii: all_widened(self.radii, queries.len()),
            filter: None,
            held: AtomicU64::new(0),
        };
        // A query that can match nothing is given the radius that lets the fewest rows through the filter.
        queries.zero_rows(self.metric).for_each(|query| pass.radii[query] = 0.0);
        let planner = Planner::new(base, queries.len(), self.metric)?;
        let mut matches = vec![Vec::new(); queries.len()];
        let (mut done, mut replan_at) = (0, 0);
        if let Some((rows, found)) = journal.as_mut().and_then(|journal| journal.restore()) {
            matches.iter_mut().enumerate().for_each(|(query, list)| list.extend(found.neighbors(query)));
            (done, pass.held) = (rows, found.total().into());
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
                pass.held = matches.iter().map(|found| found.len() as u64).sum::<u64>().into();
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
        results.reserve(matches.len(), pass.held.into_inner() as usize);
        matches.into_iter().for_each(|found| results.push(&found, self.nearest.filter(|_| !self.keeps_ties)));
        Ok(results)
    }
}

/// Keeps one match more than `nearest`, which shows that the list was cut, and shrinks the radius.
fn tighten(found: &mut Vec<Neighbor>, radius: &mut f64, nearest: usize, keeps_ties: bool) {
    if found.len() > nearest {
        let last = found.select_nth_unstable(nearest).1.distance();
        match keeps_ties {
            true => found.retain(|own| own.distance() <= last),
            false => found.truncate(nearest + 1),
        }
        // The exact distance is within one rounding of the stored one.
        *radius = radius.min(
            f64::from(last.max(f32::MIN))
                + f64::from((last.abs() * f32::EPSILON).clamp(f32::MIN_POSITIVE, f32::MAX)),
        );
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
    held: AtomicU64,
}

impl Pass<'_> {
    fn chunk(&self, rows: Range<usize>, progress: &dyn Progress) -> Result<Vec<(u32, Neighbor)>> {
        self.hold(0)?;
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
                let (exact, row) = (self.exact[query].get_or_init(make), points.row(point));
                if let Some(distance) = exact.within(row, self.radii[query])
                    && !(self.scan.skips_copies && exact.is_copy(row, distance))
                {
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
            self.hold(found.len() - before)?;
        }
        progress.step(rows.len())?;
        Ok(found)
    }

    fn hold(&self, matches: usize) -> Result<()> {
        let held = self.held.fetch_add(matches as u64, Ordering::Relaxed) + matches as u64;
        match self.scan.budget {
            Some(budget) if held > budget => Err(Error::TooManyMatches { budget }),
            _ => Ok(()),
        }
    }
}
