//! Notices results and ground truth that do not belong together.

use std::fmt;

use crate::text::show_number;
use crate::{Neighbor, RangeResults};

/// Other programs sum in f32, so their distances may differ from ours by this share of the greatest.
const TOLERANCE: f32 = 1e-2;

/// A search that misses at random does not miss this many of the furthest matches in a row.
const FURTHEST_MISSED: u64 = 50;

/// Why a score of some results against a truth would mean little. Its text gives the likely cause.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants describe their fields")]
pub enum Mismatch {
    /// The two give most of the pairs that they share at different distances, such as these.
    OtherDistances { truth: f32, results: f32 },
    /// So many results are not in the truth, and all lie beyond the matches that it has for their queries.
    TruthEndsEarlier { extra: u64, truth: f32, results: f32 },
    /// So many true matches lie beyond the furthest of all results.
    ResultsEndEarlier { missed: u64, truth: f32, results: f32 },
    /// So many results are not in the truth, and their distances do not say why.
    NotInTruth { extra: u64 },
}

fn greatest(results: &RangeResults) -> f32 {
    (0..results.len()).flat_map(|query| results.distances(query)).copied().fold(f32::NAN, f32::max)
}

impl Mismatch {
    /// Looks for a sign that `truth` is not the exact answer to the search that gave `results`.
    pub fn find(truth: &RangeResults, results: &RangeResults) -> Option<Self> {
        let ends = (greatest(truth), greatest(results));
        let (mut shared, mut unequal, mut example) = (0u64, 0, None);
        let (mut extra, mut beyond, mut missed) = (0, 0, 0);
        for query in 0..truth.len().min(results.len()) {
            let mut expected = Vec::from_iter(truth.neighbors(query));
            let end = expected.iter().map(|known| known.distance()).fold(f32::NEG_INFINITY, f32::max);
            missed += expected.iter().filter(|known| known.distance() > ends.1).count() as u64;
            expected.sort_unstable_by_key(|known| known.id());
            for found in results.neighbors(query) {
                let place = expected.binary_search_by_key(&found.id(), |known: &Neighbor| known.id());
                let Ok(place) = place else {
                    (extra, beyond) = (extra + 1, beyond + u64::from(found.distance() >= end));
                    continue;
                };
                let (truth, results) = (expected[place].distance(), found.distance());
                // Nothing tells a distance of 0 under one metric from that under another.
                shared += u64::from(truth != 0.0 || results != 0.0);
                if (truth - results).abs() > TOLERANCE * ends.0.abs() + 1e-6 {
                    unequal += 1;
                    example.get_or_insert(Self::OtherDistances { truth, results });
                }
            }
        }
        let (truth, results) = ends;
        match extra {
            _ if 2 * unequal > shared => example,
            0 => (missed >= FURTHEST_MISSED).then_some(Self::ResultsEndEarlier { missed, truth, results }),
            _ if beyond == extra && !truth.is_nan() => Some(Self::TruthEndsEarlier { extra, truth, results }),
            _ => Some(Self::NotInTruth { extra }),
        }
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |distance: f32| show_number(distance.into());
        f.write_str("the truth and the results disagree: ")?;
        match *self {
            Self::OtherDistances { truth, results } => write!(
                f,
                "the same pair is at {} in the truth and at {} in the results. They were probably made with \
                 different metrics, or from different vectors",
                show(truth),
                show(results)
            ),
            Self::TruthEndsEarlier { extra, truth, results } => write!(
                f,
                "{extra} results are not in the truth, whose distances end at {} where theirs end at {}. The truth \
                 was probably made with a smaller radius, or with a maximum of results",
                show(truth),
                show(results)
            ),
            Self::ResultsEndEarlier { missed, truth, results } => write!(
                f,
                "the results end at the distance {}, and {missed} true matches lie beyond that, up to {}. The results \
                 were probably made with a smaller radius, or with a maximum of results or a narrow beam",
                show(results),
                show(truth)
            ),
            Self::NotInTruth { extra } => write!(
                f,
                "{extra} results are not in the truth. The truth was probably made with a smaller radius or from \
                 other vectors, or the two files are swapped"
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One query, whose match with id `i` is at `distance(i)`.
    fn line(ids: impl Iterator<Item = u32>, distance: fn(f32) -> f32) -> RangeResults {
        let ids = Vec::from_iter(ids);
        let distances = ids.iter().map(|&id| distance(id as f32)).collect();
        RangeResults::from_counts([ids.len() as u64].into_iter(), ids, distances).unwrap()
    }

    #[test]
    fn each_cause_is_told_apart() {
        let truth = line(10..=200, |id| id);
        let find = |results| Mismatch::find(&truth, &results);
        assert_eq!(find(line((10..=190).step_by(2), |id| id * 1.000_01)), None);
        assert_eq!(find(line(10..=200, |_| f32::NAN)), None);
        assert_eq!(
            find(line(10..=203, |id| id)),
            Some(Mismatch::TruthEndsEarlier { extra: 3, truth: 200.0, results: 203.0 })
        );
        assert_eq!(
            find(line(10..=100, |id| id)),
            Some(Mismatch::ResultsEndEarlier { missed: 100, truth: 200.0, results: 100.0 })
        );
        assert_eq!(
            find(line(10..=200, |id| id * id)),
            Some(Mismatch::OtherDistances { truth: 10.0, results: 100.0 })
        );
        assert_eq!(find(line(8..=200, |id| id)), Some(Mismatch::NotInTruth { extra: 2 }));
        assert_eq!(find(line(10..=201, |_| f32::NAN)), Some(Mismatch::NotInTruth { extra: 1 }));
    }
}
