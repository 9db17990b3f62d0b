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
use super::plan::{Counts, Plan};
use super::state::Search;
use super::table::Table;
use crate::ivf::{Batch, Family, LEAST_COST, Queries, complete, shrink_all};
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

    /// The plan for queries with at most this `radius` that no audit will check.
    pub(crate) fn lone_plan(
        &self,
        family: &Family<'_>,
        radius: f64,
        options: &SearchOptions,
    ) -> Option<Plan> {
        self.plan(family, radius, options, Some(&self.given).filter(|_| !options.is_narrowed()))
    }

    fn plan(
        &self,
        family: &Family<'_>,
        radius: f64,
        options: &SearchOptions,
        given: Option<&Tuning>,
    ) -> Option<Plan> {
        let is_whole = !options.is_narrowed() && options.max_results.is_none();
        let whole = family.squared_radius(radius).filter(|_| is_whole);
        self.table.as_ref().map(|table| Plan::new(table, options.recall, given, whole))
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
        let radii = shrink_all(family, queries, all_widened(*radii, queries.len()), options.max_results);
        let first_node = if let Whose::NodesFrom(first) = whose { Some(first) } else { None };
        let batch = Batch {
            family,
            queries: &Queries::new(queries, &radii, first_node),
            without: options.without,
            gather,
        };
        let groups = Vec::from_iter(radii.iter().map(|_| AtomicU16::new(0)));
        let marker = Marker { certain: (whose == Whose::Own).into(), limit: options.max_results };
        let mut search =
            Search { batch, options, marker, groups, answers: Answers::new(radii.len()), cost: 0 };
        let searched = search.approximately(self, radii.iter().copied().fold(f64::MIN, f64::max))?;
        if searched.is_none() {
            search.start_again();
            batch.search_exactly(&search.everyone(), &mut search.answers)?;
        }
        let Counts { matched, matches, .. } = search.total();
        let (audit, tuning) = searched.unzip();
        let evidence = Evidence::new(radii.len(), [matches, matched], audit);
        let results =
            complete(family, request, &radii, search.answers.results(options.max_results), gather.progress)?;
        Ok((results, Outcome { part: Part { identity, tuning }, evidence }))
    }
}

impl Search<'_> {
    /// Nothing, if the exact scan is the better way for all of the queries. `radius` is their greatest.
    fn approximately(&mut self, start: &Start, radius: f64) -> Result<Option<(Audited, Tuning)>> {
        let (options, count) = (self.options, self.groups.len());
        let is_audited = count >= LEAST_AUDITED;
        let family = self.batch.family;
        let plan = if is_audited {
            start.plan(family, radius, options, None)
        } else {
            start.lone_plan(family, radius, options)
        };
        let Some(mut plan) = plan else { return Ok(None) };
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
        if !self.pass(&pilot, &plan, most_cost)? {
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
        if !self.pass(&rest, &plan, most_cost)? {
            return Ok(None);
        }
        exact.extend(self.left_by(&plan, &rest));
        let (mut audited, mut more) = (Audited::default(), 0);
        if is_audited {
            (audited, more) = self.audit(&plan, &exact)?;
        }
        self.batch.search_exactly(&exact, &mut self.answers)?;
        let widths = plan.wider_by(more).widths.iter().map(|width| width.0).collect();
        let widths = if cautious { Vec::new() } else { widths };
        Ok(Some((audited, Tuning { widths, ball: plan.ball, cautious, widened: more > 0 })))
    }
}
