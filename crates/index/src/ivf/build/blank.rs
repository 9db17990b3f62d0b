//! A *blank* IVF: one cell and a code of zeros, for rows that have nothing to gain from training.

use rangeann_core::pca::{Pca, Projection};
use rangeann_core::{Metric, Progress, Result, Rows, Vectors, sample_rows};

use super::pack::pack;
use super::partition::Partition;
use super::points::Points;
use super::tree::Tree;
use crate::ivf::cells::{Cells, CodeKind};
use crate::store::{Source, Survey, in_tree_order, point_of, suits_tree, unit_scale};

/// Fitting a code to so few rows takes longer than thousands of searches that read them all.
const MOST_ROWS: usize = 1024;

/// The least width of a code.
const WIDTH: usize = 8;

/// The rows whose mean a graph is built around.
const MEAN_ROWS: usize = 256;

pub(crate) fn needs_no_training(base: &dyn Rows, metric: Metric) -> bool {
    base.count() <= MOST_ROWS || suits_tree(metric, base.dim())
}

fn mean(base: &dyn Rows, metric: Metric) -> Result<Vec<f32>> {
    let (sample, mut sums, mut spare) = (sample_rows(base, MEAN_ROWS)?, vec![0.0; base.dim()], Vec::new());
    for row in 0..sample.len() {
        let values = sample.row(row).as_floats(&mut spare);
        let scale = unit_scale(metric, values) / sample.len() as f64;
        sums.iter_mut().zip(values).for_each(|(sum, &x)| *sum += f64::from(x) * scale);
    }
    Ok(sums.into_iter().map(|sum| sum as f32).collect())
}

/// Also gives the row of each node.
pub(crate) fn blank<'a>(
    source @ Source { rows: base, .. }: Source<'a>,
    metric: Metric,
    merges_copies: bool,
    progress: &dyn Progress,
) -> Result<(Survey<'a>, Vec<u32>, Cells)> {
    let (mut points, has_tree) = (Points::blank(base.count(), WIDTH)?, suits_tree(metric, base.dim()));
    let locate = |_, rows: &Vectors<'_>, _: &mut [i8]| {
        let (count, mut spare) = (if has_tree { rows.len() } else { 0 }, Vec::new());
        Vec::from_iter((0..count).map(|row| point_of(metric, rows.row(row), &mut spare)))
    };
    let (survey, located) =
        Survey::take(source, metric, merges_copies, (points.codes.as_mut(), locate), progress)?;
    let mut order = survey.distinct();
    if has_tree {
        let size = located[0].len();
        let mut rows =
            Vec::from_iter(order.iter().map(|&row| (located[row as usize / size][row as usize % size], row)));
        in_tree_order(&mut rows);
        order = rows.into_iter().map(|(_, row)| row).collect();
    }
    let projection = Projection::new(vec![0.0; base.dim() * WIDTH], WIDTH);
    let pca =
        Pca { metric, width: WIDTH, step: 1.0, typical_norm: 1.0, mean: mean(base, metric)?, projection };
    let kind = CodeKind { binary_only: true, holds_most: false, is_blank: true };
    let partition = Partition { tree: Tree::blank(WIDTH), cells: vec![[0; 2]; order.len()] };
    let cells = pack(points, &order, (pca, kind), partition)?;
    Ok((survey, order, cells))
}
