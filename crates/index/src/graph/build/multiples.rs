//! Links the multiples of one vector under cosine.
//!
//! They are distinct nodes at no distance from each other, so pruning keeps only one edge among them.

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

/// Joins the nodes that share a code in a ring. A node's new edge goes first, and its longest may drop out.
pub(super) fn link_multiples(codes: &[i8], edges: &mut [u32], degree: usize) {
    let width = codes.len() / (edges.len() / degree);
    let hashed = |(node, code): (usize, &[i8])| (xxh3_64(bytemuck::cast_slice(code)), node as u32);
    let mut nodes: Vec<(u64, u32)> = codes.par_chunks(width).enumerate().map(hashed).collect();
    nodes.par_sort_unstable();
    for ring in nodes.chunk_by(|a, b| a.0 == b.0).filter(|ring| ring.len() > 1) {
        for (&(_, node), &(_, next)) in ring.iter().zip(ring.iter().cycle().skip(1)) {
            let row = &mut edges[node as usize * degree..][..degree];
            if !row.contains(&next) {
                row.rotate_right(1);
                row[0] = next;
            }
        }
    }
}
