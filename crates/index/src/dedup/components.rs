//! Groups that are connected components, and how wide they have grown.

use rangeann_core::exact::ExactQuery;
use rangeann_core::{Metric, Neighbor};
use rayon::prelude::*;

use super::join::distance;
use crate::store::Store;

/// In a group of up to this many distinct vectors every pair is measured.
const MOST_FOR_ALL_PAIRS: usize = 128;

/// In a larger one, so many walks each go twice to the furthest vector.
const WALKS: usize = 8;

/// A forest in which each root is the best node of its tree.
pub(super) struct Components {
    parents: Vec<u32>,
    /// The place of each node in the order from best to worst.
    places: Vec<u32>,
}

impl Components {
    pub(super) fn new(places: Vec<u32>) -> Self {
        Self { parents: (0..places.len() as u32).collect(), places }
    }

    fn root(&mut self, mut node: u32) -> u32 {
        while self.parents[node as usize] != node {
            self.parents[node as usize] = self.parents[self.parents[node as usize] as usize];
            node = self.parents[node as usize];
        }
        node
    }

    pub(super) fn link(&mut self, node: u32, matches: &[Neighbor]) {
        for other in matches {
            let mut roots = [self.root(node), self.root(other.id())];
            roots.sort_by_key(|&root| self.places[root as usize]);
            self.parents[roots[1] as usize] = roots[0];
        }
    }

    /// For each node that is not a root: its root, with the distance to it.
    pub(super) fn finish(mut self, store: &Store) -> Vec<Option<Neighbor>> {
        let roots = Vec::from_iter((0..self.parents.len() as u32).map(|node| self.root(node)));
        let head = |(node, root): (usize, u32)| {
            (root != node as u32).then(|| Neighbor::new(distance(store, node as u32, root), root))
        };
        roots.into_par_iter().enumerate().map(head).collect()
    }
}

/// The distance of two far nodes of a group, if it is over twice the radius.
pub(super) fn excess_width(store: &Store, nodes: &[u32], radius: f64) -> Option<f32> {
    let furthest = |from: u32, among: &[u32]| {
        let exact = ExactQuery::of(store.metric, store.element, store.row(from));
        let others = among.iter().filter(|&&node| node != from);
        Some((others.map(|&node| Neighbor::new(exact.distance(store.row(node)), node)).max()?, from))
    };
    let (far, from) = if nodes.len() <= MOST_FOR_ALL_PAIRS {
        (0..nodes.len()).filter_map(|at| furthest(nodes[at], &nodes[at..])).max()
    } else {
        let starts = nodes.par_iter().step_by(nodes.len().div_ceil(WALKS));
        starts.filter_map(|&start| furthest(furthest(start, nodes)?.0.id(), nodes)).max()
    }?;
    // Under ip a vector is not at 0 from itself, so the radius and the width both count from where it is.
    let own = |node| if store.metric == Metric::Ip { f64::from(distance(store, node, node)) } else { 0.0 };
    let (width, origin) = (f64::from(far.distance()), own(from).midpoint(own(far.id())));
    (far.distance() > radius as f32 && width - origin > 2.000_001 * (radius - origin))
        .then_some(far.distance())
}
