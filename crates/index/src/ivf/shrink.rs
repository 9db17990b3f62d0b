//! Bounds the work of a search for only the nearest matches, by shrinking its radius beforehand.
//!
//! It checks the best points of the nearest cells. The search goes on from those matches, and does not check them again.

use rangeann_core::Neighbor;
use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::Summary;

use super::cells::Ivf;
use super::centroids::{Descent, EMPTY};
use super::cut::cut_for;
use super::family::Family;
use super::geometry::is_a_length;
use super::verify::{Checking, Verifier};
use super::width::Position;
use crate::store::Ask;

/// Slots looked at for each match that is wanted, and at least.
const SLOTS_PER_MATCH: usize = 16;
const LEAST_SLOTS: usize = 512;

/// Looking at a slot is so many times as quick as an exact distance, since a block's 16 slots are scored as one.
const SLOTS_PER_DISTANCE: f64 = 16.0;

/// What shrinking has learnt about one query.
#[derive(Clone, Default)]
pub(super) struct Shrunk {
    /// For each member, matches with their exact distances. It is empty if the radius stayed as it was.
    known: Vec<Vec<Neighbor>>,
    /// Rows near the query were removed far more than others, so its nearest may be further than calibration expects.
    is_in_gap: bool,
}

impl Shrunk {
    /// That of a query with no limit.
    pub(super) const NOT: &Self = &Self { known: Vec::new(), is_in_gap: false };

    #[inline]
    pub(super) fn known(&self, member: usize) -> &[Neighbor] {
        self.known.get(member).map_or(&[], Vec::as_slice)
    }

    pub(super) fn count(&self) -> usize {
        self.known.iter().map(Vec::len).sum()
    }

    #[inline]
    pub(super) fn judge(&self, position: &Position) -> Position {
        if self.is_in_gap { position.outside() } else { *position }
    }
}

pub(super) struct Shrinker<'a> {
    family: Family<'a>,
    verifiers: Vec<Verifier<'a>>,
    descent: Descent,
    /// The cells that are nearest to the query.
    cells: Vec<usize>,
    /// Those of the own nodes of all these cells, and of the blocks of one.
    scores: Vec<i32>,
    of_cell: Vec<i32>,
    places: Vec<u32>,
    ranked: Vec<Neighbor>,
    nodes: Vec<u32>,
}

impl<'a> Shrinker<'a> {
    pub(super) fn new(family: &Family<'a>) -> Self {
        let (descent, cells, scores, of_cell, places, ranked, nodes) = Default::default();
        let verifiers = Verifier::each(family, Checking::default());
        Self { family: family.clone(), verifiers, descent, cells, scores, of_cell, places, ranked, nodes }
    }

    /// A radius, at most that of `ask`, that still holds one node of the scope more than its limit.
    pub(super) fn shrink(&mut self, mut ask: Ask<'_>, code: &[i8], summary: &Summary) -> (f64, Shrunk) {
        let depth = ask.limit.unwrap_or(usize::MAX);
        let (cells, rows, share) =
            (self.family.cells(), self.family.unmasked(), self.family.share_unmasked());
        let slots = depth.saturating_mul(SLOTS_PER_MATCH).max(LEAST_SLOTS) as f64 / share;
        if depth >= rows || (self.family.scope.has_mask() && slots > SLOTS_PER_DISTANCE * rows as f64) {
            return (ask.radius, Shrunk::default());
        }
        let threshold = cells.pca.threshold(summary, ask.radius, cells.error);
        let (mut slots, mut best) = (slots as usize, 2 * depth + 2);
        loop {
            self.list_cells(code, slots);
            let mut has_more = false;
            for member in 0..self.verifiers.len() {
                has_more |= self.choose(member, code, threshold, best);
                self.verifiers[member].verify_listed(ask, &self.nodes);
            }
            self.ranked.clear();
            self.ranked.extend(self.verifiers.iter().flat_map(|verifier| &verifier.matches));
            if self.ranked.len() > depth {
                ask.tighten(&mut self.ranked);
                let last = self.ranked.iter().max().map_or(0.0, |last| last.distance());
                let is_held = |found: &Neighbor| found.distance() <= last;
                let held =
                    |verifier: &Verifier<'_>| verifier.matches.iter().copied().filter(is_held).collect();
                let is_in_gap = self.is_in_gap(2 * depth);
                return (ask.radius, Shrunk { known: self.verifiers.iter().map(held).collect(), is_in_gap });
            }
            // The best may all lie inside a ring.
            if !has_more || !self.family.scope.is_ring() {
                return (ask.radius, Shrunk::default());
            }
            (slots, best) = (slots.max(8 * best), 4 * best);
        }
    }

