//! Turns the points that passed the sketch filter into exact matches.

use rangeann_core::kernels::Hit;
use rangeann_core::{Neighbor, Row};

use crate::Index;
use crate::probe::Probe;
use crate::visited::Visited;

/// Candidates whose codes are loaded together.
const GROUP: usize = 32;

pub(crate) struct Verifier<'a> {
    index: &'a Index,
    probe: Probe<'a>,
    /// A node is in two cells, and may pass in both.
    marks: Visited,
    slots: Vec<u32>,
    candidates: Vec<u32>,
    keys: Vec<Neighbor>,
    /// Matching nodes, with their exact distances.
    pub(crate) matches: Vec<Neighbor>,
}

impl<'a> Verifier<'a> {
    pub(crate) fn new(index: &'a Index) -> Self {
        let (slots, candidates, keys, matches) = Default::default();
        Self {
            index,
            probe: index.probe(),
            marks: Visited::new(index.store.nodes()),
            slots,
            candidates,
            keys,
            matches,
        }
    }

    /// Fills `self.matches`, and returns the number of distances computed.
    #[inline]
    pub(crate) fn verify(&mut self, query: Row<'_>, radius: f64, hits: &[Hit]) -> u64 {
        self.matches.clear();
        if hits.is_empty() {
            return 0;
        }
        let nodes = &*self.index.cells.nodes;
        self.slots.clear();
        hits.iter().for_each(|hit| self.slots.extend(hit.points().map(|slot| nodes[slot])));
        self.candidates.clear();
        self.marks.mark(&self.slots, &mut self.candidates);
        self.marks.clear(self.candidates.iter().copied());

        let mut groups = self.candidates.chunks(GROUP).peekable();
        self.probe.prefetch(groups.peek().copied().unwrap_or_default());
        self.probe.set(query);
        let reach = self.probe.reach(radius);
        while let Some(group) = groups.next() {
            self.probe.prefetch(groups.peek().copied().unwrap_or_default());
            self.keys.clear();
            self.probe.estimate(group, &mut self.keys);
            self.probe.confirm_all(&self.keys, reach, &mut self.matches);
        }
        self.candidates.len() as u64 + self.probe.full_distances
    }
}
