//! The segments that one set of centroids serves, as one search sees them.
//!
//! A query is encoded and routed once, and then reads its cells in each of them.

use super::cells::{Cells, Ivf};
use crate::store::Scope;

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

    /// The share of them that had no part in training or calibration.
    pub(crate) fn share_added(&self) -> f64 {
        1.0 - self.rows[0].max(1) as f64 / self.unmasked().max(1) as f64
    }
}
