//! How many times as fast one side is as another, and what may be concluded from that.

use std::fmt;

use rangeann_core::text::show_number;
use rangeann_measurements::median;

use crate::points::{Point, Timed, best_precision, matching, show_precision};

/// With fewer paired repetitions there is no interval worth the name.
pub(crate) const LEAST_PAIRS: usize = 5;

/// With fewer true matches, one of them is more than a hundredth of the precision.
pub(crate) const LEAST_MATCHES: f64 = 100.0;

/// An interval misses the true median at most this often. Five pairs can just give it.
const MISSES: f64 = 0.07;

/// A small batch finds less in the processor's caches than a large one. For each halving of one side's
/// queries against the other's, the interval is widened by this factor.
const PER_HALVING: f64 = 1.05;

/// The clock alone decides a verdict only if it clears the threshold by this factor. Counted work does not
/// depend on the machine, so turning a verdict round takes a bias of at least this much.
const WITHOUT_WORK: f64 = 1.25;

/// The values for which a claim holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bound {
    pub(crate) least: f64,
    pub(crate) most: f64,
}

impl Bound {
    pub(crate) const fn at_least(least: f64) -> Self {
        Self { least, most: f64::INFINITY }
    }

    pub(crate) const fn between(least: f64, most: f64) -> Self {
        Self { least, most }
    }

    /// Whether all of an interval is inside, or all of it outside, by `margin`.
    pub(crate) fn test(self, (low, high): (f64, f64), margin: f64) -> Option<bool> {
        let inside = low >= self.least * margin && high <= self.most / margin;
        let outside = high < self.least / margin || low > self.most * margin;
        (inside || outside).then_some(inside)
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.least > 0.0, self.most.is_finite()) {
            (true, true) => write!(f, "{} to {}", self.least, self.most),
            (true, false) => write!(f, "at least {}", self.least),
            (false, _) => write!(f, "at most {}", self.most),
        }
    }
}

/// The interval of the median of `values` that assumes nothing of their distribution: from the k-th
/// least to the k-th greatest.
pub(crate) fn interval(mut values: Vec<f64>) -> (f64, f64) {
    values.sort_by(f64::total_cmp);
    let (count, mut k) = (values.len(), 0);
    let mut chance = 0.5f64.powi(count as i32);
    let mut tail = chance;
    while 2 * (k + 1) < count {
        chance *= (count - k) as f64 / (k + 1) as f64;
        tail += chance;
        if 2.0 * tail > MISSES {
            break;
        }
        k += 1;
    }
    (values[k], values[count - 1 - k])
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Limit {
    Measured,
    /// The baseline missed the target, or the other side did.
    AtLeast,
    AtMost,
}

#[derive(Clone, Debug)]
pub(crate) struct Ratio {
    pub(crate) median: f64,
    pub(crate) interval: (f64, f64),
    pub(crate) pairs: usize,
    pub(crate) limit: Limit,
    /// The baseline's distance computations over the other side's.
    pub(crate) work: Option<f64>,
    /// Whether a distance is the same work on both sides.
    pub(crate) is_work_alike: bool,
    /// Which settings these are, for a reader who asks why.
    pub(crate) settings: String,
    /// What the reader must know besides.
    pub(crate) remarks: Vec<String>,
}

/// Why there is no ratio.
#[derive(Clone, Debug)]
pub(crate) enum Gap {
    NotRun(String),
    Thin(String),
}

fn name(point: &Point<'_>) -> String {
    let row = point.row();
    format!(
        "{} at {}",
        row.variant,
        row.beam.map_or_else(|| row.setting.clone(), |beam| format!("beam={beam}"))
    )
}

/// A side's fastest setting at a target, and whether that reaches it or only comes closest.
fn at_target<'a>(rows: &[Timed<'a>], precision: f64) -> Result<(Option<Point<'a>>, bool), Gap> {
    let Some(first) = rows.first() else { return Err(Gap::NotRun("a side is missing".into())) };
    let matches = (first.mean_matches * first.data.queries as f64).round();
    if first.k.is_none() && matches < LEAST_MATCHES {
        return Err(Gap::Thin(format!("the queries have only {matches} matches in all")));
    }
    let aimed = matching(rows, |row| row.target_precision == Some(precision) && row.target_recall.is_none());
    if let Some(point) = Point::fastest(&aimed) {
        return Ok((Some(point), true));
    }
    let closest = aimed.iter().max_by(|a, b| {
        a.average_precision.partial_cmp(&b.average_precision).unwrap_or(std::cmp::Ordering::Equal)
    });
    let closest = closest
        .ok_or_else(|| Gap::NotRun(format!("{} was not timed at precision {precision}", first.variant)))?;
    let timed = matching(rows, |row| row.variant == closest.variant && row.setting == closest.setting);
    Ok((Point::fastest(&timed), false))
}

