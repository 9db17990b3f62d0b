//! The evidence for an early-stop radius, and a choice of one. The paper reads it off a histogram by eye.

use rangeann_core::{Row, Vectors};
use rayon::prelude::*;

use super::beam::beam_loop;
use super::early_stop::{Gauge, LEAST_VISITS, has_match};
use super::edges::Graph;
use super::sets::Beam;
use crate::search::{EarlyStop, StopMetric};
use crate::store::Store;

/// The beam of the paper's histograms.
const BEAM: usize = 100;

const MOST_QUERIES: usize = 5000;

/// Of the queries that find a match, at most one in this many would have been stopped first.
const ONE_IN: usize = 500;

/// Fewer queries with a match than this say too little, so the radius is one that stops none of the sample.
const LEAST_MATCHED: usize = 20;

/// The early-stopping metrics of one query at one step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StopReading {
    /// In the order of [`StopMetric::ALL`].
    pub values: [f64; 4],
    /// Whether the search had found a match by then.
    pub has_match: bool,
}

/// Each query's metrics just before visit `step` (from 0) of a beam search, if it gets that far.
pub(crate) fn stop_readings(
    store: &Store,
    graph: &Graph,
    queries: &Vectors<'_>,
    radius: f64,
    (width, step): (usize, usize),
) -> Vec<Option<StopReading>> {
    let read = |beam: &mut Beam<'_>, query: usize| {
        let (mut gauge, mut reading) = (Gauge::default(), None);
        beam.probe.set(queries.row(query));
        beam.reset(graph.start, width);
        beam_loop(beam, graph.edges(), |beam, next| {
            if beam.visited.len() == step {
                let values = StopMetric::ALL.map(|metric| gauge.read(metric, beam, next));
                reading = Some(StopReading { values, has_match: has_match(beam, radius) });
            }
            reading.is_some()
        });
        reading
    };
    (0..queries.len()).into_par_iter().map_init(|| Beam::new(store), read).collect()
}

/// The least early-stop radius that lets a query run until its first match, and whether it finds one.
fn least_cutoff(
    beam: &mut Beam<'_>,
    graph: &Graph,
    query: Row<'_>,
    hidden: Option<u32>,
    radius: f64,
) -> (f64, bool) {
    let mut cutoff = radius;
    beam.probe.set(query);
    beam.reset(graph.start, BEAM);
    hidden.into_iter().for_each(|node| beam.hide(node));
    beam_loop(beam, graph.edges(), |beam, next| {
        let found = has_match(beam, radius);
        if !found && beam.visited.len() >= LEAST_VISITS {
            cutoff = cutoff.max(beam.probe.distance(next.distance()));
        }
        found
    });
    hidden.into_iter().for_each(|node| beam.reveal(node));
    (cutoff, has_match(beam, radius))
}

pub(crate) fn choose_early_stop(
    store: &Store,
    graph: &Graph,
    sample: Option<&Vectors<'_>>,
    radius: f64,
) -> EarlyStop {
    let count = sample.map_or(store.nodes(), Vectors::len);
    let picks = (0..count).step_by(count.div_ceil(MOST_QUERIES).max(1));
    let picks: Vec<_> = picks.filter(|&pick| sample.is_some() || pick != graph.start as usize).collect();
    let read = |beam: &mut Beam<'_>, pick: usize| match sample {
        Some(sample) => least_cutoff(beam, graph, sample.row(pick), None, radius),
        None => least_cutoff(beam, graph, store.row(pick as u32), Some(pick as u32), radius),
    };
    let mut needs: Vec<_> = picks.into_par_iter().map_init(|| Beam::new(store), read).collect();
    needs.sort_by(|a, b| b.0.total_cmp(&a.0));
    let matched: Vec<_> = needs.iter().filter(|(_, found)| *found).collect();
    let need =
        if matched.len() < LEAST_MATCHED { needs.first() } else { Some(matched[matched.len() / ONE_IN]) };
    EarlyStop::new(need.map_or(radius, |(cutoff, _)| *cutoff))
}
