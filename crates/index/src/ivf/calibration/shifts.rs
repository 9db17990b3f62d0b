//! How far a small step of a query shifts the order of its nearest centroids.
//!
//! A match that near is lost too seldom for the sample to show. But a step shifts the gap between two centroids
//! in proportion to its length, and every row of the sample shows by how much.

use rayon::prelude::*;

use crate::ivf::batch::Located;
use crate::ivf::cells::Cells;
use crate::ivf::centroids::{Descent, TIERS};
use crate::ivf::level::squared_distance;
use crate::ivf::quantile::quantile;

const ROWS: usize = 4096;

/// The near centroids that are set against each other.
const NEAR: usize = 3;

/// The share of the shifts that a search allows for. A match is lost only if it also lay on the border of its cell.
const ALLOWED: f64 = 0.99;

/// See [`Table::shifts`](crate::search::Table::shifts). A step runs as two random rows differ.
pub(super) fn shifts(cells: &Cells, located: &Located) -> [f32; 2] {
    let (centroids, count) = (&cells.centroids, located.standings.len());
    let of_row = |descent: &mut Descent, row: usize| {
        let [from, to] = [1, 2].map(|after| located.code((row + after) % count));
        let step = f64::from(squared_distance(from, to)).sqrt();
        centroids.descend(located.code(row), descent);
        let coarse = Vec::from_iter(descent.tried().map(|coarse| coarse as usize));
        let near = [coarse, Vec::from_iter(descent.best_cells(NEAR).map(|(cell, _)| cell as usize))];
        TIERS.map(|tier| {
            let (level, near) = (centroids.level(tier), &near[tier as usize]);
            let gain =
                |slot: usize| f64::from(level.score_of(slot, to)) - f64::from(level.score_of(slot, from));
            let [first, last] = [near.first()?, near.last()?].map(|&slot| gain(slot));
            (step > 0.0).then(|| 2.0 * (first - last).abs() / (step * located.standings[row].away(tier)))
        })
    };
    let all: Vec<_> = (0..count.min(ROWS)).into_par_iter().map_init(Descent::default, of_row).collect();
    [0, 1]
        .map(|tier| quantile(all.iter().filter_map(|row| row[tier]).collect(), ALLOWED).unwrap_or(0.0) as f32)
}
