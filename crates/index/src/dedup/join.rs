//! Finds the pairs within a radius: among the nodes of a segment, or between other rows and those nodes.
//!
//! It works on nodes, so any number of exact copies costs as much as one vector.

use std::ops::ControlFlow;

use rangeann_core::exact::{ExactQuery, widened};
use rangeann_core::{Metric, Neighbor, Progress, RangeResults, Result, Rows, Unit, in_batches};

use crate::ivf::Family;
use crate::recall::Whose;
use crate::search::{Gather, NonZero, Outcome, Output, Purpose, Quiet, Request, SearchOptions};
use crate::segment::Segment;
use crate::store::Store;

/// The queries that are read at once.
const BATCH: usize = 32_768;

/// At 12 bytes each.
const MOST_HELD_PAIRS: usize = 32 << 20;

/// Takes two rows and their distance. The lower row comes first, unless the second is of a reference set.
pub type PairSink<'a> = &'a mut dyn FnMut(u32, u32, f32) -> Result<()>;

/// What holds for all the joins of one deduplication.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub(super) metric: Metric,
    pub(super) radius: f64,
    pub(super) options: &'a SearchOptions,
    pub(super) progress: &'a dyn Progress,
    pub(super) most_held_pairs: usize,
}

/// What some joins have counted.
#[derive(Default)]
pub(super) struct Joined {
    pub(super) pairs: u64,
    pub(super) has_crowds: bool,
    /// That of the largest that was not exact, if there is one.
    pub(super) outcome: Option<Outcome>,
}

impl Joined {
    pub(super) fn add(&mut self, other: Self) {
        let weight = |own: &Outcome| (own.part.tuning.is_some(), own.evidence.queries);
        self.pairs += other.pairs;
        self.has_crowds |= other.has_crowds;
        self.outcome = self.outcome.take().into_iter().chain(other.outcome).max_by_key(weight);
    }
}

impl<'a> Job<'a> {
    pub(super) fn new(
        metric: Metric,
        radius: f64,
        options: &'a SearchOptions,
        progress: &'a dyn Progress,
    ) -> Self {
        Self { metric, radius, options, progress, most_held_pairs: MOST_HELD_PAIRS }
    }

    /// One of `rows`, for a join with so many `queries`.
    pub(super) fn segment_of(&self, rows: &dyn Rows, queries: usize) -> Result<Segment> {
        Segment::for_join(rows, self.metric, (queries, self.options.recall), self.progress)
    }

    /// The distance that is so many `times` the radius as a length. Under ip there is none.
    pub(super) fn times_radius(&self, times: f64) -> Option<f64> {
        match self.metric {
            Metric::Ip => None,
            Metric::Euclidean | Metric::Hamming => Some(times * self.radius),
            _ => Some(times * times * self.radius),
        }
    }

    /// The distance between the copies of `node`, if it has some and they match. Under ip those of a short vector do not.
    pub(super) fn between_copies(&self, store: &Store, node: u32) -> Option<f32> {
        let own = (store.ids_of(node).len() > 1)
            .then(|| ExactQuery::of(store.metric, store.element, store.row(node)));
        own?.within(store.row(node), widened(self.radius))
    }

    /// Gives `visit` the number of each of `rows` with its matching nodes, or without them each node with those before it. Once
    /// that breaks, the join goes on only for the `sink`.
    pub(super) fn join(
        &self,
        (segment, rows): (&Segment, Option<&dyn Rows>),
        mut sink: Option<PairSink<'_>>,
        mut visit: impl FnMut(u32, &[Neighbor]) -> ControlFlow<()>,
    ) -> Result<Joined> {
        let (store, quiet) = (&segment.store, Quiet(self.progress));
        let (source, mut outcome, mut pairs, mut goes_on) =
            (rows.unwrap_or(store), Outcome::default(), 0, true);
        let start = segment.start((Purpose::Call(source.count()), None), self.options, self.progress)?;
        self.progress.begin("joining", source.count() as u64, Unit::Items);
        let batch = |places: std::ops::Range<usize>, budget| {
            if !goes_on && sink.is_none() {
                return Ok(RangeResults::default());
            }
            let whole = Request {
                queries: source.read_checked(places.clone())?,
                radii: self.radius.into(),
                options: self.options,
            };
            // Among nodes, all the rows of zeros are one query.
            let non_zero = rows.and_then(|_| NonZero::of(&whole, store.metric));
            let (fewer, gather) = (
                non_zero.as_ref().map(|rest| rest.among(&whole)),
                Gather::new(Output::Nodes, None, budget, &quiet),
            );
            let whose = if rows.is_some() { Whose::Others } else { Whose::NodesFrom(places.start as u32) };
            let family = (&Family::of(segment.ivf()), String::new());
            let (found, own) = start.search(family, fewer.as_ref().unwrap_or(&whole), whose, &gather)?;
            let (found, mut matches) =
                (non_zero.iter().fold(found, |found, non_zero| non_zero.spread(found)), Vec::new());
            outcome.append(own);
            for (query, place) in (places.start as u32..places.end as u32).enumerate() {
                matches.clear();
                matches.extend(found.neighbors(query));
                pairs += self.hand_over(store, (place, rows.is_none()), &matches, &mut sink)?;
                goes_on = goes_on && visit(place, &matches).is_continue();
            }
            self.progress.step(places.len()).map(|()| found)
        };
        in_batches((source.count(), BATCH), batch, |_| Ok(()))?;
        Ok(Joined { pairs, has_crowds: false, outcome: Some(outcome) })
    }

    /// Gives `sink` the pairs of rows that the `matches` of a node or of another row stand for, and counts them.
    #[inline]
    fn hand_over(
        &self,
        store: &Store,
        (query, is_node): (u32, bool),
        matches: &[Neighbor],
        sink: &mut Option<PairSink<'_>>,
    ) -> Result<u64> {
        let (own, mut pairs) = (if is_node { store.ids_of(query) } else { &[query][..] }, 0);
        let mut emit = |rows: &[u32], others: &[u32], distance: f32| {
            pairs += rows.len() as u64 * others.len() as u64;
            let Some(sink) = sink else { return Ok(()) };
            let mut each = rows.iter().flat_map(|&row| others.iter().map(move |&other| (row, other)));
            each.try_for_each(
                |(a, b)| if is_node { sink(a.min(b), a.max(b), distance) } else { sink(a, b, distance) },
            )
        };
        if let Some(distance) = is_node.then(|| self.between_copies(store, query)).flatten() {
            (0..own.len()).try_for_each(|at| emit(&own[at..=at], &own[at + 1..], distance))?;
        }
        matches.iter().try_for_each(|other| emit(own, store.ids_of(other.id()), other.distance()))?;
        Ok(pairs)
    }
}
