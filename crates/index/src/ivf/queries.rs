//! Queries in the forms that the IVF takes them in.

use std::sync::OnceLock;

use rangeann_core::pca::EncodedQueries;
use rangeann_core::{Neighbor, Result, Vectors};
use rayon::prelude::*;

use super::cells::{Cells, Ivf};
use super::centroids::{Descent, Nearest};
use super::cost::Sieve;
use super::family::Family;
use super::shrink::{Shrinker, Shrunk};
use super::width::Position;
use crate::search::Gather;
use crate::store::Ask;

/// Queries that go down the levels together. Their codes should stay in cache.
pub(super) const BATCH: usize = 16_384;

/// The queries of a call. Each pass over some of them takes their codes from here, so they are encoded once.
pub(crate) struct Queries<'a> {
    pub(super) vectors: &'a Vectors<'a>,
    pub(super) radii: Vec<f64>,
    /// For each query, unless none has a limit.
    shrunk: Vec<Shrunk>,
    /// In a self-join, the node that the first query is. The others follow it, and each needs only the nodes before it.
    first_node: Option<u32>,
    encoded: OnceLock<EncodedQueries>,
    sieve: OnceLock<Sieve>,
}

impl<'a> Queries<'a> {
    /// Each radius is the greatest exact distance that matches.
    pub(crate) fn new(vectors: &'a Vectors<'a>, radii: Vec<f64>, first_node: Option<u32>) -> Self {
        Self {
            vectors,
            radii,
            shrunk: Vec::new(),
            first_node,
            encoded: OnceLock::new(),
            sieve: OnceLock::new(),
        }
    }

    /// The same, with radii that are [shrunk](Shrinker::shrink) to hold so many nodes, if there is a `depth`. The matches that
    /// this finds count against the budget of `gather`, as far as its limit keeps them.
    pub(crate) fn shrink(
        self,
        family: &Family<'_>,
        depth: Option<usize>,
        gather: &Gather<'_>,
    ) -> Result<Self> {
        if depth.is_none() || !family.can_shrink() {
            return Ok(self);
        }
        let (cells, encoded) = (family.cells(), self.encoded(family.cells()));
        // Queries of the same cell read many of the same rows, so they go one after another.
        let mut order = Vec::from_iter(nearest_of(cells, encoded).iter().map(|own| own.cell).zip(0..));
        order.sort_unstable();
        let shrink = |shrinker: &mut Shrinker<'_>, (_, query): (u32, usize)| {
            let (code, summary) = encoded.get(query);
            let (radius, shrunk) = shrinker.shrink(self.get(query as u32, depth), code, summary);
            gather
                .hold(shrunk.count().min(gather.limit.unwrap_or(usize::MAX)))
                .map(|()| (query, (radius, shrunk)))
        };
        let mut each: Vec<_> =
            order.into_par_iter().map_init(|| Shrinker::new(family), shrink).collect::<Result<_>>()?;
        each.sort_unstable_by_key(|&(query, _)| query);
        let (radii, shrunk) = each.into_iter().map(|(_, own)| own).unzip();
        Ok(Self { radii, shrunk, ..self })
    }

    #[inline]
    pub(super) fn shrunk(&self, query: u32) -> &Shrunk {
        self.shrunk.get(query as usize).unwrap_or(Shrunk::NOT)
    }

    /// The squared radius of a query among the codes, and the nodes of the trained segment that shrinking has found for it.
    pub(crate) fn after_shrinking(&self, cells: &Cells, query: usize) -> (f64, &[Neighbor]) {
        let summary = &self.encoded(cells).summaries[query];
        (cells.pca.squared_reach(summary, self.radii[query]), self.shrunk(query as u32).known(0))
    }

    pub(super) fn encoded(&self, cells: &Cells) -> &EncodedQueries {
        self.encoded.get_or_init(|| cells.pca.encode_queries(self.vectors))
    }

    #[inline]
    pub(super) fn get(&self, query: u32, limit: Option<usize>) -> Ask<'_> {
        Ask {
            row: self.vectors.row(query as usize),
            radius: self.radii[query as usize],
            limit,
            before: self.before(query),
        }
    }

    #[inline]
    pub(super) fn before(&self, query: u32) -> u32 {
        self.first_node.map_or(u32::MAX, |first| first + query)
    }

    /// None of `queries` needs a node from this one on.
    pub(super) fn end(&self, queries: &[u32]) -> u32 {
        self.before(queries.iter().copied().max().unwrap_or(0))
    }

    pub(super) fn sieve(&self, ivf: Ivf<'_>) -> Sieve {
        *self.sieve.get_or_init(|| {
            let some = (0..self.radii.len()).step_by(self.radii.len().div_ceil(Sieve::QUERIES).max(1));
            let (encoded, radii) = self.encode(ivf.cells, &Vec::from_iter(some.map(|query| query as u32)));
            Sieve::measure(ivf, &encoded, &radii)
        })
    }

    /// The codes and the radii of some of them.
    pub(super) fn encode(&self, cells: &Cells, queries: &[u32]) -> (EncodedQueries, Vec<f64>) {
        let (all, width) = (self.encoded(cells), cells.pca.width);
        let each = || queries.iter().map(|&query| query as usize);
        let mut codes = Vec::with_capacity(queries.len() * width);
        each().for_each(|query| codes.extend_from_slice(all.get(query).0));
        let summaries = each().map(|query| all.summaries[query]).collect();
        (EncodedQueries { codes, summaries }, each().map(|query| self.radii[query]).collect())
    }
}

fn nearest_of(cells: &Cells, encoded: &EncodedQueries) -> Vec<Nearest> {
    let each = encoded.codes.par_chunks(cells.pca.width).with_min_len(64);
    each.map_init(Descent::default, |descent, code| cells.centroids.descend(code, descent)).collect()
}

/// Queries with their PCA codes and nearest centroids.
pub(crate) struct Located<'a> {
    cells: &'a Cells,
    pub(super) encoded: EncodedQueries,
    nearest: Vec<Nearest>,
}

impl<'a> Located<'a> {
    pub(crate) fn new(cells: &'a Cells, queries: &Vectors<'_>) -> Self {
        let encoded = cells.pca.encode_queries(queries);
        Self { cells, nearest: nearest_of(cells, &encoded), encoded }
    }

    pub(crate) fn code(&self, query: usize) -> &[i8] {
        self.encoded.get(query).0
    }

    pub(crate) fn position(&self, query: usize, radius: f64) -> Position {
        Position::new(self.cells, self.nearest[query], &self.encoded.summaries[query], radius)
    }

    /// The squared distance from the code of each to its nearest centroid.
    pub(super) fn distances_to_nearest(&self) -> Vec<f32> {
        let each = self.encoded.summaries.iter().zip(&self.nearest);
        each.map(|(query, nearest)| query.offset as f32 - 2.0 * nearest.best_cell as f32).collect()
    }
}

/// The numbers of `queries`, with those of the same nearest cell together.
pub(crate) fn order_by_cell(cells: &Cells, queries: &Vectors<'_>) -> Vec<u32> {
    let mut nearest = Vec::with_capacity(queries.len());
    for first in (0..queries.len()).step_by(BATCH) {
        let located = Located::new(cells, &queries.slice(first..queries.len().min(first + BATCH)));
        nearest.extend(located.nearest.iter().map(|nearest| nearest.cell));
    }
    let mut order = Vec::from_iter(0..queries.len() as u32);
    order.sort_unstable_by_key(|&query| nearest[query as usize]);
    order
}
