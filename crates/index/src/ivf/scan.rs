//! Scans the points for a batch of queries.
//!
//! The queries are sorted by the cells that they visit. Each cell's blocks are then read from
//! memory once, in order, and scored against several queries at a time in registers.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, BLOCK, Hit, Probes};
use rayon::prelude::*;

use super::buckets::Buckets;
use super::cells::Cells;
use super::level::Level;
use crate::search::Work;

/// The hits of a scan, in the shares in which threads found them.
pub(crate) struct Hits {
    shares: Vec<Vec<Hit>>,
    pub(crate) work: Work,
}

impl Hits {
    pub(crate) fn len(&self) -> usize {
        self.shares.iter().map(Vec::len).sum()
    }

    /// The slots that have passed.
    pub(crate) fn points(&self) -> u64 {
        self.shares.iter().flatten().map(|hit| u64::from(hit.lanes.count_ones())).sum()
    }

    /// The hits of each query, in a few parts that threads sort side by side.
    pub(crate) fn by_query(&self, queries: usize) -> Vec<Buckets<Hit>> {
        let sort = |shares: &[Vec<Hit>]| {
            Buckets::new(queries, || shares.iter().flatten().map(|&hit| (hit.query as usize, hit)))
        };
        let parts = rayon::current_num_threads().min(4);
        self.shares.par_chunks(self.shares.len().div_ceil(parts).max(1)).map(sort).collect()
    }
}

/// The blocks to filter in one parent, which count from the start of the level.
pub(crate) struct Visit {
    pub(crate) parent: usize,
    pub(crate) blocks: Range<usize>,
    /// Those of a visit that comes soon.
    pub(crate) upcoming: Range<usize>,
}

/// A way to find the slots that pass.
pub(crate) trait Filter: Sync {
    /// Starts loading what [`filter`](Self::filter) will read.
    fn prefetch(&self, blocks: Range<usize>, queries: &[u32]);

    /// Appends the hits of `queries`.
    fn filter(&self, visit: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work;

    /// Filters the blocks that `visit` gives for each of `parents`, against the queries that it gives.
    /// Nothing, if that makes more than `most_hits`.
    fn scan<'q>(
        &self,
        parents: usize,
        most_hits: usize,
        visit: impl Fn(usize) -> (Range<usize>, &'q [u32]) + Sync,
    ) -> Option<Hits> {
        let (found, share) =
            (AtomicUsize::new(0), parents.div_ceil(16 * rayon::current_num_threads()).max(1));
        let scan_share = |first: usize| {
            let (mut hits, mut work, end) = (Vec::new(), Work::default(), parents.min(first + share));
            let visits = (first..end).map(|parent| (parent, visit(parent)));
            let mut visits =
                visits.filter(|(_, (blocks, queries))| !queries.is_empty() && !blocks.is_empty()).peekable();
            while let Some((parent, (blocks, queries))) = visits.next() {
                let (_, (upcoming, next_queries)) = visits.peek().cloned().unwrap_or_default();
                self.prefetch(upcoming.clone(), next_queries);
                let before = hits.len();
                work = work + self.filter(Visit { parent, blocks, upcoming }, queries, &mut hits);
                let new = hits.len() - before;
                if new > 0 && found.fetch_add(new, Ordering::Relaxed) + new > most_hits {
                    return None;
                }
            }
            Some((hits, work))
        };
        let shares: Vec<_> = (0..parents)
            .into_par_iter()
            .step_by(share)
            .with_max_len(1)
            .map(scan_share)
            .collect::<Option<_>>()?;
        Some(Hits {
            work: shares.iter().fold(Work::default(), |work, share| work + share.1),
            shares: shares.into_iter().map(|share| share.0).collect(),
        })
    }
}

/// A filter of points that drops the spills in a cell's last block, so that no node passes twice.
pub(crate) struct WithoutSpills<'a, F>(pub(crate) &'a Cells, pub(crate) F);

impl<F: Filter> Filter for WithoutSpills<'_, F> {
    #[inline]
    fn prefetch(&self, blocks: Range<usize>, queries: &[u32]) {
        self.1.prefetch(blocks, queries);
    }

    #[inline]
    fn filter(&self, visit: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        let (first, end) = (hits.len(), self.0.own_slots(visit.parent).end);
        let work = self.1.filter(visit, queries, hits);
        for hit in &mut hits[first..] {
            hit.lanes &= (1 << end.saturating_sub(hit.block as usize * BLOCK).min(BLOCK)) - 1;
        }
        work
    }
}

/// The filter that scores the blocks of a level.
#[derive(Clone, Copy)]
pub(crate) struct ByPcaCodes<'a> {
    pub(crate) level: &'a Level,
    pub(crate) probes: Probes<'a>,
}

impl Filter for ByPcaCodes<'_> {
    /// Only the start of the blocks. The CPU sees that they are read in order and loads the rest.
    #[inline]
    fn prefetch(&self, blocks: Range<usize>, queries: &[u32]) {
        let lines = self.level.lines(blocks);
        kernels::prefetch(&lines[..lines.len().min(16)]);
        queries.iter().take(8).for_each(|&query| kernels::prefetch(self.probes.code(query)));
    }

    #[inline]
    fn filter(&self, Visit { blocks, .. }: Visit, queries: &[u32], hits: &mut Vec<Hit>) -> Work {
        let (first, lines) = (hits.len(), self.level.lines(blocks.clone()));
        kernels::active().filter_blocks(lines, self.probes, queries, hits);
        hits[first..].iter_mut().for_each(|hit| hit.block += blocks.start as u32);
        Work::new(blocks.len() * BLOCK * queries.len(), size_of_val(lines))
    }
}
