//! Tells whether a search would find a node, without running it.

use rangeann_core::kernels::BLOCK;
use rangeann_core::pca::Role;

use super::binary::Guess;
use super::cells::Ivf;
use super::width::{LEAD_PARTS, Limits, Position, Slopes, Width};
use crate::search::Technique;

/// One copy of a point, as the scores of one query against its coarse cell, its block of a cell, and its binary code.
#[derive(Clone, Copy)]
struct Place {
    coarse: i32,
    block: i32,
    /// The cells that score more than that block.
    rank: u32,
    guess: Option<Guess>,
}

/// A query, and a node on the edge of its ball.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub(crate) query: Position,
    /// The node's own cell, and the one that it spills into.
    places: [Place; 2],
    /// The score of its PCA code, unless a search never raises that threshold.
    point: Option<i32>,
}

/// The slope at which each filter alone would just let a pair through at the unit width.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub(crate) coarse: f64,
    pub(crate) cells: f64,
    pub(crate) probes: f64,
    pub(crate) margin: f64,
}

impl Pair {
    pub(crate) fn is_found(&self, limits: &Limits) -> bool {
        let passes = |place: &Place| {
            let margin = |guess: Guess| guess.margin_needed(limits.point);
            // The filter takes the margin as a whole number of halves.
            place.coarse >= limits.coarse
                && place.block >= limits.cell.least
                && (place.rank < limits.probes || place.block >= limits.at_any_rank)
                && place
                    .guess
                    .map(margin)
                    .is_none_or(|needed| needed <= 2.0 * (limits.binary_margin / 2.0).floor())
        };
        self.point.is_none_or(|score| score >= limits.point) && self.places.iter().any(passes)
    }

    /// The same query and node, where the query has this greater radius.
    pub(crate) fn within(&self, ivf: Ivf<'_>, squared_radius: f64) -> Self {
        Self { query: self.query.with_ball(self.query.ball.grown_to(ivf.cells, squared_radius)), ..*self }
    }

    /// The least width from `from` on at which it is found.
    pub(crate) fn least_width(&self, slopes: &Slopes, from: Width) -> Width {
        from.least_that(|width| self.is_found(&self.query.limits(slopes, width)))
    }

    /// The greatest raise of the points' threshold, over the squared length of the ball, that it would pass.
    pub(crate) fn raise_allowed(&self) -> Option<f64> {
        let ball = self.query.ball;
        self.point.map(|score| (f64::from(score) - f64::from(ball.lossless)) / ball.length.powi(2))
    }

    /// The least [floors](Slopes::floors) that find it as a near-copy, in a ball of at least `squared_radius`.
    pub(crate) fn floors_needed(&self, ivf: Ivf<'_>, squared_radius: f64) -> Option<[f64; 3]> {
        let query = self.query.with_ball(self.query.ball.around_near_copy(ivf.cells, squared_radius)?);
        let Position { nearest, ball, .. } = query;
        let gap = |from: i32, score: i32| 2.0 * (f64::from(from) - f64::from(score));
        let point = ball.lossless.saturating_add(ball.most_raise as i32);
        let needs = self.places.map(|place| {
            let margin = place.guess.map_or(0.0, |guess| guess.margin_needed(point) / ball.length);
            let (coarse, cell) =
                (gap(nearest.last_coarse, place.coarse), gap(nearest.best_cell, place.block));
            let cell = (cell - query.lead()).max(cell / (1.0 + LEAD_PARTS)) / query.away(nearest.best_cell);
            [coarse / query.away(nearest.last_coarse) / ball.length, cell / ball.length, margin]
        });
        needs.into_iter().min_by(|a, b| a[0].max(a[1]).total_cmp(&b[0].max(b[1])))
    }

    /// The [edge](Slopes::edge) at which the nearer of its two cells passes at any width.
    pub(crate) fn edge_needed(&self) -> f64 {
        self.query.past_edge(self.places[0].block.max(self.places[1].block)) / self.query.ball.length
    }

