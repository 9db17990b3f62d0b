//! Makes sure that a search for a far outlier finds it.
//!
//! From afar, the nearest point of the bulk occludes all the others, so pruning leaves an outlier one edge each
//! way. A search for it crosses the bulk towards one of many points that are about as near, and seldom that one.

use rangeann_core::{Neighbor, Progress, Result};
use rayon::prelude::*;

use super::balance::Incoming;
use super::vamana::Vamana;
use crate::graph::beam::beam_loop;
use crate::graph::edges::Edges;
use crate::graph::sets::Beam;
use crate::store::Probe;

/// A node is searched for if it has under this share of the mean number of edges in, or an edge whose squared
/// length is this many times the median of the longest ones.
const FEW_EDGES: f64 = 0.125;
const LONG_EDGE: f32 = 16.0;

/// The beams that search for it. One that misses gets edges to it from so many of the nearest nodes that it visited.
const TRIALS: [(usize, usize); 4] = [(1, 1), (4, 2), (16, 4), (64, 8)];

impl Vamana<'_> {
    fn suspects(&self, graph: Edges<'_>, incoming: &Incoming) -> Vec<u32> {
        let longest = |(probe, keys): &mut (Probe<'_>, Vec<Neighbor>), node: u32| {
            let neighbours = graph.neighbours(node);
            keys.clear();
            probe.set_node(node);
            probe.estimate(&neighbours[neighbours.len().saturating_sub(2)..], keys);
            keys.iter().map(|key| key.distance()).fold(0.0, f32::max)
        };
        let nodes = (0..self.nodes as u32).into_par_iter();
        let lengths: Vec<f32> = nodes.map_init(|| (Probe::new(self.store), Vec::new()), longest).collect();
        let median = *lengths.clone().select_nth_unstable_by(self.nodes / 2, f32::total_cmp).1;
        let is_suspect =
            |&node: &u32| incoming.share_of(node) < FEW_EDGES || lengths[node as usize] > LONG_EDGE * median;
        (0..self.nodes as u32).filter(is_suspect).collect()
    }

    pub(super) fn link_outliers(
        &self,
        edges: &mut [u32],
        incoming: &mut Incoming,
        progress: &dyn Progress,
    ) -> Result<()> {
        let (stride, graph) = (self.parameters.degree, Edges::new(edges, self.parameters.degree));
        let hosts = |beam: &mut Beam<'_>, node: u32| {
            let mut hosts = Vec::new();
            beam.probe.set_node(node);
            for (width, count) in TRIALS.into_iter().rev() {
                beam.reset(self.start, width);
                beam_loop(beam, graph, |_, next| next.id() == node);
                if beam.nearest().all(|found| found.id() != node) {
                    hosts.extend(beam.nearest().take(count).map(Neighbor::id));
                }
            }
            progress.step(0).map(|()| (node, hosts))
        };
        let suspects = self.suspects(graph, incoming).into_par_iter();
        for (node, hosts) in suspects.map_init(|| Beam::new(self.store), hosts).collect::<Result<Vec<_>>>()? {
            hosts
                .into_iter()
                .for_each(|host| incoming.add(&mut edges[host as usize * stride..][..stride], node));
        }
        Ok(())
    }
}
