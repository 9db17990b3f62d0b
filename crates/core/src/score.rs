use serde::Serialize;

use crate::{RangeResults, Result, ensure};

/// How well results agree with the ground truth, compared by id.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// Matches found over true matches, pooled over all queries. `None` if there is no true match.
    pub average_precision: Option<f64>,
    /// The mean recall of the queries that have a true match. `None` if there is none.
    pub query_recall: Option<f64>,
    /// True matches of all queries.
    pub true_matches: u64,
    /// True matches that the results hold.
    pub found: u64,
    /// Results that are not true matches.
    pub wrong: u64,
    /// Results that repeat an id of the same query.
    pub repeated: u64,
}

fn check_queries(truth: &RangeResults, results: &RangeResults) -> Result<()> {
    ensure!(
        truth.len() == results.len(),
        "the truth answers {} queries but the results answer {}; make both from the same query file",
        truth.len(),
        results.len()
    );
    Ok(())
}

fn distinct(ids: &[u32]) -> Vec<u32> {
    let mut ids = ids.to_vec();
    ids.sort_unstable();
    ids.dedup();
    ids
}

/// Scores `results` against `truth`. Distances and order play no part.
pub fn score(truth: &RangeResults, results: &RangeResults) -> Result<Score> {
    check_queries(truth, results)?;
    let mut score = Score::default();
    let (mut recall_sum, mut with_matches) = (0.0, 0u64);
    for query in 0..truth.len() {
        let (expected, returned) = (distinct(truth.ids(query)), distinct(results.ids(query)));
        let found = returned.iter().filter(|id| expected.binary_search(id).is_ok()).count();
        score.true_matches += expected.len() as u64;
        score.found += found as u64;
        score.wrong += (returned.len() - found) as u64;
        score.repeated += (results.ids(query).len() - returned.len()) as u64;
        if !expected.is_empty() {
            recall_sum += found as f64 / expected.len() as f64;
            with_matches += 1;
        }
    }
    if with_matches > 0 {
        score.average_precision = Some(score.found as f64 / score.true_matches as f64);
        score.query_recall = Some(recall_sum / with_matches as f64);
    }
    Ok(score)
}

/// The true matches whose distance is above that of the last band and at most `to`, and those that were found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Band {
    /// Where the band starts.
    pub from: f64,
    /// The greatest distance in it.
    pub to: f64,
    /// True matches of all queries.
    pub true_matches: u64,
    /// True matches that the results hold.
    pub found: u64,
    /// The one over the other. `None` if there is no true match.
    pub recall: Option<f64>,
}

/// Where the bands end, as shares of all their span. A quarter of the radius as a length is the first under
/// a squared distance, and the second under `euclidean`.
const BAND_ENDS: [f64; 6] = [0.0625, 0.25, 0.5, 0.75, 0.875, 1.0];

/// Scores `results` in bands of the true distance, from 0 (or the least, if that is negative) to the greatest.
/// There are none if `truth` has no distances.
pub fn score_by_distance(truth: &RangeResults, results: &RangeResults) -> Result<Vec<Band>> {
    check_queries(truth, results)?;
    let finite =
        (0..truth.len()).flat_map(|query| truth.distances(query)).filter(|distance| distance.is_finite());
    let [least, greatest] = finite.fold([0.0, f64::MIN], |[least, most]: [f64; 2], &next| {
        [least.min(next.into()), most.max(next.into())]
    });
    if greatest < least {
        return Ok(Vec::new());
    }
    let (mut from, mut bands) = (least, Vec::new());
    for share in BAND_ENDS {
        let to = greatest - (1.0 - share) * (greatest - least);
        bands.push(Band { from: std::mem::replace(&mut from, to), to, ..Band::default() });
    }
    bands.dedup_by_key(|band| band.to);
    for query in 0..truth.len() {
        let (mut expected, returned) = (Vec::from_iter(truth.neighbors(query)), distinct(results.ids(query)));
        expected.sort_unstable_by_key(|neighbor| neighbor.id());
        expected.dedup_by_key(|neighbor| neighbor.id());
        for neighbor in expected {
            let place = bands[..bands.len() - 1].partition_point(|band| band.to < neighbor.distance().into());
            bands[place].true_matches += 1;
            bands[place].found += u64::from(returned.binary_search(&neighbor.id()).is_ok());
        }
    }
    let recall = |band: &Band| (band.true_matches > 0).then(|| band.found as f64 / band.true_matches as f64);
    Ok(bands.iter().map(|band| Band { recall: recall(band), ..*band }).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn results(queries: &[&[u32]]) -> RangeResults {
        let ids = queries.concat();
        let distances = vec![0.0; ids.len()];
        RangeResults::from_counts(queries.iter().map(|ids| ids.len() as u64), ids, distances).unwrap()
    }

    #[test]
    fn a_worked_example() {
        let truth = results(&[&[1, 2, 3, 4], &[], &[9]]);
        let got = score(&truth, &results(&[&[4, 1, 1, 2, 8], &[5], &[]])).unwrap();
        assert_eq!((got.average_precision, got.query_recall), (Some(0.6), Some(0.375)));
        assert_eq!((got.true_matches, got.found, got.wrong, got.repeated), (5, 3, 2, 1));
    }

    #[test]
    fn matches_are_counted_in_the_band_of_their_true_distance() {
        let bands = |distances: [f32; 4]| {
            let truth = RangeResults::from_counts([3, 1].into_iter(), vec![1, 2, 3, 1], distances.to_vec());
            let bands = score_by_distance(&truth.unwrap(), &results(&[&[3, 1, 1], &[2]])).unwrap();
            let filled = bands.into_iter().filter(|band| band.recall.is_some());
            Vec::from_iter(filled.map(|band| (band.from, band.to, band.found, band.true_matches)))
        };
        assert_eq!(bands([0.0, 1.0, 16.0, 5.0]), [(0.0, 1.0, 1, 2), (4.0, 8.0, 0, 1), (14.0, 16.0, 1, 1)]);
        assert_eq!(bands([-20.0, -4.0, -4.0, -4.5]), [(-20.0, -19.0, 1, 1), (-6.0, -4.0, 1, 3)]);
        assert_eq!(bands([0.0; 4]), [(0.0, 0.0, 2, 4)]);
        assert_eq!(bands([f32::NAN; 4]), []);
    }

    #[test]
    fn without_true_matches_the_measures_are_undefined() {
        let got = score(&results(&[&[]]), &results(&[&[]])).unwrap();
        assert_eq!((got.average_precision, got.query_recall), (None, None));
        assert!(score(&results(&[&[]]), &results(&[])).is_err());
    }
}
