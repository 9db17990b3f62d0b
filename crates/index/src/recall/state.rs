//! What the search of a batch has found so far, and the passes that add to it.

use std::sync::atomic::{AtomicU16, Ordering};

use rangeann_core::Result;

use super::audit::Marker;
use super::plan::{Counts, Plan};
use super::table::Group;
use crate::ivf::{Batch, Manner, Pass, Position};
use crate::search::{Answers, Quiet, SearchOptions};

pub(super) struct Search<'a> {
    pub(super) batch: Batch<'a>,
    pub(super) options: &'a SearchOptions,
    pub(super) marker: Marker,
    /// Of each query that has been searched.
    pub(super) groups: Vec<AtomicU16>,
    pub(super) answers: Answers,
    pub(super) cost: u64,
}

impl Search<'_> {
    pub(super) fn everyone(&self) -> Vec<u32> {
        (0..self.groups.len() as u32).collect()
    }

    pub(super) fn group(&self, query: u32) -> Group {
        Group(self.groups[query as usize].load(Ordering::Relaxed).into())
    }

    pub(super) fn start_again(&mut self) {
        self.answers = Answers::new(self.groups.len());
        self.batch.gather.hold_only(0);
    }

    pub(super) fn add(&self, counts: &mut Counts, query: u32) {
        let matches = self.marker.matches(self.answers.get(query));
        counts.queries += 1;
        counts.matched += usize::from(matches > 0);
        counts.matches += matches;
    }

    pub(super) fn total(&self) -> Counts {
        let mut total = Counts::default();
        (0..self.groups.len() as u32).for_each(|query| self.add(&mut total, query));
        total
    }

    pub(super) fn by_group(&self, plan: &Plan, queries: &[u32]) -> Vec<Counts> {
        let mut counts = vec![Counts::default(); plan.table.groups().len()];
        queries.iter().for_each(|&query| self.add(&mut counts[self.group(query).0], query));
        counts
    }

    /// Searches some `queries`, and says whether that cost at most `most_cost` for each.
    pub(super) fn pass(
        &mut self,
        queries: &[u32],
        plan: &Plan,
        [usual_cost, most_cost]: [u64; 2],
    ) -> Result<bool> {
        let limiter = |query: usize, position: &Position| {
            let group = plan.table.group_of(position);
            self.groups[query].store(group.0 as u16, Ordering::Relaxed);
            plan.limits_in(group, position)
        };
        let cost = self.batch.search(
            queries,
            Pass { limiter: &limiter, manner: Manner::Usual, most_cost, usual_cost },
            &mut self.answers,
        )?;
        self.cost += cost.unwrap_or(0);
        Ok(cost.is_some())
    }

    /// Those of `queries` that `plan` leaves to the exact scan.
    pub(super) fn left_by<'q>(&'q self, plan: &'q Plan, queries: &'q [u32]) -> impl Iterator<Item = u32> {
        queries.iter().copied().filter(|&query| plan.is_exact(self.group(query)))
    }

    /// Answers some `queries` once more, apart from the batch.
    pub(super) fn beside(
        &self,
        queries: &[u32],
        (plan, manner): (&Plan, Manner),
        quiet: &Quiet<'_>,
    ) -> Result<Answers> {
        let pass =
            Pass { limiter: &|_, query| plan.limits(query), manner, most_cost: u64::MAX, usual_cost: 0 };
        let (mut answers, gather) = (Answers::new(self.groups.len()), self.batch.gather.beside(quiet));
        let gather = &if manner == Manner::Unchecked { gather.unlimited() } else { gather };
        Batch { gather, ..self.batch }.search(queries, pass, &mut answers)?;
        self.batch.gather.count_that_of(gather);
        Ok(answers)
    }
}
