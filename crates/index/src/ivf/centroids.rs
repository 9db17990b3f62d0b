//! The two levels of centroids, and the descent that finds a near cell.
//!
//! A node's own cell is the one that the descent finds for it. So a query that equals a node looks there.

use rangeann_core::kernels::{self, BLOCK};

use super::level::Level;

/// An empty slot scores less than this, and no centroid does.
pub(crate) const EMPTY: i32 = -(1 << 29);

pub(crate) struct Centroids {
    pub(crate) coarse: Level,
    pub(crate) cells: Level,
    /// The coarse cells that a descent looks in.
    pub(crate) tries: usize,
}

/// The cell that a descent found, and the scores that thresholds are measured from.
#[derive(Clone, Copy, Default)]
pub(crate) struct Nearest {
    pub(crate) cell: u32,
    pub(crate) best_cell: i32,
    /// Those of the first coarse cell that was tried, and of the last.
    pub(crate) best_coarse: i32,
    pub(crate) last_coarse: i32,
}

/// What a descent has scored.
#[derive(Default)]
pub(crate) struct Descent {
    /// Those that have been tried are lowered to the least number.
    pub(crate) coarse: Vec<i32>,
    /// The blocks of cells that have been scored, and their scores.
    blocks: Vec<u32>,
    pub(crate) cells: Vec<i32>,
    /// The coarse cells that were tried last.
    places: Vec<u32>,
}

impl Descent {
    /// The cell whose score is at `place`.
    #[inline]
    pub(crate) fn cell_at(&self, place: usize) -> u32 {
        self.blocks.get(place / BLOCK).map_or(0, |block| block * BLOCK as u32 + (place % BLOCK) as u32)
    }

    /// Lists the best `count` coarse cells that are left.
    #[inline]
    fn pick(&mut self, count: usize) {
        let (kernels, coarse) = (kernels::active(), &self.coarse);
        // The best of each lane are different cells, so the `count`th of them leaves little more than enough.
        let least = kernels.vectorised(
            #[inline(always)]
            || {
                let mut best = [EMPTY; BLOCK];
                for scores in coarse.as_chunks::<BLOCK>().0 {
                    best = std::array::from_fn(|lane| best[lane].max(scores[lane]));
                }
                let mut reached_by = [0; BLOCK];
                for other in best {
                    reached_by =
                        std::array::from_fn(|lane| reached_by[lane] + i32::from(other >= best[lane]));
                }
                (0..BLOCK)
                    .map(|lane| if reached_by[lane] >= count as i32 { best[lane] } else { EMPTY })
                    .fold(EMPTY, i32::max)
            },
        );
        self.places.clear();
        kernels.at_least(coarse, least, &mut self.places);
        while self.places.len() > count {
            let worst = (0..self.places.len()).rev().min_by_key(|&at| coarse[self.places[at] as usize]);
            self.places.remove(worst.unwrap_or(0));
        }
    }
}

impl Centroids {
    #[inline]
    pub(crate) fn descend(&self, code: &[i8], descent: &mut Descent) -> Nearest {
        self.coarse.score(self.coarse.span(0), code, &mut descent.coarse);
        descent.blocks.clear();
        descent.pick(self.tries);
        let scores = || descent.places.iter().map(|&place| descent.coarse[place as usize]);
        let [best_coarse, last_coarse] = [scores().max(), scores().min()].map(|score| score.unwrap_or(0));
        self.try_listed(code, descent);
        let place = kernels::active().best(&descent.cells);
        let best_cell = descent.cells.get(place).copied().unwrap_or(0);
        Nearest { cell: descent.cell_at(place), best_cell, best_coarse, last_coarse }
    }

    /// Scores the cells of as many coarse cells again, and says whether any was left.
    #[inline]
    pub(crate) fn try_more(&self, code: &[i8], descent: &mut Descent) -> bool {
        descent.pick(self.tries);
        self.try_listed(code, descent);
        !descent.places.is_empty()
    }

    /// Scores the cells of the coarse cells that are left and reach `least`.
    #[inline]
    pub(crate) fn try_down_to(&self, least: i32, code: &[i8], descent: &mut Descent) {
        descent.places.clear();
        kernels::active().at_least(&descent.coarse, least, &mut descent.places);
        self.try_listed(code, descent);
    }

    #[inline]
    fn try_listed(&self, code: &[i8], Descent { coarse, blocks, cells, places }: &mut Descent) {
        let (first, starts) = (blocks.len(), &*self.cells.starts);
        for &place in &*places {
            coarse[place as usize] = i32::MIN;
            blocks.extend(starts[place as usize]..starts[place as usize + 1]);
        }
        cells.resize(blocks.len() * BLOCK, 0);
        kernels::active().score_listed(
            &self.cells.blocks,
            &blocks[first..],
            code,
            &mut cells[first * BLOCK..],
        );
    }
}
