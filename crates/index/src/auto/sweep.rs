//! Scans one level for a batch of queries.
//!
//! The queries are sorted by the parents that they visit. Each parent's panels are then read from
//! memory once, in order, and scored against several queries at a time in registers.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, Hit, Probes};
use rayon::prelude::*;

use super::cells::Level;

/// Items sorted into numbered buckets.
pub(crate) struct Buckets<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy + Default> Buckets<T> {
    /// A counting sort. `each` goes through the items with their buckets, and is called twice.
    #[inline]
    pub(crate) fn new<I: Iterator<Item = (usize, T)>>(buckets: usize, each: impl Fn() -> I) -> Self {
        let mut starts = vec![0u32; buckets + 2];
        each().for_each(|(bucket, _)| starts[bucket + 2] += 1);
        (2..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut items = vec![T::default(); starts[buckets + 1] as usize];
        each().for_each(|(bucket, item)| {
            items[starts[bucket + 1] as usize] = item;
            starts[bucket + 1] += 1;
        });
        Self { starts, items }
    }

    #[inline]
    pub(crate) fn get(&self, bucket: usize) -> &[T] {
        &self.items[self.starts[bucket] as usize..self.starts[bucket + 1] as usize]
    }
}

/// The hits of a sweep, in the pieces in which threads found them.
pub(crate) struct Hits {
    pieces: Vec<Vec<Hit>>,
    /// Slots scored, over all queries.
    pub(crate) scored: u64,
}

impl Hits {
    pub(crate) fn iter(&self) -> impl Iterator<Item = Hit> + '_ {
        self.pieces.iter().flatten().copied()
    }

    /// The queries that passed in each of `slots`.
    pub(crate) fn by_slot(&self, slots: usize) -> Buckets<u32> {
        Buckets::new(slots, || self.iter().flat_map(|hit| hit.points().map(move |slot| (slot, hit.query))))
    }
}

impl Level {
    /// Appends the hits of `queries` in `panels`, which count from the start of the level.
    #[inline]
    pub(crate) fn filter(
        &self,
        panels: Range<usize>,
        probes: Probes<'_>,
        queries: &[u32],
        hits: &mut Vec<Hit>,
    ) {
        let first = hits.len();
        kernels::active().filter_panels(self.lines(panels.clone()), probes, queries, hits);
        hits[first..].iter_mut().for_each(|hit| hit.panel += panels.start as u32);
    }

    /// Filters the panels that `visit` gives for each parent, against the queries that it gives.
    /// Nothing, if that makes more than `most_hits`.
    pub(crate) fn sweep<'q>(
        &self,
        probes: Probes<'_>,
        most_hits: usize,
        visit: impl Fn(usize) -> (Range<usize>, &'q [u32]) + Sync,
    ) -> Option<Hits> {
        let (parents, found) = (self.parents(), AtomicUsize::new(0));
        let piece = parents.div_ceil(16 * rayon::current_num_threads()).max(1);
        let sweep_piece = |first: usize| {
            let (mut hits, mut scored) = (Vec::new(), 0);
            let mut visits = (first..parents.min(first + piece))
                .map(&visit)
                .filter(|(_, queries)| !queries.is_empty())
                .peekable();
            while let Some((panels, queries)) = visits.next() {
                if let Some((panels, queries)) = visits.peek() {
                    self.prefetch(panels.clone());
                    queries.iter().take(8).for_each(|&query| {
                        kernels::prefetch(&probes.codes[query as usize * probes.width..][..probes.width])
                    });
                }
                let before = hits.len();
                scored += (panels.len() * kernels::PANEL * queries.len()) as u64;
                self.filter(panels, probes, queries, &mut hits);
                if hits.len() > before
                    && found.fetch_add(hits.len() - before, Ordering::Relaxed) + hits.len() - before
                        > most_hits
                {
                    return None;
                }
            }
            Some((hits, scored))
        };
        let pieces: Vec<_> = (0..parents)
            .into_par_iter()
            .step_by(piece)
            .with_max_len(1)
            .map(sweep_piece)
            .collect::<Option<_>>()?;
        Some(Hits {
            scored: pieces.iter().map(|piece| piece.1).sum(),
            pieces: pieces.into_iter().map(|piece| piece.0).collect(),
        })
    }

    /// Loads the start of some panels. The CPU sees that they are read in order and loads the rest.
    #[inline]
    pub(crate) fn prefetch(&self, panels: Range<usize>) {
        let lines = self.lines(panels);
        kernels::prefetch(&lines[..lines.len().min(16)]);
    }
}
