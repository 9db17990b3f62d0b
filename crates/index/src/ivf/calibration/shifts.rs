//! How far a small step of a query shifts the order of its nearest centroids, and the estimates of binary codes.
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

/// The share of the points whose binary codes may err more than a search allows for.
const LARGER_FACTORS: f64 = 5e-4;

/// See [`Table::shifts`](crate::search::Table::shifts). A step runs as two random rows differ, or towards the mean.
/// The second shifts more where rows differ much in length.
pub(super) fn shifts(cells: &Cells, located: &Located) -> [f32; 2] {
    let (centroids, count, mean) = (&cells.centroids, located.standings.len(), vec![0; cells.pca.width]);
    let of_row = |descent: &mut Descent, row: usize| {
        let [own, first, second] = [0, 1, 2].map(|after| located.code((row + after) % count));
        centroids.descend(own, descent);
        let coarse = Vec::from_iter(descent.tried().map(|coarse| coarse as usize));
        let near = [coarse, Vec::from_iter(descent.best_cells(NEAR).map(|(cell, _)| cell as usize))];
        TIERS.map(|tier| {
            let (level, near) = (centroids.level(tier), &near[tier as usize]);
            let lead = |code: &[i8]| {
                let [first, last] = [near.first()?, near.last()?].map(|&slot| level.score_of(slot, code));
                Some(f64::from(first) - f64::from(last))
            };
            let shift = |from: &[i8], to: &[i8], lead_before: Option<f64>| {
                let (step, away) =
                    (f64::from(squared_distance(from, to)).sqrt(), located.standings[row].away(tier));
                Some(2.0 * (lead(to)? - lead_before?).abs() / (step * away)).filter(|_| step > 0.0)
            };
            // Only a row on the border between the two is at risk, and there neither leads.
            [shift(first, second, lead(first)), shift(own, &mean, Some(0.0))]
        })
    };
    let all: Vec<_> = (0..count.min(ROWS)).into_par_iter().map_init(Descent::default, of_row).collect();
    let seldom = |tier: usize, way: usize| {
        quantile(all.iter().filter_map(|row| row[tier][way]).collect(), ALLOWED).unwrap_or(0.0) as f32
    };
    [0, 1].map(|tier| seldom(tier, 0).max(seldom(tier, 1)))
}

/// See [`Table::factor`](crate::search::Table::factor).
pub(super) fn large_factor(cells: &Cells) -> f32 {
    let mut counts = [0usize; 256];
    let slots = (0..cells.own.len()).flat_map(|cell| cells.own_slots(cell));
    slots.for_each(|slot| counts[cells.binary.header(slot)[1] as usize] += 1);
    let (mut larger, most) = (0, LARGER_FACTORS * counts.iter().sum::<usize>() as f64);
    let is_reached = |&count: &usize| {
        larger += count;
        larger as f64 > most
    };
    counts.iter().rposition(is_reached).unwrap_or(0) as f32 / 4.0
}
