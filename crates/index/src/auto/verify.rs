//! Turns the points that passed the sketch filter into exact matches.

use rangeann_core::kernels::{Hit, PANEL};
use rangeann_core::{Neighbor, Row};

use crate::Index;
use crate::gather::Work;
use crate::probe::Probe;
use crate::visited::Visited;

/// Candidates whose codes are loaded together.
const GROUP: usize = 32;

pub(crate) struct Verifier<'a> {
    index: &'a Index,
    probe: Probe<'a>,
    /// Only if a node may pass in both of its cells.
    marks: Option<Visited>,
    slots: Vec<u32>,
    candidates: Vec<u32>,
    keys: Vec<Neighbor>,
    /// Matching nodes, with their exact distances.
    pub(crate) matches: Vec<Neighbor>,
}

impl<'a> Verifier<'a> {
    pub(crate) fn new(index: &'a Index, has_repeats: bool) -> Self {
        let (slots, candidates, keys, matches) = Default::default();
        Self {
            index,
            probe: index.probe(),
            marks: has_repeats.then(|| Visited::new(index.store.nodes())),
            slots,
            candidates,
            keys,
            matches,
        }
    }

    /// Fills `self.matches`.
    #[inline]
    pub(crate) fn verify<'h>(
        &mut self,
        query: Row<'_>,
        radius: f64,
        hits: impl Iterator<Item = &'h Hit>,
    ) -> Work {
        self.matches.clear();
        let (panels, mut count) = (self.index.cells.nodes.as_chunks::<PANEL>().0, 0);
        for hit in hits {
            if self.slots.len() < count + PANEL {
                self.slots.resize(2 * count + PANEL, 0);
            }
            // Every lane is copied and only those that passed are kept, which takes no branch.
            let (out, mut kept) = (&mut self.slots[count..count + PANEL], 0);
            for (lane, &node) in panels[hit.panel as usize].iter().enumerate() {
                out[kept % PANEL] = node;
                kept += (hit.lanes >> lane & 1) as usize;
            }
            count += kept;
        }
        let candidates = if let Some(marks) = &mut self.marks {
            self.candidates.clear();
            marks.mark(&self.slots[..count], &mut self.candidates);
            marks.clear(self.candidates.iter().copied());
            &self.candidates
        } else {
            // Only a damaged file has a slot that passes and holds no node.
            let (slots, nodes) = (&self.slots[..count], self.index.store.nodes() as u32);
            if slots.iter().fold(true, |sound, &node| sound & (node < nodes)) { slots } else { &[] }
        };
        if candidates.is_empty() {
            return Work::default();
        }

        let mut groups = candidates.chunks(GROUP).peekable();
        self.probe.prefetch(groups.peek().copied().unwrap_or_default());
        self.probe.set(query);
        let reach = self.probe.reach(radius);
        while let Some(group) = groups.next() {
            self.probe.prefetch(groups.peek().copied().unwrap_or_default());
            self.keys.clear();
            self.probe.estimate(group, &mut self.keys);
            self.probe.confirm_all(&self.keys, reach, &mut self.matches);
        }
        let (store, codes, full) = (&self.index.store, candidates.len(), self.probe.full_distances as usize);
        Work::new(codes + full, codes * store.code_stride() + full * store.dim * store.element.size())
    }
}
