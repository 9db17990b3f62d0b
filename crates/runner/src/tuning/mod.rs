//! Tunes an early stop for each target, on queries that are not measured.
//!
//! The searches of those queries are traced once for each beam, with nothing to stop them. What any rule
//! would cost and lose is then read off the traces, so the cutoff, the visit limit and the beam are chosen together.

mod learn;
mod replay;
mod sample;

use rangeann_core::{Result, Shard, Unit};
use rangeann_datasets::cache;
use rangeann_index::{EarlyStop, StopMetric};
use serde::Serialize;

use self::replay::{Replay, Walks};
use self::sample::Sample;
use crate::builds::Recipe;
use crate::target::Target;
use crate::variant::Rule;
use crate::workload::Workload;

const BEAMS: [usize; 17] = [1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512];
const VISIT_LIMITS: [usize; 16] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 96, 128];

/// A rule or a wider beam is taken only if it needs at most this share of the work of the best so far.
const BETTER: f64 = 0.99;

/// The search for a target's rule ends after this many wider beams in a row that are no better.
const PATIENCE: usize = 2;

/// The rules to choose among.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Family {
    pub(crate) metric: StopMetric,
    pub(crate) is_learned: bool,
    /// Nothing leaves it to be tuned.
    pub(crate) visit_limit: Option<usize>,
}

/// The search for one target's rule.
struct Quest {
    target: Target,
    /// The least work so far, with its beam and its rule.
    best: Option<(f64, usize, Option<EarlyStop>)>,
    patience: usize,
}

impl Quest {
    fn consider(&mut self, beam: usize, unstopped: f64, stopped: Option<(f64, EarlyStop)>) {
        let stopped = stopped.filter(|(work, _)| *work <= BETTER * unstopped);
        let (work, stop) = stopped.map_or((unstopped, None), |(work, stop)| (work, Some(stop)));
        if self.best.is_none_or(|(least, ..)| work <= BETTER * least) {
            (self.best, self.patience) = (Some((work, beam, stop)), PATIENCE);
        } else {
            self.patience -= 1;
        }
    }

    fn into_rule(self, radius: f64, sample: &Sample) -> Rule {
        let stop = self.best.and_then(|(.., stop)| stop);
        let cutoff = stop.map_or("none".to_owned(), |stop| stop.cutoff.to_string());
        let (source, matched, target) = (&sample.source, sample.matched.len(), self.target);
        let mut description = format!(
            "{cutoff} at radius {radius}, chosen from {source} ({matched} with a match) for {target}"
        );
        if let Some((_, beam, Some(stop))) = self.best {
            description +=
                &format!(", with a visit limit of {} at beam {beam}", stop.visit_limit.unwrap_or(0));
            description.extend(stop.weights.map(|weights| format!(" and the weights {weights:?}")));
        }
        Rule { stop, description }
    }
}

/// A rule for each of `targets`. No target's rule depends on which others are asked for with it.
pub(crate) fn tune(
    workload: &Workload<'_>,
    recipe: &Recipe,
    radius: f64,
    family: Family,
    targets: &[Target],
) -> Result<Vec<Rule>> {
    let key = |target: &Target| cache::key(&(recipe.key(), radius, family, target));
    let new =
        Vec::from_iter(targets.iter().filter(|target| !workload.rules.borrow().contains_key(&key(target))));
    if !new.is_empty() {
        let sample = Sample::of(workload, radius, Shard::new(0, recipe.shards)?)?;
        let quest = |&&target| Quest {
            target,
            best: None,
            patience: if sample.can_show(&target) { PATIENCE } else { 0 },
        };
        let mut quests = Vec::from_iter(new.iter().map(quest));
        widen(workload, recipe, radius, family, &sample, &mut quests)?;
        let rules = quests.into_iter().map(|quest| (key(&quest.target), quest.into_rule(radius, &sample)));
        workload.rules.borrow_mut().extend(rules);
    }
    Ok(targets.iter().map(|target| workload.rules.borrow()[&key(target)].clone()).collect())
}

/// Tries wider and wider beams until every quest has run out of patience.
fn widen(
    workload: &Workload<'_>,
    recipe: &Recipe,
    radius: f64,
    family: Family,
    sample: &Sample,
    quests: &mut [Quest],
) -> Result<()> {
    let index = workload.index(recipe, Shard::new(0, recipe.shards)?)?;
    let limits = match family.visit_limit {
        Some(limit) => vec![limit],
        // The features of a learned rule tell how far the search has got.
        None if family.is_learned => vec![1],
        None => VISIT_LIMITS.to_vec(),
    };
    workload.progress.begin("tuning the early stop", BEAMS.len() as u64, Unit::Items);
    for beam in BEAMS {
        let mut open = Vec::from_iter(quests.iter_mut().filter(|quest| quest.patience > 0));
        if open.is_empty() {
            break;
        }
        workload.progress.step(1)?;
        let mut walks =
            Walks { sample, matched: sample.matched.trace(&index, radius, beam)?, unmatched: Vec::new() };
        open.retain(|quest| walks.reach(&quest.target));
        if open.is_empty() {
            continue;
        }
        walks.unmatched = sample.unmatched.trace(&index, radius, beam)?;
        let mut rule = EarlyStop::new(f64::INFINITY);
        (rule.metric, rule.weights) =
            (family.metric, family.is_learned.then(|| learn::weights(&walks, radius)));
        let replay = Replay::new(&walks, rule, radius);
        for quest in open {
            quest.consider(beam, walks.work(), replay.cheapest(&quest.target, &limits));
        }
    }
    Ok(())
}
