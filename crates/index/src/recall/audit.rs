//! Answers a random sample of a batch in all cells, and counts what the search missed of it.
//!
//! A query is drawn with a chance p that follows its *rate*, which is higher where matches are likely. It then stands for 1 / p queries.

use rangeann_core::{Neighbor, Result};

use super::plan::Plan;
use crate::ivf::{Batch, Manner, Position};
use crate::search::{Answers, Tally};

/// Compares an answer with a better one.
#[derive(Clone, Copy)]
pub(super) struct Marker {
    /// Results that no query can miss: its own node, if it is one.
    pub(super) certain: usize,
    pub(super) limit: Option<usize>,
}

impl Marker {
    fn kept(self, answer: &[Neighbor]) -> usize {
        answer.len().min(self.limit.unwrap_or(usize::MAX))
    }

    pub(super) fn matches(self, answer: &[Neighbor]) -> usize {
        self.kept(answer).saturating_sub(self.certain)
    }

    /// The matches in `answer` that are not among the `candidates`.
    pub(super) fn unlisted(self, answer: &[Neighbor], candidates: &[Neighbor]) -> usize {
        let mut ids = Vec::from_iter(candidates.iter().map(|candidate| candidate.id()));
        ids.sort_unstable();
        answer[..self.kept(answer)].iter().filter(|found| ids.binary_search(&found.id()).is_err()).count()
    }

    /// The matches in `truth` that were not `found`.
    pub(super) fn missed(self, truth: &[Neighbor], found: &[Neighbor]) -> usize {
        // Under a limit both are sorted, and a further match has taken the place of each that was missed.
        let last = self.limit.and_then(|_| truth[..self.kept(truth)].last());
        self.kept(truth)
            .saturating_sub(last.map_or(found.len(), |last| found.partition_point(|own| own <= last)))
    }
}

pub(super) struct Audit<'a> {
    /// Its matches count against a budget of their own.
    batch: Batch<'a>,
    marker: Marker,
    /// For each query. It is 0 for those that are scanned exactly.
    rates: Vec<f32>,
    /// A query's chance is its rate times this.
    scale: f64,
    pub(super) drawn: Vec<u32>,
    pub(super) truth: Answers,
    pub(super) cost: u64,
}

/// Spread evenly from 0 to 1, and unrelated to the pilot's choice. These are the multiples of √2.
fn lot(query: u32) -> f64 {
    (f64::from(query.wrapping_add(1).wrapping_mul(0x6A09_E667)) + 1.0) / (f64::from(u32::MAX) + 1.0)
}

impl<'a> Audit<'a> {
    pub(super) fn new(batch: Batch<'a>, rates: Vec<f32>, marker: Marker) -> Self {
        let truth = Answers::new(rates.len());
        Self { batch, marker, rates, scale: 0.0, drawn: Vec::new(), truth, cost: 0 }
    }

    fn chance(&self, query: u32) -> f64 {
        (self.scale * f64::from(self.rates[query as usize])).min(1.0)
    }

    /// The queries that could be drawn and have not been.
    pub(super) fn left(&self) -> usize {
        self.rates.iter().filter(|&&rate| rate > 0.0).count() - self.drawn.len()
    }

    /// Draws about so many `more` queries, or as many again as it has if that is more.
    pub(super) fn grow(&mut self, plan: &Plan, more: f64) -> Result<()> {
        let sum: f64 = self.rates.iter().copied().map(f64::from).sum();
        self.grow_to(plan, self.scale + self.scale.max(more / sum))
    }

    pub(super) fn draw_all(&mut self, plan: &Plan) -> Result<()> {
        self.grow_to(plan, f64::MAX)
    }

    fn grow_to(&mut self, plan: &Plan, scale: f64) -> Result<()> {
        let is_new = |&query: &u32| {
            let rate = f64::from(self.rates[query as usize]);
            self.scale * rate < lot(query) && lot(query) <= scale * rate
        };
        let new = Vec::from_iter((0..self.rates.len() as u32).filter(is_new));
        let limiter = |_, query: &Position| {
            plan.setting(plan.table.group_of(query), query)
                .map(|(slopes, width)| query.limits_in_all_cells(&slopes, width))
        };
        self.cost +=
            self.batch.search_or_scan(&new, (Some(&limiter), Manner::InAllCells), &mut self.truth)?;
        self.scale = scale;
        self.drawn.extend(new);
        Ok(())
    }

    fn matches(&self, query: u32) -> usize {
        self.marker.matches(self.truth.get(query))
    }

    fn missed(&self, query: u32, answers: &Answers) -> usize {
        self.marker.missed(self.truth.get(query), answers.get(query))
    }

    /// The drawn queries of which `answers` lack a match.
    pub(super) fn short(&self, answers: &Answers) -> Vec<u32> {
        self.drawn.iter().copied().filter(|&query| self.missed(query, answers) > 0).collect()
    }

    /// What the batch loses by average precision and by query recall, if the `short` queries have these `answers` and no
    /// other drawn one lacks a match. A drawn query is itself answered in full, so its loss counts only for the others.
    pub(super) fn tallies(&self, short: &[u32], answers: &Answers) -> [Tally; 2] {
        let (mut tallies, weight) = ([Tally::default(); 2], |query| self.chance(query).recip());
        for &query in &self.drawn {
            let matches = self.matches(query) as f64;
            tallies[0].observe(weight(query) * matches);
            tallies[1].observe(weight(query) * matches.min(1.0));
        }
        for &query in short {
            let lost = (weight(query) - 1.0) * self.missed(query, answers) as f64;
            tallies[0].lost += lost;
            tallies[1].lost += lost / self.matches(query).max(1) as f64;
        }
        tallies
    }

    /// The drawn queries that have a match.
    pub(super) fn matched(&self) -> usize {
        self.drawn.iter().filter(|&&query| self.matches(query) > 0).count()
    }
}
