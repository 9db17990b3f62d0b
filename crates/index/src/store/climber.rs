//! The exact search of a store's [tree](super::tree).

use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::{Metric, Neighbor, Row};

use super::scope::Scope;
use super::tree::point_of;
use super::vectors::Store;

/// The working memory of one thread's searches of a store's tree.
pub(crate) struct Climber<'a> {
    store: &'a Store,
    exact: ExactQuery,
    spare: Vec<f32>,
    /// The boxes that are still to be opened: how far each is, its level, and its number there.
    open: Vec<(f32, usize, usize)>,
}

impl<'a> Climber<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        Self {
            store,
            exact: ExactQuery::new(store.metric, store.element),
            spare: Vec::new(),
            open: Vec::new(),
        }
    }

    /// No match has a greater squared distance between points. This allows for their rounding, and for that of the sums.
    fn bound(&self, radius: f64) -> f32 {
        let epsilon = f64::from(f32::EPSILON);
        let length = match self.store.metric {
            Metric::Euclidean => radius,
            Metric::Cosine => (2.0 * radius).sqrt() + 4.0 * epsilon,
            _ => radius.sqrt(),
        };
        (length * length * (1.0 + 16.0 * epsilon)) as f32 + f32::MIN_POSITIVE
    }

    /// Fills `matches` with the nodes in `scope` that are within `radius`. Under a `limit`, they hold the nearest so many
    /// and one more, with their ties. Gives the distances that it computed.
    pub(crate) fn search(
        &mut self,
        (query, mut radius): (Row<'_>, f64),
        (scope, limit): (&Scope, Option<usize>),
        matches: &mut Vec<Neighbor>,
    ) -> usize {
        let (store, tree, mut distances) = (self.store, self.store.tree(), 0);
        let (point, mut bound) = (point_of(store.metric, query, &mut self.spare), self.bound(radius));
        let mut prune_at = limit.unwrap_or(usize::MAX);
        self.exact.set(query);
        matches.clear();
        self.open.push((0.0, tree.levels.len(), 0));
        kernels::active().vectorised(
            #[inline(always)]
            || {
                while let Some((gap, level, block)) = self.open.pop() {
                    if gap > bound {
                        continue;
                    }
                    let (gaps, first) = (tree.gaps((level, block), &point[..store.dim]), self.open.len());
                    let filled = BLOCK.min(store.nodes().div_ceil(BLOCK.pow(level as u32)) - block * BLOCK);
                    let mut near = (0..BLOCK)
                        .fold(0, |near, lane| near | u32::from(gaps[lane] <= bound) << lane)
                        & ((1 << filled) - 1);
                    distances += BLOCK;
                    while near != 0 {
                        let (lane, place) =
                            (near.trailing_zeros() as usize, block * BLOCK + near.trailing_zeros() as usize);
                        near &= near - 1;
                        if level > 0 {
                            self.open.push((gaps[lane], level - 1, place));
                        } else if !scope.has_mask() || scope.rows_of(store, place as u32) > 0 {
                            let distance = self.exact.within(store.row(place as u32), radius);
                            matches.extend(distance.map(|distance| Neighbor::new(distance, place as u32)));
                        }
                    }
                    let Some(limit) = limit else { continue };
                    // The nearest box comes next, so that the radius shrinks early.
                    self.open[first..].sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
                    if matches.len() > prune_at {
                        scope.keep_ring(store, query, matches);
                        if matches.len() > limit {
                            let last = matches.select_nth_unstable(limit).1.distance();
                            matches.retain(|found| found.distance() <= last);
                            radius = radius.min(last.next_up().into());
                            bound = self.bound(radius);
                        }
                        prune_at = limit.max(2 * matches.len());
                    }
                }
            },
        );
        scope.keep_ring(store, query, matches);
        distances
    }
}
