//! Searches a batch in each segment in turn, and merges what they find.

use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rangeann_core::{
    Error, Progress, Radii, RangeResults, Result, Unit, Vectors, current_progress, in_batches,
};

use super::Index;
use super::slot::Slot;
use crate::graph::GraphSearch;
use crate::ivf::Family;
use crate::recall::{Start, Whose};
use crate::search::{
    Algorithm, Calibration, Gather, NonZero, Outcome, Output, Purpose, Report, Request, SearchOptions,
};
use crate::segment::Segment;
use crate::store::least_to_share;

impl Index {
    /// Finds the vectors within `radii` of each query, on rayon's current thread pool.
    ///
    /// `radii` is one `f64`, or a `&[f64]` with a radius for each query. Queries may have another
    /// element type than the index, and are never rounded to it. Any algorithm but `auto` first
    /// [builds the graph](Self::build_graph) if there is none.
    pub fn search<'r>(
        &self,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
    ) -> Result<RangeResults> {
        Ok(current_progress(|progress| self.search_with_report(queries, radii, options, progress))?.0)
    }

    /// The `k` nearest rows to each query, or all if there are fewer. [`SearchOptions::recall`] is the share of them to find.
    ///
    /// ```
    /// use rangeann_index::{BuildOptions, Index, Metric, SearchOptions, Vectors};
    ///
    /// let index = Index::build(&Vectors::new(vec![0u8, 5, 9], 1)?, Metric::Euclidean, &BuildOptions::default())?;
    /// assert_eq!(index.top_k(&Vectors::new(vec![8u8], 1)?, 2, &SearchOptions::default())?.ids(0), [2, 1]);
    /// # Ok::<(), rangeann_index::Error>(())
    /// ```
    pub fn top_k(&self, queries: &Vectors<'_>, k: usize, options: &SearchOptions) -> Result<RangeResults> {
        Ok(self.search(queries, f64::INFINITY, &options.clone().for_top_k(k)?)?.uncut())
    }

    /// Whether a search for so many `queries` takes less time than handing it to other threads.
    #[doc(hidden)]
    pub fn is_brief(&self, queries: usize, options: &SearchOptions) -> bool {
        options.algorithm == Algorithm::Auto && queries < least_to_share(self.metric(), self.dim())
    }

    /// How many matches each query has. They need not fit in memory together.
    pub fn count<'r>(
        &self,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
    ) -> Result<Vec<usize>> {
        let mut counts = Vec::with_capacity(queries.len());
        let count = |results: RangeResults| {
            counts.extend(results.counts());
            Ok(())
        };
        current_progress(|progress| self.search_in_batches(queries, radii, options, progress, count))?;
        Ok(counts)
    }

    /// As [`search`](Self::search), reporting to `progress`, and also saying what was done.
    pub fn search_with_report<'r>(
        &self,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<(RangeResults, Report)> {
        Run::new(self, options.algorithm.graph_search(), queries, radii.into(), options, progress)?
            .answer_all()
    }

    /// As [`search_with_report`](Self::search_with_report), with a search of the graph that is not
    /// registered. It takes the place of [`SearchOptions::algorithm`].
    pub fn search_by<'r>(
        &self,
        search: &GraphSearch,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<(RangeResults, Report)> {
        let options = &SearchOptions { algorithm: Algorithm::named(search.name()), ..options.clone() };
        Run::new(self, Some(search), queries, radii.into(), options, progress)?.answer_all()
    }

    /// As [`search_with_report`](Self::search_with_report), for more matches than may fit in memory.
    /// `sink` gets the results of consecutive queries, in as few batches as memory allows.
    pub fn search_in_batches<'r>(
        &self,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
        progress: &dyn Progress,
        sink: impl FnMut(RangeResults) -> Result<()>,
    ) -> Result<Report> {
        Run::new(self, options.algorithm.graph_search(), queries, radii.into(), options, progress)?
            .in_batches(sink)
    }
}

/// One call, which may take several batches.
pub(super) struct Run<'a> {
    index: &'a Index,
    /// Without one it is `auto`.
    search: Option<&'a GraphSearch>,
    all: Rc<Request<'a>>,
    progress: &'a dyn Progress,
    pub(super) purpose: Purpose,
    /// For `auto`, how to search each segment that has been reached, and how that has gone so far.
    starts: Vec<Start>,
    pub(super) outcomes: Vec<Outcome>,
    report: Report,
}

/// Adds the time that `work` takes to `total`.
fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let outcome = work();
    *total += started.elapsed();
    outcome
}

impl<'a> Run<'a> {
    pub(super) fn new(
        index: &'a Index,
        search: Option<&'a GraphSearch>,
        queries: &'a Vectors<'_>,
        radii: Radii<'a>,
        options: &'a SearchOptions,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let (calibration, mut report) = (options.calibration.as_ref(), Report::default());
        let queries = timed(&mut report.search_time, || {
            let queries = index.checked(queries, radii, options)?;
            calibration.iter().try_for_each(|given| index.check_calibration(given, radii, options))?;
            Result::<_>::Ok(queries)
        })?;
        let all = Rc::new(Request { queries, radii, options });
        let purpose = Purpose::Call(all.len());
        Ok(Self { index, search, all, progress, purpose, starts: Vec::new(), outcomes: Vec::new(), report })
    }

    /// Answers all queries in as few batches as memory allows.
    fn in_batches(mut self, sink: impl FnMut(RangeResults) -> Result<()>) -> Result<Report> {
        in_batches((self.all.len(), usize::MAX), |batch, budget| self.answer(batch, budget), sink)?;
        Ok(self.finish())
    }

