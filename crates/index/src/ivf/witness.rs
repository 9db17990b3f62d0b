//! Notes where the matches of each query lay against its thresholds, for the estimate of the recall.

use std::sync::Arc;

use rangeann_core::Neighbor;
use rangeann_core::kernels::{BLOCK, Hit};

use super::cells::{Cells, Ivf};
use super::plan::Limiter;
use super::thresholds::{Limits, Standing};
use super::verify::Verifier;
use crate::search::{BANDS, BINARY_SHARE, Expected, Observation, POINT_SHARE, Setting, Table};

/// The most matches of one query that are looked at. They stand for the others.
const MOST_PICKS: usize = 8;

/// Each rule is expected to lose at least so many times as much as the wider one, so that no band is empty.
const LEAST_GROWTH: f64 = 1.1;

/// The settings whose thresholds bound the bands, from the search's own inwards.
fn narrower(setting: &Setting, band: usize) -> Setting {
    Setting { loss: setting.loss * f64::from(1 << band), ..*setting }
}

/// What the table expects of `setting`.
pub(crate) fn expected(cells: &Cells, table: &Table, setting: &Setting) -> Expected {
    let losses = |band| table.rung(&narrower(setting, band)).map_or([f32::MIN; 2], |rung| rung.log_losses);
    let losses = [0, 1].map(|measure| {
        let mut last = 0.0;
        std::array::from_fn(|band| {
            last = f64::from(losses(band)[measure]).exp().min(0.9).max(LEAST_GROWTH * last);
            last
        })
    });
    let unseen = BINARY_SHARE + if cells.has_point_codes() { 0.0 } else { POINT_SHARE };
    Expected { losses, unseen: unseen * setting.loss }
}

/// One query that has been answered.
pub(crate) struct Answered<'a> {
    pub(crate) standing: &'a Standing,
    pub(crate) code: &'a [i8],
    /// They hold its matching nodes in each member.
    pub(crate) verifiers: &'a [Verifier<'a>],
    /// The node that it is, whose match says nothing.
    pub(crate) node: Option<u32>,
}

pub(crate) struct Witness {
    limiters: [Limiter; BANDS + 1],
    skips_spills: bool,
    max_results: Option<usize>,
    kept: Vec<Neighbor>,
}

impl Witness {
    pub(crate) fn new(table: &Arc<Table>, setting: &Setting, max_results: Option<usize>) -> Self {
        let limiters = std::array::from_fn(|band| Limiter::without_inner(table, &narrower(setting, band)));
        Self { limiters, skips_spills: setting.skips_spills, max_results, kept: Vec::new() }
    }

    /// Nothing, if the query has no match. `hits` gives those that its matches in a member came from.
    #[inline]
    pub(crate) fn observe<'h, H: Iterator<Item = &'h Hit> + Clone>(
        &mut self,
        query: &Answered<'_>,
        hits: impl Fn(usize) -> H,
    ) -> Option<Observation> {
        // One member stands for all. The query decides which, with odds that follow their matches.
        let all: usize = query.verifiers.iter().map(|verifier| verifier.matches.len()).sum();
        let draw = query.standing.nearest.best_cell.unsigned_abs().wrapping_mul(0x9E37_79B9);
        let mut place = ((u64::from(draw) * all as u64) >> 32) as usize;
        let (member, verifier) = query.verifiers.iter().enumerate().find(|(_, verifier)| {
            place.checked_sub(verifier.matches.len()).map(|further| place = further).is_none()
        })?;
        let (mut matches, mut kept) = (&verifier.matches[..], std::mem::take(&mut self.kept));
        let most = self.max_results.unwrap_or(usize::MAX);
        if query.node.is_some() || matches.len() > most {
            kept.clear();
            kept.extend(matches.iter().filter(|found| Some(found.id()) != query.node));
            if kept.len() > most {
                kept.select_nth_unstable(most);
                kept.truncate(most);
            }
            matches = &kept;
        }
        let observation =
            (!matches.is_empty()).then(|| self.sample(query, (verifier, matches), hits(member)));
        self.kept = kept;
        let weight = all.min(most) as f64 / verifier.matches.len().min(most) as f64;
        observation.map(|seen| Observation { rows: seen.rows * weight, ..seen })
    }

    fn sample<'h>(
        &mut self,
        query: &Answered<'_>,
        (Verifier { ivf, scope, .. }, matches): (&Verifier<'_>, &[Neighbor]),
        hits: impl Iterator<Item = &'h Hit> + Clone,
    ) -> Observation {
        let limits = self.limiters.each_mut().map(|limiter| limiter.limits(query.standing));
        let picks = matches.len().min(1 + matches.len().ilog2() as usize).min(MOST_PICKS);
        // Evenly spaced, from a start that the query decides.
        let start = query.standing.nearest.best_cell.unsigned_abs() as usize % matches.len();
        let mut shares = [0.0; BANDS + 2];
        let mut rows = 0.0;
        for pick in 0..picks {
            let node = matches[(start + pick * matches.len()) / picks].id();
            let copies = scope.rows_of(ivf.store, node) as f64;
            shares[self.rules_passed(query, &limits, (*ivf, node), hits.clone())] += copies;
            rows += copies;
        }
        let [behind, bands @ .., _] = shares.map(|share| share / rows.max(1.0));
        Observation { rows: rows * matches.len() as f64 / picks as f64, bands, behind }
    }

    /// How many of the ever narrower `limits` find `node`.
    fn rules_passed<'h>(
        &self,
        Answered { standing, code, .. }: &Answered<'_>,
        limits: &[Limits; BANDS + 1],
        (Ivf { cells, .. }, node): (Ivf<'_>, u32),
        hits: impl Iterator<Item = &'h Hit>,
    ) -> usize {
        let centroids = &cells.centroids;
        let by_block = |cell: usize, block: usize| {
            if cell == standing.nearest.cell as usize {
                return limits.len();
            }
            let coarse = centroids.coarse.score_of(centroids.cells.parent_of(cell), code);
            let scores = [
                coarse,
                cells.lags.score_of(block, centroids.cells.score_of(cell, code), standing.nearest.kth_cell),
            ];
            limits.iter().take_while(|least| (0..2).all(|tier| scores[tier] >= least.centroids[tier])).count()
        };
        let Some((cell, slot)) = cells.own_place(node) else { return limits.len() };
        let mut passed = by_block(cell, slot / BLOCK);
        if passed < limits.len() && !self.skips_spills {
            let (blocks, mut others) =
                (cells.nodes.as_chunks::<BLOCK>().0, hits.filter(|hit| hit.block as usize != slot / BLOCK));
            if let Some(hit) = others.find(|hit| blocks[hit.block as usize].contains(&node)) {
                let block = hit.block as usize;
                passed = passed.max(by_block(cells.points.parent_of(block * BLOCK), block));
            }
        }
        if cells.has_point_codes() && limits[BANDS].point > limits[0].point {
            let score = cells.points.score_of(slot, code);
            passed = passed.min(limits.iter().take_while(|least| score >= least.point).count());
        }
        passed
    }
}
