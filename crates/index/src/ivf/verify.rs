//! Turns the points that passed the filter into exact matches.
//!
//! It goes query by query. Arithmetic bounds it, so tiles of a cell's candidates and queries are slower.

use rangeann_core::Neighbor;
use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{BLOCK, Hit};

use super::cells::Ivf;
use super::family::Family;
use crate::search::{Found, Work};
use crate::store::{Ask, Lookup, Probe, Scope, Visited};

/// Candidates whose codes are loaded together.
const GROUP: usize = 32;

/// Up to this many candidates are sorted to drop their repeats.
const FEW: usize = 32;

#[derive(Clone, Copy, Default)]
pub(crate) struct Checking {
    /// Whether a node may pass in both of its cells.
    pub(super) has_repeats: bool,
    /// Every candidate is taken for a match at distance 0.
    pub(super) is_skipped: bool,
}

/// It serves one member of a family.
pub(crate) struct Verifier<'a> {
    ivf: Ivf<'a>,
    scope: Scope,
    probe: Probe<'a>,
    lookup: Lookup<'a>,
    checking: Checking,
    /// Made when a query first has many candidates, since it has a bit for every node.
    marks: Option<Visited>,
    slots: Vec<u32>,
    candidates: Vec<u32>,
    keys: Vec<Neighbor>,
    /// Matching nodes that are in the scope, with their exact distances.
    pub(crate) matches: Vec<Neighbor>,
}

impl<'a> Verifier<'a> {
    /// One for each member.
    pub(crate) fn each(family: &Family<'a>, checking: Checking) -> Vec<Self> {
        let new = |&ivf: &Ivf<'a>| {
            let (marks, slots, candidates, keys, matches) = Default::default();
            let (probe, scope) = (Probe::new(ivf.store), family.scope.clone());
            let lookup = Lookup::new(ivf.store);
            Self { ivf, scope, probe, lookup, checking, marks, slots, candidates, keys, matches }
        };
        family.members.iter().map(new).collect()
    }

    #[inline]
    pub(crate) fn add_to(&self, found: &mut Found) {
        found.add(self.ivf.store, &self.scope, &self.matches);
    }

    /// Fills `self.matches` from those that are `known`, and from hits among `slots`, each of which holds a node.
    #[inline]
    pub(crate) fn verify<'h>(
        &mut self,
        (ask, known): (Ask<'_>, &[Neighbor]),
        slots: &[u32],
        hits: impl Iterator<Item = &'h Hit>,
    ) -> Work {
        let (blocks, mut count) = (slots.as_chunks::<BLOCK>().0, 0);
        for hit in hits {
            if self.slots.len() < count + BLOCK {
                self.slots.resize(2 * count + BLOCK, 0);
            }
            if hit.lanes & hit.lanes.wrapping_sub(1) == 0 {
                self.slots[count] = blocks[hit.block as usize][hit.lanes.trailing_zeros() as usize % BLOCK];
                count += usize::from(hit.lanes != 0);
                continue;
            }
            // Every lane is copied and only those that passed are kept, which takes no branch.
            let (out, mut kept) = (&mut self.slots[count..count + BLOCK], 0);
            for (lane, &node) in blocks[hit.block as usize].iter().enumerate() {
                out[kept % BLOCK] = node;
                kept += (hit.lanes >> lane & 1) as usize;
            }
            count += kept;
        }
        let nodes = self.ivf.store.nodes();
        self.candidates.clear();
        if !known.is_empty() || (self.checking.has_repeats && count > FEW) {
            let marks = self.marks.get_or_insert_with(|| Visited::new(nodes));
            known.iter().for_each(|found| marks.insert(found.id()));
            marks.mark(&self.slots[..count], &mut self.candidates);
            marks.clear(self.candidates.iter().copied().chain(known.iter().map(|found| found.id())));
        } else if self.slots[..count].iter().fold(true, |sound, &node| sound & (node < nodes as u32)) {
            // Only a damaged file has a slot that passes and holds no node.
            self.candidates.extend_from_slice(&self.slots[..count]);
            if self.checking.has_repeats {
                self.candidates.sort_unstable();
                self.candidates.dedup();
            }
        }
        self.scope.keep_unmasked(self.ivf.store, &mut self.candidates, |node| node);
        self.check(ask, known)
    }

    /// Fills `self.matches` from the store's lookup.
    #[inline]
    pub(super) fn look_up(&mut self, ask: Ask<'_>) -> Work {
        Work::new(self.lookup.search(ask, &self.scope, &mut self.matches), 0)
    }

    /// Fills `self.matches` from `nodes`, which pass the mask.
    pub(crate) fn verify_listed(&mut self, ask: Ask<'_>, nodes: &[u32]) -> Work {
        nodes.clone_into(&mut self.candidates);
        self.check(ask, &[])
    }

    #[inline]
    fn check(&mut self, mut ask: Ask<'_>, known: &[Neighbor]) -> Work {
        let (store, candidates) = (self.ivf.store, &mut self.candidates);
        known.clone_into(&mut self.matches);
        ask.tighten(&mut self.matches);
        if ask.before < u32::MAX {
            candidates.retain(|&node| node < ask.before);
        }
        if candidates.is_empty() || self.checking.is_skipped {
            self.matches.extend(candidates.iter().map(|&node| Neighbor::new(0.0, node)));
            return Work::default();
        }
        if !self.probe.has_codes() {
            let exact = ExactQuery::of(store.metric, store.element, ask.row);
            let within = |&node: &u32| Some(Neighbor::new(exact.within(store.row(node), ask.radius)?, node));
            self.matches.extend(candidates.iter().filter_map(within));
            self.scope.keep_ring(store, ask.row, &mut self.matches);
            return Work::new(candidates.len(), candidates.len() * store.dim * store.element.size());
        }

        let (limit, mut groups) =
            (ask.limit.filter(|&limit| candidates.len() > limit), candidates.chunks(GROUP).peekable());
        self.probe.prefetch(groups.peek().copied().unwrap_or_default());
        self.probe.set(ask.row);
        let reach = self.probe.reach(ask.radius);
        self.keys.clear();
        while let Some(group) = groups.next() {
            self.probe.prefetch(groups.peek().copied().unwrap_or_default());
            self.probe.estimate(group, &mut self.keys);
            if limit.is_none() {
                self.probe.confirm_all(&self.keys, reach, &mut self.matches);
                self.keys.clear();
            }
        }
        // The nearest by their codes go first, and shrink the radius for the others.
        if let Some(limit) = limit {
            self.keys.select_nth_unstable(limit);
            let (nearest, others) = self.keys.split_at(limit + 1);
            self.probe.confirm_all(nearest, reach, &mut self.matches);
            self.scope.keep_ring(store, ask.row, &mut self.matches);
            ask.tighten(&mut self.matches);
            self.probe.confirm_all(others, self.probe.reach(ask.radius), &mut self.matches);
        }
        self.scope.keep_ring(store, ask.row, &mut self.matches);
        let (codes, full) = (candidates.len(), self.probe.full_distances as usize);
        Work::new(codes + full, codes * store.code_stride() + full * store.dim * store.element.size())
    }
}
