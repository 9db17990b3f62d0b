//! The driver of a batch. It runs queries on all threads and gathers their matches into one result.

use std::ops::Add;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use rangeann_core::{Error, Progress, RangeResults, Result};
use rayon::prelude::*;

use super::answers::Answers;
use super::found::{Found, Output};
use super::report::Report;

/// Queries that a thread takes at a time. Their costs differ by thousands of times, so they are few.
const TAKE: usize = 4;

/// What a search did.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    pub(crate) distances: u64,
    /// Read from the index. Only `auto` counts them, and a block that queries share counts once.
    pub(crate) bytes: u64,
}

impl Work {
    #[inline]
    pub(crate) fn new(distances: usize, bytes: usize) -> Self {
        Self { distances: distances as u64, bytes: bytes as u64 }
    }
}

impl std::iter::Sum for Work {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(each: I) -> Self {
        each.fold(Self::default(), Add::add)
    }
}

impl Add for Work {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { distances: self.distances + other.distances, bytes: self.bytes + other.bytes }
    }
}

pub(crate) struct Gather<'a> {
    output: Output,
    pub(crate) limit: Option<usize>,
    pub(crate) budget: Option<u64>,
    pub(crate) progress: &'a dyn Progress,
    held: AtomicU64,
    distances: AtomicU64,
    bytes: AtomicU64,
}

/// Passes on cancellation and nothing else.
pub(crate) struct Quiet<'a>(pub(crate) &'a dyn Progress);

impl Progress for Quiet<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}

impl<'a> Gather<'a> {
    pub(crate) fn new(
        output: Output,
        limit: Option<usize>,
        budget: Option<u64>,
        progress: &'a dyn Progress,
    ) -> Self {
        Self { output, limit, budget, progress, held: 0.into(), distances: 0.into(), bytes: 0.into() }
    }

    pub(crate) fn count(&self, work: Work) {
        self.distances.fetch_add(work.distances, Ordering::Relaxed);
        self.bytes.fetch_add(work.bytes, Ordering::Relaxed);
    }

    /// The work that has been counted.
    pub(crate) fn report(&self) -> Report {
        let [distance_computations, bytes_read] =
            [&self.distances, &self.bytes].map(|n| n.load(Ordering::Relaxed));
        Report { distance_computations, bytes_read, ..Report::default() }
    }

    /// Answers the queries in `order`. The others of `queries` have no match. `answer` adds a query's
    /// matches, and gives the work that they took.
    pub(crate) fn run<W>(
        &self,
        queries: usize,
        order: &[u32],
        worker: impl Fn() -> W + Sync,
        answer: impl Fn(&mut W, usize, &mut Found) -> Work + Sync,
    ) -> Result<RangeResults> {
        let mut answers = Answers::new(queries);
        self.fill(&mut answers, (order, 1), worker, |worker, turn, found| {
            answer(worker, order[turn] as usize, found)
        })?;
        self.progress.step(queries - order.len()).map(|()| answers.results(self.limit))
    }

    /// Puts the matches of the queries in `order` among the `answers`. `answer` is given a query's place in `order` and not its
    /// number. It takes a thread for each `share` of them.
    pub(crate) fn fill<W>(
        &self,
        answers: &mut Answers,
        (order, share): (&[u32], usize),
        worker: impl Fn() -> W + Sync,
        answer: impl Fn(&mut W, usize, &mut Found) -> Work + Sync,
    ) -> Result<()> {
        let next = AtomicUsize::new(0);
        let on_thread = |_| {
            let (mut worker, mut found) = (worker(), Found::new(self.output, self.limit));
            let (mut spans, mut total) = (Vec::new(), Work::default());
            while let Some(first) =
                Some(next.fetch_add(TAKE, Ordering::Relaxed)).filter(|&first| first < order.len())
            {
                let (held, turns) = (found.matches.len(), first..order.len().min(first + TAKE));
                for turn in turns.clone() {
                    let first = found.matches.len();
                    total = total + answer(&mut worker, turn, &mut found);
                    found.close(first);
                    spans.push((order[turn], first..found.matches.len()));
                }
                if let Err(error) = self.hold(found.matches.len() - held).and(self.progress.step(turns.len()))
                {
                    next.store(order.len(), Ordering::Relaxed);
                    return Err(error);
                }
            }
            self.count(total);
            Ok((found.matches, spans))
        };
        let threads = rayon::current_num_threads().min(order.len().div_ceil(share.max(TAKE)));
        let parts: Vec<_> =
            (0..threads).into_par_iter().with_max_len(1).map(on_thread).collect::<Result<_>>()?;
        parts.into_iter().for_each(|(matches, spans)| answers.put(matches, spans));
        Ok(())
    }

    /// One for a search beside this one, which has a budget of its own and reports to `progress`.
    pub(crate) fn beside<'b>(&self, progress: &'b dyn Progress) -> Gather<'b> {
        Gather::new(self.output, self.limit, self.budget, progress)
    }

    /// The same, with no maximum of results and no budget.
    pub(crate) fn unlimited(self) -> Self {
        Self { limit: None, budget: None, ..self }
    }

    /// Counts the work of such a search.
    pub(crate) fn count_that_of(&self, other: &Gather<'_>) {
        let Report { distance_computations: distances, bytes_read: bytes, .. } = other.report();
        self.count(Work { distances, bytes });
    }

    /// The matches that count against the budget.
    pub(crate) fn held(&self) -> u64 {
        self.held.load(Ordering::Relaxed)
    }

    /// Forgets all but the first `held` matches, which the caller has dropped.
    pub(crate) fn hold_only(&self, held: u64) {
        self.held.store(held, Ordering::Relaxed);
    }

    pub(crate) fn hold(&self, matches: usize) -> Result<()> {
        match self.budget {
            Some(budget)
                if self.held.fetch_add(matches as u64, Ordering::Relaxed) + matches as u64 > budget =>
            {
                Err(Error::TooManyMatches { budget })
            }
            _ => Ok(()),
        }
    }
}
