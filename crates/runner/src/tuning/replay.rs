//! What a stopping rule would have cost and lost, read off searches that nothing stopped.

use rangeann_index::{EarlyStop, Trace};

use super::sample::Sample;
use crate::target::{Accuracy, Target};
use crate::trial::round;

/// The searches of a sample at one beam.
pub(super) struct Walks<'a> {
    pub(super) sample: &'a Sample,
    pub(super) matched: Vec<Trace>,
    pub(super) unmatched: Vec<Trace>,
}

impl Walks<'_> {
    /// Each search with the number of queries that it stands for, those with a match first.
    pub(super) fn all(&self) -> impl Iterator<Item = (&Trace, f64)> {
        let Sample { matched, unmatched, .. } = self.sample;
        let first = self.matched.iter().map(|trace| (trace, matched.weight));
        first.chain(self.unmatched.iter().map(|trace| (trace, unmatched.weight)))
    }

    pub(super) fn work(&self) -> f64 {
        self.all().map(|(trace, weight)| weight * trace.distance_computations as f64).sum()
    }

    /// Whether the beam is wide enough for `target` if nothing is stopped.
    pub(super) fn reach(&self, target: &Target) -> bool {
        target.is_reached_by(self.accuracy(|_| 0))
    }

    /// The accuracy to expect on other queries, if a rule makes each search lose `lost` matches.
    ///
    /// The best of many rules loses less on the sample than it will elsewhere, so the losses l are counted as
    /// Σl + √(Σl² + 1): one standard error more, with one more loss than was seen.
    fn accuracy(&self, lost: impl Fn(usize) -> usize) -> Accuracy {
        let mut sums = [[0.0; 3]; 2];
        for (query, (trace, &matches)) in self.matched.iter().zip(&self.sample.matched.matches).enumerate() {
            let (found, lost, matches) = (trace.found as f64, lost(query) as f64, matches as f64);
            // The precision counts matches, and the query recall counts each query as one.
            for ([kept, squares, all], unit) in sums.iter_mut().zip([1.0, matches]) {
                *kept += (found - lost) / unit;
                *squares += (lost / unit).powi(2);
                *all += matches / unit;
            }
        }
        sums.map(|[kept, squares, all]| Some((kept - (squares + 1.0).sqrt()) / all))
    }
}

/// A step at which a rule could end a search.
struct Exit {
    visits: usize,
    /// What the rule compares with its cutoff there.
    reading: f64,
    work: f64,
    lost: usize,
}

/// One rule, with any cutoff and visit limit, on some walks.
pub(super) struct Replay<'a> {
    walks: &'a Walks<'a>,
    rule: EarlyStop,
    /// For each search, in the order of [`Walks::all`].
    exits: Vec<Vec<Exit>>,
    /// The cutoffs at which the loss can change, from the least.
    cutoffs: Vec<f64>,
}

fn first_exit<'a>(mut exits: impl Iterator<Item = &'a Exit>, limit: usize, cutoff: f64) -> Option<&'a Exit> {
    exits.find(|exit| exit.visits >= limit && exit.reading > cutoff)
}

impl<'a> Replay<'a> {
    pub(super) fn new(walks: &'a Walks<'a>, rule: EarlyStop, radius: f64) -> Self {
        let exits_of = |(trace, _): (&Trace, f64)| {
            let exits = trace.steps.iter().filter_map(|(step, found)| {
                let reading = rule.reading(step, radius).filter(|reading| reading.is_finite())?;
                Some(Exit {
                    visits: step.visits,
                    reading,
                    work: step.seen as f64,
                    lost: trace.found.saturating_sub(*found),
                })
            });
            Vec::from_iter(exits)
        };
        let exits = Vec::from_iter(walks.all().map(exits_of));
        let costly = exits.iter().flatten().filter(|exit| exit.lost > 0);
        let mut cutoffs = Vec::from_iter(costly.map(|exit| exit.reading));
        cutoffs.sort_by(f64::total_cmp);
        Self { walks, rule, exits, cutoffs }
    }

    /// The rule with the least work that keeps `target`, among those with one of the visit `limits`.
    pub(super) fn cheapest(&self, target: &Target, limits: &[usize]) -> Option<(f64, EarlyStop)> {
        let with_limit = |&limit: &usize| {
            let loses_too_much = |&cutoff: &f64| {
                // Once a search has all that it will find, no later exit loses anything.
                let costly = |query: usize| self.exits[query].iter().take_while(|exit| exit.lost > 0);
                let lost = |query| first_exit(costly(query), limit, cutoff).map_or(0, |exit| exit.lost);
                !target.is_reached_by(self.walks.accuracy(lost))
            };
            let least = *self.cutoffs.get(self.cutoffs.partition_point(loses_too_much))?;
            let mut rule = self.rule;
            // The cutoff is rounded up, so that it still spares the search that set it.
            (rule.cutoff, rule.visit_limit) = (round(least + 1e-5 * least.abs()), Some(limit));
            let work = |((trace, weight), exits): ((&Trace, f64), &Vec<Exit>)| {
                let exit = first_exit(exits.iter(), limit, rule.cutoff);
                weight * exit.map_or(trace.distance_computations as f64, |exit| exit.work)
            };
            Some((self.walks.all().zip(&self.exits).map(work).sum::<f64>(), rule))
        };
        limits.iter().filter_map(with_limit).min_by(|a, b| a.0.total_cmp(&b.0))
    }
}
