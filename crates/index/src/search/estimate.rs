//! Estimates what a search missed from where its matches lay.
//!
//! Each match that was found is put in a *band*, by whether a rule that loses 2, 4 or 8 times as much would
//! have found it too. Matches that crowd into the outer bands mean more behind the thresholds. None of this
//! evidence had a part in choosing the rule.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

pub(crate) const BANDS: usize = 3;

/// The stored calibration counts for as much as this many queries seen in the bands.
const PRIOR_QUERIES: f64 = 3.0;

/// How far the logarithm of the loss may be below what the bands imply, however many matches they hold, and how far
/// above. A tail can end just behind the thresholds, which the bands do not show.
const MODEL_ERRORS: [f64; 2] = [0.5, 0.33];

/// How far the tail's exponent may be from the one that its weight implies.
const EXPONENT_ERROR: f64 = 0.18;

/// Fewer queries than this in the bands are no cause to widen a search.
const LEAST_TO_ACT_ON: f64 = 4.0;

/// A share of the true matches, with its 95% interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The expected share.
    pub value: f64,
    /// The lower end of the interval.
    pub low: f64,
    /// The upper end of the interval.
    pub high: f64,
}

/// What the stored calibration expects of a rule, as shares of all matches.
#[derive(Clone, Copy, Default)]
pub(crate) struct Expected {
    /// By each measure, what it loses, and what each of the narrower rules that bound the bands does.
    pub(crate) losses: [[f64; BANDS + 1]; 2],
    /// The most that its filters lose where the bands do not show it.
    pub(crate) unseen: f64,
}

/// The matches of one query.
#[derive(Clone, Copy, Default)]
pub(crate) struct Observation {
    pub(crate) rows: f64,
    /// The share of them in each band, the outermost first.
    pub(crate) bands: [f64; BANDS],
    /// The share that lay behind the thresholds, and was found for being so near the query.
    pub(crate) behind: f64,
}

/// Sums over queries, in the weights of one measure.
#[derive(Clone, Copy, Default)]
struct Tally {
    found: f64,
    squares: f64,
    bands: [f64; BANDS],
    band_squares: f64,
    behind: f64,
    expected: [f64; BANDS + 1],
    unseen: f64,
}

/// What some queries say of average precision and of query recall.
#[derive(Clone, Copy, Default)]
pub(crate) struct Evidence {
    tallies: [Tally; 2],
    /// The most that a rule was expected to lose, which is all there is to go by if nothing matched.
    nominal: f64,
    pub(crate) queries: usize,
    pub(crate) matched: usize,
}

impl AddAssign for Evidence {
    fn add_assign(&mut self, other: Self) {
        for (own, other) in self.tallies.iter_mut().zip(other.tallies) {
            own.found += other.found;
            own.squares += other.squares;
            own.bands.iter_mut().zip(other.bands).for_each(|(own, other)| *own += other);
            own.band_squares += other.band_squares;
            own.behind += other.behind;
            own.unseen += other.unseen;
            own.expected.iter_mut().zip(other.expected).for_each(|(own, other)| *own += other);
        }
        self.nominal = self.nominal.max(other.nominal);
        self.queries += other.queries;
        self.matched += other.matched;
    }
}

impl Evidence {
    /// Of so many `queries`, given an observation of each that had a match.
    pub(crate) fn new(
        queries: usize,
        expected: Expected,
        observations: impl Iterator<Item = Observation>,
    ) -> Self {
        let mut evidence = Self { queries, nominal: expected.losses[1][0], ..Self::default() };
        for Observation { rows, bands, behind } in observations {
            for (tally, weight) in evidence.tallies.iter_mut().zip([rows, 1.0]) {
                tally.found += weight;
                tally.squares += weight * weight;
                tally.bands.iter_mut().zip(bands).for_each(|(sum, share)| *sum += weight * share);
                tally.band_squares += (weight * bands.iter().sum::<f64>()).powi(2);
                tally.behind += weight * behind;
            }
            evidence.matched += 1;
        }
        for (tally, shares) in evidence.tallies.iter_mut().zip(expected.losses) {
            let all = tally.found / (1.0 - shares[0]).max(0.1);
            tally.expected = shares.map(|share| all * share);
            tally.unseen = all * expected.unseen;
        }
        evidence
    }