impl Ratio {
    /// Of two settings whose repetitions took turns.
    pub(crate) fn of(side: &Point<'_>, baseline: &Point<'_>) -> Result<Self, Gap> {
        let pair = |row: &Timed<'_>| {
            Some(row.qps? / baseline.0.iter().find(|other| other.repetition == row.repetition)?.qps?)
        };
        let ratios: Vec<f64> = side.0.iter().filter_map(pair).collect();
        let median = median(ratios.clone()).ok_or_else(|| Gap::Thin("no repetitions are paired".into()))?;
        let (pairs, (low, high)) = (ratios.len(), interval(ratios));
        let doubt = PER_HALVING.powf((side.stride() / baseline.stride()).log2().abs());
        let is_ours = |point: &Point<'_>| point.row().algorithm.searches_our_graph();
        let counts = baseline.row().distance_computations.zip(side.row().distance_computations);
        let timed = |point: &Point<'_>| point.row().timed_queries.unwrap_or(point.row().data.queries);
        let sampled = (side.stride().max(baseline.stride()) > 1.0)
            .then(|| format!("timed on {} and {} queries", timed(side), timed(baseline)));
        Ok(Self {
            median,
            interval: (low / doubt, high * doubt),
            pairs,
            limit: Limit::Measured,
            work: counts.filter(|&(_, own)| own > 0).map(|(theirs, own)| theirs as f64 / own as f64),
            is_work_alike: is_ours(side) && is_ours(baseline),
            settings: format!("{} against {}", name(side), name(baseline)),
            remarks: Vec::from_iter(sampled),
        })
    }

    /// Each side at the first setting that reaches an average precision. One that never does stands at
    /// its most precise setting, which makes the ratio a limit.
    pub(crate) fn at(precision: f64, side: &[Timed<'_>], baseline: &[Timed<'_>]) -> Result<Self, Gap> {
        let ((own, own_reaches), (theirs, theirs_reaches)) =
            (at_target(side, precision)?, at_target(baseline, precision)?);
        let shortfall = |rows: &[Timed<'_>]| {
            format!(
                "{} reaches only {}",
                rows[0].variant,
                show_precision(best_precision(rows).unwrap_or(0.0))
            )
        };
        let (limit, short) = match (own_reaches, theirs_reaches) {
            (true, true) => (Limit::Measured, None),
            (true, false) => (Limit::AtLeast, Some(shortfall(baseline))),
            (false, true) => (Limit::AtMost, Some(shortfall(side))),
            (false, false) => {
                return Err(Gap::Thin(format!("{}, and {}", shortfall(side), shortfall(baseline))));
            }
        };
        let (own, theirs) = own.zip(theirs).ok_or_else(|| Gap::Thin(short.clone().unwrap_or_default()))?;
        let mut ratio = Self { limit, ..Self::of(&own, &theirs)? };
        ratio.remarks.splice(0..0, short);
        Ok(ratio)
    }

    /// How much this ratio has grown from one that was taken at another time.
    pub(crate) fn over(&self, before: &Self) -> Result<Self, Gap> {
        let limit = match (self.limit, before.limit) {
            (own, Limit::Measured) => own,
            (Limit::Measured | Limit::AtLeast, Limit::AtMost) => Limit::AtLeast,
            (Limit::Measured | Limit::AtMost, Limit::AtLeast) => Limit::AtMost,
            _ => return Err(Gap::Thin("both ratios are only limits".into())),
        };
        Ok(Self {
            median: self.median / before.median,
            interval: (self.interval.0 / before.interval.1, self.interval.1 / before.interval.0),
            pairs: self.pairs.min(before.pairs),
            limit,
            work: self.work.zip(before.work).map(|(own, before)| own / before),
            is_work_alike: self.is_work_alike && before.is_work_alike,
            settings: format!("from {} to {}", before.settings, self.settings),
            remarks: Vec::new(),
        })
    }

    fn opened(&self, (low, high): (f64, f64)) -> (f64, f64) {
        match self.limit {
            Limit::Measured => (low, high),
            Limit::AtLeast => (low, f64::INFINITY),
            Limit::AtMost => (0.0, high),
        }
    }

    /// What the counted work says of a bound, if it can say.
    pub(crate) fn test_work(&self, bound: Bound) -> Option<bool> {
        self.work.filter(|_| self.is_work_alike).and_then(|work| bound.test(self.opened((work, work)), 1.0))
    }

    /// Whether the true ratio is within `bound`, or why that cannot be told.
    pub(crate) fn test(&self, bound: Bound) -> Result<bool, String> {
        let interval = self.opened(self.interval);
        match bound.test(interval, 1.0) {
            _ if self.pairs < LEAST_PAIRS => Err(format!("{} paired repetitions are too few", self.pairs)),
            None if bound.test(self.interval, 1.0).is_some() => Err(format!("the ratio is only a limit, and the rule asks for {bound}")),
            None => Err(format!("the interval spans a threshold of the rule, {bound}")),
            Some(holds) if self.test_work(bound) == Some(holds) => Ok(holds),
            Some(_) => bound.test(interval, WITHOUT_WORK).ok_or_else(|| {
                format!("the time is near a threshold of the rule, {bound}, and the counted work does not confirm it")
            }),
        }
    }

    /// The ratio and its interval alone.
    pub(crate) fn brief(&self) -> String {
        let limit = match self.limit {
            Limit::Measured => "",
            Limit::AtLeast => "at least ",
            Limit::AtMost => "at most ",
        };
        let [median, low, high] = [self.median, self.interval.0, self.interval.1].map(show_number);
        format!("{limit}{median} times ({low} to {high})")
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.brief())?;
        self.work.iter().try_for_each(|&work| write!(f, ", {} by distances", show_number(work)))?;
        self.remarks.iter().try_for_each(|remark| write!(f, "; {remark}"))
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::NotRun(why) | Self::Thin(why)) = self;
        f.write_str(why)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_interval_of_a_median_follows_the_sign_test_s_table() {
        let of = |count: u32| super::interval((1..=count).rev().map(f64::from).collect());
        assert_eq!(
            [1, 5, 7, 9, 12, 20].map(of),
            [(1.0, 1.0), (1.0, 5.0), (1.0, 7.0), (2.0, 8.0), (3.0, 10.0), (6.0, 15.0)]
        );
    }
}
