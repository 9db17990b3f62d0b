//! Joins an index with itself to find groups of duplicates.
//!
//! The join is between nodes, so any number of exact copies costs as much as one vector.

use std::ops::Range;

use rangeann_core::exact::ExactQuery;
use rangeann_core::{Error, Progress, RangeResults, Result, Rows, Unit};

use crate::gather::{Output, Quiet};
use crate::{Calibration, Index, SearchOptions};

/// Half the misses that a search is allowed, since a pair is counted from one of its ends only.
pub const DEDUP_RECALL: f64 = 0.995;

const BATCH: usize = 32_768;
const MATCH_BUDGET: u64 = 20_000_000;

/// Takes two rows, the lower first, and their distance.
pub type PairSink<'a> = &'a mut dyn FnMut(u32, u32, f32) -> Result<()>;

/// The connected components of the pairs within a radius.
#[derive(Debug)]
pub struct Duplicates {
    /// Each row that has a duplicate, in order, with the lowest row of its group.
    pub rows: Vec<(u32, u32)>,
    /// Pairs of rows found.
    pub pairs: u64,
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
    index: &'a Index,
    radius: f64,
    options: SearchOptions,
    progress: &'a dyn Progress,
    /// Each root is the node that has its group's lowest row.
    forest: Forest,
    linked: Vec<bool>,
    pairs: u64,
    sink: Option<PairSink<'p>>,
}

impl Index {
    /// Groups the rows that are within `radius` of each other, and hands each pair once to `sink`.
    pub(crate) fn duplicates(
        &self,
        radius: f64,
        options: &SearchOptions,
        sink: Option<PairSink<'_>>,
        progress: &dyn Progress,
    ) -> Result<Duplicates> {
        let nodes = self.store.nodes();
        let calibration = match self.sample_for_batch(nodes) {
            most @ Some(_) => self.calibrate_on(None, radius.into(), most, options, progress)?,
            None => Calibration::exact(self, radius.into(), options),
        };
        let options = SearchOptions { calibration: Some(calibration.clone()), ..options.clone() };
        progress.begin("joining", nodes as u64, Unit::Items);
        let (forest, linked) = (Forest((0..nodes as u32).collect()), vec![false; nodes]);
        let mut join = Join { index: self, radius, options, progress, forest, linked, pairs: 0, sink };
        (0..nodes).step_by(BATCH).try_for_each(|first| join.batch(first..nodes.min(first + BATCH)))?;

        let mut rows = Vec::new();
        for node in (0..nodes as u32).filter(|&node| join.linked[node as usize]) {
            let group = self.store.ids_of(join.forest.root(node))[0];
            rows.extend(self.store.ids_of(node).iter().map(|&row| (row, group)));
        }
        rows.sort_unstable();
        Ok(Duplicates { rows, pairs: join.pairs, calibration })
    }
}

impl Join<'_, '_> {
    fn batch(&mut self, nodes: Range<usize>) -> Result<()> {
        let queries = self.index.store.read(nodes.clone())?;
        self.options.match_budget = (nodes.len() > 1).then_some(MATCH_BUDGET);
        match self.index.search_for(
            Output::Nodes,
            &queries,
            self.radius.into(),
            &self.options,
            &Quiet(self.progress),
        ) {
            Ok((found, _)) => self.record(nodes.start, &found).and(self.progress.step(nodes.len())),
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
        let store = &self.index.store;
        for (node, query) in (first as u32..).zip(0..found.len()) {
            let copies = store.ids_of(node);
            // Under ip a short vector is not within the radius of its own copy.
            let own = (copies.len() > 1)
                .then(|| ExactQuery::of(self.index.metric(), store.element, store.row(node)));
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
        roots.sort_by_key(|&root| self.index.store.ids_of(root).first());
        self.forest.0[roots[1] as usize] = roots[0];
    }

    fn emit<'r>(&mut self, mut pairs: impl Iterator<Item = (u32, &'r [u32])>, distance: f32) -> Result<()> {
        let Some(sink) = &mut self.sink else { return Ok(()) };
        pairs.try_for_each(|(row, others)| {
            others.iter().try_for_each(|&other| sink(row.min(other), row.max(other), distance))
        })
    }
}