    /// In the nearer of its two cells, with the given offsets.
    pub(crate) fn needs(&self, edge: f32, raise: [f32; 2]) -> Needs {
        let (Position { nearest, ball, .. }, [own, spill]) = (self.query, self.places);
        let place = if spill.block > own.block { spill } else { own };
        let behind = |from: i32, score: i32| 2.0 * (f64::from(from) - f64::from(score)) / ball.length;
        let point = self.query.limits(&Slopes { raise, ..Slopes::default() }, Width::UNIT).point;
        let gap = behind(nearest.best_cell, place.block);
        let coarse = own.coarse.max(spill.coarse);
        let is_in_ball = self.query.past_edge(coarse) <= ball.length * f64::from(edge);
        Needs {
            coarse: if is_in_ball { 0.0 } else { behind(nearest.last_coarse, coarse) },
            cells: (gap - self.query.lead() / ball.length)
                .max(gap / (1.0 + LEAD_PARTS))
                .min(self.edge_needed() - f64::from(edge)),
            probes: if self.edge_needed() > edge.into() { f64::from(place.rank) + 1.0 } else { 1.0 },
            margin: place.guess.map_or(0.0, |guess| guess.margin_needed(point) / ball.length),
        }
    }
}

pub(crate) struct Scorer<'a> {
    ivf: Ivf<'a>,
    without: Option<Technique>,
    /// The slot of each node's spill, if it has one.
    spills: Vec<Option<usize>>,
}

impl<'a> Scorer<'a> {
    pub(crate) fn new(ivf: Ivf<'a>, without: Option<Technique>) -> Self {
        let (cells, mut spills) = (ivf.cells, vec![None; ivf.store.nodes()]);
        for cell in (0..cells.points.parents()).filter(|_| without != Some(Technique::Spills)) {
            for slot in cells.own_slots(cell).end..cells.points.span(cell).end * BLOCK {
                spills.get_mut(cells.nodes[slot] as usize).into_iter().for_each(|spill| *spill = Some(slot));
            }
        }
        Self { ivf, without, spills }
    }

    /// `query` has the `code`, and the radius at which `node` only just matches. Its `scores` of all cells are filled when they
    /// are first needed.
    pub(crate) fn pair(
        &self,
        query: Position,
        (code, scores): (&[i8], &mut Vec<i32>),
        node: u32,
    ) -> Option<Pair> {
        let (cells, own) = (self.ivf.cells, self.ivf.cells.own_place(node)?.1);
        let place = |slot: usize| {
            let (cell, centroids) = (cells.points.parent_of(slot), &cells.centroids);
            let score = centroids.cells.score_of(cell, code);
            Place {
                coarse: centroids.coarse.score_of(centroids.cells.parent_of(cell), code),
                block: cells.lags.score_of(slot / BLOCK, score, query.nearest.kth_cell),
                rank: 0,
                guess: cells.goes_by_binary(self.without).then(|| cells.binary.guess(slot, code, score)),
            }
        };
        let own_place = place(own);
        let mut places = [own_place, self.spills[node as usize].map_or(own_place, place)];
        let is_far = |place: &Place| place.block < query.nearest.kth_cell;
        if places.iter().all(is_far) {
            if scores.is_empty() {
                cells.centroids.cells.score(0..cells.centroids.cells.slots() / BLOCK, code, scores);
            }
            for place in &mut places {
                place.rank = scores.iter().map(|&score| u32::from(score > place.block)).sum();
            }
        } else {
            // Most pairs are spared those, since the nearer place all but always finds them.
            places.iter_mut().filter(|place| is_far(place)).for_each(|place| place.rank = u32::MAX - 1);
        }
        // A code of all directions leaves nothing out, so the threshold that loses nothing is as good as any.
        let is_raised = (cells.has_point_codes() || !cells.kind.holds_most)
            && self.without != Some(Technique::PointThreshold);
        Some(Pair { query, places, point: is_raised.then(|| self.point_score(code, node, own)) })
    }

    fn point_score(&self, code: &[i8], node: u32, slot: usize) -> i32 {
        let Ivf { store, cells } = self.ivf;
        if cells.has_point_codes() {
            return cells.points.score_of(slot, code);
        }
        let codes = cells.pca.encode(&store.select([node].into_iter()), Role::Point);
        let products = codes.codes.iter().zip(code).map(|(&x, &q)| (i32::from(x) + 64) * i32::from(q));
        cells.pca.biases(&codes).0[0] + products.sum::<i32>()
    }
}
