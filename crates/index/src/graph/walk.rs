//! One query's walk over the graph: the steps that searches are written in.

use std::time::{Duration, Instant};

use rangeann_core::Neighbor;

use super::edges::{Edges, Graph};
use super::sets::Beam;
use crate::search::{Found, Query, QueryStats, Search};
use crate::store::{Reach, Scope, Store};

/// Queued nodes whose neighbours are loaded together, so that their cache misses overlap.
const VISITS_AT_ONCE: usize = 4;

/// Any search of the graph.
pub type GraphSearch = dyn for<'a> Search<Walk<'a>>;

/// The state of a search of the graph: the paper's beam B, its visited set V, and the matches so far.
///
/// A [`Search`] gets it with the graph's start in a beam as wide as the options say. It is reused from
/// query to query, and allocates nothing once its buffers have grown.
pub struct Walk<'a> {
    pub(super) graph: Edges<'a>,
    pub(super) beam: Beam<'a>,
    start: u32,
    store: &'a Store,
    scope: Scope,
    pub(super) reach: Reach,
    /// One match past the caller's maximum, which shows that the answer was cut.
    wanted: usize,
    /// Matching nodes, with their exact distances.
    pub(super) matches: Vec<Neighbor>,
    /// The paper's F, of which the first `dequeued` are visited.
    queue: Vec<Neighbor>,
    dequeued: usize,
    /// How many of the nodes seen have been tried for the queue.
    examined: usize,
    /// The paper's S, from which a search starts afresh.
    starts: Vec<u32>,
    /// The work before the last restart.
    earlier: QueryStats,
    started: Option<Instant>,
    /// The matches and the time at the end of the first beam search.
    first_phase: Option<(usize, Duration)>,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(store: &'a Store, graph: &'a Graph, scope: Scope) -> Self {
        let (matches, queue, starts, earlier) = Default::default();
        Self {
            graph: graph.edges(),
            beam: Beam::new(store),
            start: graph.start,
            store,
            scope,
            reach: Reach { radius: 0.0, key: 0.0 },
            wanted: usize::MAX,
            matches,
            queue,
            dequeued: 0,
            examined: 0,
            starts,
            earlier,
            started: None,
            first_phase: None,
        }
    }

    /// Adds the matches of `query` to `found`, and gives the work that they took.
    ///
    /// A search walks through rows that it may not return as through any others. If that leaves it short of the
    /// caller's maximum of results, it is run again for more.
    pub(crate) fn answer(
        &mut self,
        search: &GraphSearch,
        query: &Query<'_>,
        found: &mut Found,
    ) -> QueryStats {
        let enough = query.options.max_results.map_or(usize::MAX, |limit| limit.saturating_add(1));
        let mut stats = QueryStats::default();
        self.wanted = enough;
        loop {
            stats.add(&self.run(search, query));
            let may_have_more = self.matches.len() >= self.wanted;
            self.scope.keep_unmasked(self.store, &mut self.matches, Neighbor::id);
            self.scope.keep_ring(self.store, query.vector.row(0), &mut self.matches);
            if !may_have_more || self.matches.len() >= enough {
                found.add(self.store, &self.scope, &self.matches);
                return stats;
            }
            self.wanted = self.wanted.saturating_mul(4);
        }
    }

    /// Forgets the last query, and puts the graph's start in the beam.
    pub(super) fn begin(&mut self, query: &Query<'_>) {
        (self.started, self.first_phase) = (query.options.per_query_stats.then(Instant::now), None);
        self.beam.probe.set(query.vector.row(0));
        self.beam.reset(self.start, query.options.beam);
        (self.reach, self.earlier) = (self.beam.probe.reach(query.radius), QueryStats::default());
        self.matches.clear();
        self.starts.clear();
        self.clear_queue();
    }

    fn run(&mut self, search: &GraphSearch, query: &Query<'_>) -> QueryStats {
        let options = query.options;
        self.begin(query);
        search.search(self, query);

        let (first_matches, first_phase) = self.first_phase.unwrap_or_default();
        QueryStats {
            steps: self.earlier.steps + self.beam.visited.len() as u64,
            distance_computations: self.distance_computations(),
            saturated: first_matches as f64 >= options.lambda * options.beam as f64,
            first_phase,
            second_phase: self.elapsed() - first_phase,
        }
    }

    pub(super) fn distance_computations(&self) -> u64 {
        self.earlier.distance_computations + self.beam.seen.len() as u64 + self.beam.probe.full_distances
    }

    fn elapsed(&self) -> Duration {
        self.started.map_or(Duration::ZERO, |started| started.elapsed())
    }

    pub(super) fn radius(&self) -> f64 {
        self.reach.radius
    }

    /// The paper's b: the most nodes that the beam holds.
    pub fn width(&self) -> usize {
        self.beam.width()
    }

    /// Whether the matches come to a share `lambda` of the beam's width.
    pub fn is_filled(&self, lambda: f64) -> bool {
        self.matches.len() as f64 >= lambda * self.width() as f64
    }

    /// False once the caller's maximum of results is passed, or the beam spans the whole graph.
    pub fn wants_more(&self) -> bool {
        self.matches.len() < self.wanted && self.width() < self.store.nodes()
    }

    /// Once the caller's maximum of results is passed, the width of a beam that finds the nearest of them.
    pub fn width_for_the_nearest(&self) -> Option<usize> {
        (self.matches.len() >= self.wanted).then(|| self.wanted.max(self.width()))
    }

    /// Refills a beam of `width` from every node seen. What is visited stays visited.
    pub fn widen(&mut self, width: usize) {
        self.beam.widen(width.max(1));
        self.clear_queue();
    }

    /// Starts afresh with a beam of `width`, from every node that was visited in any round.
    pub fn restart(&mut self, width: usize) {
        self.earlier.steps += self.beam.visited.len() as u64;
        self.earlier.distance_computations += self.beam.seen.len() as u64;
        self.starts.extend(self.beam.visited.iter().map(|node| node.id()).chain([self.start]));
        self.beam.forget(width.max(1));
        self.beam.offer(&self.starts);
        // The beam has seen each of them once, which drops the repeats.
        self.starts.clear();
        self.starts.extend(self.beam.seen.iter().map(|node| node.id()));
        self.clear_queue();
    }

    /// Makes the matches those in the beam: all of them, or at least the nearest that are wanted.
    pub(super) fn collect_beam(&mut self) {
        let mut reach = self.reach;
        self.matches.clear();
        self.queue.clear();
        self.queue.extend(self.beam.nearest().take_while(|node| node.distance() <= reach.key));
        for (place, &node) in self.queue.iter().enumerate() {
            self.queue.get(place + 1).into_iter().for_each(|ahead| self.beam.probe.prefetch_full(ahead.id()));
            let Some(found) = self.beam.probe.confirm(node, reach) else { continue };
            self.matches.push(found);
            if self.matches.len() == self.wanted {
                let furthest = self.matches.iter().fold(found, |a, &b| a.max(b)).distance().next_up();
                reach = self.beam.probe.reach(reach.radius.min(furthest.into()));
            }
        }
        if self.queue.len() == self.width() && self.matches.len() < self.width().min(self.wanted) {
            self.replace_near_misses(reach);
        }
        self.clear_queue();
        if self.first_phase.is_none() {
            self.first_phase = Some((self.matches.len(), self.elapsed()));
        }
    }

    /// The beam is ordered by codes, so near misses can take the places that exact distances would give to matches.
    fn replace_near_misses(&mut self, reach: Reach) {
        let Some(&last) = self.queue.last() else { return };
        self.queue.clear();
        self.queue.extend(self.beam.seen.iter().filter(|&&node| node > last && node.distance() <= reach.key));
        self.queue.sort_unstable();
        let room = self.width().min(self.wanted) - self.matches.len();
        self.matches
            .extend(self.queue.iter().filter_map(|&node| self.beam.probe.confirm(node, reach)).take(room));
    }

    fn clear_queue(&mut self) {
        self.queue.clear();
        (self.dequeued, self.examined) = (0, 0);
    }

    /// Keeps the matches among the nodes seen since the last call, and queues the unvisited ones. A node
    /// is queued if its code is within the radius, allowing for the quantisation error.
    #[inline]
    pub fn queue_matches(&mut self) {
        let (is_first, reach, seen) = (self.examined == 0, self.reach, &self.beam.seen[self.examined..]);
        if is_first {
            self.matches.clear();
        }
        let is_unvisited = |node: &&Neighbor| !is_first || !self.beam.has_visited(node.id());
        let within = seen.iter().filter(|node| node.distance() <= reach.key).filter(is_unvisited);
        self.queue.extend(within.inspect(|node| self.graph.prefetch(node.id())));
        self.beam.probe.confirm_all(seen, reach, &mut self.matches);
        self.examined = self.beam.seen.len();
    }

    /// Whether a queued node is still to be visited.
    #[inline]
    pub fn has_queued(&self) -> bool {
        self.dequeued < self.queue.len()
    }

    /// Visits the next few queued nodes, and so sees their neighbours.
    #[inline]
    pub fn visit_queued(&mut self) {
        let next = &self.queue[self.dequeued..self.queue.len().min(self.dequeued + VISITS_AT_ONCE)];
        next.iter().for_each(|&node| self.beam.visit(self.graph, node));
        self.dequeued += next.len();
        self.beam.evaluate();
    }
}
