//! The presets for searches that want all matches within a small radius.
//!
//! A stratum's widths hold for pairs on the very edge of any of its radii. But where few rows have a match, many of the
//! matches lie well inside, and a pair grows far harder from one end of a stratum to the other. So these slopes and widths
//! are measured as such a search runs: at one radius, on all the pairs within it.
//! Without them a search scores twice as many codes on dict-text, and ten times as many on mixed-text.

use std::iter::repeat_n;

use rayon::prelude::*;

use super::losses::{LEAST_LOST_IN_STRATUM, Losses};
use super::sample::{Case, FULL_ROWS, Kind, NEAREST, Sample};
use super::slopes::{self, Balance};
use super::table::{Group, Preset, Table, loss_at};
use crate::ivf::geometry::is_a_length;
use crate::ivf::{Ivf, Slopes, Width, quantile};
use crate::search::Technique;

/// The radii are those at which ever fewer of the rows have a match: so many for each halving of that share.
const RADII_PER_HALVING: i32 = 4;
const HALVINGS: i32 = 4;

/// With fewer rows a ball has no evidence for the default recall.
const LEAST_ROWS: usize = 1024;

/// In fitting the rank, a pair counts for the matches that it stands for, but no single one may decide a quantile.
const MOST_WEIGHT: usize = 8;

/// Where nearly all matches are easy, any width keeps the recall, and only the floors would be left to find rare near-copies.
/// Half of the unit width costs little more than they do.
const LEAST_WIDTH: Width = Width(Width::UNIT.0 - Width::DOUBLING);

/// Each comes with its squared radius. `groups` has that of each case.
pub(super) fn calibrate(
    ivf: Ivf<'_>,
    table: &Table,
    (sample, groups): (&Sample, &[Group]),
    without: Option<Technique>,
) -> Vec<(f32, Preset)> {
    let share = |step| (-f64::from(step) / f64::from(RADII_PER_HALVING)).exp2();
    let firsts = Vec::from_iter(sample.first_matches.iter().copied().map(f64::from));
    let radii = (1..=HALVINGS * RADII_PER_HALVING).filter_map(|step| quantile(firsts.clone(), share(step)));
    let mut radii = Vec::from_iter(radii.map(|radius| radius as f32));
    let greatest = radii.first().copied().unwrap_or(f32::MIN);
    // A query takes a ball of its own stratum, whose floors it needs.
    radii.extend(table.strata.iter().map(|stratum| stratum.up_to).filter(|&end| end < greatest));
    radii.sort_unstable_by(f32::total_cmp);
    radii.dedup();
    let ball = |up_to: f32| {
        let cases = cases_for(ivf, table, (sample, groups), up_to);
        let of_kind = |kind| cases.iter().filter(move |(case, _)| case.kind == kind);
        if Vec::from_iter(of_kind(Kind::New)).chunk_by(|a, b| a.0.row == b.0.row).count() < LEAST_ROWS {
            return None;
        }
        let weighted =
            cases.iter().map(|(case, zone)| repeat_n((&case.pair, *zone), case.matches.min(MOST_WEIGHT)));
        let pairs = Vec::from_iter(weighted.flatten());
        let on_edge = &table.strata.get(table.stratum_of(up_to))?.slopes;
        let (_, own) = slopes::by_zone(&pairs, (on_edge[0], Balance::FOR_RANGE), without);
        // Only the rank is dear to keep open. The other filters stay as on the edge, where queries with many matches have most of them.
        let slopes = std::array::from_fn(|zone| Slopes { probes: own[zone].probes, ..on_edge[zone] });
        let least = |(case, zone): &(Case, usize)| {
            (case.row, case.pair.least_width(&slopes[*zone], Width::default()), case.matches)
        };
        let [new, others @ ..] = Kind::ALL.map(|kind| Losses::new(of_kind(kind).map(least)));
        let at = |level| {
            let width_of = |losses: &Losses| losses.width_for(loss_at(level), LEAST_LOST_IN_STRATUM);
            Some(others.iter().filter_map(width_of).fold(width_of(&new)?, Width::max))
        };
        let widths = (0..).map_while(at).scan(LEAST_WIDTH, Width::widest_so_far).collect();
        Some((up_to, Preset { slopes, widths }))
    };
    radii.into_par_iter().filter_map(ball).collect()
}

/// Those that stand for a search within one squared radius, each with its zone. A new row has all its matches, in the whole
/// ball. A planted query may have just one, on the edge, so those come from the ball's outer half. They keep their
/// radius as far as the ball's stratum allows, whose slopes would not serve a smaller one.
fn cases_for(
    ivf: Ivf<'_>,
    table: &Table,
    (sample, groups): (&Sample, &[Group]),
    up_to: f32,
) -> Vec<(Case, usize)> {
    let start_of =
        |stratum: usize| stratum.checked_sub(1).map_or(f32::MIN, |before| table.strata[before].up_to);
    let stratum = table.stratum_of(up_to);
    // Under ip a squared radius has no zero, so the outer half is taken to start with the stratum before.
    let outer_from =
        if is_a_length(ivf.store.metric) { up_to / 2.0 } else { start_of(stratum.saturating_sub(1)) };
    let squared = |case: &Case| case.squared_radius() as f32;
    let is_own = |case: &Case| match case.kind {
        Kind::New => up_to <= sample.known_to[case.row],
        _ => squared(case) >= outer_from,
    };
    let own = sample.cases.iter().zip(groups).filter(|(case, _)| squared(case) <= up_to && is_own(case));
    let mut cases = Vec::from_iter(own.map(|(case, group)| (*case, group.nearest_zone())));
    // Of the later rows, those with `NEAREST` matches or more are left out, so such a row stands for them too.
    let weight = sample.known_to.iter().filter(|&&known| known >= up_to).count().div_ceil(FULL_ROWS);
    for own in cases.chunk_by_mut(|a, b| a.0.row == b.0.row) {
        let is_dense = own.iter().filter(|(case, _)| case.kind == Kind::New).count() >= NEAREST;
        for (case, _) in own {
            let is_new = case.kind == Kind::New;
            let radius = if is_new { up_to } else { start_of(stratum).max(squared(case)) };
            case.pair = case.pair.within(ivf, radius.into());
            case.matches *= if is_new && is_dense { weight } else { 1 };
        }
    }
    cases
}
