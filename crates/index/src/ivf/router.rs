//! Takes one query down the two levels of centroids.

use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::Summary;

use super::cells::Cells;
use super::centroids::Descent;
use super::cut::cut_for;
use super::width::{Limits, Position};
use crate::search::Work;

/// A cell that passed, with its score.
#[derive(Clone, Copy)]
pub(crate) struct Stop {
    pub(crate) cell: u32,
    pub(crate) score: i32,
}

pub(crate) struct Router<'a> {
    cells: &'a Cells,
    descent: Descent,
    passing: Vec<u32>,
}

impl<'a> Router<'a> {
    pub(crate) fn new(cells: &'a Cells) -> Self {
        Self { cells, descent: Descent::default(), passing: Vec::new() }
    }

    /// Finds the nearest cell of a query. Its `coarse` scores may be known.
    #[inline]
    pub(crate) fn start(
        &mut self,
        (code, coarse): (&[i8], Option<&[i32]>),
        query: &Summary,
        radius: f64,
    ) -> Position {
        let nearest = match coarse {
            Some(coarse) => self.cells.centroids.descend_from(coarse, code, &mut self.descent),
            None => self.cells.centroids.descend(code, &mut self.descent),
        };
        Position::new(self.cells, nearest, query, radius)
    }

    /// Scores the cells of the other coarse cells that pass, and gives the cells that pass. It raises their least score in
    /// `limits` to that of the last one that the rank allows.
    #[inline]
    pub(crate) fn stops(
        &mut self,
        code: &[i8],
        limits: &mut Limits,
    ) -> impl Iterator<Item = Stop> + use<'_, 'a> {
        self.cells.centroids.try_down_to(limits.coarse, code, &mut self.descent);
        let scores = &self.descent.cells;
        limits.cell.least = cut_for(scores, limits.probes.max(1), [limits.cell.least, limits.at_any_rank]);
        self.passing.clear();
        kernels::active().at_least(scores, limits.cell.least, &mut self.passing);
        let descent = &self.descent;
        let stop = |&place: &u32| Stop {
            cell: descent.cell_at(place as usize),
            score: descent.cells[place as usize],
        };
        self.passing.iter().map(stop)
    }

    /// That of the last query.
    #[inline]
    pub(crate) fn work(&self) -> Work {
        let scored = self.descent.coarse.len() + self.descent.cells.len();
        Work::new(scored, scored / BLOCK * size_of_val(self.cells.centroids.coarse.lines(0..1)))
    }
}
