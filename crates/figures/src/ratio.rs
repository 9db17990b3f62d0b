//! How many times as fast one side is as another, and what may be concluded from that.

use std::fmt;

use rangeann_core::text::show_number;
use rangeann_measurements::median;

use crate::intervals::{Bound, combined, interval, sampling};
use crate::points::{Point, Timed, best_precision, false_hits, matching, show_precision};

/// With fewer paired repetitions there is no interval worth the name.
pub(crate) const LEAST_PAIRS: usize = 5;

/// With fewer true matches, one of them is more than a hundredth of the precision.
pub(crate) const LEAST_MATCHES: f64 = 100.0;

/// A small batch finds less in the processor's caches than a large one. For each halving of one side's
/// queries against the other's, the interval is widened by this factor.
const PER_HALVING: f64 = 1.05;

/// The clock alone decides a verdict only if it clears the threshold by this factor. Counted work does not
/// depend on the machine, so turning a verdict round takes a bias of at least this much.
const WITHOUT_WORK: f64 = 1.25;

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
    /// The factors by which the clock's noise could move it, down and up.
    noise: (f64, f64),
    /// The same for another draw of the queries, if they were resampled.
    sampling: Option<(f64, f64)>,
    pub(crate) pairs: usize,
    pub(crate) limit: Limit,
    /// The baseline's distance computations over the other side's.
    pub(crate) work: Option<f64>,
    /// Whether a distance is the same work on both sides.
    pub(crate) is_work_alike: bool,
    /// Which settings these are, for a reader who asks why.
    pub(crate) settings: String,
    /// What must be said wherever it is quoted: a side that falls short, or one that returns false hits.
    pub(crate) caveats: Vec<String>,
    /// On how many queries the sides were timed, if not on all.
    sampled: Option<String>,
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

/// A setting with its column `resampled_work`.
type Side<'a> = (Point<'a>, &'a str);

