//! The two levels of centroids, and the descent that finds a near cell.
//!
//! A node's own cell is the one that the descent finds for it. So a query that equals a node looks there.

use std::cmp::Reverse;
use std::slice::Chunks;

use rangeann_core::kernels::{self, BLOCK};

use super::level::Level;

/// An empty slot scores less than this, and no centroid does.
pub(crate) const EMPTY: i32 = -(1 << 29);

/// A query that is pulled towards a few centroids moves the best score, and hardly this one.
const KTH: usize = 6;

pub(crate) const MOST_TRIES: usize = 14;

/// The two levels of centroids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Coarse,
    Cells,
}

#[derive(Clone)]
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
    /// That of about the `KTH` best cell.
    pub(crate) kth_cell: i32,
    /// That of the last coarse cell that was tried.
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
        list_best(&self.coarse, count, &mut self.places);
    }

    /// The best `count` of the cells that have been scored, with their scores.
    #[inline]
    pub(crate) fn best_cells(&mut self, count: usize) -> impl Iterator<Item = (u32, i32)> {
        list_best(&self.cells, count, &mut self.places);
        self.places.iter().map(|&place| (self.cell_at(place as usize), self.cells[place as usize]))
    }
}

/// A score that `count` of `scores` reach, and few more. It is `EMPTY` if too few lanes are filled.
#[inline]
fn reached_by(scores: &[i32], count: usize) -> i32 {
    // The best of each lane are different cells, so this takes the `count`th of them.
    kernels::active().vectorised(
        #[inline(always)]
        || {
            let mut best = [EMPTY; BLOCK];
            for scores in scores.as_chunks::<BLOCK>().0 {
                kernels::one_turn_at_a_time();
                best = std::array::from_fn(|lane| best[lane].max(scores[lane]));
            }
            let (best, mut reached_by) = (kernels::whole_vectors(best), [0; BLOCK]);
            for other in &best {
                kernels::one_turn_at_a_time();
                reached_by = std::array::from_fn(|lane| reached_by[lane] + i32::from(*other >= best[lane]));
            }
            let enough = |lane: usize| if reached_by[lane] >= count as i32 { best[lane] } else { EMPTY };
            let enough = kernels::whole_vectors(std::array::from_fn::<_, BLOCK, _>(enough));
            (0..BLOCK).fold(EMPTY, |most, lane| most.max(enough[lane]))
        },
    )
}

/// Replaces `places` with those of the best `count` of `scores`, in their order. An empty slot is never listed.
#[inline]
fn list_best(scores: &[i32], count: usize, places: &mut Vec<u32>) {
    let (kernels, least) = (kernels::active(), reached_by(scores, count));
    places.clear();
    kernels.at_least(scores, least, places);
    if places.len() <= count {
        return;
    }
    // A place stays if fewer than `count` beat it, or tie with it from an earlier place. Counting takes no branch.
    const FEW: usize = 64;
    if places.len() > FEW {
        places.select_nth_unstable_by_key(count, |&place| (Reverse(scores[place as usize]), place));
        places.truncate(count);
        return places.sort_unstable();
    }
    let mut listed = [i32::MIN; FEW];
    listed.iter_mut().zip(&*places).for_each(|(score, &place)| *score = scores[place as usize]);
    kernels.vectorised(
        #[inline(always)]
        || {
            let (mut kept, blocks) = (0, &listed[..places.len().next_multiple_of(BLOCK)]);
            for at in 0..places.len() {
                let beats = |(other, &score): (i32, &i32)| {
                    i32::from(score > listed[at].wrapping_sub(i32::from(other < at as i32)))
                };
                places[kept] = places[at];
                kept += usize::from((0..).zip(blocks).map(beats).sum::<i32>() < count as i32);
            }
        },
    );
    places.truncate(count);
}

impl Centroids {
    #[inline]
    pub(crate) fn descend(&self, code: &[i8], descent: &mut Descent) -> Nearest {
        self.coarse.score(self.coarse.span(0), code, &mut descent.coarse);
        self.descend_on(code, descent)
    }

    /// The coarse scores of each query in `ids`, which take less time together than one by one.
    pub(crate) fn score_coarse<'s>(
        &self,
        codes: &[i8],
        ids: &[u32],
        scores: &'s mut Vec<i32>,
    ) -> Chunks<'s, i32> {
        let Self { coarse, .. } = self;
        let slots = coarse.span(0).len() * BLOCK;
        scores.resize(ids.len() * slots, 0);
        kernels::active().score_many(coarse.lines(coarse.span(0)), (codes, coarse.width), ids, scores);
        scores.chunks(slots.max(1))
    }

    /// The descent of a query whose `coarse` scores are known.
    #[inline]
    pub(crate) fn descend_from(&self, coarse: &[i32], code: &[i8], descent: &mut Descent) -> Nearest {
        coarse.clone_into(&mut descent.coarse);
        self.descend_on(code, descent)
    }

    #[inline]
    fn descend_on(&self, code: &[i8], descent: &mut Descent) -> Nearest {
        descent.blocks.clear();
        descent.pick(self.tries);
        let last_coarse =
            descent.places.iter().map(|&place| descent.coarse[place as usize]).min().unwrap_or(0);
        self.try_listed(code, descent);
        let (place, cells) = (kernels::active().best(&descent.cells), &descent.cells);
        let best_cell = cells.get(place).copied().unwrap_or(0);
        let kth_cell = Some(reached_by(cells, KTH)).filter(|&score| score > EMPTY).unwrap_or(best_cell);
        Nearest { cell: descent.cell_at(place), best_cell, kth_cell, last_coarse }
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
