//! What searches cost, counted in multiply-adds of two values of a PCA code. No clock is read, so the same search
//! always takes the same way.

use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::EncodedQueries;

use super::cells::Ivf;
use super::family::Family;

/// A binary code is scored so many times as fast as a PCA code, by table look-ups.
const BINARY_CODES_PER_CODE: u64 = 3;

/// A code that is read for one query alone takes so many times as long. An 8-bit code always is, and its first line is a
/// cache miss besides.
pub(super) const ALONE: usize = 3;
const LINE: usize = 64;

/// Encoding a row takes so many multiply-adds for each entry of the projection, which has 16 bits.
const ENCODING: u64 = 6;

/// The scan with a fresh code takes about this width or more, and above the second it compares whole vectors.
const FRESH_WIDTH: u64 = 32;
const WIDEST_FRESH: u64 = 256;

/// Rounding a row, to compare whole vectors, takes as long as encoding it at this width.
const ROUNDING: u64 = 8;

/// Fitting a fresh code takes as long as encoding so many rows.
const FITTING_ROWS: u64 = 32_768;

/// A search by cells costs at least this, in steps that no code accounts for.
pub(crate) const LEAST_COST: u64 = 1 << 15;

/// How well the PCA code rules out rows for some queries, at the threshold that loses nothing.
#[derive(Clone, Copy, Default)]
pub(super) struct Sieve {
    /// Of a thousand rows, those that pass.
    passing: u64,
    /// The width at which about one in a hundred would.
    enough: u64,
}

impl Sieve {
    /// The queries and the rows that it is measured on.
    pub(super) const QUERIES: usize = 16;
    const ROWS: usize = 256;

    pub(super) fn measure(Ivf { store, cells }: Ivf<'_>, queries: &EncodedQueries, radii: &[f64]) -> Self {
        let nodes = (0..store.nodes() as u32).step_by(store.nodes().div_ceil(Self::ROWS).max(1));
        let (pca, rows) = (&cells.pca, nodes.len());
        let blocks = cells.sample.get_or_init(|| pca.blocks(&store.select(nodes)).0);
        let (ids, mut scores) =
            (Vec::from_iter(0..radii.len() as u32), vec![0; radii.len() * rows.next_multiple_of(BLOCK)]);
        kernels::active().score_many(blocks, (&queries.codes, pca.width), &ids, &mut scores);
        // For each pair, the squared radius over its squared distance in the code, in thousandths. From 1,000 on it passes.
        let mut shares = Vec::new();
        for ((scores, query), &radius) in
            scores.chunks(rows.next_multiple_of(BLOCK).max(1)).zip(&queries.summaries).zip(radii)
        {
            let squared = |score: i32| i64::from(query.offset) - 2 * i64::from(score);
            let allowed = squared(pca.threshold(query, radius, cells.error));
            let share = |&score| {
                if squared(score) <= allowed {
                    1000.max(1000 * allowed / squared(score).max(1))
                } else {
                    1000 * allowed.max(0) / squared(score).max(1)
                }
            };
            shares.extend(scores[..rows].iter().map(share).map(i64::unsigned_abs));
        }
        let (passing, count) = (shares.iter().filter(|&&share| share >= 1000).count(), shares.len());
        let rare = if count == 0 { 0 } else { *shares.select_nth_unstable(count - 1 - count / 100).1 };
        // A squared distance grows at most in proportion to the width.
        Self { passing: (1000 * passing / count.max(1)) as u64, enough: rare * pca.width as u64 / 1000 }
    }
}

/// What an exact search of a family reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    /// The 8-bit codes of the nodes that pass the mask.
    Listed,
    /// The PCA codes that the cells hold.
    Stored,
    /// Such codes of the nodes that pass the mask, which are made for this batch.
    Packed,
    /// All vectors, through a PCA code that is fitted to this batch's radii.
    Fresh,
    /// The store's own tree or tables.
    Lookup,
}

impl Family<'_> {
    pub(super) fn cost_of_codes(&self, codes: u64, are_binary: bool) -> u64 {
        codes * self.cells().pca.width as u64 / if are_binary { BINARY_CODES_PER_CODE } else { 1 }
    }

    pub(super) fn cost_of_candidates(&self, candidates: u64) -> u64 {
        candidates * (ALONE * (self.trained().store.code_stride() + LINE)) as u64
    }

    /// The cheapest way to answer so many `queries` exactly, and its cost for each.
    pub(super) fn exact_reading(&self, queries: usize, sieve: Sieve) -> (Reading, u64) {
        let (cells, nodes, rows) = (self.cells(), self.nodes() as u64, self.unmasked() as u64);
        // A tree would open box after box for the few rows that a strict filter leaves.
        if self.trained().store.has_lookup() && (rows == nodes || self.cost_of_candidates(rows) > LEAST_COST)
        {
            return (Reading::Lookup, LEAST_COST);
        }
        let (dim, width) = (self.trained().store.dim as u64, cells.pca.width as u64);
        let encoding = |rows: u64, width: u64| ENCODING * dim * width * rows / queries.max(1) as u64;
        let checking = self.cost_of_candidates(rows * sieve.passing / 1000);
        // The kernel of a fresh code is tiled for many queries, which saves two fifths.
        let fresh_width = if cells.kind.is_blank { dim } else { sieve.enough.max(FRESH_WIDTH).min(dim) };
        let each = if fresh_width <= WIDEST_FRESH { fresh_width * 3 / 5 } else { dim };
        let fitted = nodes * each + encoding(nodes + FITTING_ROWS, fresh_width.min(WIDEST_FRESH));
        // A blank store keeps its rounded rows, so only a lone query is not worth rounding them for.
        let is_rounded = cells.kind.is_blank && queries > 1;
        let fresh = fitted.min(nodes * dim + if is_rounded { 0 } else { encoding(nodes, ROUNDING) });
        let ways = [
            Some((Reading::Listed, self.cost_of_candidates(rows.min(nodes)))),
            cells.has_point_codes().then_some((Reading::Stored, nodes * width + checking)),
            (!cells.kind.is_blank)
                .then(|| (Reading::Packed, (3 * dim + rows) * width + encoding(rows, width) + checking)),
        ];
        ways.into_iter()
            .flatten()
            .fold((Reading::Fresh, fresh), |best, way| if way.1 < best.1 { way } else { best })
    }

    /// The least that a query costs which looks in all cells.
    pub(crate) fn cost_of_all_cells(&self) -> u64 {
        self.cost_of_codes(self.nodes() as u64, true)
    }
}
