//! The matches of a batch whose queries are answered in several passes, in any order.

use std::ops::Range;

use rangeann_core::{Neighbor, RangeResults};

pub(crate) struct Answers {
    /// What each thread of each pass has found. The first is empty.
    parts: Vec<Vec<Neighbor>>,
    /// For each query, its part and where its matches start and end there.
    spans: Vec<[usize; 3]>,
}

impl Answers {
    /// No query has a match yet.
    pub(crate) fn new(queries: usize) -> Self {
        Self { parts: vec![Vec::new()], spans: vec![[0; 3]; queries] }
    }

    #[inline]
    pub(crate) fn get(&self, query: u32) -> &[Neighbor] {
        let [part, first, end] = self.spans[query as usize];
        &self.parts[part][first..end]
    }

    /// Each query's span of `matches` takes the place of its earlier answer.
    pub(super) fn put(&mut self, matches: Vec<Neighbor>, spans: Vec<(u32, Range<usize>)>) {
        for (query, span) in spans {
            self.spans[query as usize] = [self.parts.len(), span.start, span.end];
        }
        self.parts.push(matches);
    }

    /// Takes the answers of `other` to some `queries`.
    pub(crate) fn take(&mut self, other: Self, queries: &[u32]) {
        for &query in queries {
            let [part, first, end] = other.spans[query as usize];
            self.spans[query as usize] = [self.parts.len() + part, first, end];
        }
        self.parts.extend(other.parts);
    }

    pub(crate) fn results(&self, limit: Option<usize>) -> RangeResults {
        RangeResults::collect(
            &Vec::from_iter((0..self.spans.len() as u32).map(|query| self.get(query))),
            limit,
        )
    }
}
