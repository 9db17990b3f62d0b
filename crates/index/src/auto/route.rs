//! Takes a batch down the two levels of centres, and lists the queries that pass in each cell.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, Hit, PANEL, Probes, Scored};
use rayon::prelude::*;

use super::buckets::Buckets;
use super::cells::Cells;
use crate::gather::Work;

/// The visitors of each cell, with their scores against it.
pub(crate) struct Route {
    legs: Vec<Leg>,
    pub(crate) work: Work,
}

/// The visitors of the cells of one group.
struct Leg {
    cells: Range<usize>,
    queries: Buckets<u32>,
    scores: Vec<i32>,
}

impl Route {
    /// Routes `queries` by their probes for groups and for cells. Nothing, if they pass in more than `most` cells.
    pub(crate) fn find(
        Cells { groups, cells, .. }: &Cells,
        [for_groups, for_cells]: [Probes<'_>; 2],
        queries: &[u32],
        most: usize,
    ) -> Option<Self> {
        let (kernels, found) = (kernels::active(), AtomicUsize::new(0));
        let leg = |(visitors, scored): &mut (Vec<u32>, Vec<Scored>), group: usize, hits: &[Hit]| {
            let (panels, visitors) = (cells.span(group), in_lane(hits, group % PANEL, visitors));
            let (slots, lines) = (panels.start * PANEL..panels.end * PANEL, cells.lines(panels));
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
        let legs_of = |panel: usize| {
            let mut hits = Vec::new();
            kernels.filter_panels(groups.lines(panel..panel + 1), for_groups, queries, &mut hits);
            let each = (panel * PANEL..(panel + 1) * PANEL).into_par_iter();
            each.map_init(Default::default, move |scratch, group| leg(scratch, group, &hits))
        };
        let (legs, works): (Vec<Leg>, Vec<Work>) =
            groups.span(0).into_par_iter().with_max_len(1).flat_map(legs_of).collect::<Option<_>>()?;
        let above = Work::new(groups.slots() * queries.len(), size_of_val(groups.lines(groups.span(0))));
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
