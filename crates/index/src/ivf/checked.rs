//! Searches a part of the queries at a time, checks what was found, and searches again more widely if too much
//! was missed.

use rangeann_core::exact::all_widened;
use rangeann_core::{RangeResults, Result, Unit};

use super::batch::{BATCH, Batch, LEAST_BATCH};
use super::choice::{Choice, LEAST_MATCHED, Task};
use super::family::Family;
use super::plan::Plan;
use super::shrink::{complete, shrink_all};
use crate::search::{Evidence, Gather, Request, Setting};

/// After so many tries, the rest is searched exactly.
const MOST_TRIES: usize = 8;

/// The first parts end at these shares of the queries. The first shows early whether the queries match as often
/// as the rules expect.
const FIRST_PARTS: [f64; 2] = [0.125, 0.5];

/// With so many matching queries in the first part, the parts also steer the rest.
const LEAST_TO_STEER: f64 = 150.0;

// The losses below are multiples of the one that is allowed.

/// A part that loses this much is searched again, and so is the last part if the whole would lose
/// `WHOLE_EXCESS`. Less than that is within the estimate's error.
const PART_EXCESS: f64 = 2.0;
const WHOLE_EXCESS: f64 = 1.2;

/// Once the parts so far lose more than `STEER_FROM`, the others are to bring the whole down to `STEER_TO`.
const STEER_FROM: f64 = 0.95;
const STEER_TO: f64 = 0.8;

/// Rules that have been widened are narrowed again if they lose less than this.
const STEER_BACK: f64 = 0.55;

/// Steering to less than this share of the loss is reported as widening.
const NOTABLE: f64 = 0.45;

/// No part is asked to lose less than this to make up for others.
const LEAST_AIM: f64 = 0.5;

pub(crate) struct Checked {
    pub(crate) results: RangeResults,
    /// The plan that the search ended with.
    pub(crate) plan: Plan,
    pub(crate) evidence: Evidence,
    pub(crate) widened: bool,
}

impl Family<'_> {
    /// The greatest distance that matches for each query, shrunk if there is a maximum of results.
    pub(crate) fn radii_of(&self, Request { queries, radii, options }: &Request<'_>) -> Vec<f64> {
        shrink_all(self, queries, all_widened(*radii, queries.len()), options.max_results)
    }

    /// Searches from `plan` on, a part of the queries at a time.
    pub(crate) fn search(
        &self,
        plan: Plan,
        task: Task<'_>,
        radii: &[f64],
        gather: &Gather<'_>,
    ) -> Result<Checked> {
        let (Request { queries, options, .. }, count) = (task.request, radii.len());
        let (results, evidence) = Default::default();
        let mut all = Checked { results, plan, evidence, widened: false };
        let (mut first, mut tries, held_at_first) = (0, 1, gather.held());
        while first < count {
            let (part, mut held) = (first..end_of_part(&all.plan, first, count), gather.held());
            let batch = Batch { family: self, plan: &all.plan, options, gather };
            let nodes = task.nodes.get(part.clone()).unwrap_or_default();
            let (results, evidence) =
                batch.search(&queries.slice(part.clone()), &radii[part.clone()], nodes)?;
            let mut is_kept = true;
            if let Plan::Tabled(table, setting) = &all.plan {
                let choice = Choice { family: self, table, options, queries: count };
                let verdict = judge(task, (&choice, setting), all.evidence, evidence);
                is_kept = matches!(verdict, Verdict::Keep | Verdict::Steer(_));
                all.widened |=
                    !matches!(verdict, Verdict::Keep | Verdict::Steer(NOTABLE..) | Verdict::TooFewMatched);
                all.plan = match verdict {
                    Verdict::Keep => all.plan.clone(),
                    Verdict::Again(_) | Verdict::AllAgain(_) if tries >= MOST_TRIES => Plan::Exact,
                    Verdict::Again(share) | Verdict::AllAgain(share) | Verdict::Steer(share) => {
                        choice.adjusted(setting, share, || choice.probes(task, radii))
                    }
                    Verdict::TooFewMatched | Verdict::Unlike => choice.cautious(setting.reach),
                };
                // A search that ends as an exact scan is reported as one, so all of it must be.
                if matches!(verdict, Verdict::AllAgain(_)) || all.plan.is_exact() {
                    (all.results, all.evidence, first, held, is_kept) =
                        (RangeResults::default(), Evidence::default(), 0, held_at_first, false);
                }
            }
            if is_kept {
                all.results.append(results);
                all.evidence += evidence;
                first = part.end;
            } else {
                gather.hold_only(held);
                gather.progress.begin("searching more widely", (count - first) as u64, Unit::Items);
                tries += 1;
            }
        }
        all.results = complete(self, task.request, radii, all.results, gather.progress)?;
        Ok(all)
    }
}

