//! What a search says about itself.

use std::time::Duration;

use super::calibration::Calibration;

/// The work of one query in a search of the graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueryStats {
    /// Nodes visited.
    pub steps: u64,
    /// Distances computed, from codes and from full vectors.
    pub distance_computations: u64,
    /// Matches filled the first beam.
    pub saturated: bool,
    /// The time of the first beam search.
    pub first_phase: Duration,
    /// The time of the doubling or greedy search after it.
    pub second_phase: Duration,
}

impl QueryStats {
    /// Adds further work for the same query.
    pub(crate) fn add(&mut self, other: &Self) {
        self.steps += other.steps;
        self.distance_computations += other.distance_computations;
        self.saturated |= other.saturated;
        self.first_phase += other.first_phase;
        self.second_phase += other.second_phase;
    }
}

/// What a search did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Distances computed for all queries, from codes of any kind and from full vectors.
    pub distance_computations: u64,
    /// Bytes of the index that `auto` read, unless it was an exact scan.
    pub bytes_read: u64,
    /// The time of everything that depends on the queries, except calibration.
    pub search_time: Duration,
    /// The time of calibration.
    pub calibration_time: Duration,
    /// The time of building a graph that the index did not have yet.
    pub graph_time: Duration,
    /// The time of opening shards that are held one at a time.
    pub opening_time: Duration,
    /// The settings that `auto` used, with the recall that it expects.
    pub calibration: Option<Calibration>,
    /// Queries whose matches filled the first beam. Plain beam search may have missed more of theirs.
    pub saturated_queries: u64,
    /// Queries of zeros, which match nothing under cosine.
    pub zero_queries: usize,
    /// Empty unless [`SearchOptions::per_query_stats`](crate::SearchOptions::per_query_stats) is set.
    pub per_query: Vec<QueryStats>,
    /// Which queries are saturated, until the segments are merged.
    pub(crate) saturated: Vec<usize>,
}

impl Report {
    /// Adds the work of another segment for the same queries.
    pub(crate) fn add_work(&mut self, other: Self) {
        self.per_query.resize(self.per_query.len().max(other.per_query.len()), QueryStats::default());
        self.per_query.iter_mut().zip(&other.per_query).for_each(|(own, other)| own.add(other));
        self.distance_computations += other.distance_computations;
        self.bytes_read += other.bytes_read;
        self.saturated.extend(other.saturated);
    }

    /// Adds the work for further queries.
    pub(crate) fn append_work(&mut self, mut other: Self) {
        other.saturated.sort_unstable();
        other.saturated.dedup();
        self.distance_computations += other.distance_computations;
        self.bytes_read += other.bytes_read;
        self.saturated_queries += other.saturated.len() as u64;
        self.zero_queries += other.zero_queries;
        self.per_query.extend(other.per_query);
    }
}
