//! The rows that calibration takes as queries, and their neighbours at every distance.

use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{self, Probes, block_lines};
use rangeann_core::{Metric, Neighbor, Progress, Result, Vectors};
use rayon::prelude::*;

use super::scorer::{Near, Scorer};
use super::wide::{NEAREST, Wide};
use crate::ivf::batch::Located;
use crate::ivf::cells::Ivf;
use crate::ivf::centroids::EMPTY;
use crate::ivf::quantile::quantile;
use crate::search::Quiet;

/// The rows whose neighbours are sought at every distance.
const FULL_ROWS: usize = 2048;

/// Further rows have theirs sought only within the radius at which `MOST_MATCHED` of the rows have a match.
/// That is cheap, and it is at small radii that evidence is scarce.
const ROWS: usize = 16_384;
const MOST_MATCHED: f64 = 0.46;

const MOST_HELD_OUT: f64 = 0.15;

/// An index with fewer values in all its PCA codes is scanned in full, in a few microseconds.
const LEAST_CODES: usize = 1 << 18;

/// Neighbours beyond the nearest come from ever thinner shares of the base, each so many times as thin as the last.
const THINNING: usize = 12;

/// The rows that k-means leaves out, so that they stand among the centroids as new queries would.
#[derive(Clone, Copy)]
pub(crate) struct HeldOut {
    below: u32,
}

impl HeldOut {
    /// Nothing, if the index is too small to need a calibration.
    pub(crate) fn of(nodes: usize, width: usize) -> Option<Self> {
        let share = (ROWS as f64 / nodes as f64).min(MOST_HELD_OUT);
        (nodes * width.max(32) > LEAST_CODES && nodes > FULL_ROWS)
            .then_some(Self { below: (share * f64::from(u32::MAX)) as u32 })
    }

    /// Multiples of the golden ratio are spread evenly and have no period.
    pub(crate) fn has(self, id: u32) -> bool {
        id.wrapping_mul(0x9E37_79B9) < self.below
    }
}

pub(super) struct Sample {
    pub(super) queries: Vectors<'static>,
    /// The node that each query is.
    pub(super) nodes: Vec<u32>,
    pub(super) located: Located,
    /// For each query, the nearest first.
    pub(super) near: Vec<Vec<Near>>,
    /// The first so many queries have neighbours at every distance, and the others only within `radius`.
    pub(super) full: usize,
    pub(super) radius: f64,
}

/// One of `ranked[first..]` from each stretch of ranks, with the length of its stretch. A stretch is as
/// long as all that comes before it.
fn thin<T: Copy>(ranked: &[T], mut first: usize, seed: u32) -> Vec<(T, f32)> {
    let (mut rng, mut kept) = (fastrand::Rng::with_seed(seed.into()), Vec::new());
    while first < ranked.len() {
        let end = ranked.len().min(first + first.max(1));
        kept.push((ranked[rng.usize(first..end)], (end - first) as f32));
        first = end;
    }
    kept
}

