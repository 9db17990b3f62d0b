//! Settles the settings of the `auto` search ahead of the queries.

use std::ops::Range;
use std::path::Path;

use rangeann_core::{
    Error, Progress, Radii, RangeResults, Result, Rounding, Vectors, current_progress, ensure, in_batches,
    with_progress,
};

use super::Index;
use super::searching::Run;
use super::slot::Slot;
use crate::ivf::Family;
use crate::recall::Whose;
use crate::search::{Calibration, Gather, Outcome, Output, Purpose, Quiet, Request, SearchOptions};
use crate::segment::Segment;

/// Fewer queries than this say less about later batches than the index's own vectors do.
const LEAST_SAMPLE: usize = 1000;

/// The most queries that a calibration tries, and the most of the index's own vectors.
const MOST_SAMPLE: usize = 16_384;
const OWN_SAMPLE: usize = 2048;

/// A calibration holds no more matches than this at once, unless one query has more.
const MOST_MATCHES: u64 = 4_000_000;

/// Answers batches of so many `queries` and drops their results. It stops early if they have many matches.
fn within_budget(
    queries: usize,
    options: &SearchOptions,
    mut answer: impl FnMut(Range<usize>, Option<u64>) -> Result<RangeResults>,
) -> Result<()> {
    let (most, mut total) = (options.match_budget.unwrap_or(u64::MAX).min(MOST_MATCHES), 0);
    let answer = |batch, budget: Option<u64>| {
        if total > 4 * MOST_MATCHES {
            return Ok(RangeResults::default());
        }
        let results = answer(batch, budget.map(|budget| budget.min(most)))?;
        total += results.total();
        Ok(results)
    };
    in_batches((queries, queries), answer, |_| Ok(()))
}

impl Index {
    /// Whether every shard stores the calibration that it needs. Only those of older releases do not.
    #[doc(hidden)]
    pub fn is_calibrated(&self) -> bool {
        self.slots.iter().all(|slot| slot.is_calibrated)
    }

    /// Settles the `auto` search for one radius, for use in [`SearchOptions::calibration`].
    ///
    /// A build has calibrated the index already, so this is seldom needed. Given a `sample` of the queries to
    /// come, it lets lone queries and small batches take the quicker widths of a large batch. The recall of
    /// lone queries then holds only if they are like the sample.
    pub fn calibrate<'r>(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
    ) -> Result<Calibration> {
        let radii = radii.into();
        ensure!(
            sample.is_some() || matches!(radii, Radii::Same(_)),
            "a radius for each query needs a sample of queries"
        );
        current_progress(|progress| match sample {
            Some(sample) => self.calibrate_on(sample, radii, options, progress),
            None => self.calibrate_on_own_rows(radii, options, progress),
        })
    }

    /// The calibration in the file at `path`. If there is no such file, one is made and saved there.
    ///
    /// It is for later batches, so it is made even if `queries` are too few to need it, and then on the
    /// index's own vectors.
    pub fn load_or_calibrate<'r>(
        &self,
        path: impl AsRef<Path>,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        let (path, radii) = (path.as_ref(), radii.into());
        if path.exists() {
            let calibration = Calibration::load(path)?;
            let suits = self.check_calibration(&calibration, radii, options);
            return suits.map(|()| calibration).map_err(|error| {
                Error::format(path, format!("{error}; delete this file to have it made anew"))
            });
        }
        let are_enough = queries.len() >= LEAST_SAMPLE || matches!(radii, Radii::PerQuery(_));
        let calibration =
            with_progress(progress, || self.calibrate(are_enough.then_some(queries), radii, options))?;
        calibration.save(path).map(|()| calibration)
    }

    /// Searches for some of `sample`, and keeps only the settings that the search ended with.
    fn calibrate_on(
        &self,
        sample: &Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        let sample = &self.checked(sample, radii, options)?;
        let picks = (0..sample.len()).step_by(sample.len().div_ceil(MOST_SAMPLE).max(1));
        let (queries, own) =
            (sample.select(picks.clone()), Vec::from_iter(picks.map(|query| radii.get(query))));
        let own = if let Radii::Same(_) = radii { radii } else { Radii::PerQuery(&own) };
        let options =
            &SearchOptions { calibration: None, allow: None, inner_radius: None, ..options.clone() };
        let mut run = Run::new(self, None, &queries, own, options, progress)?;
        run.purpose = Purpose::Later;
        within_budget(queries.len(), options, |batch, budget| run.answer(batch, budget))?;
        Ok(Calibration::new(radii, options.max_results, options.recall, &run.outcomes))
    }

    /// The rows give the estimates. They say nothing of the queries to come, so each batch will choose its
    /// widths.
    fn calibrate_on_own_rows(
        &self,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        self.check(Rounding::default(), radii, options)?;
        let options = &SearchOptions { allow: None, inner_radius: None, ..options.clone() };
        let of = |slot: &Slot, segment: &Segment| {
            let start = segment.start((Purpose::Later, None), options, progress)?;
            let (store, quiet) = (&segment.store, Quiet(progress));
            let nodes = Vec::from_iter((0..store.nodes() as u32).step_by(store.nodes().div_ceil(OWN_SAMPLE)));
            let (mut all, family) = (Outcome::default(), Family::of(segment.ivf()));
            within_budget(if start.is_exact() { 0 } else { nodes.len() }, options, |batch, budget| {
                let request =
                    &Request { queries: store.select(nodes[batch].iter().copied()), radii, options };
                let gather = Gather::new(Output::Nodes, options.max_results, budget, &quiet);
                let (results, outcome) =
                    start.search((&family, slot.identity()), request, Whose::Own, &gather)?;
                all.append(outcome);
                Ok(results)
            })?;
            all.part.tuning.iter_mut().for_each(|tuning| tuning.levels.clear());
            Ok(all)
        };
        let outcomes: Vec<Outcome> =
            self.slots.iter().map(|slot| slot.with(|segment| of(slot, segment))).collect::<Result<_>>()?;
        Ok(Calibration::new(radii, options.max_results, options.recall, &outcomes))
    }

    pub(super) fn check_calibration(
        &self,
        calibration: &Calibration,
        radii: Radii<'_>,
        options: &SearchOptions,
    ) -> Result<()> {
        let identities = Vec::from_iter(self.slots.iter().map(Slot::identity));
        calibration.check(&identities, radii, options.max_results, options.recall)
    }
}
