//! The width of a search: one number, with which the centroids and points that a query looks at only grow.
//!
//! A query passes five filters. With L the length of its [`Ball`] and f the [factor](Width::factors) of the width:
//!
//! | Filter | Passes if |
//! |---|---|
//! | Coarse cell | Its squared distance exceeds that of the last one that the descent tried by at most f L `coarse`, or exceeds the squared radius by at most b + L `edge` |
//! | Cell | Its squared distance exceeds that of the nearest cell by at most b + min(lead, 8 b), where b = f L `cells`, or exceeds the squared radius by at most b + L `edge` |
//! | Rank | Fewer than f³ `probes` cells are nearer, or it exceeds the squared radius by at most L `edge` |
//! | Binary code | Its estimate misses the next threshold by at most g L `margin` times the code's scale |
//! | PCA code | Its score exceeds the least that a match can have by L² (`raise[0]` - g `raise[1]`), if that is positive |
//!
//! A band suits a query with a few near centroids. One that is about as near to thousands would scan them all, though they
//! share one small chance of holding a match, so the rank limits it. At equal loss, a band alone needs 1.4 times the
//! codes of a rank alone on dict-text, and 2.6 times on mixed-text.
//!
//! The errors of the last two filters are about normal, so their losses fall far faster than those of the others. They
//! therefore open by g, which is √f up to the unit width and the root of that beyond.
//! The bands and the margin also have [floors](Slopes::floors), within which no rank counts.

use std::sync::LazyLock;

use rangeann_core::pca::Summary;
use serde::{Deserialize, Serialize};

use super::cells::Cells;
use super::centroids::{EMPTY, Nearest};
use super::geometry::Ball;
use super::lags::Demand;

/// The band of cells starts at about the sixth nearest centroid, since a query that is pulled towards one centroid moves
/// the nearest and hardly that one. A narrow band may start at most so many times its own size behind the nearest.
/// With no limit a search scores 3% more codes on dict-phrases, and at 0 it scores 7% more on crops-whitened.
pub(super) const LEAD_PARTS: f64 = 8.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Width(pub(crate) u16);

impl Width {
    /// So many more double the factor.
    pub(crate) const DOUBLING: u16 = 32;
    /// Its factor is 1.
    pub(crate) const UNIT: Self = Self(8 * Self::DOUBLING);
    /// From here on a search is the exact scan.
    pub(crate) const EXACT: Self = Self(16 * Self::DOUBLING);

    /// Its f and its g. Calibration asks for millions, so they are listed.
    #[inline]
    fn factors(self) -> [f64; 2] {
        static ALL: LazyLock<[[f64; 2]; Width::EXACT.0 as usize + 1]> = LazyLock::new(|| {
            std::array::from_fn(|width| {
                let factor = ((width as f64 - f64::from(Width::UNIT.0)) / f64::from(Width::DOUBLING)).exp2();
                [factor, factor.sqrt().min(factor.sqrt().sqrt())]
            })
        });
        ALL[usize::from(self.min(Self::EXACT).0)]
    }

    pub(crate) fn plus(self, more: u16) -> Self {
        Self(self.0.saturating_add(more)).min(Self::EXACT)
    }

    /// For [`Iterator::scan`].
    pub(crate) fn widest_so_far(&mut self, next: Self) -> Option<Self> {
        *self = next.max(*self);
        Some(*self)
    }

    /// The least width from `self` on that `suffices`, or the exact scan. All wider ones must suffice too.
    pub(crate) fn least_that(self, mut suffices: impl FnMut(Self) -> bool) -> Self {
        let (mut low, mut high) = (self.0, Self::EXACT.0);
        if suffices(self) {
            return self;
        }
        while low + 1 < high {
            let middle = low.midpoint(high);
            *(if suffices(Self(middle)) { &mut high } else { &mut low }) = middle;
        }
        Self(high)
    }
}

/// How fast each filter opens with the width. Any positive slopes give a right search, and good ones a quick one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Slopes {
    pub(crate) coarse: f32,
    pub(crate) cells: f32,
    /// A table that has none sets no limit.
    #[serde(default)]
    pub(crate) probes: Option<f32>,
    pub(crate) margin: f32,
    /// This and the first of the next are offsets, which do not grow with the width.
    pub(crate) edge: f32,
    pub(crate) raise: [f32; 2],
    /// At any width, the band of coarse cells and the b of cells are at least these times L times the distance to the centroid
    /// that they start from, and the margin is at least the third times L.
    pub(crate) floors: [f32; 3],
}

/// What a query shows before it is searched: its ball, and how far it is from the centroids.
#[derive(Clone, Copy, Default)]
pub(crate) struct Position {
    pub(super) nearest: Nearest,
    /// A squared distance from the query is this less twice a score.
    offset: f64,
    /// In all dimensions, its squared distances from the nearest centroid and from the mean of the base, and the second
    /// negated. A query is unlike the base's rows if any of them is unusually great.
    pub(crate) remoteness: [f32; 3],
    pub(crate) ball: Ball,
}

