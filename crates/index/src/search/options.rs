//! What a search is asked to do.

use std::sync::LazyLock;

use rangeann_core::{Result, ensure, machine};
use serde::{Deserialize, Serialize};

use super::algorithm::Algorithm;
use super::calibration::Calibration;
use super::early_stop::EarlyStop;
use crate::store::IdSet;

/// The widest beam, in a build or at the start of a search.
pub(crate) const MAX_BEAM: usize = 1 << 20;

/// A match is held several times on its way out. Asking the system costs more than a query, so this is
/// worked out once.
static MATCHES_THAT_FIT: LazyLock<u64> =
    LazyLock::new(|| machine::available_memory().unwrap_or(u64::MAX) / 32);

/// The settings of a search. Start from the default and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SearchOptions {
    /// By default [`Algorithm::Auto`].
    pub algorithm: Algorithm,
    /// Keep only this many of each query's nearest matches, and list the queries that had more.
    pub max_results: Option<usize>,
    /// Return only these rows. Where they are few, the search is an exact scan of them.
    pub allow: Option<IdSet>,
    /// Leave out what a search at this radius would return, so that `inner_radius < distance <= radius`.
    pub inner_radius: Option<f64>,
    /// For `auto`: the average precision and query recall to reach. 1 is exact, and the default is 0.99.
    pub recall: f64,
    /// For `auto`: settings made earlier by [`Index::calibrate`](crate::Index::calibrate).
    pub calibration: Option<Calibration>,
    /// For searches of the graph: the width of the first beam, by default 64.
    pub beam: usize,
    /// For doubling and greedy search: the share of the beam that must match for the search to go on.
    pub lambda: f64,
    /// For doubling search: start each round afresh from the nodes visited so far, as the paper does.
    /// By default a round goes on from the last, and computes no distance twice.
    pub restart: bool,
    /// For searches of the graph.
    pub early_stop: Option<EarlyStop>,
    /// For searches of the graph: fill [`Report::per_query`](crate::Report::per_query).
    /// This reads the clock three times a query.
    pub per_query_stats: bool,
    /// Fail with [`Error::TooManyMatches`](crate::Error::TooManyMatches) rather than hold more matches than
    /// this in memory.
    pub match_budget: Option<u64>,
    /// For `auto`: a technique to switch off, to measure what it is worth.
    pub without: Option<Technique>,
    /// Search even if [rounding](crate::Rounding) the vectors to f32 can change which of them match.
    pub allow_rounding: bool,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::Auto,
            max_results: None,
            allow: None,
            inner_radius: None,
            recall: 0.99,
            calibration: None,
            beam: 64,
            lambda: 1.0,
            restart: false,
            early_stop: None,
            per_query_stats: false,
            match_budget: None,
            without: None,
            allow_rounding: false,
        }
    }
}

impl SearchOptions {
    /// The same, with a budget of matches that fits in the memory that is free.
    pub fn within_memory(self) -> Self {
        Self { match_budget: Some(*MATCHES_THAT_FIT), ..self }
    }

    /// The same for a search that asks for the `k` nearest, at an infinite radius or within a given one.
    pub fn for_top_k(self, k: usize) -> Result<Self> {
        ensure!(k > 0, "k must be at least 1");
        ensure!(
            self.algorithm == Algorithm::Auto,
            "only auto finds the k nearest, and {} does not",
            self.algorithm
        );
        Ok(Self { max_results: Some(k), ..self })
    }

    /// Whether it leaves out some of the matches within the radius, so that settings fitted to all may not suit it.
    pub(crate) fn is_narrowed(&self) -> bool {
        self.allow.is_some() || self.inner_radius.is_some()
    }

    /// Refuses settings that no search could use, and those that its algorithm would ignore. Every search does this
    /// itself.
    pub fn check(&self) -> Result<()> {
        self.check_values()?;
        let usual = Self::default();
        self.algorithm.check_takes([
            ("recall", self.recall != usual.recall),
            ("calibration", self.calibration.is_some()),
            ("without", self.without.is_some()),
            ("beam", self.beam != usual.beam),
            ("lambda", self.lambda != usual.lambda),
            ("restart", self.restart),
            ("early_stop", self.early_stop.is_some()),
            ("per_query_stats", self.per_query_stats),
        ])
    }

    /// Refuses settings that no search could use, whatever its algorithm.
    #[doc(hidden)]
    pub fn check_values(&self) -> Result<()> {
        let Self { recall, beam, lambda, .. } = *self;
        ensure!(recall > 0.0 && recall <= 1.0, "the recall must be above 0 and at most 1, but is {recall}");
        ensure!((1..=MAX_BEAM).contains(&beam), "the beam must be 1 to {MAX_BEAM}, but is {beam}");
        ensure!(lambda > 0.0 && lambda <= 1.0, "lambda must be above 0 and at most 1, but is {lambda}");
        ensure!(self.max_results != Some(0), "the maximum of results must be at least 1");
        ensure!(!self.inner_radius.is_some_and(f64::is_nan), "the inner radius is not a number");
        ensure!(
            self.early_stop.is_none_or(|stop| !stop.cutoff.is_nan()),
            "the early-stop radius is not a number"
        );
        Ok(())
    }
}

/// A technique of the `auto` search that can be switched off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Technique {
    /// Sorting the batch by cell. Without it each query goes alone.
    Batching,
    /// Spilling each point into a second cell.
    Spills,
    /// Ruling out whole coarse cells.
    CoarseCells,
    /// Sharing the allowed loss of a batch, so that queries of a kind that seldom matches look at few cells.
    RadiusThresholds,
    /// Filtering points by their binary codes.
    BinaryCodes,
    /// A calibrated threshold for points, above the one that loses nothing.
    PointThreshold,
}
