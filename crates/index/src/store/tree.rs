//! For few dimensions, a tree of bounding boxes over the nodes in their order.
//!
//! Each 16 nodes make a box, each 16 boxes a larger one, and so on. That is right for any order of the nodes, and
//! [`in_tree_order`] makes it a k-d tree. So no file has to hold it, and it is made in one pass when it is first searched.

use rangeann_core::kernels::BLOCK;
use rangeann_core::{Element, Metric, Row};

use super::quantise::unit_scale;

/// With more dimensions a ball cuts too many boxes.
const MOST_DIM: usize = 8;

/// Fewer points than this are sorted by one thread.
const LEAST_TO_SHARE: usize = 4096;

/// A vector with zeros after it, at unit length under cosine.
pub(crate) type Point = [f32; MOST_DIM];

/// One coordinate of 16 points or boxes.
pub(super) type Lanes = [f32; BLOCK];

/// Under ip a distance is no length, so a box bounds it poorly.
pub(crate) fn suits_tree(metric: Metric, dim: usize) -> bool {
    dim <= MOST_DIM && !matches!(metric, Metric::Ip | Metric::Hamming)
}

/// Fewer queries than this are answered before another thread would wake, which takes about 20 microseconds. In up to four
/// dimensions a tree takes under one for each.
pub(crate) fn least_to_share(metric: Metric, dim: usize) -> usize {
    if dim <= 4 && suits_tree(metric, dim) { 32 } else { 1 }
}

/// Turns vectors into points. Those of f64 count from one of them, so that far from 0 they keep their digits.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    metric: Metric,
    origin: [f64; MOST_DIM],
}

impl Frame {
    pub(crate) fn new(metric: Metric, first: Row<'_>) -> Self {
        let mut origin = [0.0; MOST_DIM];
        if let (Row::F64(values), false) = (first, metric == Metric::Cosine) {
            origin.iter_mut().zip(values).for_each(|(out, &x)| *out = x);
        }
        Self { metric, origin }
    }

    #[inline]
    pub(crate) fn point(&self, row: Row<'_>, spare: &mut Vec<f64>) -> Point {
        let (values, mut point) = (row.as_doubles(spare), Point::default());
        let (scale, each) = (unit_scale(self.metric, values), point.iter_mut().zip(values).zip(self.origin));
        each.for_each(|((out, &x), origin)| {
            *out = (x * scale - origin).clamp(f32::MIN.into(), f32::MAX.into()) as f32
        });
        point
    }

    /// Whether points are rounded, given the types of the rows and of a query.
    pub(super) fn rounds(&self, elements: [Element; 2]) -> bool {
        self.metric == Metric::Cosine || elements.contains(&Element::F64)
    }
}

/// Sorts rows by their points, so that each run of 2^k that starts at a multiple of that is a subtree.
pub(crate) fn in_tree_order(rows: &mut [(Point, u32)]) {
    if rows.len() <= BLOCK {
        return;
    }
    let (mut low, mut high) = (rows[0].0, rows[0].0);
    for (point, _) in rows.iter().step_by(rows.len().div_ceil(2 * BLOCK)) {
        low = std::array::from_fn(|at| low[at].min(point[at]));
        high = std::array::from_fn(|at| high[at].max(point[at]));
    }
    let axis =
        (0..MOST_DIM).rev().max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
    let middle = rows.len().next_power_of_two() / 2;
    rows.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (left, right) = rows.split_at_mut(middle);
    if middle < LEAST_TO_SHARE {
        [left, right].into_iter().for_each(in_tree_order);
    } else {
        rayon::join(|| in_tree_order(left), || in_tree_order(right));
    }
}

pub(crate) struct Tree {
    pub(super) frame: Frame,
    /// For each 16 nodes, their coordinates.
    points: Vec<Lanes>,
    /// From the smallest boxes up: for each 16 of them, their least coordinates, and their greatest.
    pub(super) levels: Vec<[Vec<Lanes>; 2]>,
}

/// For each block of `lanes`, what `pick` makes of each coordinate. The places that are left over hold `empty`.
fn gathered(
    lanes: &[Lanes],
    dim: usize,
    count: usize,
    (pick, empty): (fn(f32, f32) -> f32, f32),
) -> Vec<Lanes> {
    let mut out = vec![[empty; BLOCK]; count.div_ceil(BLOCK * BLOCK) * dim];
    for (block, coordinates) in lanes.chunks_exact(dim).enumerate() {
        for (at, lanes) in coordinates.iter().enumerate() {
            let filled = &lanes[..BLOCK.min(count - block * BLOCK)];
            out[block / BLOCK * dim + at][block % BLOCK] = filled.iter().copied().fold(empty, pick);
        }
    }
    out
}

impl Tree {
    pub(super) fn new<'r>(
        metric: Metric,
        (mut count, dim): (usize, usize),
        row: impl Fn(u32) -> Row<'r>,
    ) -> Self {
        let (frame, mut spare) = (Frame::new(metric, row(0)), Vec::new());
        let mut points = vec![Lanes::default(); count.div_ceil(BLOCK) * dim];
        for node in 0..count {
            let point = frame.point(row(node as u32), &mut spare);
            (0..dim).for_each(|at| points[node / BLOCK * dim + at][node % BLOCK] = point[at]);
        }
        let mut levels = Vec::<[Vec<Lanes>; 2]>::new();
        while count > BLOCK {
            let [lows, highs] = levels.last().map_or([&points; 2], |level| level.each_ref());
            levels.push([
                gathered(lows, dim, count, (f32::min, f32::MAX)),
                gathered(highs, dim, count, (f32::max, f32::MIN)),
            ]);
            count = count.div_ceil(BLOCK);
        }
        Self { frame, points, levels }
    }

    /// The squared distances from `query` to the 16 points of a `block` at level 0, or to its boxes at a higher one.
    #[inline(always)]
    pub(super) fn gaps(&self, (level, block): (usize, usize), query: &[f32]) -> Lanes {
        let [lows, highs] =
            level.checked_sub(1).map_or([&self.points; 2], |below| self.levels[below].each_ref());
        let (first, mut sums) = (block * query.len(), Lanes::default());
        for ((low, high), &x) in lows[first..].iter().zip(&highs[first..]).zip(query) {
            let greater = |a: f32, b: f32| if a > b { a } else { b };
            let gap = |lane: usize| greater(greater(low[lane] - x, x - high[lane]), 0.0);
            sums = std::array::from_fn(|lane| sums[lane] + gap(lane) * gap(lane));
        }
        sums
    }
}
