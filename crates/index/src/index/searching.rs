//! Searches a batch in each segment in turn, and merges what they find.

use std::ops::Range;
use std::time::{Duration, Instant};

use rangeann_core::{Error, Progress, Radii, RangeResults, Result, Silent, Unit, Vectors, in_batches};

use super::Index;
use crate::graph::GraphSearch;
use crate::ivf::Task;
use crate::search::{Calibration, Gather, Outcome, Output, Part, Purpose, Report, Request, SearchOptions};
use crate::segment::Segment;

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
        Ok(self.search_with_report(queries, radii, options, &Silent)?.0)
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
    all: Request<'a>,
    progress: &'a dyn Progress,
    pub(super) purpose: Purpose,
    /// For `auto`, how to search each segment that has been reached, and how that has gone so far.
    parts: Vec<Part>,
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
        let calibration = options.calibration.as_ref().filter(|_| search.is_none());
        let mut report = Report::default();
        timed(&mut report.search_time, || {
            index.check(Some(queries), radii, options)?;
            calibration
                .iter()
                .try_for_each(|calibration| index.check_calibration(calibration, radii, options))
        })?;
        let parts = calibration.map(|calibration| calibration.parts().cloned().collect()).unwrap_or_default();
        let all = Request { queries: queries.slice(0..queries.len()), radii, options };
        let purpose = Purpose::Call(queries.len());
        Ok(Self { index, search, all, progress, purpose, parts, outcomes: Vec::new(), report })
    }

    /// Answers all queries in as few batches as memory allows.
    fn in_batches(mut self, sink: impl FnMut(RangeResults) -> Result<()>) -> Result<Report> {
        in_batches(self.all.len(), |batch, budget| self.answer(batch, budget), sink)?;
        Ok(self.finish())
    }

    fn finish(mut self) -> Report {
        let Request { radii, options, .. } = self.all;
        let fixed = options.calibration.as_ref().filter(|given| given.is_fixed());
        let own = || Calibration::new(radii, options.max_results, options.recall, &self.outcomes);
        self.report.calibration = self.search.is_none().then(|| fixed.cloned().unwrap_or_else(own));
        if self.outcomes.iter().any(|outcome| outcome.widened) && matches!(self.purpose, Purpose::Call(_)) {
            self.progress.note(
                "note: these queries have many matches far out, so the search was widened to keep the recall",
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
        for (place, slot) in self.index.slots.iter().enumerate() {
            let (mut whole, mut inside) = (Duration::ZERO, Duration::ZERO);
            let left = budget.map(|budget| budget.saturating_sub(held));
            let outcome = timed(&mut whole, || {
                slot.with(|segment| {
                    timed(&mut inside, || self.in_segment(place, segment, batch.clone(), left))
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
        self.report.append_work(work);
        if self.outcomes.is_empty() {
            self.outcomes = outcomes;
        } else {
            self.outcomes.iter_mut().zip(outcomes).for_each(|(earlier, later)| earlier.append(later));
        }
        Ok(timed(&mut self.report.search_time, || match parts.len() {
            1 => parts.swap_remove(0),
            _ => RangeResults::merge(&parts, self.all.options.max_results),
        }))
    }

    fn in_segment(
        &mut self,
        place: usize,
        segment: &Segment,
        batch: Range<usize>,
        budget: Option<u64>,
    ) -> Result<(RangeResults, Report, Option<Outcome>)> {
        let (options, report, progress) = (self.all.options, &mut self.report, self.progress);
        if self.search.is_some() && !segment.has_graph() {
            timed(&mut report.graph_time, || segment.graph(progress))?;
        }
        if self.search.is_none() && place == self.parts.len() {
            self.parts
                .push(timed(&mut report.calibration_time, || segment.part(self.purpose, options, progress))?);
        }
        let request = &self.all.slice(batch);
        progress.begin("searching", request.len() as u64, Unit::Items);
        let gather = Gather::new(&segment.store, Output::Rows, options.max_results, budget, progress);
        timed(&mut report.search_time, || {
            if let Some(search) = self.search {
                let (results, report) = segment.search_graph(search, request, &gather)?;
                return Ok((results, report, None));
            }
            let part = &self.parts[place];
            let (results, outcome) = segment.search_ivf(
                part,
                Task {
                    request,
                    nodes: &[],
                    count: self.all.len(),
                    are_usual: part.tuning.as_ref().is_some_and(|tuning| tuning.setting.is_some()),
                },
                &gather,
            )?;
            Ok((results, gather.report(), Some(outcome)))
        })
    }
}
