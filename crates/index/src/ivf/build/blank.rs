//! A *blank* IVF: one empty cell and a code of zeros, for rows that have nothing to gain from training.

use rangeann_core::pca::{Pca, Projection};
use rangeann_core::{Metric, Progress, Result, Row, Rows, Vectors, sample_rows};
use rayon::prelude::*;

use super::pack::pack;
use super::partition::Partition;
use super::points::Points;
use super::tree::Tree;
use crate::ivf::cells::{Cells, CodeKind};
use crate::store::{Frame, Source, Survey, in_tree_order, suits_lookup, suits_tree, unit_scale};

/// Fitting a code to so few rows takes longer than thousands of searches that read them all.
const MOST_ROWS: usize = 1024;

/// The least width of a code.
const WIDTH: usize = 8;

/// The rows whose mean a graph is built around.
const MEAN_ROWS: usize = 256;

pub(crate) fn needs_no_training(base: &dyn Rows, metric: Metric) -> bool {
    base.count() <= MOST_ROWS || suits_lookup(metric, base.dim())
}

fn mean(base: &dyn Rows, metric: Metric) -> Result<Vec<f32>> {
    let (sample, mut sums, mut spare) = (sample_rows(base, MEAN_ROWS)?, vec![0.0; base.dim()], Vec::new());
    for row in 0..sample.len() {
        let values = sample.row(row).as_doubles(&mut spare);
        let scale = unit_scale(metric, values) / sample.len() as f64;
        sums.iter_mut().zip(values).for_each(|(sum, &x)| *sum += x * scale);
    }
    Ok(sums.into_iter().map(|sum| sum as f32).collect())
}

/// Has `sort` order the `rows`, each beside its key. The `keys` of all rows come in parts of one size.
fn sort_by<K: Copy>(rows: &mut [u32], keys: &[Vec<K>], sort: impl FnOnce(&mut [(K, u32)])) {
    let size = keys[0].len() as u32;
    let mut keyed =
        Vec::from_iter(rows.iter().map(|&row| (keys[(row / size) as usize][(row % size) as usize], row)));
    sort(&mut keyed);
    rows.iter_mut().zip(keyed).for_each(|(out, (_, row))| *out = row);
}

/// Also gives the row of each node.
pub(crate) fn blank<'a>(
    source @ Source { rows: base, .. }: Source<'a>,
    metric: Metric,
    merges_copies: bool,
    progress: &dyn Progress,
) -> Result<(Survey<'a>, Vec<u32>, Cells)> {
    let (frame, has_tree) =
        (Frame::new(metric, base.read_checked(0..1)?.row(0)), suits_tree(metric, base.dim()));
    let locate = |_, rows: &Vectors<'_>, _: &mut [i8]| {
        let (mut spare, all_if) =
            (Vec::new(), |is_needed| (0..if is_needed { rows.len() } else { 0 }).map(|row| rows.row(row)));
        let points = Vec::from_iter(all_if(has_tree).map(|row| frame.point(row, &mut spare)));
        let first_bits = |row: Row<'_>| {
            u32::from_be_bytes(std::array::from_fn(|at| row.bytes().get(at).copied().unwrap_or(0)))
        };
        (points, Vec::from_iter(all_if(metric == Metric::Hamming).map(first_bits)))
    };
    let (survey, located) =
        Survey::take(source, metric, merges_copies, (&mut vec![0; base.count()], locate), progress)?;
    let (points, keys): (Vec<_>, Vec<_>) = located.into_iter().unzip();
    let mut order = survey.distinct();
    if has_tree {
        sort_by(&mut order, &points, in_tree_order);
    } else if metric == Metric::Hamming {
        sort_by(&mut order, &keys, |rows| rows.par_sort_unstable());
    }
    let projection = Projection::new(vec![0.0; base.dim() * WIDTH], WIDTH);
    let pca =
        Pca { metric, width: WIDTH, step: 1.0, typical_norm: 1.0, mean: mean(base, metric)?, projection };
    let kind = CodeKind { binary_only: true, holds_most: false, is_blank: true };
    let partition = Partition { tree: Tree::blank(WIDTH), cells: Vec::new() };
    let cells = pack(Points::none(WIDTH)?, &[], (pca, kind), partition)?;
    Ok((survey, order, cells))
}
