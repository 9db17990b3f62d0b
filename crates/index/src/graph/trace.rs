//! Records greedy searches step by step, so that a stopping rule can be studied, tuned or trained on them.

use rangeann_core::Neighbor;
use rangeann_core::exact::widened;
use rayon::prelude::*;

use super::beam::beam_search_until;
use super::edges::Graph;
use super::greedy::greedy_search;
use super::walk::Walk;
use crate::search::{Query, Request, Step};
use crate::store::{Scope, Store};

/// One greedy search that nothing stopped.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// Each step of its beam search, with the matching rows among the nodes that it had seen by then.
    pub steps: Vec<(Step, usize)>,
    /// The matching rows that it found in the end.
    pub found: usize,
    /// The distances that it computed in all.
    pub distance_computations: u64,
}

fn trace(walk: &mut Walk<'_>, store: &Store, query: &Query<'_>, hidden: Option<u32>) -> Trace {
    let mut steps = Vec::new();
    walk.begin(query);
    hidden.into_iter().for_each(|node| walk.beam.hide(node));
    beam_search_until(walk, |step| {
        steps.push((*step, 0));
        false
    });
    if walk.is_filled(query.options.lambda) {
        greedy_search(walk);
    }
    let rows = |node: Neighbor| store.ids_of(node.id()).len();
    let (found, distance_computations) =
        (walk.matches.iter().copied().map(rows).sum(), walk.distance_computations());
    // The nodes are still in the order in which they were seen.
    let (mut counted, mut so_far) = (0, 0);
    for (step, matches) in &mut steps {
        let new = walk.beam.seen[counted..step.seen].iter();
        so_far += new.filter_map(|&node| walk.beam.probe.confirm(node, walk.reach)).map(rows).sum::<usize>();
        (counted, *matches) = (step.seen, so_far);
    }
    hidden.into_iter().for_each(|node| walk.beam.reveal(node));
    Trace { steps, found, distance_computations }
}

/// The search for a query goes as if the graph did not have that query's row in `hidden`, if there is one.
pub(crate) fn traces(store: &Store, graph: &Graph, request: &Request<'_>, hidden: &[u32]) -> Vec<Trace> {
    let one = |walk: &mut Walk<'_>, place: usize| {
        let query = request.query(place);
        let hidden = hidden.get(place).and_then(|&id| store.node_of(id));
        trace(walk, store, &Query { radius: widened(query.radius), ..query }, hidden)
    };
    (0..request.len()).into_par_iter().map_init(|| Walk::new(store, graph, Scope::default()), one).collect()
}
