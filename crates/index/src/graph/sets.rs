//! The paper's sets B and V, kept so that a step of the beam search costs little.

use rangeann_core::{Neighbor, kernels};

use super::edges::Edges;
use crate::store::{Probe, Store, Visited};

/// Keeping a beam sorted costs its width at each step. A beam wider than this therefore visits several
/// nodes in a step, which keeps even one that spans the whole index from taking quadratic time.
const WIDE: usize = 2048;

/// Up to this width, a pass over the whole beam for each new node is quicker than sorting and merging.
const NARROW: usize = 256;

/// The state of a search. It is reused from query to query, so the loop allocates nothing once its
/// buffers have grown.
pub(crate) struct Beam<'a> {
    pub(crate) probe: Probe<'a>,
    width: usize,
    /// The paper's B: the nearest `width` nodes seen, nearest first.
    entries: Vec<Neighbor>,
    /// Every entry before this one is visited.
    cursor: usize,
    /// The paper's V, in the order of the visits.
    pub(crate) visited: Vec<Neighbor>,
    /// Every node whose key was computed, in that order.
    pub(crate) seen: Vec<Neighbor>,
    /// Nodes visited in each step. The paper's searches take one.
    pub(crate) stride: usize,
    /// The nodes of `seen` and `fresh`, and those of `visited`.
    marks: Visited,
    done: Visited,
    /// Nodes that are marked and being loaded, and have no key yet.
    fresh: Vec<u32>,
    admitted: Vec<Neighbor>,
}

impl<'a> Beam<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        let (probe, nodes) = (Probe::new(store), store.nodes());
        let (entries, visited, seen, fresh, admitted) = Default::default();
        Self {
            probe,
            width: 0,
            entries,
            cursor: 0,
            visited,
            seen,
            stride: 1,
            marks: Visited::new(nodes),
            done: Visited::new(nodes),
            fresh,
            admitted,
        }
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    /// The beam, nearest first.
    pub(crate) fn nearest(&self) -> impl Iterator<Item = Neighbor> + '_ {
        self.entries.iter().copied()
    }

    #[inline]
    pub(crate) fn has_visited(&self, node: u32) -> bool {
        self.done.has(node)
    }

    pub(crate) fn best(&self) -> Neighbor {
        self.entries[0]
    }

    /// Forgets the last search and puts `start` in a beam of `width`, for the query in `self.probe`.
    pub(crate) fn reset(&mut self, start: u32, width: usize) {
        self.forget(width);
        self.offer(&[start]);
    }

    /// Forgets the last search, and leaves an empty beam of `width`.
    pub(crate) fn forget(&mut self, width: usize) {
        self.marks.clear(self.seen.iter().map(|node| node.id()));
        self.done.clear(self.visited.iter().map(|node| node.id()));
        self.entries.clear();
        self.visited.clear();
        self.seen.clear();
        (self.width, self.cursor) = (width, 0);
    }

    /// Searches on as if the graph did not have `node`, unless the beam has met it already.
    pub(crate) fn hide(&mut self, node: u32) {
        self.marks.insert(node);
    }

    /// Undoes [`hide`](Self::hide), once the search is over.
    pub(crate) fn reveal(&mut self, node: u32) {
        self.marks.clear(self.seen.iter().map(|node| node.id()).chain([node]));
    }

    /// The place in the beam of the node that [`nearest_unvisited`](Self::nearest_unvisited) last gave.
    pub(crate) fn rank(&self) -> usize {
        self.cursor
    }

    /// Visits the nearest unvisited node of the beam, or a few of them in a build or a very wide beam.
    #[inline]
    pub(crate) fn visit_nearest(&mut self, graph: Edges<'_>) {
        for _ in 0..self.stride.max(self.width / WIDE) {
            let Some(next) = self.nearest_unvisited() else { break };
            self.cursor += 1;
            self.visit(graph, next);
        }
        // What is next now is likely still to be next after this step.
        let upcoming = self.entries[self.cursor..].iter().filter(|entry| !self.has_visited(entry.id()));
        upcoming.take(self.stride).for_each(|entry| graph.prefetch(entry.id()));
    }

    #[inline]
    pub(crate) fn nearest_unvisited(&mut self) -> Option<Neighbor> {
        self.cursor +=
            self.entries[self.cursor..].iter().take_while(|entry| self.has_visited(entry.id())).count();
        self.entries.get(self.cursor).copied()
    }

    /// Adds `node` to V, and requests its neighbours.
    #[inline]
    pub(crate) fn visit(&mut self, graph: Edges<'_>, node: Neighbor) {
        self.done.insert(node.id());
        self.visited.push(node);
        self.request(graph.row(node.id()));
    }

    /// Puts those of `nodes` that are new and near enough into the beam.
    pub(crate) fn offer(&mut self, nodes: &[u32]) {
        self.request(nodes);
        self.admit_requested();
    }

    /// Starts loading those of `nodes` that are new.
    #[inline]
    fn request(&mut self, nodes: &[u32]) {
        let first = self.fresh.len();
        self.marks.mark(nodes, &mut self.fresh);
        self.probe.prefetch_scattered(&self.fresh[first..]);
    }

    /// Computes the keys of the requested nodes, and appends them to `seen`.
    #[inline]
    pub(crate) fn evaluate(&mut self) {
        self.probe.estimate(&self.fresh, &mut self.seen);
        self.fresh.clear();
    }

    /// Merges the requested nodes into the beam, and trims it.
    #[inline]
    pub(crate) fn admit_requested(&mut self) {
        let first = self.seen.len();
        self.evaluate();
        let cutoff = self.entries.get(self.width - 1).copied().unwrap_or(Neighbor::FARTHEST);
        self.admitted.clear();
        self.admitted.extend_from_slice(&self.seen[first..]);
        let mut count = 0;
        for &node in &self.seen[first..] {
            self.admitted[count] = node;
            count += usize::from(node < cutoff);
        }
        let Some(&nearest) = self.admitted[..count].iter().min() else { return };
        self.cursor = self.entries[..self.cursor].partition_point(|&entry| entry < nearest);
        if self.width > NARROW {
            return self.merge(count);
        }
        self.entries.resize(self.width.min(self.entries.len() + count), Neighbor::FARTHEST);
        kernels::active().insert_sorted(&mut self.entries, &self.admitted[..count]);
    }

    /// Merges the first `count` of `admitted` from the back, so that each entry moves once.
    fn merge(&mut self, count: usize) {
        self.admitted[..count].sort_unstable();
        let mut end = self.entries.len();
        self.entries.resize(end + count, Neighbor::FARTHEST);
        for (before, &node) in self.admitted[..count].iter().enumerate().rev() {
            let place = self.entries[..end].partition_point(|&entry| entry < node);
            self.entries.copy_within(place..end, place + before + 1);
            self.entries[place + before] = node;
            end = place;
        }
        self.entries.truncate(self.width);
    }

    /// Refills a wider beam from every node seen. Searching on computes no distance twice.
    pub(crate) fn widen(&mut self, width: usize) {
        (self.width, self.cursor) = (width, 0);
        if self.seen.len() > width {
            self.seen.select_nth_unstable(width);
        }
        let count = width.min(self.seen.len());
        self.seen[..count].sort_unstable();
        self.entries.clear();
        self.entries.extend_from_slice(&self.seen[..count]);
    }
}
