//! Checks a batch that has been searched, and searches it again if it has lost too much.

use rangeann_core::{Result, Unit};

use super::audit::Audit;
use super::plan::{AIM, Counts, Plan};
use super::state::Search;
use super::table::{Group, REMOTE_ONE_IN};
use crate::ivf::{Batch, Manner, Width};
use crate::search::{Quiet, Tally};

/// The audit of queries like the base's rows costs one part in so many of their search. That of others may cost so many
/// times the search of an average query, for each query that has a match.
const AUDIT_ONE_IN: u64 = 16;
const AUDIT_TIMES: u64 = 4;

/// The table is trusted if at most one query in so many is remote, which is twice as many as among the base's rows, and
/// if it foretells the loss of a *narrow* search.
const MOST_REMOTE_ONE_IN: usize = REMOTE_ONE_IN / 6;

/// That search may lose so many times as much, which is enough to count. It takes queries that have a match until it may
/// lose so many of them, when twice that loss lies three standard deviations away, but at most one in so many.
const NARROW_TIMES: f64 = 8.0;
const NARROW_LOST: usize = 16;
const NARROW_ONE_IN: usize = 4;

/// An audit ends once the recall allows so many of its queries to be lost. It then passes only if none is, which a search
/// that loses all that is allowed does once in 20 times. It takes twice as many queries to choose a greater width.
const ENOUGH_ALLOWED: usize = 3;

/// A pass first tries one query in so many, and is given up if those cost too much.
pub(super) const PILOT_ONE_IN: usize = 8;

/// What the audit counted, and how many of its queries had a match.
pub(super) type Audited = ([Tally; 2], usize);

