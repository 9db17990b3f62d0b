//! The pairs that rules are fitted to: the sample's rows with their neighbours, as they are and moved nearer.

use rangeann_core::exact::ExactQuery;
use rangeann_core::{Metric, Result, Vectors};
use rayon::prelude::*;

use super::sample::Sample;
use super::scorer::{Near, Pair, Scorer};
use crate::ivf::batch::Located;
use crate::ivf::cells::Ivf;
use crate::ivf::thresholds::Standing;

/// A row has few neighbours that are much nearer than usual, and an isolated one has none. So each is also
/// moved towards a neighbour, to these shares of their squared distance.
const MOVES: [f64; 7] = [0.75, 0.5, 0.3, 0.15, 0.06, 0.015, 0.002];

/// This move is also turned, to run as two random rows differ. Near-copies may differ so, and in some data such
/// a step crosses the borders of cells sooner than one towards a neighbour.
const TURNED: f64 = MOVES[4];

/// The most queries that are moved.
const MOST_MOVED: usize = 6144;

/// Under ip, a row that is not among this share of the longest matches itself only at a radius whose rules are wide.
const LONGEST: f64 = 0.4;

/// Under ip, a match at a shorter reach is longer or lies at a narrower angle. For each tier, this is the share of the
/// difference by which it then seems nearer. A cell gains by both, and a coarse cell only by the angle.
const SLOPES: [f64; 2] = [0.2, 0.35];

/// A pair whose query has the radius at which it only just matches.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) query: Standing,
    pub(super) pair: Pair,
    /// The query is no row of the base.
    pub(super) is_moved: bool,
}

impl Edge {
    /// Under ip, the pair that would be on the edge at another `reach`.
    pub(super) fn at(mut self, reach: f64) -> Self {
        for place in &mut self.pair.places {
            for (score, slope) in place.centroids.iter_mut().zip(SLOPES) {
                *score = score.saturating_add((slope * (self.query.reach - reach) / 2.0) as i32);
            }
        }
        Self { query: self.query.reaching(reach), ..self }
    }
}

impl Scorer<'_> {
    /// The pairs of each query of `sample`, the nearest first.
    pub(super) fn real(&self, sample: &Sample) -> Vec<Vec<Pair>> {
        let pairs = |(query, near): (usize, &Vec<Near>)| {
            near.iter()
                .filter_map(|&near| {
                    self.pair(
                        sample.located.code(query),
                        sample.located.standings[query].nearest.kth_cell,
                        near,
                    )
                })
                .collect()
        };
        sample.near.par_iter().enumerate().map(pairs).collect()
    }

    /// The edges of the longest queries of `sample` with themselves. Under ip, a cell of long vectors can outrank its own.
    pub(super) fn own(&self, sample: &Sample) -> Vec<Edge> {
        let (Ivf { store, cells }, located) = (self.ivf, &sample.located);
        let edge = |(query, &node): (usize, &u32)| {
            let distance =
                ExactQuery::of(store.metric, store.element, store.row(node)).distance(store.row(node));
            let (nearest, summary) = (located.standings[query].nearest, &located.encoded.summaries[query]);
            let pair =
                self.pair(located.code(query), nearest.kth_cell, Near { node, distance, nodes: 1.0 })?;
            let standing = Standing::new(cells, nearest, summary, distance.into());
            distance.is_finite().then_some(Edge { query: standing, pair, is_moved: false })
        };
        let mut edges: Vec<Edge> = sample.nodes.par_iter().enumerate().filter_map(edge).collect();
        edges.sort_by(|a, b| a.query.reach.total_cmp(&b.query.reach));
        edges.truncate((LONGEST * edges.len() as f64) as usize);
        edges
    }

    /// Edges from moving each query of `sample` towards one of its nearest neighbours.
    pub(super) fn moved(&self, sample: &Sample) -> Result<Vec<Edge>> {
        let store = self.ivf.store;
        let of_query = |(query, near): (usize, &Vec<Near>)| {
            let (mut from, mut to, mut values, mut nodes) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
            sample.queries.row(query).copy_to(&mut from);
            for (share, near) in MOVES.into_iter().zip(near.iter().take(3).cycle().skip(query % 3)) {
                store.row(near.node).copy_to(&mut to);
                let moved = towards(store.metric, &from, &to, share.sqrt());
                let is_turned = share == TURNED && store.metric != Metric::Ip;
                let [a, b] = [1, 2].map(|after| sample.queries.row((query + after) % sample.queries.len()));
                let turned = is_turned
                    .then(|| turn(&moved, &to, [a.as_floats(&mut Vec::new()), b.as_floats(&mut Vec::new())]));
                for moved in [moved].into_iter().chain(turned).filter(|moved| moved.iter().any(|&x| x != 0.0))
                {
                    values.extend(moved);
                    nodes.push(near.node);
                }
            }
            let queries = Vectors::new(values, store.dim)?;
            let distance = |(query, &node)| {
                ExactQuery::of(store.metric, store.element, queries.row(query)).distance(store.row(node))
            };
            let radii = Vec::from_iter(nodes.iter().enumerate().map(distance).map(f64::from));
            let located = Located::new(self.ivf.cells, &queries, &radii);
            let edge = |query: usize| {
                let near = Near { node: nodes[query], distance: radii[query] as f32, nodes: 1.0 };
                Some(Edge {
                    query: located.standings[query],
                    pair: self.pair(located.code(query), located.standings[query].nearest.kth_cell, near)?,
                    is_moved: true,
                })
            };
            Ok(Vec::from_iter((0..nodes.len()).filter(|&query| radii[query].is_finite()).filter_map(edge)))
        };
        Ok(sample
            .near
            .par_iter()
            .take(MOST_MOVED)
            .enumerate()
            .map(of_query)
            .collect::<Result<Vec<_>>>()?
            .concat())
    }
}

/// The point that is `left` of the way from `to` to `from`. Where only its direction counts, `from` first
/// gets the length of `to`.
fn towards(metric: Metric, from: &[f32], to: &[f32], left: f64) -> Vec<f32> {
    let length = |row: &[f32]| rangeann_core::kernels::squared_length(row).sqrt();
    let is_scaled = matches!(metric, Metric::Ip | Metric::Cosine) && length(from) > 0.0;
    let weight = left * if is_scaled { length(to) / length(from) } else { 1.0 };
    let mix = |(&from, &to): (&f32, &f32)| weight * f64::from(from) + (1.0 - left) * f64::from(to);
    from.iter().zip(to).map(|pair| (mix(pair) as f32).clamp(f32::MIN, f32::MAX)).collect()
}

/// The point that is as far from `centre` as `point` is, in the direction from `a` to `b`.
fn turn(point: &[f32], centre: &[f32], [a, b]: [&[f32]; 2]) -> Vec<f32> {
    let squared = |a: &[f32], b: &[f32]| {
        a.iter().zip(b).map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum::<f64>()
    };
    let scale = (squared(point, centre) / squared(a, b).max(f64::MIN_POSITIVE)).sqrt();
    let step = |(&x, (&a, &b)): (&f32, (&f32, &f32))| f64::from(x) + scale * (f64::from(b) - f64::from(a));
    centre.iter().zip(a.iter().zip(b)).map(|each| (step(each) as f32).clamp(f32::MIN, f32::MAX)).collect()
}