impl Position {
    #[inline]
    pub(super) fn new(cells: &Cells, nearest: Nearest, query: &Summary, radius: f64) -> Self {
        let to_nearest = query.offset as f32 - 2.0 * nearest.best_cell as f32 + query.left_out;
        Self {
            nearest,
            offset: query.offset.into(),
            remoteness: [to_nearest, query.from_mean, -query.from_mean],
            ball: Ball::new(cells, query, radius),
        }
    }

    /// The same, where it counts as further from the base than any row that calibration saw.
    pub(super) fn outside(self) -> Self {
        Self { remoteness: [f32::INFINITY; 3], ..self }
    }

    pub(super) fn with_ball(self, ball: Ball) -> Self {
        Self { ball, ..self }
    }

    /// The distance between the codes of the query and of a centroid with this `score`.
    #[inline]
    pub(super) fn away(&self, score: i32) -> f64 {
        (self.offset - 2.0 * f64::from(score)).max(1.0).sqrt()
    }

    /// By how much the nearest centroid is nearer than about the sixth, in squared distance.
    #[inline]
    pub(super) fn lead(&self) -> f64 {
        2.0 * (f64::from(self.nearest.best_cell) - f64::from(self.nearest.kth_cell))
    }

    /// By how much the squared distance of a centroid with this `score` exceeds the squared radius.
    #[inline]
    pub(super) fn past_edge(&self, score: i32) -> f64 {
        self.offset - 2.0 * f64::from(score) - self.ball.squared_radius
    }

    #[inline(always)]
    pub(crate) fn limits(&self, slopes: &Slopes, width: Width) -> Limits {
        let (Ball { length, lossless, most_raise, .. }, [factor, root]) = (self.ball, width.factors());
        let Slopes { coarse, cells, probes, margin, edge, raise, floors } = *slopes;
        let times = |slope: f32| length * f64::from(slope.max(0.0));
        let Nearest { best_cell, kth_cell, last_coarse, .. } = self.nearest;
        let opening =
            |slope: f32, floor: f32, from: i32| (factor * times(slope)).max(self.away(from) * times(floor));
        let behind = |score: i32, band: f64| (f64::from(score) - band / 2.0).max(EMPTY.into()) as i32;
        let (own, to_edge) =
            (opening(cells, floors[1], best_cell), length * f64::from(edge) - self.past_edge(best_cell));
        let with_lead = |band: f64| band + self.lead().min(LEAD_PARTS * band);
        let (band, floor) =
            (with_lead(own).max(own + to_edge), with_lead(opening(0.0, floors[1], best_cell)));
        let raise = length * (length * f64::from(raise[0]) - root * times(raise[1]));
        Limits {
            coarse: behind(last_coarse, opening(coarse, floors[0], last_coarse))
                .min(behind(best_cell, own + to_edge)),
            cell: Demand { least: behind(best_cell, band), in_full: kth_cell },
            probes: probes.map_or(u32::MAX, |probes| (factor.powi(3) * f64::from(probes)).ceil() as u32),
            at_any_rank: behind(best_cell, floor.max(to_edge)).min(kth_cell),
            point: lossless.saturating_add(raise.min(most_raise).max(0.0) as i32),
            // The filter rounds the margin down to a multiple of 2.
            binary_margin: (root * times(margin)).max(times(floors[2]) + 2.0),
        }
    }

    /// The limits of a search that has none of the blind spots of the search at `width`. It looks in every cell, and its
    /// filters of points are at least √2 times as wide as at the unit width, which takes a normal error that is seen once in 1,000 to once in 100,000.
    #[inline]
    pub(crate) fn limits_in_all_cells(&self, slopes: &Slopes, width: Width) -> Limits {
        self.limits(slopes, width.max(Width::UNIT.plus(3 * Width::DOUBLING / 2)).plus(Width::DOUBLING / 2))
            .in_all_cells()
    }
}

/// The least scores that pass for one query.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(super) coarse: i32,
    pub(super) cell: Demand,
    /// A cell must also be among so many best, unless it reaches the score that follows.
    pub(super) probes: u32,
    pub(super) at_any_rank: i32,
    pub(super) point: i32,
    pub(super) binary_margin: f64,
}

impl Limits {
    /// Nothing passes.
    pub(super) const CLOSED: Self = Self {
        coarse: i32::MAX,
        cell: Demand { least: i32::MAX, in_full: i32::MAX },
        probes: u32::MAX,
        at_any_rank: EMPTY,
        point: i32::MAX,
        binary_margin: 0.0,
    };

    /// The same filters of points, in every cell.
    #[inline]
    pub(super) fn in_all_cells(self) -> Self {
        Self { coarse: EMPTY, cell: Demand { least: EMPTY, in_full: EMPTY }, probes: u32::MAX, ..self }
    }

    #[inline]
    pub(super) fn are_in_all_cells(&self) -> bool {
        self.coarse <= EMPTY && self.cell.least <= EMPTY
    }
}

/// Gives the limits of the query with some number, or nothing if it is to be scanned exactly.
pub(crate) type Limiter<'a> = &'a (dyn Fn(usize, &Position) -> Option<Limits> + Sync);
