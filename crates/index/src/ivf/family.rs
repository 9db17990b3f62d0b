//! The segments that one set of centroids serves, as one search sees them.
//!
//! A query is encoded and routed once, and then reads its cells in each of them.

use rangeann_core::Result;

use super::cells::{Cells, Ivf};
use crate::store::Scope;

/// A search of the graph takes about as long as scanning so many listed rows for each place in its beam.
const ROWS_PER_BEAM: usize = 32;

#[derive(Clone)]
pub(crate) struct Family<'a> {
    /// The segment that was trained, and then its deltas.
    pub(crate) members: Vec<Ivf<'a>>,
    pub(crate) scope: Scope,
    /// For each member, its rows that pass the mask.
    pub(crate) rows: Vec<usize>,
}

impl<'a> Family<'a> {
    /// All of one segment.
    pub(crate) fn of(ivf: Ivf<'a>) -> Self {
        Self { members: vec![ivf], scope: Scope::default(), rows: vec![ivf.store.ids.len()] }
    }

    #[inline]
    pub(crate) fn trained(&self) -> Ivf<'a> {
        self.members[0]
    }

    /// Those that route a query.
    #[inline]
    pub(crate) fn cells(&self) -> &'a Cells {
        self.members[0].cells
    }

    pub(crate) fn nodes(&self) -> usize {
        self.members.iter().map(|member| member.store.nodes()).sum()
    }

    /// The rows that pass the mask.
    pub(crate) fn unmasked(&self) -> usize {
        self.rows.iter().sum()
    }

    /// Their share of the rows that are stored.
    pub(crate) fn share_unmasked(&self) -> f64 {
        self.unmasked() as f64
            / self.members.iter().map(|member| member.store.ids.len()).sum::<usize>() as f64
    }

    /// Whether a filter leaves so few rows that scanning them takes less than a search of the graph with this `beam`.
    pub(crate) fn is_too_few_to_walk(&self, beam: usize) -> bool {
        self.scope.has_filter() && self.unmasked() <= ROWS_PER_BEAM * beam && self.share_unmasked() < 0.5
    }

    /// Whether its cells can tell beforehand how far the nearest matches are. A lookup finds that out as it goes.
    pub(super) fn can_shrink(&self) -> bool {
        !self.cells().kind.is_blank && !self.trained().store.has_lookup()
    }

    /// For each member, its nodes that have a row which passes the mask.
    pub(super) fn list(&self) -> Vec<Vec<u32>> {
        let list = |Ivf { store, .. }: &Ivf<'_>| {
            if !self.scope.has_mask() {
                return Vec::from_iter(0..store.nodes() as u32);
            }
            let mut nodes =
                Vec::from_iter(self.scope.among(store.span.clone()).filter_map(|id| store.node_of(id)));
            nodes.sort_unstable();
            nodes.dedup();
            nodes
        };
        self.members.iter().map(list).collect()
    }

    /// Makes the 8-bit codes that a search of the [listed](Self::list) nodes reads. Rows that suit a lookup are too short to gain from them.
    pub(crate) fn prepare_to_list(&self) -> Result<()> {
        self.members
            .iter()
            .filter(|member| !member.store.has_lookup())
            .try_for_each(|member| member.store.make_codes(None))
    }
}