    /// Of average precision and of query recall.
    pub(crate) fn estimates(&self) -> [Estimate; 2] {
        let unseen =
            Estimate { value: 1.0 - self.nominal, low: (1.0 - 3.0 * self.nominal).max(0.0), high: 1.0 };
        self.tallies.map(|tally| if tally.expected[0] > 0.0 { tally.estimate() } else { unseen })
    }

    /// The greater of the two losses, of those that rest on enough to act on.
    pub(crate) fn loss_shown(&self) -> f64 {
        let is_enough = |tally: &&Tally| tally.expected[0] > 0.0 && tally.seen() >= LEAST_TO_ACT_ON;
        self.tallies.iter().filter(is_enough).map(|tally| 1.0 - tally.estimate().value).fold(0.0, f64::max)
    }
}

impl Tally {
    /// The weight that is lost at a time. The matches of one query tend to go together.
    fn unit(&self) -> f64 {
        let of_query = self.squares / self.found;
        (self.band_squares + of_query * of_query) / (self.bands.iter().sum::<f64>() + of_query)
    }

    /// The evidence in the bands, as a number of independent queries.
    fn seen(&self) -> f64 {
        self.bands.iter().sum::<f64>() / self.unit()
    }

    /// By what factor the shape of the tail raises the loss, as the mean and the variance of its logarithm.
    ///
    /// The loss of a rule is taken to grow as a power of the loss that it was calibrated for. Queries that
    /// crowd the bands more than the base's rows do also have a flatter tail, so a lower exponent.
    fn shape(&self, crowding: f64) -> (f64, f64) {
        let depth = (self.found / self.expected[BANDS]).ln().max(2.0);
        let (likeliest, unit) = ((1.0 - 0.6 * crowding.ln() / depth).clamp(0.6, 1.15), self.unit());
        let tried = [-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0].map(|errors: f64| {
            let losses =
                self.expected.map(|loss| (loss / self.expected[0]).powf(likeliest + errors * EXPONENT_ERROR));
            let all = losses[BANDS] - 1.0;
            let share = |band: usize| (losses[band + 1] - losses[band]) / all;
            let fit: f64 = (0..BANDS).map(|band| self.bands[band] / unit * share(band).ln()).sum();
            (fit - errors * errors / 2.0, ((self.expected[BANDS] / self.expected[0] - 1.0) / all).ln())
        });
        let best = tried.iter().map(|(fit, _)| *fit).fold(f64::MIN, f64::max);
        let moment = |power| tried.iter().map(|(fit, log)| (fit - best).exp() * log.powi(power)).sum::<f64>();
        let mean = moment(1) / moment(0);
        (mean, (moment(2) / moment(0) - mean * mean).max(0.0))
    }

    fn estimate(&self) -> Estimate {
        let (unit, seen) = (self.unit(), self.seen());
        let crowding =
            (seen + PRIOR_QUERIES) / ((self.expected[BANDS] - self.expected[0]) / unit + PRIOR_QUERIES);
        let (shape, shape_variance) = self.shape(crowding);
        let lost = self.expected[0] / unit * crowding * shape.exp();
        // What is really lost is a Poisson count around `lost`, whose root has a variance of a quarter.
        let error = |side: f64| {
            let of_model = MODEL_ERRORS[usize::from(side > 0.0)];
            let variance = 1.0 / (seen + PRIOR_QUERIES) + shape_variance + of_model * of_model;
            let of_mean = lost.sqrt() * ((side * 0.98 * variance.sqrt()).exp() - 1.0);
            of_mean.hypot(if lost < 0.03 { 0.0 } else { 0.98 })
        };
        // With empty bands, the matches may all lie much further in than calibration's did.
        let least = if seen < PRIOR_QUERIES { 0.0 } else { (lost.sqrt() - error(-1.0)).max(0.0).powi(2) };
        let (most, behind) = ((lost.sqrt() + error(1.0)).powi(2), self.behind / unit);
        let share = |lost: f64| self.found / (self.found + lost * unit);
        let unseen = self.unseen / unit;
        Estimate {
            value: share((lost - behind).max(lost / 4.0) + unseen / 2.0),
            low: share((most - behind).max(most / 2.0) + 1.5 * unseen),
            high: share((least - behind).max(0.0)),
        }
    }
}
