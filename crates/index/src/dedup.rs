//! Joins a set of vectors with itself to find groups of duplicates.
//!
//! The join is between nodes, so any number of exact copies costs as much as one vector.

use std::ops::Range;

use rangeann_core::exact::ExactQuery;
use rangeann_core::{Error, Metric, Progress, RangeResults, Result, Rows, Unit};

use crate::ivf::Task;
use crate::search::{
    Calibration, Evidence, Gather, Outcome, Output, Part, Purpose, Quiet, Request, SearchOptions,
};
use crate::segment::{BuildOptions, Segment};

/// The default recall of [`dedup`]. It allows half the misses that a search does, since a pair is counted
/// from one of its ends only.
pub const DEDUP_RECALL: f64 = 0.995;

const BATCH: usize = 32_768;
const MATCH_BUDGET: u64 = 20_000_000;

/// The settings of [`dedup`]. Start from the default and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DedupOptions {
    /// The share of the pairs to find. 1 is exact, and the default is [`DEDUP_RECALL`].
    pub recall: f64,
}

impl Default for DedupOptions {
    fn default() -> Self {
        Self { recall: DEDUP_RECALL }
    }
}

/// Takes two rows, the lower first, and their distance.
pub type PairSink<'a> = &'a mut dyn FnMut(u32, u32, f32) -> Result<()>;

/// The connected components of the pairs within a radius.
#[derive(Debug)]
#[non_exhaustive]
pub struct Duplicates {
    /// Each row that has a duplicate, in order, with the lowest row of its group.
    pub rows: Vec<(u32, u32)>,
    /// Pairs of rows found.
    pub pairs: u64,
    /// The settings of the join, with the share of the pairs that it expects to have found.
    pub calibration: Calibration,
}

struct Forest(Vec<u32>);

impl Forest {
    fn root(&mut self, mut node: u32) -> u32 {
        while self.0[node as usize] != node {
            self.0[node as usize] = self.0[self.0[node as usize] as usize];
            node = self.0[node as usize];
        }
        node
    }
}

struct Join<'a, 'p> {
    segment: &'a Segment,
    radius: f64,
    part: Part,
    outcome: Outcome,
    options: SearchOptions,
    progress: &'a dyn Progress,
    /// Each root is the node that has its group's lowest row.
    forest: Forest,
    linked: Vec<bool>,
    pairs: u64,
    sink: Option<PairSink<'p>>,
}

/// Groups the rows of `base` that are within `radius` of each other. It needs no index.
///
/// ```
/// use rangeann_index::{DedupOptions, Metric, Vectors, dedup};
///
/// let base = Vectors::new(vec![50u8, 2, 0, 1, 9, 9], 1)?;
/// let found = dedup(&base, Metric::Euclidean, 1.0, &DedupOptions::default())?;
/// assert_eq!(found.rows, [(1, 1), (2, 1), (3, 1), (4, 4), (5, 4)]);
/// # Ok::<(), rangeann_index::Error>(())
/// ```
pub fn dedup(base: &dyn Rows, metric: Metric, radius: f64, options: &DedupOptions) -> Result<Duplicates> {
    dedup_with_progress(base, metric, radius, options, None, &rangeann_core::Silent)
}