    fn finish(mut self) -> Report {
        let Request { radii, options, .. } = *self.all;
        let own = || Calibration::new(radii, options.max_results, options.recall, &self.outcomes);
        self.report.calibration = self.search.is_none().then(own);
        let is_widened = self.report.calibration.as_ref().is_some_and(|own| own.widened);
        if is_widened && matches!(self.purpose, Purpose::Call(_)) {
            self.progress.note(
                "note: an audit of these queries found too many misses, so the search was widened to keep the recall",
            );
        }
        self.report
    }

    fn answer_all(mut self) -> Result<(RangeResults, Report)> {
        Ok((self.answer(0..self.all.len(), self.all.options.match_budget)?, self.finish()))
    }

    /// The time of a batch that fails is counted, and its work is not.
    pub(super) fn answer(&mut self, batch: Range<usize>, budget: Option<u64>) -> Result<RangeResults> {
        let (mut parts, mut work, mut outcomes, mut held) = (Vec::new(), Report::default(), Vec::new(), 0);
        let all = Rc::clone(&self.all);
        let whole = all.slice(batch);
        let non_zero = timed(&mut self.report.search_time, || NonZero::of(&whole, self.index.metric()));
        let fewer = timed(&mut self.report.search_time, || non_zero.as_ref().map(|rest| rest.among(&whole)));
        let request = fewer.as_ref().unwrap_or(&whole);
        for (place, slot) in self.index.slots.iter().enumerate() {
            let (mut whole, mut inside) = (Duration::ZERO, Duration::ZERO);
            let left = budget.map(|budget| budget.saturating_sub(held));
            let outcome = timed(&mut whole, || {
                slot.with(|segment| {
                    timed(&mut inside, || self.in_slot((place, slot), segment, request, left))
                })
            });
            self.report.opening_time += whole - inside;
            let (results, report, outcome) = outcome.map_err(|error| match (error, budget) {
                (Error::TooManyMatches { .. }, Some(budget)) => Error::TooManyMatches { budget },
                (error, _) => error,
            })?;
            held += results.total();
            parts.push(results);
            work.add_work(report);
            outcomes.extend(outcome);
        }
        if let Some(non_zero) = &non_zero {
            work.zero_queries = non_zero.zeros();
            if all.options.per_query_stats {
                work.per_query = non_zero.spread_stats(&work.per_query);
            }
        }
        self.report.append_work(work);
        if self.outcomes.is_empty() {
            self.outcomes = outcomes;
        } else {
            self.outcomes.iter_mut().zip(outcomes).for_each(|(earlier, later)| earlier.append(later));
        }
        Ok(timed(&mut self.report.search_time, || {
            let results = joined(parts, request.len(), all.options.max_results);
            non_zero.iter().fold(results, |results, non_zero| non_zero.spread(results))
        }))
    }

    /// Searches the `trained` segment of a slot, and its deltas.
    fn in_slot(
        &mut self,
        (place, slot): (usize, &Slot),
        trained: &Segment,
        request: &Request<'_>,
        budget: Option<u64>,
    ) -> Result<(RangeResults, Report, Option<Outcome>)> {
        let (options, report, progress) = (self.all.options, &mut self.report, self.progress);
        let family = timed(&mut report.search_time, || slot.family(trained, &self.index.removed, options));
        if let Some(search) = self.search.filter(|_| !family.is_too_few_to_walk(options.beam)) {
            let members = Vec::from_iter(std::iter::once(trained).chain(&slot.deltas));
            let (results, work) = self.by_graph(search, (&members, &family), request, budget)?;
            return Ok((results, work, None));
        }
        if self.search.is_none() && place == self.starts.len() {
            let given = options.calibration.as_ref().and_then(|given| given.parts().nth(place));
            let start = || trained.start((self.purpose, given), options, progress);
            self.starts.push(timed(&mut report.calibration_time, start)?);
        }
        progress.begin("searching", request.len() as u64, Unit::Items);
        let (gather, exact) =
            (Gather::new(Output::Rows, options.max_results, budget, progress), Start::default());
        let start = self.starts.get(place).unwrap_or(&exact);
        let (results, outcome) = timed(&mut report.search_time, || {
            start.search((&family, slot.identity()), request, Whose::Others, &gather)
        })?;
        Ok((results, gather.report(), self.search.is_none().then_some(outcome)))
    }

    /// Each of the `members` of a family has a graph of its own.
    fn by_graph(
        &mut self,
        search: &GraphSearch,
        (members, family): (&[&Segment], &Family<'_>),
        request: &Request<'_>,
        budget: Option<u64>,
    ) -> Result<(RangeResults, Report)> {
        let (report, progress) = (&mut self.report, self.progress);
        let (mut parts, mut work, limit) =
            (Vec::<RangeResults>::new(), Report::default(), request.options.max_results);
        for member in members {
            let graph = match member.graph.get() {
                Some(graph) => graph,
                None => timed(&mut report.graph_time, || self.index.graph_of(member, progress))?,
            };
            progress.begin("searching", request.len() as u64, Unit::Items);
            let left =
                budget.map(|budget| budget.saturating_sub(parts.iter().map(RangeResults::total).sum()));
            let gather = Gather::new(Output::Rows, limit, left, progress);
            let (results, own) = timed(&mut report.search_time, || {
                member.search_graph((graph, search, &family.scope), request, &gather)
            })?;
            parts.push(results);
            work.add_work(own);
        }
        Ok((timed(&mut report.search_time, || joined(parts, request.len(), limit)), work))
    }
}

/// The answers to so many `queries`, from those of each part of the index.
fn joined(mut parts: Vec<RangeResults>, queries: usize, limit: Option<usize>) -> RangeResults {
    match parts.len() {
        0 => RangeResults::collect(&vec![&[][..]; queries], None),
        1 => parts.swap_remove(0),
        _ => RangeResults::merge(&parts, limit),
    }
}
