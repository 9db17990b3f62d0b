//! The queries that a rule is tuned on, with their true numbers of matches.

use rangeann_core::{RangeResults, Result, Rows, Shard, Vectors};
use rangeann_datasets::cache;
use rangeann_datasets::truth::Truths;
use rangeann_index::{Index, Trace};

use crate::target::Target;
use crate::workload::Workload;

/// Twice as many queries as are measured are looked at, within these limits, since few may have a match.
const CANDIDATES: (usize, usize) = (5000, 100_000);

/// At most so many of those with a match are traced, and as many of those without.
const MOST_TRACED: usize = 2000;

/// Some of the queries that have a match, or of those that have none.
pub(super) struct Part {
    queries: Vectors<'static>,
    /// Where rows of the base stand in for queries, their ids.
    hidden: Vec<u32>,
    pub(super) matches: Vec<usize>,
    /// How many queries each stands for.
    pub(super) weight: f64,
}

impl Part {
    pub(super) fn len(&self) -> usize {
        self.matches.len()
    }

    pub(super) fn trace(&self, index: &Index, radius: f64, beam: usize) -> Result<Vec<Trace>> {
        index.trace(&self.queries, &self.hidden, radius, beam)
    }
}

pub(super) struct Sample {
    pub(super) matched: Part,
    pub(super) unmatched: Part,
    pub(super) source: String,
}

/// Up to `most` rows that are evenly spaced, and their ids.
fn spaced_rows(base: &dyn Rows, most: usize) -> Result<(Vectors<'static>, Vec<u32>)> {
    let count = most.min(base.count());
    let ids = Vec::from_iter((0..count).map(|place| (place * base.count() / count) as u32));
    let mut rows = Vectors::zeroed(base.element(), count, base.dim());
    for (slot, &id) in rows.bytes_mut().chunks_exact_mut(base.dim() * base.element().size()).zip(&ids) {
        slot.copy_from_slice(base.read(id as usize..id as usize + 1)?.values().bytes());
    }
    Ok((rows, ids))
}

/// A query's matches, apart from its `own` row and the copies of that, which are at the same distance.
fn other_matches(truth: &RangeResults, query: usize, own: Option<&u32>) -> usize {
    let place = truth.ids(query).iter().position(|id| Some(id) == own);
    let own = place.map(|place| truth.distances(query)[place]);
    truth.distances(query).iter().filter(|&&distance| Some(distance) != own).count()
}

impl Sample {
    /// For searches of `shard`, which is the first.
    pub(super) fn of(workload: &Workload<'_>, radius: f64, shard: Shard) -> Result<Self> {
        let (base, most) =
            (workload.shard(shard), (2 * workload.queries.len()).clamp(CANDIDATES.0, CANDIDATES.1));
        let (spare, source) = workload.unmeasured_queries(most)?;
        let (queries, ids) =
            spare.map_or_else(|| spaced_rows(&base, most), |spare| Ok((spare, Vec::new())))?;
        let name = format!("tuning {}", cache::key(&(cache::rows_checksum(&queries)?, shard)));
        let all = workload.truths();
        let truths = Truths { base: &base, queries: &queries, directory: all.directory.join(name), ..all };
        let truth = truths.within(radius, workload.progress)?;
        let matches =
            Vec::from_iter((0..queries.len()).map(|query| other_matches(&truth, query, ids.get(query))));
        let part = |has_match: bool| {
            let mut all =
                Vec::from_iter((0..queries.len()).filter(|&query| (matches[query] > 0) == has_match));
            // In this order an even sample has its share of the few queries that hold most of the matches.
            all.sort_by_key(|&query| matches[query]);
            let count = all.len().min(MOST_TRACED);
            let picks =
                Vec::from_iter((0..count).map(|place| all[(2 * place + 1) * all.len() / (2 * count)]));
            Part {
                queries: queries.select(picks.iter().copied()),
                hidden: picks.iter().filter_map(|&query| ids.get(query).copied()).collect(),
                matches: picks.iter().map(|&query| matches[query]).collect(),
                weight: all.len() as f64 / count.max(1) as f64,
            }
        };
        Ok(Self { matched: part(true), unmatched: part(false), source })
    }

    /// Whether it has enough matches that the loss of one would not miss `target` by itself.
    pub(super) fn can_show(&self, target: &Target) -> bool {
        let counts = [self.matched.matches.iter().sum(), self.matched.len()];
        target.is_reached_by(counts.map(|count| Some(1.0 - 1.0 / count as f64)))
    }
}
