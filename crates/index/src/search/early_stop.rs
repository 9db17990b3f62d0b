//! The settings of early stopping, and what a rule sees of a search.

use serde::{Deserialize, Serialize};

/// What early stopping measures at each step, in the unit of the index's metric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StopMetric {
    /// The distance to the point about to be visited.
    #[default]
    Visited,
    /// The distance to the nearest point seen.
    Top1,
    /// The distance to the tenth-nearest point seen.
    Top10,
    /// The distance to the tenth-nearest point seen, over the distance to the start.
    Top10OverStart,
}

impl StopMetric {
    /// The paper's four metrics.
    pub const ALL: [Self; 4] = [Self::Visited, Self::Top1, Self::Top10, Self::Top10OverStart];
}

/// What a beam search knows just before a visit. Its distances are those of the 8-bit codes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// Nodes visited so far.
    pub visits: usize,
    /// Nodes seen so far, each of which cost a distance.
    pub seen: usize,
    /// How many nodes of the beam are nearer than the next to visit. It is 0 while the search descends.
    pub rank: usize,
    /// The distance to the point about to be visited.
    pub visited: f64,
    /// The distance to the nearest point seen.
    pub top1: f64,
    /// The distance to the tenth-nearest point seen, or to the furthest while there are fewer.
    pub top10: f64,
    /// The distance to the start.
    pub start: f64,
}

impl Step {
    /// How many [`features`](Self::features) there are.
    pub const FEATURES: usize = 18;

    /// The value of one of the paper's metrics.
    pub fn metric(&self, metric: StopMetric) -> f64 {
        match metric {
            StopMetric::Visited => self.visited,
            StopMetric::Top1 => self.top1,
            StopMetric::Top10 => self.top10,
            StopMetric::Top10OverStart => self.top10 / self.start,
        }
    }

    /// What a learned rule weighs: how far each distance is beyond `radius`, how far the search has got, and
    /// products of the two, since a distance says little until the search has stopped descending.
    #[inline]
    pub fn features(&self, radius: f64) -> [f64; Self::FEATURES] {
        let [visited, top1, top10, start] =
            [self.visited, self.top1, self.top10, self.start].map(|distance| distance - radius);
        let (earliness, closeness) = (1.0 / (1 + self.visits) as f64, 1.0 / (1 + self.rank) as f64);
        let [log_rank, log_seen] = [1 + self.rank, self.seen].map(|count| f64::from((count as f32).ln()));
        [
            visited,
            visited * visited,
            top1,
            top1.max(0.0),
            top10,
            start,
            f64::from(top1 <= 0.0),
            log_rank,
            log_seen,
            earliness,
            closeness,
            visited * earliness,
            visited * closeness,
            visited * log_rank,
            visited * log_seen,
            top1 * closeness,
            start * earliness,
            top10 * closeness,
        ]
    }

    /// The weighted sum of the features, which a learned rule compares with its cutoff.
    #[inline]
    pub fn score(&self, radius: f64, weights: &[f64; Self::FEATURES]) -> f64 {
        self.features(radius).iter().zip(weights).map(|(feature, weight)| feature * weight).sum()
    }
}

/// Ends a search that has found no match, has made enough visits, and whose metric is past a cutoff.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct EarlyStop {
    /// The paper's early-stopping radius, or a ratio for [`StopMetric::Top10OverStart`].
    pub cutoff: f64,
    /// What is compared with the cutoff.
    pub metric: StopMetric,
    /// Visits before a search may stop. By default a quarter of the beam, and at least 10.
    pub visit_limit: Option<usize>,
    /// A learned rule, which is not in the paper: [`Step::score`] with these weights takes the place of the
    /// metric. It may also end a search that has a match, though never just before visiting one.
    pub weights: Option<[f64; Step::FEATURES]>,
}

impl EarlyStop {
    /// Stops when the point about to be visited is further than `cutoff`.
    pub fn new(cutoff: f64) -> Self {
        Self { cutoff, metric: StopMetric::default(), visit_limit: None, weights: None }
    }

    /// What the rule compares with its cutoff at `step`, or nothing if no cutoff would end the search there.
    /// The visit limit is left to the caller.
    #[inline]
    pub fn reading(&self, step: &Step, radius: f64) -> Option<f64> {
        match &self.weights {
            Some(weights) => (step.visited > radius).then(|| step.score(radius, weights)),
            None => (step.top1 > radius).then(|| step.metric(self.metric)),
        }
    }
}
