//! The paper's early stopping: give up on a query that shows no sign of having a match.

use rangeann_core::Neighbor;

use super::sets::Beam;
use crate::search::{EarlyStop, Step, StopMetric};

/// The fewest visits after which a search stops early, unless its user says otherwise.
pub(super) const LEAST_VISITS: usize = 10;

fn visit_limit(stop: &EarlyStop, width: usize) -> usize {
    stop.visit_limit.unwrap_or((width / 4).max(LEAST_VISITS))
}

/// The paper's EarlyStoppingExample, for any of its metrics.
#[inline]
pub(super) fn rule(stop: EarlyStop, width: usize, radius: f64) -> impl FnMut(&Beam<'_>, Neighbor) -> bool {
    let (visit_limit, mut gauge) = (visit_limit(&stop, width), Gauge::default());
    move |beam, next| {
        beam.visited.len() >= visit_limit // v ≥ vl
            && !has_match(beam, radius) // the nearest point of B is beyond r
            && gauge.read(stop.metric, beam, next) > stop.cutoff // ‖p*, q‖ > esr
    }
}

/// A rule with weights, which needs all that a step shows.
pub(super) fn learned_rule(stop: EarlyStop, width: usize, radius: f64) -> impl FnMut(&Step) -> bool {
    let visit_limit = visit_limit(&stop, width);
    move |step| step.visits >= visit_limit && stop.reading(step, radius) > Some(stop.cutoff)
}

/// Whether the nearest point seen is within the radius, going by its code.
#[inline]
pub(crate) fn has_match(beam: &Beam<'_>, radius: f64) -> bool {
    beam.probe.distance(beam.best().distance()) <= radius
}

/// Reads the metrics of a running search. Only those that need the ten nearest pay for them.
pub(crate) struct Gauge {
    ten: [Neighbor; 10],
    counted: usize,
}

impl Default for Gauge {
    fn default() -> Self {
        Self { ten: [Neighbor::FARTHEST; 10], counted: 0 }
    }
}

impl Gauge {
    #[inline]
    pub(crate) fn read(&mut self, metric: StopMetric, beam: &Beam<'_>, next: Neighbor) -> f64 {
        match metric {
            StopMetric::Visited => beam.probe.distance(next.distance()),
            StopMetric::Top1 => beam.probe.distance(beam.best().distance()),
            _ => self.step(beam, next).metric(metric),
        }
    }

    #[inline]
    pub(super) fn step(&mut self, beam: &Beam<'_>, next: Neighbor) -> Step {
        let [visited, top1, top10, start] = [next, beam.best(), self.tenth(&beam.seen), beam.seen[0]]
            .map(|node| beam.probe.distance(node.distance()));
        Step {
            visits: beam.visited.len(),
            seen: beam.seen.len(),
            rank: beam.rank(),
            visited,
            top1,
            top10,
            start,
        }
    }

    /// The tenth-nearest node, or the furthest while there are fewer.
    fn tenth(&mut self, seen: &[Neighbor]) -> Neighbor {
        for &node in &seen[self.counted..] {
            if node < self.ten[9] {
                // Each place keeps the nearer of two and passes the other on, which takes no branch.
                let mut passed = node;
                for place in &mut self.ten {
                    (*place, passed) = (passed.min(*place), passed.max(*place));
                }
            }
        }
        self.counted = seen.len();
        self.ten[seen.len().min(10) - 1]
    }
}