impl Sample {
    /// Nothing, if too few rows were held out.
    pub(super) fn draw(
        scorer: &Scorer<'_>,
        held_out: HeldOut,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        let (ivf, store, quiet) = (scorer.ivf, scorer.ivf.store, Quiet(progress));
        let can_match = |node| store.metric != Metric::Cosine || !store.row(node).is_zero();
        let is_held_out =
            |&node: &u32| store.ids_of(node).first().is_some_and(|&id| held_out.has(id)) && can_match(node);
        let mut nodes = Vec::from_iter((0..store.nodes() as u32).filter(is_held_out));
        fastrand::Rng::with_seed(0).shuffle(&mut nodes);
        if nodes.len() < super::cost::QUERIES {
            return Ok(None);
        }
        let mut wide = Wide::new(scorer, &nodes, &quiet)?;
        let first_rows = &nodes[..nodes.len().min(FULL_ROWS)];
        let mut nearest = wide.nearest(first_rows, f64::MAX)?;
        while wide.widen(&first_rows[..nearest.len()], &nearest) {
            nearest = wide.nearest(first_rows, f64::MAX)?;
        }
        let first = |found: &Vec<Neighbor>| found.first().map_or(f64::MAX, |found| found.distance().into());
        let (full, radius) =
            (nearest.len(), quantile(nearest.iter().map(first).collect(), MOST_MATCHED).unwrap_or(0.0));
        wide.narrow(&nodes[..full], &nearest, radius);
        nearest.extend(wide.nearest(&nodes[full..], radius)?);
        nodes.truncate(nearest.len());

        let queries = store.select(nodes.iter().copied());
        let located = Located::new(ivf.cells, &queries, &vec![0.0; nodes.len()]);
        let has_more = |&query: &u32| (query as usize) < full || nearest[query as usize].len() >= NEAREST;
        let further = further(ivf, &located, &Vec::from_iter((0..nodes.len() as u32).filter(has_more)));
        let all = |(query, (nearest, mut further)): (usize, (Vec<Neighbor>, Vec<_>))| {
            let mut near = Vec::from_iter(nearest.iter().map(|found| Near {
                node: found.id(),
                distance: found.distance(),
                nodes: 1.0,
            }));
            further.retain(|&(node, _)| node != nodes[query] && near.iter().all(|near| near.node != node));
            if !further.is_empty() {
                let exact = ExactQuery::of(store.metric, store.element, queries.row(query));
                near.extend(further.into_iter().map(|(node, nodes)| Near {
                    node,
                    distance: exact.distance(store.row(node)),
                    nodes,
                }));
            }
            near.retain(|near| {
                near.distance.is_finite() && (query < full || f64::from(near.distance) <= radius)
            });
            near.sort_by(|a, b| a.distance.total_cmp(&b.distance));
            near
        };
        let near = nearest.into_par_iter().zip(further).enumerate().map(all).collect();
        Ok(Some(Self { queries, nodes, located, near, full, radius }))
    }
}

/// For each of `queries`, nodes beyond the nearest, each with how many it stands for.
///
/// Each share of the base is `THINNING` times as thin as the next, and speaks for the distances between codes
/// that the thinner one is too sparse to show.
fn further(ivf: Ivf<'_>, located: &Located, queries: &[u32]) -> Vec<Vec<(u32, f32)>> {
    const LEFT_TO_NEXT: usize = 3;
    const GROUP: usize = 64;
    let (pca, nodes, count) = (&ivf.cells.pca, ivf.store.nodes(), located.standings.len());
    let strides = std::iter::successors(Some(THINNING), |stride| Some(stride * THINNING));
    let strides = Vec::from_iter(strides.take_while(|stride| nodes / stride >= 24));
    let (mut all, mut least) = (vec![Vec::new(); count], vec![EMPTY; count]);
    for &stride in strides.iter().rev() {
        let share = Vec::from_iter((stride as u32 / 3..nodes as u32).step_by(stride));
        let pack = |nodes: &[u32]| pca.blocks(&ivf.store.select(nodes.iter().copied())).0;
        // Each part stays in the first-level cache while a group of queries passes over it.
        let part = kernels::BLOCK * (384 / block_lines(pca.width));
        let parts: Vec<_> = share.par_chunks(part).map(pack).collect();
        let probes = Probes { codes: &located.encoded.codes, thresholds: &least, width: pca.width };
        let rank = |queries: &[u32]| {
            let (mut scored, mut ranked) = (Vec::new(), vec![Vec::new(); queries.len()]);
            for (blocks, nodes) in parts.iter().zip(share.chunks(part)) {
                kernels::active().list_scores(blocks, probes, queries, &mut scored);
                for found in scored.drain(..) {
                    let place = queries.partition_point(|&query| query < found.query);
                    ranked[place].push((-found.score, nodes[found.point as usize]));
                }
            }
            let keep = |(mut ranked, &query): (Vec<(i32, u32)>, &u32)| {
                ranked.sort_unstable();
                let kept = thin(&ranked, if stride == THINNING { 0 } else { LEFT_TO_NEXT }, query);
                (kept, ranked.get(LEFT_TO_NEXT).map(|(score, _)| 1 - score))
            };
            Vec::from_iter(ranked.into_iter().zip(queries).map(keep))
        };
        let ranked: Vec<_> = queries.par_chunks(GROUP).flat_map_iter(rank).collect();
        for ((kept, next), query) in ranked.into_iter().zip(queries.iter().map(|&query| query as usize)) {
            all[query].extend(kept.into_iter().map(|((_, node), nodes)| (node, nodes * stride as f32)));
            least[query] = next.unwrap_or(least[query]);
        }
    }
    all
}
