//! The judges of the claims about how robust a radius is: how few points lie just outside it.

use rangeann_core::text::show_number;
use rangeann_measurements::{Algorithm, Data, Measurement, RadiusPoint, group};

use super::finding::{Case, Finding, NO_REASON, Word, rows};
use super::poll::Poll;
use super::speed::speed_up;
use crate::intervals::Z;
use crate::ratio::{Gap, LEAST_MATCHES};

/// The datasets that the paper calls the most robust.
const MOST_ROBUST: [&str; 5] = ["bigann", "gist", "deep", "wikipedia", "msmarco"];

type Judged = Result<Finding, Gap>;
type Interval = (f64, f64);

/// The percent by which the matches grow at a slightly wider radius. The less, the more robust the radius.
struct Growth<'a> {
    data: &'a Data,
    percent: f64,
    interval: Interval,
}

fn growth<'a>(all: &[&'a Measurement]) -> Result<Growth<'a>, Gap> {
    let chosen = rows::<RadiusPoint>(all).into_iter().find_map(|row| Some((row, row.mean_matches_nudged?)));
    let (row, nudged) = chosen.ok_or_else(|| Gap::NotRun("the results have no wider radius".into()))?;
    let count = |total: Option<u64>, mean: f64| {
        total.map_or((mean * row.sampled_queries as f64).round(), |total| total as f64)
    };
    let matches = count(row.total_matches, row.mean_matches);
    if matches < LEAST_MATCHES {
        return Err(Gap::Thin(format!("the queries have only {matches} matches in all")));
    }
    // The points just outside the radius are a count, whose standard error is its root.
    let outside = (count(row.total_matches_nudged, nudged) - matches).max(0.0);
    let (error, percent) = (Z * outside.max(1.0).sqrt(), |count: f64| 100.0 * count.max(0.0) / matches);
    Ok(Growth {
        data: row.data,
        percent: percent(outside),
        interval: (percent(outside - error), percent(outside + error)),
    })
}

/// Whether `first` is below `second`, unless they overlap.
fn is_below(first: Interval, second: Interval) -> Option<bool> {
    (first.1 < second.0 || second.1 < first.0).then_some(first.1 < second.0)
}

/// What `measure` gives for each dataset that has the evidence for it.
fn each_dataset<'a, T>(
    all: &[&'a Measurement],
    measure: impl Fn(&[&'a Measurement]) -> Result<T, Gap>,
) -> Result<Vec<T>, Gap> {
    let each = group(all, |row| &row.data.dataset).into_iter().map(|(_, rows)| measure(&rows));
    let (measured, gaps): (Vec<_>, Vec<_>) = each.partition(Result::is_ok);
    if measured.is_empty() { gaps } else { measured }.into_iter().collect()
}

/// `each` describes the datasets whose `pairs` were compared. A pair that is undecided is a tie, and the
/// share is that of the other pairs.
fn of_pairs(pairs: &Poll, answers: [&str; 2], each: &[String], case: &Case) -> Judged {
    if pairs.count() == 0 {
        return Err(Gap::Thin("there is no pair of datasets to compare".into()));
    }
    let [yes, no, tied] = pairs.0.each_ref().map(Vec::len);
    let decided = Poll([pairs.0[0].clone(), pairs.0[1].clone(), Vec::new()]);
    let outcome = match tied > yes + no {
        true => Err("the intervals of most pairs overlap".into()),
        false => decided.share_is(case.bound(), each.len()),
    };
    let gist = format!("{} in {yes} pairs, {} in {no}, and {tied} are tied", answers[0], answers[1]);
    Ok(Finding::new(format!("{gist}. {}", each.join("; ")), outcome, NO_REASON).with_gist(0.0, gist))
}

impl Growth<'_> {
    fn show(&self) -> String {
        format!("{}: {}% more matches", self.data.label(), show_number(self.percent))
    }
}

pub(super) fn measure(all: &[&Measurement], _: &Case) -> Judged {
    let Growth { percent, interval: (low, high), .. } = growth(all)?;
    let [percent, low, high] = [percent, low, high].map(show_number);
    Ok(Finding::unjudged(
        format!("{percent}% more matches ({low} to {high}) at a radius 1% wider"),
        Word::NoClaim,
        "",
    ))
}

pub(super) fn named_are_most_robust(all: &[&Measurement], case: &Case) -> Judged {
    let mut each = each_dataset(all, growth)?;
    each.retain(|own| own.data.suite == Data::PAPER || !own.data.resembles.is_empty());
    let (named, others): (Vec<_>, Vec<_>) =
        each.iter().partition(|own| MOST_ROBUST.iter().any(|name| own.data.is_like(name)));
    let mut pairs = Poll::default();
    for own in &named {
        others.iter().for_each(|other| pairs.add(is_below(own.interval, other.interval), own.data.label()));
    }
    let shown =
        named.iter().map(|own| own.show() + " (named)").chain(others.iter().map(|other| other.show()));
    of_pairs(&pairs, ["the named one is more robust", "less"], &Vec::from_iter(shown), case)
}

pub(super) fn robust_do_better(all: &[&Measurement], case: &Case) -> Judged {
    let each =
        each_dataset(all, |own| Ok((growth(own)?, speed_up(&rows(own), Algorithm::Beam, case.precision)?)))?;
    let mut pairs = Poll::default();
    for (place, (own, gain)) in each.iter().enumerate() {
        for (other, other_gain) in &each[..place] {
            let gains_more = is_below(other_gain.opened(other_gain.interval()), gain.opened(gain.interval()));
            let agree = is_below(own.interval, other.interval).zip(gains_more).map(|(a, b)| a == b);
            pairs.add(agree, own.data.label());
        }
    }
    let shown = each.iter().map(|(own, gain)| format!("{}, and {}", own.show(), gain.brief()));
    of_pairs(&pairs, ["the more robust one gains more", "less"], &Vec::from_iter(shown), case)
}
