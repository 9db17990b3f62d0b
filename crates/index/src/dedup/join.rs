//! Finds the pairs within a radius: among the nodes of a segment, or between other rows and those nodes.
//!
//! It works on nodes, so any number of exact copies costs as much as one vector.

use std::ops::Range;

use rangeann_core::exact::{ExactQuery, widened};
use rangeann_core::{Neighbor, Progress, RangeResults, Result, Rows, Unit, Vectors, in_batches};

use crate::ivf::Family;
use crate::recall::Start;
use crate::search::{Calibration, Gather, NonZero, Outcome, Output, Purpose, Quiet, Request, SearchOptions};
use crate::segment::Segment;
use crate::store::Store;

/// The queries that are read at once.
const BATCH: usize = 32_768;

/// Takes two rows and their distance. The lower row comes first, unless the second is of a reference set.
pub type PairSink<'a> = &'a mut dyn FnMut(u32, u32, f32) -> Result<()>;

/// Takes the place of a query in the order of the join, and its matching nodes.
pub(super) type Visit<'a> = &'a mut dyn FnMut(usize, &[Neighbor]);

#[derive(Clone, Copy)]
pub(super) enum Queries<'a> {
    /// All the segment's own nodes, in this order. None is given as its own match.
    Nodes(&'a [u32]),
    Rows(&'a dyn Rows),
}

pub(super) struct Join<'a, 'p> {
    segment: &'a Segment,
    queries: Queries<'a>,
    count: usize,
    radius: f64,
    options: &'a SearchOptions,
    progress: &'a dyn Progress,
    start: Start,
    outcome: Outcome,
    pairs: u64,
    zero_rows: usize,
    sink: Option<PairSink<'p>>,
}

/// What a join has counted, and the settings that it ended with.
pub(super) struct Joined {
    pub(super) pairs: u64,
    pub(super) zero_rows: usize,
    pub(super) calibration: Calibration,
}

pub(super) fn distance(store: &Store, from: u32, to: u32) -> f32 {
    ExactQuery::of(store.metric, store.element, store.row(from)).distance(store.row(to))
}

/// The distance between the copies of `node`, if it has some and they match. Under ip those of a short vector do not.
pub(super) fn between_copies(store: &Store, node: u32, radius: f64) -> Option<f32> {
    let own =
        (store.ids_of(node).len() > 1).then(|| ExactQuery::of(store.metric, store.element, store.row(node)));
    own?.within(store.row(node), widened(radius))
}

impl<'a, 'p> Join<'a, 'p> {
    pub(super) fn new(
        (segment, queries): (&'a Segment, Queries<'a>),
        (radius, options): (f64, &'a SearchOptions),
        sink: Option<PairSink<'p>>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let (count, zero_rows) = match queries {
            Queries::Nodes(nodes) => (nodes.len(), segment.store.zero_ids().count()),
            Queries::Rows(rows) => (rows.count(), 0),
        };
        let (start, outcome) =
            (segment.start((Purpose::Call(count), None), options, progress)?, Outcome::default());
        Ok(Self {
            segment,
            queries,
            count,
            radius,
            options,
            progress,
            start,
            outcome,
            pairs: 0,
            zero_rows,
            sink,
        })
    }

    pub(super) fn run(mut self, visit: Visit<'_>) -> Result<Joined> {
        self.progress.begin("joining", self.count as u64, Unit::Items);
        in_batches((self.count, BATCH), |places, budget| self.batch(places, budget, visit), |_| Ok(()))?;
        let calibration = Calibration::new(self.radius.into(), None, self.options.recall, &[self.outcome]);
        Ok(Joined { pairs: self.pairs, zero_rows: self.zero_rows, calibration })
    }

    fn batch(&mut self, places: Range<usize>, budget: Option<u64>, visit: Visit<'_>) -> Result<RangeResults> {
        let (store, quiet) = (&self.segment.store, Quiet(self.progress));
        let (queries, nodes): (Vectors<'_>, &[u32]) = match self.queries {
            Queries::Nodes(nodes) => {
                (store.select(nodes[places.clone()].iter().copied()), &nodes[places.clone()])
            }
            Queries::Rows(rows) => (rows.read_checked(places.clone())?, &[]),
        };
        let whole = Request { queries, radii: self.radius.into(), options: self.options };
        // Among nodes, all the rows of zeros are one query.
        let non_zero = NonZero::of(&whole, store.metric).filter(|_| nodes.is_empty());
        let fewer = non_zero.as_ref().map(|rest| rest.among(&whole));
        let request = fewer.as_ref().unwrap_or(&whole);
        let gather = Gather::new(Output::Nodes, None, budget, &quiet);
        let family = (&Family::of(self.segment.ivf()), self.segment.identity());
        let (found, outcome) = self.start.search(family, request, !nodes.is_empty(), &gather)?;
        let found = non_zero.iter().fold(found, |found, non_zero| non_zero.spread(found));
        self.zero_rows += non_zero.as_ref().map_or(0, NonZero::zeros);
        self.outcome.append(outcome);
        let mut matches = Vec::new();
        for (query, place) in places.clone().enumerate() {
            matches.clear();
            matches.extend(found.neighbors(query).filter(|other| Some(&other.id()) != nodes.get(query)));
            self.count_pairs(place, &matches)?;
            visit(place, &matches);
        }
        self.progress.step(places.len()).map(|()| found)
    }

    fn count_pairs(&mut self, place: usize, matches: &[Neighbor]) -> Result<()> {
        let store = &self.segment.store;
        let node = match self.queries {
            Queries::Nodes(nodes) => nodes[place],
            Queries::Rows(rows) => {
                let row = (rows.first_id() + place) as u32;
                return matches
                    .iter()
                    .try_for_each(|other| self.emit(row, store.ids_of(other.id()), other.distance()));
            }
        };
        let copies = store.ids_of(node);
        if let Some(distance) = between_copies(store, node, self.radius) {
            (0..copies.len()).try_for_each(|at| self.emit(copies[at], &copies[at + 1..], distance))?;
        }
        // A pair is usually found from both ends, and is counted from the lower.
        for other in matches.iter().filter(|other| node < other.id()) {
            copies.iter().try_for_each(|&row| self.emit(row, store.ids_of(other.id()), other.distance()))?;
        }
        Ok(())
    }

    fn emit(&mut self, row: u32, others: &[u32], distance: f32) -> Result<()> {
        self.pairs += others.len() as u64;
        let (Some(sink), is_own) = (&mut self.sink, matches!(self.queries, Queries::Nodes(_))) else {
            return Ok(());
        };
        others.iter().try_for_each(|&other| match is_own {
            true => sink(row.min(other), row.max(other), distance),
            false => sink(row, other, distance),
        })
    }
}
