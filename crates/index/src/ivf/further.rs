//! A few nodes at every distance from a query, for calibrating radii that hold many matches.

use rangeann_core::kernels::{self, Probes, block_lines};
use rayon::prelude::*;

use super::cells::Ivf;
use super::centroids::EMPTY;
use super::queries::Located;

/// They come from ever thinner shares of the base, each so many times as thin as the last. The first is no thinner, and
/// has at least so many nodes if it can. A small base has few held-out rows, so each then gives more pairs.
const THINNING: usize = 12;
const FIRST_SHARE: usize = 8192;

/// A share leaves the distances of its nearest few to the next denser one.
const LEFT_TO_NEXT: usize = 3;

/// Queries that pass over a part of a share together.
const GROUP: usize = 64;

/// One of `ranked[first..]` from each stretch of ranks. All that comes before a stretch is `parts` times as long.
fn thin(ranked: &[(i32, u32)], mut first: usize, parts: usize, seed: u32) -> Vec<(u32, usize)> {
    let (mut rng, mut kept) = (fastrand::Rng::with_seed(seed.into()), Vec::new());
    while first < ranked.len() {
        let end = ranked.len().min(first + (first / parts).max(1));
        kept.push((ranked[rng.usize(first..end)].1, end - first));
        first = end;
    }
    kept
}

impl Ivf<'_> {
    /// For each of the first `count` queries, a few nodes for each doubling of the rank, each with the number that it stands
    /// for. They are chosen by their PCA codes, whatever cell they are in.
    pub(crate) fn further(self, queries: &Located<'_>, count: usize) -> Vec<Vec<(u32, usize)>> {
        let (pca, nodes, ids) = (&self.cells.pca, self.store.nodes(), Vec::from_iter(0..count as u32));
        let densest = (nodes / FIRST_SHARE).clamp(1, THINNING);
        let strides = std::iter::successors(Some(densest), |stride| Some(stride * THINNING));
        let strides = Vec::from_iter(strides.take_while(|stride| nodes / stride >= 2 * THINNING));
        let (mut all, mut least) = (vec![Vec::new(); count], vec![EMPTY; count]);
        for &stride in strides.iter().rev() {
            let share = Vec::from_iter((stride as u32 / 3..nodes as u32).step_by(stride));
            let pack = |nodes: &[u32]| pca.blocks(&self.store.select(nodes.iter().copied())).0;
            // Each part stays in the first-level cache while a group of queries passes over it.
            let part = kernels::BLOCK * (384 / block_lines(pca.width));
            let parts: Vec<_> = share.par_chunks(part).map(pack).collect();
            let probes = Probes { codes: &queries.encoded.codes, thresholds: &least, width: pca.width };
            let rank = |queries: &[u32]| {
                let (mut scored, mut ranked) = (Vec::new(), vec![Vec::new(); queries.len()]);
                for (blocks, nodes) in parts.iter().zip(share.chunks(part)) {
                    kernels::active().list_scores(blocks, probes, queries, &mut scored);
                    for found in scored.drain(..) {
                        ranked[(found.query - queries[0]) as usize]
                            .push((-found.score, nodes[found.point as usize]));
                    }
                }
                let keep = |(mut ranked, &query): (Vec<(i32, u32)>, &u32)| {
                    ranked.sort_unstable();
                    let kept = if stride == densest {
                        thin(&ranked, 0, (THINNING / densest).min(3), query)
                    } else {
                        thin(&ranked, LEFT_TO_NEXT, 1, query)
                    };
                    (kept, ranked.get(LEFT_TO_NEXT).map(|(score, _)| 1 - score))
                };
                Vec::from_iter(ranked.into_iter().zip(queries).map(keep))
            };
            let ranked: Vec<_> = ids.par_chunks(GROUP).flat_map_iter(rank).collect();
            for (query, (kept, next)) in ranked.into_iter().enumerate() {
                all[query].extend(kept.into_iter().map(|(node, nodes)| (node, nodes * stride)));
                least[query] = next.unwrap_or(least[query]);
            }
        }
        all
    }
}
