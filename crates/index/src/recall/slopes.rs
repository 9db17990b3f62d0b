//! Balances the filters of a search against each other. Only its speed depends on this, and not its recall.

use rayon::prelude::*;

use super::table::ZONES;
use crate::ivf::{Needs, Pair, Slopes, quantile};
use crate::search::Technique;

/// At the unit width, each filter loses so many in a thousand pairs.
#[derive(Clone, Copy)]
pub(super) struct Balance {
    coarse: usize,
    cells: usize,
    rank: usize,
    point: usize,
    binary: usize,
}

impl Balance {
    /// Most queries have few candidates. The rank bounds the cost of the dearest ones, so it may lose the most.
    pub(super) const FOR_RANGE: Self = Self { coarse: 2, cells: 2, rank: 6, point: 1, binary: 1 };
    /// Every query has a crowd of rows just outside its radius, so checking candidates costs as much as finding them.
    pub(super) const FOR_NEAREST: Self = Self { point: 8, binary: 3, ..Self::FOR_RANGE };
}

/// A descent scores about as many centroids as so many cells have points, so a lower limit on the rank saves little. It would
/// only cut off the few queries with many matches, which a sample hardly shows.
const LEAST_PROBES: f32 = 16.0;

/// The loss of the rank falls only as 1 / `probes`, so its rare quantiles are mostly noise. It is therefore read at so many
/// times its loss, and multiplied by that.
const RANK_TIMES: usize = 4;

/// The positive need that `rank` others exceed. If there are too few, the error has the least of them.
pub(super) fn nth_greatest(needs: impl Iterator<Item = f64>, rank: usize) -> Result<f32, Option<f32>> {
    let mut positive = Vec::from_iter(needs.map(|need| need as f32).filter(|&need| need > 0.0));
    match rank < positive.len() {
        true => Ok(*positive.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1),
        false => Err(positive.into_iter().reduce(f32::min)),
    }
}

/// The slopes for `pairs`. A filter that too few of them need takes at least the slope of a `wider` radius.
pub(super) fn fit(
    pairs: &[&Pair],
    (wider, balance): (Slopes, Balance),
    without: Option<Technique>,
) -> Slopes {
    let allowed = Vec::from_iter(pairs.iter().filter_map(|pair| pair.raise_allowed()));
    let [middle, low] =
        [500, balance.point].map(|rank| quantile(allowed.clone(), rank as f64 / 1000.0).unwrap_or(0.0));
    let raise = [middle, middle - low].map(|raise| raise as f32);
    // The median costs little for a query with few matches, and opens many cells for one that has many. But the ball of
    // cells is at most √2 radii wide. Without that limit a small radius scores 1.4 times as many codes on sift-views.
    let median = |of: fn(&Pair) -> f64| quantile(pairs.iter().copied().map(of).collect(), 0.5);
    let edge = median(Pair::edge_needed).zip(median(|pair| pair.query.ball.length));
    let edge = edge.map_or(wider.edge, |(needed, length)| needed.min(length) as f32);
    let needs = Vec::from_iter(pairs.iter().map(|pair| pair.needs(edge, raise)));
    let slope = |need: fn(&Needs) -> f64, loss: usize, wider: f32| {
        let least_or_wider = |least: Option<f32>| least.map_or(wider, |least| least.max(wider));
        nth_greatest(needs.iter().map(need), loss * pairs.len() / 1000).unwrap_or_else(least_or_wider)
    };
    let coarse = slope(|needs| needs.coarse, balance.coarse, wider.coarse);
    Slopes {
        coarse: if without == Some(Technique::CoarseCells) { f32::MAX } else { coarse },
        cells: slope(|needs| needs.cells, balance.cells, wider.cells),
        probes: Some(
            slope(
                |needs| RANK_TIMES as f64 * needs.probes,
                RANK_TIMES * balance.rank,
                wider.probes.unwrap_or(1.0),
            )
            .max(LEAST_PROBES),
        ),
        margin: slope(|needs| needs.margin, balance.binary, wider.margin),
        edge,
        raise,
        floors: wider.floors,
    }
}

/// The slopes for all of the `pairs`, and for those of each zone. A pair comes with its zone.
pub(super) fn by_zone(
    pairs: &[(&Pair, usize)],
    (wider, balance): (Slopes, Balance),
    without: Option<Technique>,
) -> (Slopes, [Slopes; ZONES]) {
    let all = fit(&Vec::from_iter(pairs.iter().map(|&(pair, _)| pair)), (wider, balance), without);
    let of_zone = |zone: usize| {
        let own = Vec::from_iter(pairs.iter().filter(|(_, own)| *own == zone).map(|&(pair, _)| pair));
        let Slopes { coarse, cells, probes, edge, .. } = fit(&own, (all, balance), without);
        // If a zone loses c / probes, the least cost for the loss of all zones has probes in proportion to √c.
        let probes = probes.zip(all.probes).map(|(own, all)| (own * all).sqrt());
        // The errors of the points' codes hardly differ between zones, and too few pairs of one would show them.
        Slopes { coarse, cells, probes, edge, ..all }
    };
    let each: Vec<Slopes> = (0..ZONES).into_par_iter().map(of_zone).collect();
    (all, std::array::from_fn(|zone| each[zone]))
}

/// Positive, so that every filter opens in the end even if no pair has needed it.
pub(super) const FIRST: Slopes = Slopes {
    coarse: 1.0,
    cells: 1.0,
    probes: None,
    margin: 0.01,
    edge: 0.0,
    raise: [0.0; 2],
    floors: [0.0; 3],
};
