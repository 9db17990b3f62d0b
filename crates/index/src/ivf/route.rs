//! Takes a batch down the two levels of centroids, and lists the queries that pass in each cell.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, BLOCK, Hit, Probes, Scored};
use rayon::prelude::*;

use super::buckets::Buckets;
use super::cells::Cells;
use crate::search::Work;

/// The visitors of each cell, with their scores against it.
pub(crate) struct Route {
    legs: Vec<Leg>,
    pub(crate) work: Work,
}

/// The visitors of the cells of one coarse cell.
struct Leg {
    cells: Range<usize>,
    queries: Buckets<u32>,
    scores: Vec<i32>,
}

impl Route {
    /// Routes `queries` by their probes for each level. Nothing, if they pass in more than `most` cells.
    pub(crate) fn find(
        Cells { coarse, cells, .. }: &Cells,
        [for_coarse, for_cells]: [Probes<'_>; 2],
        queries: &[u32],
        most: usize,
    ) -> Option<Self> {
        let (kernels, found) = (kernels::active(), AtomicUsize::new(0));
        let leg = |(visitors, scored): &mut (Vec<u32>, Vec<Scored>), coarse_cell: usize, hits: &[Hit]| {
            let (blocks, visitors) = (cells.span(coarse_cell), in_lane(hits, coarse_cell % BLOCK, visitors));
            let (slots, lines) = (blocks.start * BLOCK..blocks.end * BLOCK, cells.lines(blocks));
            scored.clear();
            kernels.list_scores(lines, for_cells, visitors, scored);
            if found.fetch_add(scored.len(), Ordering::Relaxed) + scored.len() > most {
                return None;
            }
            let work = Work::new(slots.len() * visitors.len(), visitors.len().min(1) * size_of_val(lines));
            let each = || scored.iter().map(|found| (found.point as usize, (found.query, found.score)));
            let (queries, scores) = Buckets::new(slots.len(), each).unzip();
            Some((Leg { cells: slots, queries, scores }, work))
        };
        let legs_of = |block: usize| {
            let mut hits = Vec::new();
            kernels.filter_blocks(coarse.lines(block..block + 1), for_coarse, queries, &mut hits);
            let each = (block * BLOCK..(block + 1) * BLOCK).into_par_iter();
            each.map_init(Default::default, move |scratch, coarse_cell| leg(scratch, coarse_cell, &hits))
        };
        let (legs, works): (Vec<Leg>, Vec<Work>) =
            coarse.span(0).into_par_iter().with_max_len(1).flat_map(legs_of).collect::<Option<_>>()?;
        let above = Work::new(coarse.slots() * queries.len(), size_of_val(coarse.lines(coarse.span(0))));
        Some(Self { legs, work: works.into_iter().fold(above, |all, work| all + work) })
    }

    /// The queries that passed in `cell`, and their scores there.
    #[inline]
    pub(crate) fn visitors(&self, cell: usize) -> (&[u32], &[i32]) {
        match self.legs.get(self.legs.partition_point(|leg| leg.cells.end <= cell)) {
            Some(Leg { cells, queries, scores }) if cells.contains(&cell) => {
                (queries.get(cell - cells.start), &scores[queries.span(cell - cells.start)])
            }
            _ => (&[], &[]),
        }
    }
}

/// The queries of those `hits` that have `lane`. Each is written and only some are kept, which takes no branch.
fn in_lane<'a>(hits: &[Hit], lane: usize, queries: &'a mut Vec<u32>) -> &'a [u32] {
    queries.resize(hits.len(), 0);
    let mut kept = 0;
    for hit in hits {
        queries[kept] = hit.query;
        kept += (hit.lanes >> lane & 1) as usize;
    }
    &queries[..kept]
}
