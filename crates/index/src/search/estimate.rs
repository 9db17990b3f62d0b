//! The recall of a search, from the misses that its audit counted.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// The square root of a Poisson count has a standard deviation of a half, so 1.96 of those are this much.
const ROOT_ERROR: f64 = 0.98;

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

/// Sums over queries by one measure. A query weighs as much as its matches for average precision, and 1 for query recall,
/// times the queries that it stands for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    weight: f64,
    squares: f64,
    /// The weight that was missed.
    pub(crate) lost: f64,
}

impl Tally {
    pub(crate) fn observe(&mut self, weight: f64) {
        self.weight += weight;
        self.squares += weight * weight;
    }

    pub(crate) fn loss(&self) -> f64 {
        if self.lost > 0.0 { self.lost / self.weight } else { 0.0 }
    }

    /// The number of equal queries that would say as much (Kish, 1965).
    pub(crate) fn queries(&self) -> f64 {
        if self.squares > 0.0 { self.weight * self.weight / self.squares } else { 0.0 }
    }

    pub(crate) fn queries_lost(&self) -> f64 {
        self.loss() * self.queries()
    }

    /// With k of n queries lost, the interval is that of a Poisson count: from (√k - 0.98)² / n to (√(k + 1) + 0.98)² / n. The
    /// value adds the calibration as the evidence of 1 / (1 - `recall`) queries, of which half a query was lost.
    pub(crate) fn estimate(&self, recall: f64) -> Estimate {
        let (lost, queries) = (self.queries_lost(), self.queries());
        let share = |root: f64| 1.0 - (root.max(0.0).powi(2) / queries.max(f64::MIN_POSITIVE)).min(1.0);
        let (low, high) = (share((lost + 1.0).sqrt() + ROOT_ERROR), share(lost.sqrt() - ROOT_ERROR));
        let value = 1.0 - (lost + 0.5) / (queries + (1.0 - recall).recip());
        Estimate { value: value.max(low).min(high), low, high }
    }
}

/// What some queries say of average precision and of query recall.
#[derive(Clone, Copy, Default)]
pub(crate) struct Evidence {
    tallies: [Tally; 2],
    is_approximate: bool,
    pub(crate) queries: usize,
    /// Those that have a match, and those of them that were audited.
    pub(crate) matched: usize,
    pub(crate) audited: usize,
}

impl AddAssign for Evidence {
    fn add_assign(&mut self, other: Self) {
        for (own, other) in self.tallies.iter_mut().zip(other.tallies) {
            own.weight += other.weight;
            own.squares += other.squares;
            own.lost += other.lost;
        }
        self.is_approximate |= other.is_approximate;
        self.queries += other.queries;
        self.matched += other.matched;
        self.audited += other.audited;
    }
}

impl Evidence {
    /// Of so many `queries`, which `found` so many matches and had so many with a match. The `audit` is missing if the
    /// search was exact. It is scaled to what was found, so that the evidence of several searches adds up. One that saw no
    /// match counts as a single query.
    pub(crate) fn new(queries: usize, found: [usize; 2], audit: Option<([Tally; 2], usize)>) -> Self {
        let tallies = [0, 1].map(|measure| {
            let weight = found[measure] as f64;
            let Some((tallies, _)) = audit else { return Tally { weight, ..Tally::default() } };
            let own = tallies[measure];
            Tally { weight, squares: weight * weight / own.queries().max(1.0), lost: weight * own.loss() }
        });
        let audited = audit.map_or(0, |(_, matched)| matched);
        Self { tallies, is_approximate: audit.is_some(), queries, matched: found[1], audited }
    }

    /// Of average precision and of query recall, for a search that was asked for `recall`.
    pub(crate) fn estimates(&self, recall: f64) -> [Estimate; 2] {
        let whole = Estimate { value: 1.0, low: 1.0, high: 1.0 };
        self.tallies.map(|tally| if self.is_approximate { tally.estimate(recall) } else { whole })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally(queries: usize, lost: f64) -> Tally {
        Tally { weight: queries as f64, squares: queries as f64, lost }
    }

    #[test]
    fn the_interval_is_close_to_the_exact_one_of_a_poisson_count() {
        // Garwood's limits for 0, 3 and 20 events.
        for (lost, least, most) in [(0.0, 0.0, 3.689), (3.0, 0.619, 8.767), (20.0, 12.217, 30.888)] {
            let Estimate { low, high, .. } = tally(1000, lost).estimate(0.99);
            let (own_least, own_most) = (1000.0 * (1.0 - high), 1000.0 * (1.0 - low));
            assert!(
                (least - 0.1..=least).contains(&own_least) && (most..most + 0.3).contains(&own_most),
                "{lost}"
            );
        }
    }

    #[test]
    fn no_evidence_gives_the_widest_interval_and_an_exact_search_none() {
        let unaudited = Evidence::new(50, [90, 30], Some(Default::default())).estimates(0.99);
        assert!(unaudited.iter().all(|own| (own.low, own.high) == (0.0, 1.0) && own.value > 0.99));
        let exact = Evidence::new(50, [90, 30], None).estimates(0.99);
        assert_eq!(exact, [Estimate { value: 1.0, low: 1.0, high: 1.0 }; 2]);
    }

    #[test]
    fn one_heavy_query_counts_as_little_evidence() {
        let mut heavy = Tally::default();
        [1000.0, 1.0, 1.0, 1.0].into_iter().for_each(|weight| heavy.observe(weight));
        assert!(heavy.queries() < 1.01 && tally(4, 0.0).queries() == 4.0);
    }
}
