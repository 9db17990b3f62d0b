//! Balances the four filters of a search against each other. Only its speed depends on this, and not its recall.

use crate::ivf::{Needs, Pair, Slopes, quantile};
use crate::search::Technique;

/// At the unit width, each filter loses so many in a thousand pairs. The cells cost the most to open, so they may lose
/// the most.
const COARSE_LOSS: usize = 2;
const CELLS_LOSS: usize = 6;
const POINT_LOSS: usize = 1;
const BINARY_LOSS: usize = 1;

/// The slopes for `pairs`. A filter that too few of them need takes at least the slope of a `wider` radius.
pub(super) fn fit(pairs: &[Pair], wider: Slopes, without: Option<Technique>) -> Slopes {
    let allowed = Vec::from_iter(pairs.iter().filter_map(Pair::raise_allowed));
    let [middle, low] =
        [500, POINT_LOSS].map(|rank| quantile(allowed.clone(), rank as f64 / 1000.0).unwrap_or(0.0));
    let raise = [middle, middle - low].map(|raise| raise as f32);
    // The median costs little for a query with few matches, and opens many cells for one that has many. But the ball of
    // cells is at most √2 radii wide. Without that limit a small radius scores 1.4 times as many codes on sift-views.
    let median = |of: fn(&Pair) -> f64| quantile(pairs.iter().map(of).collect(), 0.5);
    let edge = median(Pair::edge_needed).zip(median(|pair| pair.query.ball.length));
    let edge = edge.map_or(wider.edge, |(needed, length)| needed.min(length) as f32);
    let needs = Vec::from_iter(pairs.iter().map(|pair| pair.needs(edge, raise)));
    let slope = |need: fn(&Needs) -> f64, loss: usize, wider: f32| {
        let mut positive =
            Vec::from_iter(needs.iter().map(|needs| need(needs) as f32).filter(|&need| need > 0.0));
        positive.sort_unstable_by(|a, b| b.total_cmp(a));
        let rare = || positive.last().map_or(wider, |least| least.max(wider));
        positive.get(loss * pairs.len() / 1000).copied().unwrap_or_else(rare)
    };
    let coarse = slope(|needs| needs.coarse, COARSE_LOSS, wider.coarse);
    Slopes {
        coarse: if without == Some(Technique::CoarseCells) { f32::MAX } else { coarse },
        cells: slope(|needs| needs.cells, CELLS_LOSS, wider.cells),
        margin: slope(|needs| needs.margin, BINARY_LOSS, wider.margin),
        edge,
        raise,
        floors: wider.floors,
    }
}

/// Positive, so that every filter opens in the end even if no pair has needed it.
pub(super) const FIRST: Slopes =
    Slopes { coarse: 1.0, cells: 1.0, margin: 0.01, edge: 0.0, raise: [0.0; 2], floors: [0.0; 3] };
