//! The matches of queries, on their way from the nodes of several stores to sorted rows.

use rangeann_core::Neighbor;
use rangeann_core::sort::sort_neighbors;

use crate::store::{Scope, Store};

/// Whether results name the rows of the input, or the nodes that stand for them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Output {
    Rows,
    Nodes,
}

pub(crate) struct Found {
    output: Output,
    pub(crate) limit: Option<usize>,
    /// Those of one query after another.
    pub(crate) matches: Vec<Neighbor>,
    spare: Vec<Neighbor>,
}

impl Found {
    pub(crate) fn new(output: Output, limit: Option<usize>) -> Self {
        Self { output, limit, matches: Vec::new(), spare: Vec::new() }
    }

    /// One row past the limit is kept, which shows that the answer was cut.
    fn most_rows(&self) -> usize {
        self.limit.map_or(usize::MAX, |limit| limit.saturating_add(1))
    }

    /// Adds matching `nodes`, each of which has a row in `scope`.
    #[inline]
    pub(crate) fn add(&mut self, store: &Store, scope: &Scope, nodes: &[Neighbor]) {
        let (most, ids) = (self.most_rows(), &*store.ids);
        if self.output == Output::Nodes {
            self.matches.extend_from_slice(nodes);
        } else if ids.len() == store.nodes() {
            self.matches.extend(nodes.iter().map(|node| node.with_id(ids[node.id() as usize])));
        } else {
            for node in nodes {
                match store.ids_of(node.id()) {
                    &[id] => self.matches.push(node.with_id(id)),
                    copies => {
                        let copies = copies.iter().filter(|&&id| scope.has(id)).take(most);
                        self.matches.extend(copies.map(|&id| node.with_id(id)));
                    }
                }
            }
        }
    }

    /// Ends the query whose matches start at `first`. Nodes are sorted only if there is a limit.
    #[inline]
    pub(crate) fn close(&mut self, first: usize) {
        let most = if self.output == Output::Rows { Some(self.most_rows()) } else { self.limit };
        if let Some(most) = most {
            sort_neighbors(&mut self.matches[first..], &mut self.spare);
            self.matches.truncate(first.saturating_add(most));
        }
    }
}