    /// Whether the nearest cells, as far as they hold so many `nodes`, have kept under half of the usual share of those.
    fn is_in_gap(&self, nodes: usize) -> bool {
        let (Family { members, scope, .. }, mut held, mut kept) = (&self.family, 0, 0);
        if !scope.has_mask() || scope.has_filter() {
            return false;
        }
        for &cell in &self.cells {
            for &ivf in members {
                held += ivf.own_nodes(cell).len();
                kept +=
                    ivf.own_nodes(cell).iter().filter(|&&node| scope.rows_of(ivf.store, node) > 0).count();
            }
            if held >= nodes {
                break;
            }
        }
        2.0 * (kept as f64) < self.family.share_unmasked() * held as f64
    }

    /// Lists the nearest cells, until their own points fill so many `slots`.
    fn list_cells(&mut self, code: &[i8], mut slots: usize) {
        let (centroids, kernels) = (&self.family.cells().centroids, kernels::active());
        self.cells.clear();
        centroids.descend(code, &mut self.descent);
        while slots > 0 {
            let place = kernels.best(&self.descent.cells);
            if self.descent.cells.get(place).is_some_and(|&score| score >= EMPTY) {
                let cell = self.descent.cell_at(place) as usize;
                self.descent.cells[place] = i32::MIN;
                self.cells.push(cell);
                slots = slots
                    .saturating_sub(self.family.members.iter().map(|ivf| ivf.cells.own[cell] as usize).sum());
            } else if !centroids.try_more(code, &mut self.descent) {
                return;
            }
        }
    }

    /// Lists the `best` own nodes of a member in those cells, or all if PCA codes cannot rank them. They reach the
    /// `threshold` and pass the mask. Says whether more than `best` do.
    fn choose(&mut self, member: usize, code: &[i8], threshold: i32, best: usize) -> bool {
        let (ivf @ Ivf { store, cells }, scope) = (self.family.members[member], &self.family.scope);
        let is_ranked = cells.has_point_codes() && is_a_length(store.metric);
        let Self { scores, of_cell, nodes, places, .. } = self;
        scores.clear();
        nodes.clear();
        for &cell in &self.cells {
            let own = ivf.own_nodes(cell);
            nodes.extend_from_slice(own);
            if is_ranked {
                cells.points.score(cells.span(cell, true), code, of_cell);
                of_cell.resize(own.len(), i32::MIN);
                scores.append(of_cell);
            }
        }
        if !is_ranked {
            scope.keep_unmasked(store, nodes, |node| node);
            return nodes.len() > best;
        }
        if scope.has_mask() {
            let masked = scores.iter_mut().zip(&*nodes).filter(|(_, node)| scope.rows_of(store, **node) == 0);
            masked.for_each(|(score, _)| *score = i32::MIN);
        }
        scores.resize(scores.len().next_multiple_of(BLOCK), i32::MIN);
        let greatest = scores.iter().copied().max().unwrap_or(EMPTY);
        let cut = cut_for(scores, best.try_into().unwrap_or(u32::MAX), [threshold.max(EMPTY), greatest]);
        places.clear();
        kernels::active().at_least(scores, cut, places);
        let has_more = cut > threshold.max(EMPTY);
        places.iter_mut().for_each(|place| *place = nodes[*place as usize]);
        std::mem::swap(places, nodes);
        has_more
    }
}

impl<'a> Ivf<'a> {
    /// A cell of a damaged file may have an own slot that holds no node, and then counts as empty.
    fn own_nodes(self, cell: usize) -> &'a [u32] {
        let (nodes, end) = (self.cells.nodes.get(self.cells.own_slots(cell)), self.store.nodes() as u32);
        nodes.filter(|nodes| nodes.iter().fold(true, |sound, &node| sound & (node < end))).unwrap_or_default()
    }
}
