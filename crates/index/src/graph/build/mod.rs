//! Builds the graph of a store. It is the same at any thread count.

mod balance;
mod checkpoint;
mod connect;
mod multiples;
mod outliers;
mod parameters;
mod prune;
mod vamana;

use rangeann_core::{Metric, Neighbor, Progress, Result, Row};

pub(crate) use self::checkpoint::Checkpoint;
pub(crate) use self::parameters::Parameters;
use self::vamana::Vamana;
use super::edges::Graph;
use crate::store::{Probe, Store};

/// Searches will start at the node nearest to `mean`.
pub(crate) fn build(
    store: &Store,
    mean: &[f32],
    parameters: &Parameters,
    checkpoint: Option<Checkpoint>,
    progress: &dyn Progress,
) -> Result<Graph> {
    parameters.check()?;
    let (start, degree) = (nearest_node(store, mean), parameters.degree);
    let is_local = store.metric != Metric::Ip && !parameters.plain;
    let vamana = Vamana { store, nodes: store.nodes(), start, is_local, parameters };
    let mut edges = vamana.build(checkpoint, progress)?;
    if !parameters.plain {
        let mut incoming = balance::balance(edges.as_mut(), degree, progress)?;
        // Under ip a vector is seldom its own nearest, so a search for it says nothing.
        if is_local {
            vamana.link_outliers(edges.as_mut(), &mut incoming, progress)?;
        }
        if let Some(quantised) = store.quantised.get().filter(|_| store.metric == Metric::Cosine) {
            multiples::link_multiples(&quantised.codes, edges.as_mut(), degree);
        }
        vamana.connect(edges.as_mut(), progress)?;
    }
    Ok(Graph { rows: edges.freeze(), degree, start })
}

fn nearest_node(store: &Store, point: &[f32]) -> u32 {
    let (mut probe, nodes) = (Probe::new(store), store.nodes());
    if store.metric == Metric::Cosine && point.iter().all(|&x| x == 0.0) {
        return 0;
    }
    probe.set(Row::F32(point));
    let (mut nearest, mut keys) = (Neighbor::FARTHEST, Vec::new());
    for first in (0..nodes).step_by(1024) {
        keys.clear();
        probe.estimate(&(first as u32..nodes.min(first + 1024) as u32).collect::<Vec<_>>(), &mut keys);
        nearest = keys.iter().fold(nearest, |a, &b| a.min(b));
    }
    nearest.id()
}
