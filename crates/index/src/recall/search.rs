//! The `auto` search of a batch.
//!
//! 1. A random part, the *pilot*, is searched so that each group keeps the recall by itself.
//! 2. The rest is searched with the loss [shared](Plan::fit) by where the pilot found its matches.
//! 3. The batch is [checked](super::check), and perhaps searched again more widely.

use std::sync::Arc;
use std::sync::atomic::AtomicU16;

use rangeann_core::exact::all_widened;
use rangeann_core::{RangeResults, Result};

use super::audit::Marker;
use super::check::{Audited, PILOT_ONE_IN, has_many_remote};
use super::plan::{Counts, Plan, Wanted};
use super::state::Search;
use super::table::Table;
use crate::ivf::{Batch, Family, LEAST_COST, Queries};
use crate::search::{Answers, Evidence, Gather, Outcome, Part, Request, SearchOptions, Technique, Tuning};

/// A smaller batch has no pilot and no audit, which would each be a handful of queries.
const LEAST_AUDITED: usize = 200;

/// The pilot has at most about so many queries.
const MOST_PILOT: usize = 4096;

/// A search that costs more than one part in so many of the exact scan is made exact. Queries unlike the base's rows may
/// in the end all have to be audited, so theirs may cost half as much, and the whole at most 1.25 times the exact scan.
const EXACT_PARTS: u64 = 2;

/// What the queries of a batch are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Whose {
    Others,
    /// Nodes of the segment, each of which finds itself.
    Own,
    /// Its nodes from this one on, each of which is searched for among those before it.
    NodesFrom(u32),
}

/// How to search a segment: by which table, and from which settings. Without a table the search is exact.
#[derive(Clone, Default)]
pub(crate) struct Start {
    pub(crate) table: Option<Arc<Table>>,
    /// What an earlier search ended with.
    pub(crate) given: Tuning,
}

impl Start {
    pub(crate) fn is_exact(&self) -> bool {
        self.table.is_none()
    }

    /// The plan for queries with these `radii` that no audit will check.
    pub(crate) fn lone_plan(
        &self,
        family: &Family<'_>,
        radii: &[f64],
        options: &SearchOptions,
    ) -> Option<Plan> {
        self.plan(family, radii, options, Some(&self.given).filter(|_| !options.is_narrowed()))
    }

    fn plan(
        &self,
        family: &Family<'_>,
        radii: &[f64],
        options: &SearchOptions,
        given: Option<&Tuning>,
    ) -> Option<Plan> {
        let wanted = match options.max_results {
            _ if options.is_narrowed() => Wanted::Some,
            None => Wanted::All,
            // Removed rows still have their ranks among the nodes.
            Some(k) if radii.iter().all(|&radius| radius == f64::INFINITY) => {
                Wanted::Nearest((k as f64 / family.share_unmasked()) as usize)
            }
            Some(_) => Wanted::Some,
        };
        self.table.as_ref().map(|table| Plan::new(table, options.recall, given, wanted))
    }

    /// `family` is the segment with its deltas, and `identity` what a calibration of it must have been made for.
    pub(crate) fn search(
        &self,
        (family, identity): (&Family<'_>, String),
        request: &Request<'_>,
        whose: Whose,
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Outcome)> {
        let Request { queries, radii, options } = request;
        let (count, radii) = (queries.len(), all_widened(*radii, queries.len()));
        let plan = match count >= LEAST_AUDITED {
            true => self.plan(family, &radii, options, None),
            false => self.lone_plan(family, &radii, options),
        };
        let first_node = if let Whose::NodesFrom(first) = whose { Some(first) } else { None };
        let depth = plan.as_ref().and_then(Plan::depth).or(options.max_results);
        let queries = &Queries::new(queries, radii, first_node).shrink(
            family,
            depth,
            &gather.beside(gather.progress),
        )?;
        let batch = Batch { family, queries, without: options.without, gather };
        let groups = Vec::from_iter((0..count).map(|_| AtomicU16::new(0)));
        let marker = Marker { certain: (whose == Whose::Own).into(), limit: options.max_results };
        let mut search = Search { batch, options, marker, groups, answers: Answers::new(count), cost: 0 };
        let searched = plan.map(|plan| search.approximately(plan)).transpose()?.flatten();
        if searched.is_none() {
            search.start_again();
            batch.search_exactly(&search.everyone(), &mut search.answers)?;
        }
        let Counts { matched, matches, .. } = search.total();
        let (audit, tuning) = searched.unzip();
        let evidence = Evidence::new(count, [matches, matched], audit);
        let results = search.answers.results(options.max_results);
        Ok((results, Outcome { part: Part { identity, tuning }, evidence }))
    }
}

impl Search<'_> {
    /// Nothing, if the exact scan is the better way for all of the queries.
    fn approximately(&mut self, mut plan: Plan) -> Result<Option<(Audited, Tuning)>> {
        let (options, count) = (self.options, self.groups.len());
        let is_audited = count >= LEAST_AUDITED;
        let (most_cost, everyone) = (self.batch.cost_of_exact(count) / EXACT_PARTS, self.everyone());
        if most_cost < LEAST_COST {
            return Ok(None);
        }
        let cautious = !plan.is_audited && !is_audited;
        plan.is_audited |= is_audited;

        // Multiples of the golden ratio are spread evenly and have no period.
        let below = u32::MAX / PILOT_ONE_IN.max(count / MOST_PILOT) as u32;
        let (pilot, rest): (Vec<u32>, Vec<u32>) =
            everyone.iter().partition(|&&query| !is_audited || query.wrapping_mul(0x9E37_79B9) <= below);
        if !self.pass(&pilot, &plan, [0, most_cost])? {
            return Ok(None);
        }
        let mut exact = Vec::from_iter(self.left_by(&plan, &pilot));
        if 2 * exact.len() > pilot.len() || count == 0 {
            return Ok(None);
        }
        let counts = self.by_group(&plan, &pilot);
        let is_unlike = is_audited && has_many_remote(&counts);
        if is_unlike && 2 * self.cost > most_cost * pilot.len() as u64 {
            return Ok(None);
        }
        if is_audited {
            let is_shared = !is_unlike && options.without != Some(Technique::RadiusThresholds);
            plan.fit(options.recall, (&counts, count), is_shared);
        }
        if !self.pass(&rest, &plan, [self.cost / pilot.len() as u64, most_cost])? {
            return Ok(None);
        }
        exact.extend(self.left_by(&plan, &rest));
        let (mut audited, mut more) = (Audited::default(), 0);
        if is_audited {
            (audited, more) = self.audit(&plan, &exact)?;
        }
        self.batch.search_exactly(&exact, &mut self.answers)?;
        Ok(Some((audited, Tuning { cautious, widened: more > 0, ..plan.wider_by(more).tuning() })))
    }
}
