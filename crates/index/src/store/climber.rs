//! The exact search of a store's [tree](super::tree).

use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{self, BLOCK, Hit};
use rangeann_core::{Metric, Neighbor};

use super::ask::Ask;
use super::scope::Scope;
use super::vectors::Store;

pub(crate) struct Climber<'a> {
    store: &'a Store,
    exact: ExactQuery,
    spare: Vec<f64>,
    /// The boxes that are still to be opened: how far each is, its level, and its number there.
    open: Vec<(f32, usize, usize)>,
}

impl<'a> Climber<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        Self {
            store,
            exact: ExactQuery::new(store.metric, store.element),
            spare: Vec::new(),
            open: Vec::new(),
        }
    }

    /// No match has a greater squared distance between points, if rounding has `moved` the query's point by so much. A match's
    /// own point has moved about as far. It also allows for the rounding of the sums.
    fn bound(&self, radius: f64, moved: f64) -> f32 {
        let length = match self.store.metric {
            Metric::Euclidean => radius,
            Metric::Cosine => (2.0 * radius).sqrt(),
            _ => radius.sqrt(),
        };
        ((length + 4.0 * moved).powi(2) * (1.0 + 16.0 * f64::from(f32::EPSILON))) as f32 + f32::MIN_POSITIVE
    }

    pub(super) fn search(&mut self, mut ask: Ask<'_>, scope: &Scope, matches: &mut Vec<Neighbor>) -> usize {
        let (store, tree, mut distances) = (self.store, self.store.tree(), 0);
        let (point, nodes) =
            (tree.frame.point(ask.row, &mut self.spare), store.nodes().min(ask.before as usize));
        let is_rounded = tree.frame.rounds([store.element, ask.row.element()]);
        let moved =
            if is_rounded { f64::from(f32::EPSILON) * kernels::squared_length(&point).sqrt() } else { 0.0 };
        let (mut bound, mut prune_at) = (self.bound(ask.radius, moved), ask.limit.unwrap_or(usize::MAX));
        self.exact.set(ask.row);
        self.open.push((0.0, tree.levels.len(), 0));
        kernels::active().vectorised(
            #[inline(always)]
            || {
                while let Some((gap, level, block)) = self.open.pop() {
                    if gap > bound {
                        continue;
                    }
                    let (gaps, first) = (tree.gaps((level, block), &point[..store.dim]), self.open.len());
                    let filled =
                        BLOCK.min(nodes.div_ceil(1 << (BLOCK.ilog2() as usize * level)) - block * BLOCK);
                    let near = (0..BLOCK).fold(0, |near, lane| near | u32::from(gaps[lane] <= bound) << lane);
                    distances += BLOCK;
                    for place in
                        (Hit { query: 0, block: block as u32, lanes: near & ((1 << filled) - 1) }).points()
                    {
                        if level > 0 {
                            self.open.push((gaps[place % BLOCK], level - 1, place));
                        } else if !scope.has_mask() || scope.rows_of(store, place as u32) > 0 {
                            let distance = self.exact.within(store.row(place as u32), ask.radius);
                            matches.extend(distance.map(|distance| Neighbor::new(distance, place as u32)));
                        }
                    }
                    let Some(limit) = ask.limit else { continue };
                    // The nearest box comes next, so that the radius shrinks early.
                    let nearest = (first..self.open.len()).min_by_key(|&at| self.open[at].0.to_bits());
                    let last = self.open.len().saturating_sub(1);
                    nearest.into_iter().for_each(|nearest| self.open.swap(nearest, last));
                    if matches.len() > prune_at {
                        scope.keep_ring(store, ask.row, matches);
                        ask.tighten(matches);
                        (bound, prune_at) = (self.bound(ask.radius, moved), limit.max(2 * matches.len()));
                    }
                }
            },
        );
        scope.keep_ring(store, ask.row, matches);
        distances
    }
}
