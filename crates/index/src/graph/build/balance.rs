//! Gives more edges into the nodes that have few.
//!
//! Pruning drops the edges into a node that is far from its neighbours, and a search finds a node about
//! as often as it has edges in. Such nodes are much of what a search misses.

use rangeann_core::{Progress, Result, Unit};

use crate::graph::edges::{NO_EDGE, degree};

/// A node should have at least this share of the mean number of edges in.
const LEAST_SHARE: f64 = 0.75;

/// The number of edges into each node.
pub(super) struct Incoming {
    counts: Vec<u32>,
    mean: f64,
}

impl Incoming {
    fn new(edges: &[u32], stride: usize) -> Self {
        let mut counts = vec![0u32; edges.len() / stride];
        edges.iter().filter(|&&edge| edge != NO_EDGE).for_each(|&edge| counts[edge as usize] += 1);
        Self { mean: counts.iter().map(|&count| f64::from(count)).sum::<f64>() / counts.len() as f64, counts }
    }

    /// That of `node` over the mean.
    pub(super) fn share_of(&self, node: u32) -> f64 {
        f64::from(self.counts[node as usize]) / self.mean
    }

    /// Gives `row` an edge to `node`. A full row gives up the edge of its further half that leads to the node with
    /// the most, if that has more than the mean.
    pub(super) fn add(&mut self, row: &mut [u32], node: u32) {
        if row.contains(&node) {
            return;
        }
        let mut free = degree(row);
        if free == row.len() {
            let busiest = (row.len() / 2..row.len()).max_by_key(|&place| self.counts[row[place] as usize]);
            let Some(busiest) = busiest.filter(|&place| self.share_of(row[place]) > 1.0) else { return };
            self.counts[row[busiest] as usize] -= 1;
            free = busiest;
        }
        row[free] = node;
        self.counts[node as usize] += 1;
    }
}

/// The new edges come from a node's own neighbours, nearest first.
pub(super) fn balance(edges: &mut [u32], stride: usize, progress: &dyn Progress) -> Result<Incoming> {
    let (mut incoming, nodes) = (Incoming::new(edges, stride), edges.len() / stride);
    progress.begin("balancing the graph", nodes as u64, Unit::Items);
    for node in 0..nodes {
        for place in 0..stride {
            let neighbour = edges[node * stride + place];
            if neighbour == NO_EDGE || incoming.share_of(node as u32) >= LEAST_SHARE {
                break;
            }
            incoming.add(&mut edges[neighbour as usize * stride..][..stride], node as u32);
        }
        progress.step(1)?;
    }
    Ok(incoming)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neglected_node_gets_a_free_place_or_the_busiest_node_s() {
        const X: u32 = NO_EDGE;
        // Nothing leads to node 5. Node 0 is full, and node 1 has room.
        let before = [[1, 2, 3, 4], [0, 3, X, X], [3, 4, 0, 1], [2, 4, X, X], [3, 2, X, X], [0, 1, X, X]];
        let mut after = before;
        balance(after.as_flattened_mut(), 4, &rangeann_core::Silent).unwrap();
        assert_eq!(after[..2], [[1, 2, 5, 4], [0, 3, 5, X]]);
        assert_eq!(after[2..], before[2..]);
    }
}
