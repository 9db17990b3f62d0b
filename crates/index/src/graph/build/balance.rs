//! Gives more edges into the nodes that have few.
//!
//! Pruning drops the edges into a node that is far from its neighbours, and a search finds a node about
//! as often as it has edges in. Such nodes are much of what a search misses.

use rangeann_core::{Progress, Result, Unit};

use crate::graph::edges::{NO_EDGE, degree};

/// A node should have at least this share of the mean number of edges in.
const LEAST_SHARE: f64 = 0.75;

/// The new edges come from a node's own neighbours, nearest first. A full row gives up the edge of its
/// further half that leads to the node with the most.
pub(super) fn balance(edges: &mut [u32], stride: usize, progress: &dyn Progress) -> Result<()> {
    let mut incoming = vec![0u32; edges.len() / stride];
    edges.iter().filter(|&&edge| edge != NO_EDGE).for_each(|&edge| incoming[edge as usize] += 1);
    let mean = incoming.iter().map(|&count| f64::from(count)).sum::<f64>() / incoming.len() as f64;
    progress.begin("balancing the graph", incoming.len() as u64, Unit::Items);
    for node in 0..incoming.len() {
        for place in 0..stride {
            let neighbour = edges[node * stride + place];
            if neighbour == NO_EDGE || f64::from(incoming[node]) >= LEAST_SHARE * mean {
                break;
            }
            let row = &mut edges[neighbour as usize * stride..][..stride];
            if row.contains(&(node as u32)) {
                continue;
            }
            let mut free = degree(row);
            if free == stride {
                let count = |&place: &usize| incoming[row[place] as usize];
                let busiest = (stride / 2..stride).max_by_key(count);
                let Some(busiest) = busiest.filter(|place| f64::from(count(place)) > mean) else { continue };
                incoming[row[busiest] as usize] -= 1;
                free = busiest;
            }
            row[free] = node as u32;
            incoming[node] += 1;
        }
        progress.step(1)?;
    }
    Ok(())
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
