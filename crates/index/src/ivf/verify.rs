//! Turns the points that passed the filter into exact matches.
//!
//! It goes query by query. Arithmetic bounds it, so tiles of a cell's candidates and queries are slower.

use rangeann_core::kernels::{BLOCK, Hit};
use rangeann_core::{Neighbor, Row};

use super::cells::Ivf;
use crate::search::Work;
use crate::store::{Probe, Visited};

/// Candidates whose codes are loaded together.
const GROUP: usize = 32;

pub(crate) struct Verifier<'a> {
    ivf: Ivf<'a>,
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
    pub(crate) fn new(ivf: Ivf<'a>, has_repeats: bool) -> Self {
        let (slots, candidates, keys, matches) = Default::default();
        Self {
            ivf,
            probe: Probe::new(ivf.store),
            marks: has_repeats.then(|| Visited::new(ivf.store.nodes())),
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
        let (blocks, mut count) = (self.ivf.cells.nodes.as_chunks::<BLOCK>().0, 0);
        for hit in hits {
            if self.slots.len() < count + BLOCK {
                self.slots.resize(2 * count + BLOCK, 0);
            }
            // Every lane is copied and only those that passed are kept, which takes no branch.
            let (out, mut kept) = (&mut self.slots[count..count + BLOCK], 0);
            for (lane, &node) in blocks[hit.block as usize].iter().enumerate() {
                out[kept % BLOCK] = node;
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
            let (slots, nodes) = (&self.slots[..count], self.ivf.store.nodes() as u32);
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
        let (store, codes, full) = (self.ivf.store, candidates.len(), self.probe.full_distances as usize);
        Work::new(codes + full, codes * store.code_stride() + full * store.dim * store.element.size())
    }
}
