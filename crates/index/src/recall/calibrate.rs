//! Makes the table: the least width of each pair of the sample, and for each group the quantiles of those.

use std::ops::Range;

use rangeann_core::{Progress, Result, Unit};
use rayon::prelude::*;

use super::losses::{LEAST_LOST_IN_GROUP, LEAST_LOST_IN_STRATUM, Losses};
use super::plan::AIM;
use super::sample::{Case, FULL_ROWS, Kind, Sample};
use super::slopes::{self, Balance, nth_greatest};
use super::table::{REMOTE_ONE_IN, Stratum, Table, ZONES, level_for, loss_at};
use super::{balls, nearest};
use crate::ivf::geometry::NEAR_COPY;
use crate::ivf::{Ivf, Scorer, Slopes, Width};
use crate::search::Technique;

/// Each stratum of radii has as many pairs.
const STRATA: usize = 12;

/// With fewer held-out rows there is no table, and every search is exact.
const LEAST_ROWS: usize = 128;

/// The promise is to miss one near-copy in so many.
const RARE_COPY: usize = 10_000;

/// The width of a group at each level. It keeps that loss for each kind of pair that has the evidence, in the group and in
/// its stratum. If no kind has it in the stratum, `all` pairs stand in for them.
fn quantiles(of_group: &[Losses], of_stratum: &[Losses], all: &Losses) -> Vec<Width> {
    let widest =
        |kinds: &[Losses], loss, least| kinds.iter().filter_map(|kind| kind.width_for(loss, least)).max();
    let at = |level| {
        let loss = loss_at(level);
        let pooled = widest(of_stratum, loss, LEAST_LOST_IN_STRATUM).or_else(|| all.width_for(loss, 1))?;
        Some(pooled).max(widest(of_group, loss, LEAST_LOST_IN_GROUP))
    };
    (0..).map_while(at).scan(Width::default(), Width::widest_so_far).collect()
}

/// The floors for a stratum of squared `radii`: twice what one near-copy in `RARE_COPY` needs, which is room for a small
/// sample and for tails that are heavier than normal.
fn floors(ivf: Ivf<'_>, cases: &[Case], radii: Range<f64>) -> [f32; 3] {
    // The need hardly depends on the radius, so the near-copies that were planted for greater ones serve too.
    let is_near = |case: &&Case| case.is_near_copy || NEAR_COPY.powi(2) * case.squared_radius() <= radii.end;
    let needs: Vec<_> = cases
        .par_iter()
        .filter(is_near)
        .filter_map(|case| case.pair.floors_needed(ivf, radii.start))
        .collect();
    let count = cases.iter().filter(|case| case.is_near_copy).count();
    [0, 1, 2].map(|filter| {
        2.0 * nth_greatest(needs.iter().map(|needs| needs[filter]), count / RARE_COPY).unwrap_or(0.0)
    })
}

/// What a table is made for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Serves {
    AnySearch,
    /// One join at this recall. Further rows and the presets would take longer to calibrate than they could save it.
    OneJoin(f64),
}

