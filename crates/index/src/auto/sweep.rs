//! Scans one level for a batch of queries.
//!
//! The queries are sorted by the parents that they visit. Each parent's panels are then read from
//! memory once, in order, and scored against several queries at a time in registers.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, Hit, PANEL, Probes};
use rayon::prelude::*;

use super::cells::{Cells, Level};
use crate::gather::Work;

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
    /// The panels that each piece covers, in order, and its hits.
    pieces: Vec<(Range<usize>, Vec<Hit>)>,
    pub(crate) work: Work,
}

impl Hits {
    pub(crate) fn iter(&self) -> impl Iterator<Item = Hit> + '_ {
        self.pieces.iter().flat_map(|(_, hits)| hits).copied()
    }

    /// The hits of each query, in a few parts that threads sort side by side.
    pub(crate) fn by_query(&self, queries: usize) -> Vec<Buckets<Hit>> {
        let sort = |pieces: &[(Range<usize>, Vec<Hit>)]| {
            Buckets::new(queries, || {
                pieces.iter().flat_map(|(_, hits)| hits).map(|&hit| (hit.query as usize, hit))
            })
        };
        let parts = rayon::current_num_threads().min(4);
        self.pieces.par_chunks(self.pieces.len().div_ceil(parts).max(1)).map(sort).collect()
    }

    pub(crate) fn by_slot(&self) -> Visitors {
        let sort = |(panels, hits): &(Range<usize>, Vec<Hit>)| {
            let first = panels.start * PANEL;
            let each = || hits.iter().flat_map(|hit| hit.points().map(move |slot| (slot - first, hit.query)));
            (first..panels.end * PANEL, Buckets::new(panels.len() * PANEL, each))
        };
        Visitors(self.pieces.par_iter().with_max_len(1).map(sort).collect())
    }
}

/// The queries that passed in each slot of a level.
pub(crate) struct Visitors(Vec<(Range<usize>, Buckets<u32>)>);

impl Visitors {
    #[inline]
    pub(crate) fn get(&self, slot: usize) -> &[u32] {
        match self.0.get(self.0.partition_point(|(slots, _)| slots.end <= slot)) {
            Some((slots, queries)) if slots.contains(&slot) => queries.get(slot - slots.start),
            _ => &[],
        }
    }
}

/// The panels to filter in one parent, which count from the start of the level.
pub(crate) struct Visit {
    pub(crate) parent: usize,
    pub(crate) panels: Range<usize>,
    /// Those of a visit that comes soon.
    pub(crate) upcoming: Range<usize>,
}

/// A way to find the slots that pass.
pub(crate) trait Filter: Sync {
    /// Starts loading what [`filter`](Self::filter) will read.
    fn prefetch(&self, panels: Range<usize>, queries: &[u32]);

    /// Appends the hits of `queries`.
    fn filter(&self, visit: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work;

    /// Filters the panels that `visit` gives for each of `parents`, against the queries that it gives.
    /// The panels must come in order. Nothing, if that makes more than `most_hits`.
    fn sweep<'q>(
        &self,
        parents: usize,
        most_hits: usize,
        visit: impl Fn(usize) -> (Range<usize>, &'q [u32]) + Sync,
    ) -> Option<Hits> {
        let (found, piece) =
            (AtomicUsize::new(0), parents.div_ceil(16 * rayon::current_num_threads()).max(1));
        let sweep_piece = |first: usize| {
            let (mut hits, mut work, end) = (Vec::new(), Work::default(), parents.min(first + piece));
            let visits = (first..end).map(|parent| (parent, visit(parent)));
            let mut visits = visits.filter(|(_, (_, queries))| !queries.is_empty()).peekable();
            while let Some((parent, (panels, queries))) = visits.next() {
                let (_, (upcoming, next_queries)) = visits.peek().cloned().unwrap_or_default();
                self.prefetch(upcoming.clone(), next_queries);
                let before = hits.len();
                work = work + self.filter(Visit { parent, panels, upcoming }, queries, &mut hits);
                let new = hits.len() - before;
                if new > 0 && found.fetch_add(new, Ordering::Relaxed) + new > most_hits {
                    return None;
                }
            }
            Some(((visit(first).0.start..visit(end - 1).0.end, hits), work))
        };
        let pieces: Vec<_> = (0..parents)
            .into_par_iter()
            .step_by(piece)
            .with_max_len(1)
            .map(sweep_piece)
            .collect::<Option<_>>()?;
        Some(Hits {
            work: pieces.iter().fold(Work::default(), |work, piece| work + piece.1),
            pieces: pieces.into_iter().map(|piece| piece.0).collect(),
        })
    }
}

/// A filter of points that drops the second copies in a cell's last panel, so that no node passes twice.
pub(crate) struct OwnOnly<'a, F>(pub(crate) &'a Cells, pub(crate) F);

impl<F: Filter> Filter for OwnOnly<'_, F> {
    #[inline]
    fn prefetch(&self, panels: Range<usize>, queries: &[u32]) {
        self.1.prefetch(panels, queries);
    }

    #[inline]
    fn filter(&self, visit: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        let (first, end) = (hits.len(), self.0.own_slots(visit.parent).end);
        let work = self.1.filter(visit, queries, hits);
        for hit in &mut hits[first..] {
            hit.lanes &= (1 << end.saturating_sub(hit.panel as usize * PANEL).min(PANEL)) - 1;
        }
        work
    }
}

/// The filter that scores the panels of a level.
#[derive(Clone, Copy)]
pub(crate) struct BySketches<'a> {
    pub(crate) level: &'a Level,
    pub(crate) probes: Probes<'a>,
}

impl Filter for BySketches<'_> {
    /// Only the start of the panels. The CPU sees that they are read in order and loads the rest.
    #[inline]
    fn prefetch(&self, panels: Range<usize>, queries: &[u32]) {
        let lines = self.level.lines(panels);
        kernels::prefetch(&lines[..lines.len().min(16)]);
        queries.iter().take(8).for_each(|&query| kernels::prefetch(self.probes.code(query)));
    }

    #[inline]
    fn filter(&self, Visit { panels, .. }: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        let (first, lines) = (hits.len(), self.level.lines(panels.clone()));
        kernels::active().filter_panels(lines, self.probes, queries, hits);
        hits[first..].iter_mut().for_each(|hit| hit.panel += panels.start as u32);
        Work::new(panels.len() * PANEL * queries.len(), size_of_val(lines))
    }
}
