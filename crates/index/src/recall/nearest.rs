//! The presets for searches of the k nearest.
//!
//! A stratum's widths hold for the pair on the very edge of any ball, however isolated its query. But the k nearest lie all
//! through their ball, and an isolated query has no more of them than any other. So these slopes and widths are measured on
//! the nearest rows of each held-out row, within the radius that a search would have shrunk to.

use rangeann_core::{Result, Silent};
use rayon::prelude::*;

use super::losses::{LEAST_LOST_IN_STRATUM, Losses};
use super::sample::{Case, Kind, Sample};
use super::slopes::{self, Balance};
use super::table::{ForNearest, Preset, Table, loss_at};
use crate::ivf::{Family, Ivf, Pair, Queries, Width, quantile};
use crate::search::{Gather, Output, Technique};

/// A search for k rows runs as one for the next of these numbers, since nearer rows are found more easily.
const DEPTHS: [usize; 6] = [3, 10, 30, 100, 300, 1000];

/// Shrinking takes time in proportion to the depth. Past this one, the least radius that it could give stands in for it,
/// which errs on the safe side.
const MOST_SHRUNK: usize = 30;

/// At most so many pairs, of evenly spread ranks, stand for the nearest of a row.
const MOST_PAIRS: usize = 10;

/// The loss is kept over all rows together, so a small share of hard ones could bear all of it. A query with a greater
/// radius than this share of them has therefore goes by the widths of its own stratum, if no audit checks it.
const USUAL: f64 = 0.875;

/// One of the nearest of a row.
struct Near {
    row: usize,
    pair: Pair,
    /// Shrinking has found it, so no width can lose it.
    is_known: bool,
}

pub(super) fn calibrate(
    ivf: Ivf<'_>,
    table: &Table,
    sample: &Sample,
    without: Option<Technique>,
) -> Result<Vec<ForNearest>> {
    let full = sample.cases.iter().take_while(|case| case.row < sample.rows.len());
    let mut cases = Vec::from_iter(full.filter(|case| case.kind == Kind::New));
    cases.sort_by(|a, b| a.row.cmp(&b.row).then(a.squared_radius().total_cmp(&b.squared_radius())));
    let preset = |depth: usize| {
        let (nearest, group) =
            (nearest(ivf, (sample, &cases), depth)?, |near: &Near| table.group_of(&near.pair.query));
        let last =
            nearest.iter().map(|near| group(near).stratum()).filter(|&own| own < table.strata.len()).max();
        let Some(last) = last else { return Ok(None) };
        let pairs = Vec::from_iter(nearest.iter().map(|near| (&near.pair, group(near).nearest_zone())));
        let (_, slopes) =
            slopes::by_zone(&pairs, (table.strata[last].slopes[0], Balance::FOR_NEAREST), without);
        let radii = nearest.iter().map(|near| near.pair.query.ball.squared_radius).collect();
        let usual_to = quantile(radii, USUAL).unwrap_or(0.0) as f32;
        let preset = Preset { slopes, widths: Vec::new() };
        let least = |near: &Near| {
            // A query past the last stratum is scanned exactly.
            let slopes = table.slopes((group(near), Some(&preset))).filter(|_| !near.is_known);
            (
                near.row,
                slopes.map_or(Width::default(), |own| near.pair.least_width(&own, Width::default())),
                1,
            )
        };
        let losses = Losses::new(nearest.iter().map(least));
        let widths =
            (0..).map_while(|level| losses.width_for(loss_at(level), LEAST_LOST_IN_STRATUM)).collect();
        Ok(Some(ForNearest { depth, strata: last + 1, usual_to, preset: Preset { slopes, widths } }))
    };
    DEPTHS.into_par_iter().filter_map(|depth| preset(depth).transpose()).collect()
}

/// `cases` are in the order of their rows, and then of their distances.
fn nearest(ivf: Ivf<'_>, (sample, cases): (&Sample, &[&Case]), depth: usize) -> Result<Vec<Near>> {
    let (count, is_shrunk) = (depth.min(MOST_PAIRS), depth <= MOST_SHRUNK);
    // Each of these rows also finds itself, which a new query would not.
    let queries = Queries::new(&sample.rows, vec![f64::INFINITY; sample.rows.len()], None).shrink(
        &Family::of(ivf),
        is_shrunk.then_some(depth + 1),
        &Gather::new(Output::Nodes, None, None, &Silent),
    )?;
    let mut nearest = Vec::new();
    for own in cases.chunk_by(|a, b| a.row == b.row) {
        let ranked = || own.iter().flat_map(|case| std::iter::repeat_n(case, case.matches));
        let Some(last) = ranked().nth(depth - 1) else { continue };
        let (squared_radius, known) = if is_shrunk {
            queries.after_shrinking(ivf.cells, last.row)
        } else {
            (last.squared_radius(), &[][..])
        };
        nearest.extend(ranked().skip(depth / count / 2).step_by(depth / count).take(count).map(|case| {
            Near {
                row: case.row,
                pair: case.pair.within(ivf, squared_radius.max(case.squared_radius())),
                is_known: known.iter().any(|found| found.id() == case.node),
            }
        }));
    }
    Ok(nearest)
}
