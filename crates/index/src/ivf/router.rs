//! Takes one query down the two levels of centroids.

use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::Summary;

use super::cells::Cells;
use super::centroids::Descent;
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

    /// The coarse cells that pass, and whose cells have not been scored.
    #[inline]
    pub(crate) fn untried(&mut self, limits: &Limits) -> &[u32] {
        self.passing.clear();
        kernels::active().at_least(&self.descent.coarse, limits.coarse, &mut self.passing);
        &self.passing
    }

    /// Scores the cells of those.
    #[inline]
    pub(crate) fn try_all(&mut self, code: &[i8], limits: &Limits) {
        self.cells.centroids.try_down_to(limits.coarse, code, &mut self.descent);
    }

    /// The cells that pass, of those that have been scored.
    #[inline]
    pub(crate) fn stops(&mut self, limits: &Limits) -> impl Iterator<Item = Stop> {
        let descent = &self.descent;
        self.passing.clear();
        kernels::active().at_least(&descent.cells, limits.cell.least, &mut self.passing);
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
