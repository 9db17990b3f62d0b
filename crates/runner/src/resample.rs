//! A bootstrap over the queries: how much the work that a target takes depends on which queries were drawn.
//!
//! A few queries hold most of the matches. Whether one of them is drawn decides how wide a search must be,
//! so each resample finds its own setting for the target. Every variant gets the same resamples.

use std::sync::Arc;

use rangeann_core::RangeResults;

use crate::target::{Accuracy, Target};

const RESAMPLES: usize = 100;

/// A setting within this of a variant's best accuracy is as good as it gets. The cheapest such stands for
/// a variant that misses a target, so that a longer list cannot make it look slower.
pub(crate) const AS_GOOD: f64 = 0.001;

/// What one setting achieves on one draw of the queries, and the distances that it computes there.
#[derive(Clone, Copy, Debug)]
struct Draw {
    accuracy: Accuracy,
    work: f64,
}

/// One setting on the queries themselves, and then on each resample.
#[derive(Clone, Debug)]
pub(crate) struct Resampled(Arc<[Draw]>);

impl Resampled {
    /// `truth` has every one of `all` queries that has a match. The others decide no accuracy and cost much
    /// the same, so they count by the mean of those that it has, or without any, by the mean of the rest.
    pub(crate) fn new(
        truth: &RangeResults,
        all: usize,
        found: impl Fn(usize) -> usize,
        work: impl Fn(usize) -> f64,
    ) -> Option<Self> {
        let (with, without): (Vec<_>, Vec<_>) =
            (0..truth.len()).partition(|&query| !truth.ids(query).is_empty());
        let costing = if without.is_empty() { &with } else { &without };
        let mean_without = costing.iter().map(|&query| work(query)).sum::<f64>() / costing.len() as f64;
        let matched =
            with.iter().map(|&query| (found(query) as f64, truth.ids(query).len() as f64, work(query)));
        let (matched, count, mut rng) = (Vec::from_iter(matched), with.len(), fastrand::Rng::with_seed(0));
        let draw = |resample: usize| {
            let (mut found, mut matches, mut recall, mut work) = (0.0, 0.0, 0.0, 0.0);
            for place in 0..count {
                let own = matched[if resample == 0 { place } else { rng.u64(..count as u64) as usize }];
                (found, matches, recall, work) =
                    (found + own.0, matches + own.1, recall + own.0 / own.1, work + own.2);
            }
            let accuracy = [Some(found / matches), Some(recall / count as f64)];
            Draw { accuracy, work: work + mean_without * (all - count) as f64 }
        };
        (count > 0).then(|| Self((0..=RESAMPLES).map(draw).collect()))
    }

    /// The distances that all the queries take.
    pub(crate) fn work(&self) -> f64 {
        self.0[0].work
    }

    pub(crate) fn always_reaches(&self, target: &Target) -> bool {
        self.0.iter().all(|draw| target.is_reached_by(draw.accuracy))
    }
}

/// The work at which a series reaches `target`. Few settings are tried, so between the last that misses and
/// the first that reaches it, the log of the work is taken to be linear in the accuracy.
fn work_to_reach(target: &Target, series: &[Draw]) -> Option<f64> {
    let place = series.iter().position(|draw| target.is_reached_by(draw.accuracy))?;
    let (low, high) = (series[place.saturating_sub(1)], series[place]);
    let (short, past) = (-target.lead(low.accuracy), target.lead(high.accuracy));
    Some(if place == 0 { high.work } else { low.work * (high.work / low.work).powf(short / (short + past)) })
}

/// For each resample, the work that `target` takes over what it takes on the queries themselves, as the
/// column `resampled_work` has it. `tried` has the settings of each series, in any order.
pub(crate) fn relative_work(target: &Target, tried: &[Vec<&Resampled>]) -> Option<String> {
    let work_on = |resample: usize| {
        let by_work = |series: &Vec<&Resampled>| {
            let mut draws = Vec::from_iter(series.iter().map(|setting| setting.0[resample]));
            draws.sort_by(|a, b| a.work.total_cmp(&b.work));
            draws
        };
        let series = Vec::from_iter(tried.iter().map(by_work));
        let closest = || {
            let best = series.iter().flatten().map(|draw| target.lead(draw.accuracy)).reduce(f64::max)?;
            let good = series.iter().flatten().filter(|draw| target.lead(draw.accuracy) >= best - AS_GOOD);
            good.map(|draw| draw.work).reduce(f64::min)
        };
        series.iter().filter_map(|series| work_to_reach(target, series)).reduce(f64::min).or_else(closest)
    };
    let own = work_on(0).filter(|&work| work > 0.0)?;
    let shown =
        (1..=RESAMPLES).map(|resample| Some(rangeann_core::text::show_number(work_on(resample)? / own)));
    Some(shown.collect::<Option<Vec<_>>>()?.join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The relative work of a beam search that finds as many matches as its beam, at a cost of its beam.
    fn spread(matches: &[u64]) -> Vec<f64> {
        let total = matches.iter().sum::<u64>() as usize;
        let truth =
            RangeResults::from_counts(matches.iter().copied(), vec![0; total], vec![0.0; total]).unwrap();
        let at = |beam: usize| {
            Resampled::new(&truth, 1000, |query| beam.min(matches[query] as usize), |_| beam as f64).unwrap()
        };
        let tried = [1000, 1, 2, 500].map(at);
        let shown = relative_work(&Target::USUAL, &[Vec::from_iter(&tried)]).unwrap();
        shown.split(' ').map(|factor| factor.parse().unwrap()).collect()
    }

    #[test]
    fn a_target_that_rests_on_one_heavy_query_is_cheap_in_the_resamples_that_lack_it() {
        assert_eq!(spread(&[2; 200]), [1.0; RESAMPLES]);
        // A resample lacks a given query with a chance of 1 / e, and then needs a beam of 2 and not of 990.
        let heavy = spread(&[&[1000, 0][..], &[2; 200]].concat());
        let cheap = heavy.iter().filter(|&&factor| factor < 0.003).count();
        assert!((22..=52).contains(&cheap), "{cheap}");
        assert_eq!(heavy.iter().filter(|&&factor| (0.98..1.02).contains(&factor)).count(), RESAMPLES - cheap);
    }
}