fn end_of_part(plan: &Plan, first: usize, count: usize) -> usize {
    let even = first + (count - first).div_ceil((count - first).div_ceil(BATCH));
    let Plan::Tabled(table, setting) = plan else { return if plan.is_exact() { count } else { even } };
    let matched =
        count as f64 * table.typical.matched(setting.reach).filter(|_| setting.is_typical).unwrap_or(0.0);
    let parts = [LEAST_MATCHED, LEAST_TO_STEER / FIRST_PARTS[0]].partition_point(|&least| least <= matched);
    let ends = FIRST_PARTS.into_iter().take(parts).filter(|share| share * count as f64 >= LEAST_BATCH as f64);
    ends.map(|share| (share * count as f64) as usize)
        .find(|&end| end > first)
        .map_or(even, |end| end.min(even))
}

/// What to do with a part. A number is how much the next rules may lose, as a share of the last ones' loss.
#[derive(Clone, Copy)]
enum Verdict {
    Keep,
    Steer(f64),
    Again(f64),
    /// Each part looked good enough, and together they do not.
    AllAgain(f64),
    /// The rules count on a check that these queries cannot give.
    TooFewMatched,
    /// The rules count on queries like the base's rows.
    Unlike,
}

fn judge(
    task: Task<'_>,
    (choice, setting): (&Choice<'_>, &Setting),
    earlier: Evidence,
    part: Evidence,
) -> Verdict {
    let (mut all, allowed, count) = (earlier, 1.0 - task.request.options.recall, task.request.len());
    all += part;
    let [before, own, whole] = [earlier, part, all].map(|evidence| evidence.loss_shown() / allowed);
    // The share of its loss at which the queries from `done` on make up for the `loss` of those before them.
    let share = |done: usize, loss: f64| {
        let aim = (STEER_TO * count as f64 - loss * done as f64) / (count - done) as f64;
        (aim.clamp(LEAST_AIM, STEER_TO) / own).clamp(1.0 / 16.0, 2.0)
    };
    let is_last = all.queries == count;
    // Where most of the base's rows have a match, theirs lie deep in the ball. Those of a batch with far fewer
    // lie on its edge.
    let unmatched = 1.0 - all.matched as f64 / all.queries as f64;
    let is_unlike = |matched: f64| unmatched > 2.0 * (1.0 - matched) + 0.1;
    if setting.is_typical && !task.are_usual && choice.matched(setting.reach).is_some_and(is_unlike) {
        Verdict::Unlike
    } else if own > PART_EXCESS || (is_last && own.min(whole) > WHOLE_EXCESS) {
        Verdict::Again(share(earlier.queries, before))
    } else if is_last && whole > PART_EXCESS {
        Verdict::AllAgain((STEER_TO / whole).max(1.0 / 16.0))
    } else if setting.is_typical
        && !task.are_usual
        && ((all.matched * task.count) as f64) < LEAST_MATCHED / 2.0 * all.queries as f64
    {
        Verdict::TooFewMatched
    } else if !is_last
        && own > 0.0
        && all.matched as f64 >= LEAST_TO_STEER / 2.0
        && (whole > STEER_FROM || own.max(whole) < STEER_BACK)
    {
        Verdict::Steer(share(all.queries, whole))
    } else {
        Verdict::Keep
    }
}
