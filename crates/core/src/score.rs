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

/// Scores `results` against `truth`. Distances and order play no part.
pub fn score(truth: &RangeResults, results: &RangeResults) -> Result<Score> {
    ensure!(
        truth.len() == results.len(),
        "the truth answers {} queries but the results answer {}; make both from the same query file",
        truth.len(),
        results.len()
    );
    let distinct = |ids: &[u32]| {
        let mut ids = ids.to_vec();
        ids.sort_unstable();
        ids.dedup();
        ids
    };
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
    fn without_true_matches_the_measures_are_undefined() {
        let got = score(&results(&[&[]]), &results(&[&[]])).unwrap();
        assert_eq!((got.average_precision, got.query_recall), (None, None));
        assert!(score(&results(&[&[]]), &results(&[])).is_err());
    }
}