impl Search<'_> {
    /// Whether the batch has the pairs that calibration knows best. A filter may pass only the matches that are hardest to
    /// find. If twice as many queries match as of the base's rows, and a tenth more, they are copies that have been changed,
    /// perhaps in another way than those that calibration planted.
    fn is_foreseen(&self, plan: &Plan, counts: &[Counts]) -> bool {
        let usual = |(group, own): (usize, &Counts)| {
            (2.0 * plan.table.share_matched(Group(group)) + 0.1) * own.queries as f64
        };
        let are_copies = Counts::total(counts).matched as f64 > counts.iter().enumerate().map(usual).sum();
        !(are_copies || has_many_remote(counts) || self.batch.family.scope.has_filter())
    }

    /// Whether the filters of a narrow search for some queries lose no more of what was found than the table says that they would.
    fn bears_out(&self, plan: &Plan, quiet: &Quiet<'_>) -> Result<bool> {
        let loss = (AIM * NARROW_TIMES * (1.0 - self.options.recall)).min(0.25);
        let (found, mut matched) = (|query| self.answers.get(query), self.everyone());
        matched.retain(|&query| self.marker.matches(found(query)) > 0 && !self.group(query).is_outside());
        let step = NARROW_ONE_IN.max((matched.len() as f64 * loss) as usize / NARROW_LOST);
        let sample = Vec::from_iter(matched.into_iter().step_by(step));
        let (answers, mut tallies) =
            (self.beside(&sample, (&plan.losing(loss), Manner::Unchecked), quiet)?, [Tally::default(); 2]);
        for &query in &sample {
            let [matches, missed] =
                [self.marker.matches(found(query)), self.marker.unlisted(found(query), answers.get(query))];
            tallies[0].observe(matches as f64);
            tallies[0].lost += missed as f64;
            tallies[1].observe(1.0);
            tallies[1].lost += missed as f64 / matches as f64;
        }
        // A preset foretells the very loss and not a bound on it, so it gets half of the room between the aim and what is allowed.
        let has_presets = sample.iter().any(|&query| plan.has_preset_in(self.group(query)));
        let most = if has_presets { loss * AIM.midpoint(1.0) / AIM } else { loss };
        Ok(tallies.iter().all(|tally| tally.loss() <= most))
    }

    /// For each query, a number that its chance of being audited follows: the share of its group that has a match. It is more
    /// for one that has over twice the usual matches, since that weighs more in the average precision.
    fn rates(&self, counts: &[Counts], exact: &[u32]) -> Vec<f32> {
        let total = Counts::total(counts);
        let rate = |query: u32| {
            let (group, matches) =
                (counts[self.group(query).0], self.marker.matches(self.answers.get(query)));
            let weight = (matches * total.matched) as f32 / (2 * total.matches).max(1) as f32;
            weight.max((group.matched + 1) as f32 / (group.queries + 1) as f32)
        };
        let mut rates = Vec::from_iter(self.everyone().into_iter().map(rate));
        exact.iter().for_each(|&query| rates[query as usize] = 0.0);
        rates
    }

    /// Audits the queries that are not `exact`, and searches them again if they need it. Also gives how much wider that was.
    pub(super) fn audit(&mut self, plan: &Plan, exact: &[u32]) -> Result<(Audited, u16)> {
        let (options, everyone, quiet) = (self.options, self.everyone(), Quiet(self.batch.gather.progress));
        let (counts, count, allowed) =
            (self.by_group(plan, &everyone), everyone.len() as u64, 1.0 - options.recall);
        let matched = Counts::total(&counts).matched as u64;
        let gather = &self.batch.gather.beside(&quiet);
        let mut audit = Audit::new(Batch { gather, ..self.batch }, self.rates(&counts, exact), self.marker);

        // Most of the cost of a query that has many matches lies in checking them.
        let each =
            self.batch.family.cost_of_all_cells() + self.cost / matched.max(count / PILOT_ONE_IN as u64);
        let is_trusted = self.is_foreseen(plan, &counts) && self.bears_out(plan, &quiet)?;
        // Each query outside all zones would by itself have been answered in all cells.
        let budget = (AUDIT_TIMES * matched * (self.cost / count))
            .max(each * queries_in(&counts, Group::is_outside) as u64);
        let is_kept = |tallies: &[Tally; 2]| match is_trusted {
            true => tallies.iter().all(|tally| tally.loss() <= allowed),
            false => meets(tallies, AIM * allowed),
        };
        let (short, tallies) = loop {
            audit.grow(plan, (self.cost / AUDIT_ONE_IN) as f64 / each.max(1) as f64)?;
            let short = audit.short(&self.answers);
            let tallies = audit.tallies(&short, &self.answers);
            let has = |enough: usize| allowed * audit.matched() as f64 >= enough as f64;
            let is_done = match is_kept(&tallies) {
                true => is_trusted || has(ENOUGH_ALLOWED) || 2 * audit.cost >= budget,
                false => has(2 * ENOUGH_ALLOWED),
            };
            if is_done || audit.left() == 0 {
                break (short, tallies);
            }
        };
        let (mut more, mut tallies) = (0, tallies);
        if !is_kept(&tallies) {
            (more, tallies) = self.enough_for(&audit, plan, &short, &quiet)?;
            if !self.again(&audit, &plan.wider_by(more), exact)? {
                audit.draw_all(plan)?;
                tallies = audit.tallies(&[], &self.answers);
            }
        }
        let matched = audit.matched();
        self.batch.gather.count_that_of(gather);
        let gained =
            |&query: &u32| audit.truth.get(query).len().saturating_sub(self.answers.get(query).len());
        self.batch.gather.hold(audit.drawn.iter().map(gained).sum())?;
        self.answers.take(audit.truth, &audit.drawn);
        Ok(((tallies, matched), more))
    }

    /// The least amount by which all widths must grow for the audit's sample to lose no more than the aim.
    fn enough_for(
        &self,
        audit: &Audit<'_>,
        plan: &Plan,
        short: &[u32],
        quiet: &Quiet<'_>,
    ) -> Result<(u16, [Tally; 2])> {
        let aim = AIM * (1.0 - self.options.recall);
        // Each step is a fifth wider. The cost grows so steeply that the last trial is most of the work.
        for more in (1..=Width::UNIT.0).filter(|more| more % (Width::DOUBLING / 4) == 0) {
            let tallies =
                audit.tallies(short, &self.beside(short, (&plan.wider_by(more), Manner::Usual), quiet)?);
            if meets(&tallies, aim) {
                return Ok((more, tallies));
            }
        }
        Ok((Width::EXACT.0, Default::default()))
    }

    /// Searches the queries that are neither audited nor `exact` by a wider `plan`. Says whether that served them all, and
    /// cost less than looking in all cells.
    fn again(&mut self, audit: &Audit<'_>, plan: &Plan, exact: &[u32]) -> Result<bool> {
        let mut is_left = vec![true; self.groups.len()];
        audit.drawn.iter().chain(exact).for_each(|&query| is_left[query as usize] = false);
        let left = Vec::from_iter(self.everyone().into_iter().filter(|&query| is_left[query as usize]));
        self.start_again();
        self.batch.gather.progress.begin("searching more widely", left.len() as u64, Unit::Items);
        let (each, (pilot, rest)) =
            (audit.cost / audit.drawn.len().max(1) as u64, left.split_at(left.len() / PILOT_ONE_IN));
        Ok(self.left_by(plan, &left).next().is_none()
            && self.pass(pilot, plan, [0, each])?
            && self.pass(rest, plan, [0, each])?)
    }
}

/// Whether an audit that stands in for the table keeps the `aim`. Its queries get the table's correction by one, but a
/// sample that has lost nothing always keeps it.
fn meets([pooled, by_query]: &[Tally; 2], aim: f64) -> bool {
    pooled.loss() <= aim && by_query.queries_lost() <= (aim * (by_query.queries() + 1.0) - 1.0).max(0.0)
}

pub(super) fn has_many_remote(counts: &[Counts]) -> bool {
    MOST_REMOTE_ONE_IN * queries_in(counts, Group::is_remote) > Counts::total(counts).queries
}

fn queries_in(counts: &[Counts], is_wanted: fn(Group) -> bool) -> usize {
    (0..).map(Group).zip(counts).filter(|&(group, _)| is_wanted(group)).map(|(_, own)| own.queries).sum()
}
