//! Notices a radius that matched nothing, or nearly everything.

use rangeann_core::scan::Scan;
use rangeann_core::text::show_number;
use rangeann_core::{Metric, RangeResults, Rounding, RowRange, Rows, Silent, Vectors, sample_rows};

use crate::dedup::Duplicates;
use crate::index::Index;
use crate::search::SearchOptions;

const QUERIES: usize = 32;
const ROWS: usize = 1_000_000;

/// The median hardly moves if a few queries miss their nearest row.
const RECALL: f64 = 0.9;

/// A sign that a radius is in the wrong unit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RadiusHint {
    /// The metric of the search.
    pub metric: Metric,
    /// Most of the vectors matched. Otherwise none did.
    pub is_too_wide: bool,
    /// The median distance from a few queries to their nearest row.
    pub typical_nearest: f32,
}

impl RadiusHint {
    /// Looks at a search of `base` that found so many `matches`. Nothing, if that number is ordinary.
    pub fn for_search(matches: u64, base: &dyn Rows, queries: &Vectors<'_>, metric: Metric) -> Option<Self> {
        let is_too_wide = is_too_wide(matches, base.count() as u64 * queries.len() as u64)?;
        Self::measure(is_too_wide, base, queries, metric, 0)
    }

    /// The same for a search of an index.
    pub fn for_index(matches: u64, index: &Index, queries: &Vectors<'_>) -> Option<Self> {
        let is_too_wide = is_too_wide(matches, index.len() as u64 * queries.len() as u64)?;
        let metric = index.metric();
        // A search would load every shard again.
        if index.is_sharded() {
            return index
                .peek(|shard| Ok(Self::measure(is_too_wide, &shard.store, queries, metric, 0)))
                .ok()?;
        }
        let options = SearchOptions { max_results: Some(1), recall: RECALL, ..SearchOptions::default() };
        Self::from_nearest(is_too_wide, &index.search(&few_of(queries), f64::MAX, &options).ok()?, metric, 0)
    }

    /// The same for what [`dedup`](crate::dedup) has `found` in `base`, or against a `reference`. A radius that could
    /// be a similarity is also too wide if it drops most of the rows.
    pub fn for_dedup(
        found: &Duplicates,
        base: &dyn Rows,
        reference: Option<&dyn Rows>,
        metric: Metric,
        radius: f64,
    ) -> Option<Self> {
        let rows = base.count() as u64;
        let pairs = reference.map_or(rows * rows.saturating_sub(1) / 2, |other| rows * other.count() as u64);
        let drops_most = 2 * found.is_kept.iter().filter(|&&is_kept| is_kept).count() < base.count();
        let is_similarity = match metric {
            Metric::Cosine => radius > 0.5 && radius <= 1.0,
            _ => metric == Metric::Ip && radius > 0.0,
        };
        let in_crowd = if found.has_crowds { (found.largest_group as u64).pow(2) / 2 } else { 0 };
        let is_too_wide = (drops_most && is_similarity)
            .then_some(true)
            .or(is_too_wide(found.pairs.max(in_crowd), pairs))?;
        let sample = sample_rows(base, QUERIES).ok()?.read_from(Rounding::default(), base.columns().cloned());
        Self::measure(
            is_too_wide,
            reference.unwrap_or(base),
            &sample,
            metric,
            usize::from(reference.is_none()),
        )
    }

    /// Says what may be wrong with the radius. `by_similarity` is how the user passes a similarity, up to its value.
    pub fn message(&self, by_similarity: &str) -> String {
        let problem = if self.is_too_wide { "most of the vectors matched" } else { "nothing matched" };
        let meaning = match self.metric {
            Metric::SqEuclidean => {
                "sqeuclidean distances are squared, so square a plain radius or use the metric euclidean"
                    .into()
            }
            Metric::Euclidean => {
                "euclidean distances are not squared, unlike FAISS's L2, which is the metric sqeuclidean"
                    .into()
            }
            Metric::Hamming => "a hamming radius is a whole number of bits, and not a share of them".into(),
            Metric::Ip => format!(
                "an ip distance is the negated inner product, so a similarity of s is the radius -s, or {by_similarity}s"
            ),
            _ => format!(
                "a cosine distance is 1 - similarity, so a similarity of 0.9 is the radius 0.1, or {by_similarity}0.9"
            ),
        };
        format!(
            "{problem}. The typical nearest distance is {}; {meaning}",
            show_number(self.typical_nearest.into())
        )
    }

    /// `rank` is 1 if each query is itself in the base, and otherwise 0.
    fn measure(
        is_too_wide: bool,
        base: &dyn Rows,
        queries: &Vectors<'_>,
        metric: Metric,
        rank: usize,
    ) -> Option<Self> {
        let rows = RowRange { whole: base, rows: 0..base.count().min(ROWS) };
        let nearest = Scan::top_k(metric, rank + 1)
            .allowing_rounding(true)
            .run(&rows, &few_of(queries), &Silent)
            .ok()?;
        Self::from_nearest(is_too_wide, &nearest, metric, rank)
    }

    fn from_nearest(is_too_wide: bool, nearest: &RangeResults, metric: Metric, rank: usize) -> Option<Self> {
        let mut distances: Vec<f32> =
            (0..nearest.len()).filter_map(|query| nearest.distances(query).get(rank).copied()).collect();
        distances.sort_by(f32::total_cmp);
        Some(Self { metric, is_too_wide, typical_nearest: *distances.get(distances.len() / 2)? })
    }
}

fn few_of(queries: &Vectors<'_>) -> Vectors<'static> {
    let few = queries.select((0..queries.len()).step_by(queries.len().div_ceil(QUERIES)));
    few.read_from(Rounding::default(), queries.columns().cloned())
}

/// Nothing, if `matches` is an ordinary share of `pairs`.
fn is_too_wide(matches: u64, pairs: u64) -> Option<bool> {
    match matches {
        0 if pairs > 0 => Some(false),
        _ => (pairs >= 100 && matches > pairs / 2).then_some(true),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::BuildOptions;

    #[test]
    fn the_nearest_row_of_an_index_may_have_been_added_and_has_not_been_removed() {
        let line = |places: Vec<f32>| Vectors::new(places, 1).unwrap();
        let base = line((0..20_000).map(|place| 8.0 * place as f32).collect());
        for metric in [Metric::Euclidean, Metric::SqEuclidean] {
            let mut index = Index::build(&base, metric, &BuildOptions::default()).unwrap();
            let length = |index: &Index| {
                let nearest = RadiusHint::for_index(0, index, &line(vec![83.0])).unwrap().typical_nearest;
                if metric == Metric::Euclidean { nearest } else { nearest.sqrt() }
            };
            assert_eq!(length(&index), 3.0);
            index.remove(&[10]).unwrap();
            assert_eq!(length(&index), 5.0);
            index.add(&line(vec![85.0])).unwrap();
            assert_eq!(length(&index), 2.0);
        }
    }
}
