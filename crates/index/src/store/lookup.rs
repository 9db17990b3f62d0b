//! The exact searches that need no training: by a tree in few dimensions, and by tables of keys under hamming.

use rangeann_core::{Metric, Neighbor};

use super::ask::Ask;
use super::climber::Climber;
use super::prober::Prober;
use super::scope::Scope;
use super::vectors::Store;

/// The working memory of one thread's searches of a store that [has one](Store::has_lookup).
pub(crate) enum Lookup<'a> {
    Tree(Climber<'a>),
    Tables(Prober<'a>),
}

impl<'a> Lookup<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        if store.metric == Metric::Hamming {
            Self::Tables(Prober::new(store))
        } else {
            Self::Tree(Climber::new(store))
        }
    }

    /// Fills `matches` with the nodes in `scope` that are asked for, and gives the distances that it computed.
    #[inline]
    pub(crate) fn search(&mut self, ask: Ask<'_>, scope: &Scope, matches: &mut Vec<Neighbor>) -> usize {
        matches.clear();
        match self {
            Self::Tree(climber) => climber.search(ask, scope, matches),
            Self::Tables(prober) => prober.search(ask, scope, matches),
        }
    }
}