/// As [`dedup`], reporting to `progress`, and handing each pair once to `sink`.
pub fn dedup_with_progress(
    base: &dyn Rows,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
    progress: &dyn Progress,
) -> Result<Duplicates> {
    let options = SearchOptions { recall: options.recall, ..SearchOptions::default() };
    options.check().and(metric.check_radius(radius))?;
    let segment = &Segment::build(base, metric, &BuildOptions::default(), progress)?;
    let (store, nodes) = (&segment.store, segment.store.nodes());
    let part = segment.part(Purpose::Call(nodes), &options, progress)?;
    let outcome = Outcome { part: part.clone(), evidence: Evidence::default(), widened: false };
    progress.begin("joining", nodes as u64, Unit::Items);
    let (forest, linked) = (Forest((0..nodes as u32).collect()), vec![false; nodes]);
    let mut join = Join { segment, radius, part, outcome, options, progress, forest, linked, pairs: 0, sink };
    (0..nodes).step_by(BATCH).try_for_each(|first| join.batch(first..nodes.min(first + BATCH)))?;

    let mut rows = Vec::new();
    for node in (0..nodes as u32).filter(|&node| join.linked[node as usize]) {
        let group = store.ids_of(join.forest.root(node))[0];
        rows.extend(store.ids_of(node).iter().map(|&row| (row, group)));
    }
    rows.sort_unstable();
    let calibration =
        Calibration::new(radius.into(), join.options.max_results, join.options.recall, &[join.outcome]);
    Ok(Duplicates { rows, pairs: join.pairs, calibration })
}

impl Join<'_, '_> {
    fn batch(&mut self, nodes: Range<usize>) -> Result<()> {
        let (store, quiet) = (&self.segment.store, Quiet(self.progress));
        let request = Request {
            queries: store.read(nodes.clone())?,
            radii: self.radius.into(),
            options: &self.options,
        };
        let gather =
            Gather::new(store, Output::Nodes, None, (nodes.len() > 1).then_some(MATCH_BUDGET), &quiet);
        let task = Task {
            request: &request,
            nodes: &Vec::from_iter(nodes.start as u32..nodes.end as u32),
            count: store.nodes(),
            are_usual: true,
        };
        match self.segment.search_ivf(&self.part, task, &gather) {
            Ok((found, outcome)) => {
                self.outcome.append(outcome);
                self.record(nodes.start, &found).and(self.progress.step(nodes.len()))
            }
            Err(Error::TooManyMatches { .. }) => {
                let size = nodes.len().div_ceil(8);
                nodes
                    .clone()
                    .step_by(size)
                    .try_for_each(|first| self.batch(first..nodes.end.min(first + size)))
            }
            Err(error) => Err(error),
        }
    }

    fn record(&mut self, first: usize, found: &RangeResults) -> Result<()> {
        let store = &self.segment.store;
        for (node, query) in (first as u32..).zip(0..found.len()) {
            let copies = store.ids_of(node);
            // Under ip a short vector is not within the radius of its own copy.
            let own =
                (copies.len() > 1).then(|| ExactQuery::of(store.metric, store.element, store.row(node)));
            if let Some(distance) = own.and_then(|own| own.within(store.row(node), self.radius)) {
                self.linked[node as usize] = true;
                self.pairs += copies.len() as u64 * (copies.len() as u64 - 1) / 2;
                self.emit((0..copies.len()).map(|at| (copies[at], &copies[at + 1..])), distance)?;
            }
            for other in found.neighbors(query).filter(|other| other.id() != node) {
                self.link(node, other.id());
                // A pair is usually found from both ends, and is counted from the lower.
                if node < other.id() {
                    let others = store.ids_of(other.id());
                    self.pairs += copies.len() as u64 * others.len() as u64;
                    self.emit(copies.iter().map(|&row| (row, others)), other.distance())?;
                }
            }
        }
        Ok(())
    }

    fn link(&mut self, a: u32, b: u32) {
        (self.linked[a as usize], self.linked[b as usize]) = (true, true);
        let mut roots = [self.forest.root(a), self.forest.root(b)];
        roots.sort_by_key(|&root| self.segment.store.ids_of(root).first());
        self.forest.0[roots[1] as usize] = roots[0];
    }

    fn emit<'r>(&mut self, mut pairs: impl Iterator<Item = (u32, &'r [u32])>, distance: f32) -> Result<()> {
        let Some(sink) = &mut self.sink else { return Ok(()) };
        pairs.try_for_each(|(row, others)| {
            others.iter().try_for_each(|&other| sink(row.min(other), row.max(other), distance))
        })
    }
}