/// A side's fastest setting at a target, and whether that reaches it or only comes closest.
fn at_target<'a>(rows: &[Timed<'a>], precision: f64) -> Result<(Option<Side<'a>>, bool), Gap> {
    let Some(first) = rows.first() else { return Err(Gap::NotRun("a side is missing".into())) };
    let matches = (first.mean_matches * first.data.queries as f64).round();
    if first.k.is_none() && matches < LEAST_MATCHES {
        return Err(Gap::Thin(format!("the queries have only {matches} matches in all")));
    }
    let aimed = matching(rows, |row| row.target_precision == Some(precision) && row.target_recall.is_none());
    if let Some(point) = Point::fastest(&aimed) {
        let resampled = point.resampled_work();
        return Ok((Some((point, resampled)), true));
    }
    let closest = aimed.iter().max_by(|a, b| {
        a.average_precision.partial_cmp(&b.average_precision).unwrap_or(std::cmp::Ordering::Equal)
    });
    let closest = closest
        .ok_or_else(|| Gap::NotRun(format!("{} was not timed at precision {precision}", first.variant)))?;
    // Its times are those of its place on the curve, and its resamples those of the missed target.
    let timed = matching(rows, |row| row.variant == closest.variant && row.setting == closest.setting);
    Ok((Point::fastest(&timed).map(|point| (point, closest.values.resampled_work.as_str())), false))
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
            noise: (low / doubt / median, high * doubt / median),
            sampling: sampling(side.resampled_work(), baseline.resampled_work()),
            pairs,
            limit: Limit::Measured,
            work: counts.filter(|&(_, own)| own > 0).map(|(theirs, own)| theirs as f64 / own as f64),
            is_work_alike: is_ours(side) && is_ours(baseline),
            settings: format!("{} against {}", name(side), name(baseline)),
            caveats: Vec::from_iter([side, baseline].into_iter().filter_map(|point| {
                Some(format!("{} returns {}", point.row().variant, false_hits(point.row())?))
            })),
            sampled,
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
        let mut ratio = Self { limit, sampling: sampling(own.1, theirs.1), ..Self::of(&own.0, &theirs.0)? };
        ratio.caveats.splice(0..0, short);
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
            noise: (self.noise.0 / before.noise.1, self.noise.1 / before.noise.0),
            sampling: self
                .sampling
                .zip(before.sampling)
                .map(|(own, (low, high))| combined(own, (1.0 / high, 1.0 / low))),
            pairs: self.pairs.min(before.pairs),
            limit,
            work: self.work.zip(before.work).map(|(own, before)| own / before),
            is_work_alike: self.is_work_alike && before.is_work_alike,
            settings: format!("from {} to {}", before.settings, self.settings),
            caveats: [&before.caveats[..], &self.caveats].concat(),
            sampled: None,
        })
    }

    /// It covers the noise of the clock and the sampling of the queries.
    pub(crate) fn interval(&self) -> (f64, f64) {
        let (low, high) = self.sampling.map_or(self.noise, |sampling| combined(self.noise, sampling));
        (self.median * low, self.median * high)
    }

    pub(crate) fn work_interval(&self) -> Option<(f64, f64)> {
        let (low, high) = self.sampling.unwrap_or((1.0, 1.0));
        self.work.map(|work| (work * low, work * high))
    }

    /// The ratio of the work, with its interval if it has one.
    pub(crate) fn show_work(&self) -> Option<String> {
        let (work, (low, high)) = self.work.zip(self.work_interval())?;
        let [work, low, high] = [work, low, high].map(show_number);
        Some(if self.sampling.is_some() { format!("{work} ({low} to {high})") } else { work })
    }

    /// An interval of this ratio, which has no end on the side where the ratio is only a limit.
    pub(crate) fn opened(&self, (low, high): (f64, f64)) -> (f64, f64) {
        match self.limit {
            Limit::Measured => (low, high),
            Limit::AtLeast => (low, f64::INFINITY),
            Limit::AtMost => (0.0, high),
        }
    }

    /// What the counted work says of a bound, if it can say.
    pub(crate) fn test_work(&self, bound: Bound) -> Option<bool> {
        self.work_interval()
            .filter(|_| self.is_work_alike)
            .and_then(|work| bound.test(self.opened(work), 1.0))
    }

    /// Whether the true ratio is within `bound`, or why that cannot be told.
    pub(crate) fn test(&self, bound: Bound) -> Result<bool, String> {
        let interval = self.opened(self.interval());
        match bound.test(interval, 1.0) {
            _ if self.pairs < LEAST_PAIRS => Err(format!("{} paired repetitions are too few", self.pairs)),
            None if bound.test(self.interval(), 1.0).is_some() => Err(format!("the ratio is only a limit, and the rule asks for {bound}")),
            None => Err(format!("the interval spans a threshold of the rule, {bound}")),
            Some(holds) if self.test_work(bound) == Some(holds) => Ok(holds),
            Some(_) => bound.test(interval, WITHOUT_WORK).ok_or_else(|| {
                format!("the time is near a threshold of the rule, {bound}, and the counted work does not confirm it")
            }),
        }
    }

    /// The least that may be quoted: the ratio, its interval and its caveats.
    pub(crate) fn brief(&self) -> String {
        self.times(&self.caveats)
    }

    fn times(&self, caveats: &[String]) -> String {
        let limit = match self.limit {
            Limit::Measured => "",
            Limit::AtLeast => "at least ",
            Limit::AtMost => "at most ",
        };
        let [median, low, high] = [self.median, self.interval().0, self.interval().1].map(show_number);
        let caveats = String::from_iter(caveats.iter().map(|caveat| format!("; {caveat}")));
        format!("{limit}{median} times ({low} to {high}{caveats})")
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.times(&[]))?;
        self.show_work().iter().try_for_each(|work| write!(f, ", {work} by distances"))?;
        self.caveats.iter().chain(&self.sampled).try_for_each(|remark| write!(f, "; {remark}"))
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::NotRun(why) | Self::Thin(why)) = self;
        f.write_str(why)
    }
}
