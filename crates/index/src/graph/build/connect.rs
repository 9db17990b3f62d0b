//! Makes every node reachable from the start. Pruning alone can leave a node with no edge into it.

use rangeann_core::{Progress, Result};
use rayon::prelude::*;

use super::vamana::Vamana;
use crate::graph::beam::beam_loop;
use crate::graph::edges::{Edges, NO_EDGE};
use crate::graph::sets::Beam;

/// Stranded nodes whose searches run together.
const ROUND: usize = 4096;

/// A tree of paths from the start. Its edges are never replaced, so what is reached stays reached.
struct Paths {
    parents: Vec<u32>,
    /// The nodes reached, in order.
    reached: Vec<u32>,
}

impl Paths {
    fn has(&self, node: u32) -> bool {
        self.parents[node as usize] != NO_EDGE
    }

    fn grow(&mut self, graph: Edges<'_>, parent: u32, node: u32) {
        let mut next = self.reached.len();
        self.parents[node as usize] = parent;
        self.reached.push(node);
        while let Some(&parent) = self.reached.get(next) {
            for &child in graph.neighbours(parent) {
                if !self.has(child) {
                    self.parents[child as usize] = parent;
                    self.reached.push(child);
                }
            }
            next += 1;
        }
    }

    /// An empty place in the row of `host`, or else that of its longest edge outside the tree.
    fn spare_place(&self, graph: Edges<'_>, host: u32) -> Option<usize> {
        let row = graph.row(host);
        let empty = row.iter().position(|&edge| edge == NO_EDGE);
        empty.or_else(|| row.iter().rposition(|&edge| self.parents[edge as usize] != host))
    }
}

impl Vamana<'_> {
    /// Gives each stranded node an edge from the nearest reachable node that can spare one.
    pub(super) fn connect(&self, edges: &mut [u32], progress: &dyn Progress) -> Result<()> {
        let stride = self.parameters.degree;
        let mut paths = Paths { parents: vec![NO_EDGE; self.nodes], reached: Vec::new() };
        paths.grow(Edges::new(edges, stride), self.start, self.start);
        let mut unchecked = 0..self.nodes as u32;
        while paths.reached.len() < self.nodes {
            progress.step(0)?;
            let stranded: Vec<u32> =
                unchecked.by_ref().filter(|&node| !paths.has(node)).take(ROUND).collect();
            let graph = Edges::new(edges, stride);
            let nearest = |beam: &mut Beam<'_>, &node: &u32| {
                beam.probe.set_node(node);
                beam.reset(self.start, self.parameters.build_beam);
                beam_loop(beam, graph, |_, _| false);
                beam.visited.sort_unstable();
                beam.visited.iter().map(|host| host.id()).collect::<Vec<_>>()
            };
            let hosts: Vec<_> = stranded.par_iter().map_init(|| Beam::new(self.store), nearest).collect();
            for (node, hosts) in stranded.into_iter().zip(hosts) {
                if paths.has(node) {
                    continue;
                }
                // The node reached last is a leaf of the tree, so the search for a place always ends.
                let mut hosts = hosts.iter().chain(paths.reached.last());
                let spare =
                    hosts.find_map(|&host| Some((host, paths.spare_place(Edges::new(edges, stride), host)?)));
                if let Some((host, place)) = spare {
                    edges[host as usize * stride + place] = node;
                    paths.grow(Edges::new(edges, stride), host, node);
                }
            }
        }
        Ok(())
    }
}
