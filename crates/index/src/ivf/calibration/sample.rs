//! The evidence for a calibration: some queries, and where their exact matches lie.

use std::collections::HashMap;

use rangeann_core::{Progress, Radii, Result, Vectors};

use crate::ivf::batch::{Batch, Located};
use crate::ivf::cells::Ivf;
use crate::ivf::shrink::shrink_all;
use crate::search::{Gather, Output, Quiet};
use crate::store::Visited;

/// Matches kept of one query. Each then stands for several.
const MATCHES_PER_QUERY: usize = 48;

/// A sample stops growing at this many matches, which by then come from nearly every query.
const ENOUGH_MATCHES: u64 = 2_000_000;

/// The queries that a sample may be drawn from, in the order of drawing.
pub(crate) struct Pool {
    pub(crate) queries: Vectors<'static>,
    pub(crate) radii: Vec<f64>,
    /// The node that each query is, if they come from the index.
    pub(crate) nodes: Vec<u32>,
}

impl Pool {
    pub(crate) fn new(ivf: Ivf<'_>, queries: Option<&Vectors<'_>>, radii: Radii<'_>, most: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(0);
        let count = queries.map_or(ivf.store.nodes(), Vectors::len);
        let taken = most.min(count);
        let mut picks: Vec<usize> =
            (0..taken).map(|pick| rng.usize(pick * count / taken..(pick + 1) * count / taken)).collect();
        rng.shuffle(&mut picks);
        let radii = picks.iter().map(|&pick| radii.get(pick)).collect();
        let nodes: Vec<u32> = picks.iter().filter(|_| queries.is_none()).map(|&node| node as u32).collect();
        let queries = queries.map_or_else(
            || ivf.store.select(nodes.iter().copied()),
            |queries| queries.select(picks.into_iter()),
        );
        Self { queries, radii, nodes }
    }

    /// The radii at which each query has about `limit` matches, not counting itself.
    pub(crate) fn shrunk(&self, ivf: Ivf<'_>, radii: Vec<f64>, limit: Option<usize>) -> Vec<f64> {
        shrink_all(
            ivf,
            &self.queries.slice(0..radii.len()),
            radii,
            limit.map(|limit| limit.saturating_add(usize::from(!self.nodes.is_empty()))),
        )
    }

    /// About the radius at which `share` of the queries have a match.
    pub(crate) fn radius_matching(&self, ivf: Ivf<'_>, share: f64) -> Option<f64> {
        let mut nearest = self.shrunk(ivf, vec![f64::MAX; self.radii.len().min(1000)], Some(0));
        nearest.sort_by(f64::total_cmp);
        nearest.get((share * nearest.len() as f64) as usize).copied()
    }
}

/// Where one copy of a point is, as scores against one query.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) coarse_cell: i32,
    pub(crate) cell: i32,
    pub(crate) point: i32,
    pub(crate) slot: usize,
    /// It is not a spill.
    pub(crate) is_own: bool,
}

#[derive(Clone)]
pub(crate) struct Match {
    pub(crate) query: usize,
    /// Its share of average precision and of query recall.
    pub(crate) weights: [f64; 2],
    /// The copies that are still in reach.
    pub(crate) places: Vec<Place>,
}

pub(crate) struct Sample {
    pub(crate) located: Located,
    pub(crate) matches: Vec<Match>,
    /// Queries that have a match.
    pub(crate) matched: usize,
    pub(crate) mean_matches: f64,
}

impl Sample {
    /// Answers queries of `pool` exactly, one for each of `radii` or until `wanted` have a match.
    pub(crate) fn draw(
        ivf: Ivf<'_>,
        pool: &Pool,
        radii: &[f64],
        wanted: usize,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let quiet = Quiet(progress);
        let gather = Gather::new(ivf.store, Output::Nodes, None, None, &quiet);
        let (mut rng, mut picked) = (fastrand::Rng::with_seed(0), Vec::new());
        let (mut done, mut matched, mut total) = (0, 0, 0);
        while done < radii.len() && matched < wanted && (total < ENOUGH_MATCHES || done < 256) {
            let part = done..radii.len().min(done + done.clamp(64, 1024));
            let exact = Batch { ivf, rule: None, gather: &gather }
                .search(&pool.queries.slice(part.clone()), &radii[part.clone()])?;
            for query in part.clone() {
                let mut nodes = exact.ids(query - done).to_vec();
                nodes.retain(|node| pool.nodes.get(query) != Some(node));
                let rows = |nodes: &[u32]| {
                    nodes.iter().map(|&node| ivf.store.ids_of(node).len() as f64).sum::<f64>()
                };
                let kept = rng.choose_multiple(nodes.iter().copied(), MATCHES_PER_QUERY.min(nodes.len()));
                let (all, of_kept) = (rows(&nodes), rows(&kept));
                picked.extend(
                    kept.iter().map(|&node| {
                        (query, node, [all, 1.0].map(|weight| weight * rows(&[node]) / of_kept))
                    }),
                );
                matched += usize::from(!nodes.is_empty());
            }
            progress.step(part.len())?;
            (done, total) = (part.end, total + exact.total());
        }

        let located = Located::new(ivf.cells, &pool.queries.slice(0..done), &radii[..done], None);
        let (cells, slots) = (ivf.cells, slots_of(ivf, picked.iter().map(|&(_, node, _)| node).collect()));
        let totals = [0, 1].map(|measure| picked.iter().map(|(.., weights)| weights[measure]).sum::<f64>());
        let describe = |(query, node, weights): (usize, u32, [f64; 2])| {
            let place = |&slot: &usize| {
                let (code, cell) = (located.code(query), cells.points.parent_of(slot));
                let coarse_cell = cells.coarse.score_of(cells.cells.parent_of(cell), code);
                Place {
                    coarse_cell,
                    cell: cells.cells.score_of(cell, code),
                    point: cells.points.score_of(slot, code),
                    slot,
                    is_own: cells.own_slots(cell).contains(&slot),
                }
            };
            let places = slots.get(&node).into_iter().flatten().map(place).collect();
            Match { query, weights: [0, 1].map(|measure| weights[measure] / totals[measure]), places }
        };
        let mean_matches = total as f64 / done.max(1) as f64;
        Ok(Self { matches: picked.into_iter().map(describe).collect(), located, matched, mean_matches })
    }
}

/// The slots that hold each of `nodes`.
fn slots_of(ivf: Ivf<'_>, nodes: Vec<u32>) -> HashMap<u32, Vec<usize>> {
    let (cells, mut wanted, mut slots) =
        (ivf.cells, Visited::new(ivf.store.nodes()), HashMap::<_, Vec<_>>::new());
    wanted.mark(&nodes, &mut Vec::new());
    for (slot, &node) in cells.nodes.iter().enumerate().filter(|&(_, &node)| wanted.has(node)) {
        slots.entry(node).or_default().push(slot);
    }
    slots
}
