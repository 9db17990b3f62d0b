//! What one query asks of a store.

use rangeann_core::{Neighbor, Row};

#[derive(Clone, Copy)]
pub(crate) struct Ask<'a> {
    pub(crate) row: Row<'a>,
    /// The greatest exact distance that matches.
    pub(crate) radius: f64,
    /// Only the nearest so many nodes are needed, and one more, with their ties.
    pub(crate) limit: Option<usize>,
    /// Only the nodes before this one are needed. That gives a self-join each pair once.
    pub(crate) before: u32,
}

impl<'a> Ask<'a> {
    pub(crate) fn new(row: Row<'a>, radius: f64, limit: Option<usize>) -> Self {
        Self { row, radius, limit, before: u32::MAX }
    }

    /// Drops the `matches` that the limit makes needless, and shrinks the radius to hold the others.
    #[inline]
    pub(crate) fn tighten(&mut self, matches: &mut Vec<Neighbor>) {
        if let Some(limit) = self.limit.filter(|&limit| matches.len() > limit) {
            let last = matches.select_nth_unstable(limit).1.distance();
            matches.retain(|found| found.distance() <= last);
            self.radius = self.radius.min(last.next_up().into());
        }
    }
}