/// Nothing, if the exact scan serves as well. Its time and memory depend on the number of nodes, and on no radius.
pub(crate) fn calibrate(
    (ivf, serves): (Ivf<'_>, Serves),
    without: Option<Technique>,
    progress: &dyn Progress,
) -> Result<Option<Table>> {
    let mut nodes = if ivf.needs_table() { ivf.held_out() } else { Vec::new() };
    if let Serves::OneJoin(recall) = serves {
        // A loss of a has evidence from 1 / a rows on.
        nodes.truncate(FULL_ROWS.max(loss_at(level_for(AIM * (1.0 - recall))).recip().ceil() as usize));
    }
    if nodes.len() < LEAST_ROWS {
        return Ok(None);
    }
    progress.begin("calibrating", 0, Unit::Items);
    let sample = &Sample::draw(ivf, &nodes, &Scorer::new(ivf, without), progress)?;
    let Sample { cases, remoteness, first_matches, .. } = sample;
    progress.step(0)?;
    let mut radii = Vec::from_iter(cases.iter().map(|case| case.squared_radius() as f32));
    if radii.len() < LEAST_ROWS {
        return Ok(None);
    }
    radii.par_sort_unstable_by(f32::total_cmp);
    let mut ends = Vec::from_iter((1..=STRATA).map(|stratum| radii[stratum * radii.len() / STRATA - 1]));
    ends.dedup();
    let empty = |up_to: f32| {
        let matched =
            first_matches.iter().filter(|&&first| first <= up_to).count() as f32 / first_matches.len() as f32;
        Stratum { up_to, matched, slopes: Default::default(), widths: Default::default(), balls: Vec::new() }
    };
    let sorted = [0, 1, 2].map(|by| {
        let mut sorted = Vec::from_iter(remoteness.iter().map(|own| own[by]));
        sorted.sort_unstable_by(f32::total_cmp);
        sorted
    });
    let zones = std::array::from_fn(|zone| sorted[0][(zone + 1) * nodes.len() / ZONES]);
    let bounds = [nodes.len() / REMOTE_ONE_IN, 0]
        .map(|beyond| sorted.each_ref().map(|own| own[own.len() - 1 - beyond]));
    let mut table =
        Table { strata: ends.iter().copied().map(empty).collect(), zones, bounds, nearest: Vec::new() };
    let groups = Vec::from_iter(cases.iter().map(|case| table.group_of(&case.pair.query)));

    let mut by_stratum = vec![Vec::new(); ends.len()];
    cases
        .iter()
        .zip(&groups)
        .for_each(|(case, group)| by_stratum[group.stratum()].push((case, group.nearest_zone())));

    let mut wider = slopes::FIRST;
    for (place, stratum) in table.strata.iter_mut().enumerate().rev() {
        let pairs = Vec::from_iter(by_stratum[place].iter().map(|&(case, zone)| (&case.pair, zone)));
        let from = place.checked_sub(1).map_or(0.0, |before| ends[before].into());
        wider.floors = floors(ivf, cases, from..stratum.up_to.into());
        (wider, stratum.slopes) = slopes::by_zone(&pairs, (wider, Balance::FOR_RANGE), without);
    }
    let least_width = |case: &Case, slopes: &Slopes| {
        (case.row, case.pair.least_width(slopes, Width::default()), case.matches)
    };
    let of_stratum = |(stratum, own): (&Stratum, &Vec<(&Case, usize)>)| {
        Vec::from_iter(
            own.iter().map(|&(case, zone)| (least_width(case, &stratum.slopes[zone]), case.kind, zone)),
        )
    };
    let needs: Vec<_> = table.strata.par_iter().zip(&by_stratum).map(of_stratum).collect();
    let mut all = Vec::from_iter(needs.iter().flatten().map(|&(need, ..)| need));
    all.sort_by_key(|&(row, ..)| row);
    let all = Losses::new(all.into_iter());
    table.strata.par_iter_mut().zip(needs).for_each(|(stratum, needs)| {
        let by_kind = |zones: Range<usize>| {
            let own = || needs.iter().filter(|(.., zone)| zones.contains(zone));
            Kind::ALL.map(|kind| Losses::new(own().filter(|need| need.1 == kind).map(|need| need.0)))
        };
        let of_stratum = by_kind(0..ZONES);
        stratum.widths = std::array::from_fn(|zone| quantiles(&by_kind(zone..zone + 1), &of_stratum, &all));
    });
    if serves != Serves::AnySearch {
        return Ok(Some(table));
    }
    let (balls, nearest) = rayon::join(
        || balls::calibrate(ivf, &table, (sample, &groups), without),
        || nearest::calibrate(ivf, &table, sample, without),
    );
    for ball in balls {
        let place = table.stratum_of(ball.0);
        table.strata[place].balls.push(ball);
    }
    table.nearest = nearest?;
    Ok(Some(table))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_with_too_few_rows_takes_a_larger_pool_and_never_narrows() {
        let pool = |rows: usize, width| Losses::new((0..rows).map(|row| (row, Width(width), 1)));
        let widths = quantiles(&[pool(11, 40)], &[pool(47, 30), pool(23, 35)], &pool(95, 50));
        // The levels are quarters of a halving. The group serves down to 3/12, and the others to 6/48 and 1/96.
        assert_eq!([8, 12, 13, 26].map(|level| widths[level].0), [40, 40, 50, 50]);
        assert_eq!((widths.len(), quantiles(&[], &[pool(47, 30), pool(23, 35)], &pool(0, 0))[8].0), (27, 35));
    }
}
