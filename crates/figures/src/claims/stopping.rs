//! The judges of the claims about early stopping.

use rangeann_core::Metric;
use rangeann_measurements::{Algorithm, Measurement, Row, StopBin, StopRule, Subset, Timing, group};

use super::finding::{Case, Finding, NO_REASON, Word, rows};
use super::poll::{LEAST_DATASETS, Poll};
use crate::intervals::{Bound, Z};
use crate::points::{Point, Timed, matching, of_algorithm};
use crate::ratio::{Gap, Ratio};

const HELPS: Bound = Bound::at_least(1.1);

/// The AUC from which a metric separates.
pub(super) const SEPARATES: f64 = 0.75;
/// A difference between two AUCs that is too small to matter.
const TIE: f64 = 0.02;
/// An AUC needs this many queries in each group.
const LEAST_QUERIES: u64 = 30;

type Judged = Result<Finding, Gap>;

/// Greedy search with the paper's early stopping, and with none.
fn sides<'a>(rows: &[Timed<'a>]) -> (Vec<Timed<'a>>, Vec<Timed<'a>>) {
    let papers =
        matching(&of_algorithm(rows, Algorithm::Greedy), |row| row.stop_rule() != Some(StopRule::Learned));
    papers.into_iter().partition(|row| row.stop_rule().is_some())
}

fn at_equal_precision(rows: &[Timed<'_>], case: &Case) -> Result<Ratio, Gap> {
    let (with, without) = sides(rows);
    Ratio::at(case.precision, &with, &without)
}

pub(super) fn gain(all: &[&Measurement], case: &Case) -> Judged {
    let ratio = at_equal_precision(&rows(all), case)?;
    let answer =
        ratio.test(HELPS).map_or("undecided", |helps| if helps { "it helps" } else { "it does not help" });
    Ok(Finding::unjudged(format!("{answer}; at precision {}: {ratio}", case.precision), Word::NoClaim, ""))
}

pub(super) fn helps_on_some(all: &[&Measurement], case: &Case) -> Judged {
    let poll = Poll::take(all, |rows| {
        at_equal_precision(rows, case).map(|ratio| (ratio.test(HELPS).ok(), ratio.caveats))
    })?;
    let [yes, no, open] = poll.0.each_ref().map(Vec::len);
    let outcome = match (yes.min(no), open) {
        (1.., _) => Ok(true),
        (0, 0) if poll.count() >= LEAST_DATASETS => Ok(false),
        _ => Err("it takes more datasets, or a verdict on those that are undecided".into()),
    };
    Ok(poll.finding(["it helps", "it does not"], outcome, NO_REASON))
}

pub(super) fn at_fixed_beam(all: &[&Measurement], case: &Case) -> Judged {
    let (beam, precision) =
        (Timing::FIXED_BEAM, |point: &Point<'_>| point.row().average_precision.unwrap_or(0.0));
    let (with, without) =
        sides(&matching(&rows::<Timing>(all), |row| row.beam == Some(beam) && !row.has_target()));
    let without =
        Point::fastest(&without).ok_or_else(|| Gap::NotRun(format!("the beam {beam} was not timed")))?;
    // Of several tuned rules, the one that loses least stands for early stopping.
    let stopping = Point::all(&matching(&with, |row| row.early_stop_cutoff.is_some()));
    let with = stopping.into_iter().max_by(|a, b| precision(a).total_cmp(&precision(b)));
    let with =
        with.ok_or_else(|| Gap::Thin(format!("no search that stops early was timed at the beam {beam}")))?;
    let (ratio, lost) = (Ratio::of(&with, &without)?, (precision(&without) - precision(&with)).max(0.0));
    let place = format!("at beam {beam}, losing {lost:.4} of precision");
    let finding = Finding::of_ratio(format!("{place}: {ratio}"), &ratio, case.bound());
    Ok(finding.with_gist(ratio.median, format!("{} {place}", ratio.brief())))
}

/// A row for each metric and what they measured, if both groups of queries are large enough.
fn metrics<'a>(all: &[&'a Measurement], subset: Subset) -> Result<(Vec<Row<'a, StopBin>>, String), Gap> {
    let bins = matching(&rows::<StopBin>(all), |row| row.subset == subset);
    let visited = matching(&bins, |row| row.is_visited());
    let queries = |matches: bool| {
        visited
            .iter()
            .filter(|row| (row.matches != StopBin::GROUPS[0]) == matches)
            .map(|row| row.count)
            .sum::<u64>()
    };
    let (with, without) = (queries(true), queries(false));
    if with.min(without) < LEAST_QUERIES {
        return Err(Gap::Thin(format!(
            "of the queries that are compared, {with} have a match and {without} have none; it takes {LEAST_QUERIES} of each"
        )));
    }
    let each: Vec<_> =
        group(&bins, |row| &row.values.stop_metric).into_iter().map(|(_, rows)| rows[0]).collect();
    if each.iter().any(|row| row.auc_error.is_none()) {
        return Err(Gap::NotRun("the results have no error for the AUC".into()));
    }
    let shown = each.iter().map(|row| format!("{} {:.3}", row.stop_metric, row.auc.unwrap_or(0.0)));
    let measured = format!("AUC {}, from {with} queries with a match", shown.collect::<Vec<_>>().join(", "));
    Ok((each, measured))
}

fn around(value: Option<f64>, error: Option<f64>) -> (f64, f64) {
    let (value, error) = (value.unwrap_or(0.0), Z * error.unwrap_or(0.0));
    (value - error, value + error)
}

/// Holds if each metric passes `test`, and differs if one fails it.
fn every_metric(
    all: &[&Measurement],
    subset: Subset,
    test: impl Fn(&StopBin, &StopBin) -> Option<bool>,
    fault: &str,
) -> Judged {
    let (each, measured) = metrics(all, subset)?;
    if each.iter().all(|row| row.auc < Some(SEPARATES)) {
        return Ok(Finding::unjudged(measured, Word::NoClaim, "no metric separates"));
    }
    let visited = each.iter().find(|row| row.is_visited()).unwrap_or(&each[0]);
    let failing: Vec<_> = each
        .iter()
        .filter(|row| test(row, visited) == Some(false))
        .map(|row| row.stop_metric.as_str())
        .collect();
    let is_open = failing.is_empty() && each.iter().any(|row| test(row, visited).is_none());
    let outcome = if is_open {
        Err("the 95% interval of an AUC spans the threshold".into())
    } else {
        Ok(failing.is_empty())
    };
    let is_reversed = |row: &&Row<'_, StopBin>| {
        failing == ["top10-over-start"] && row.stop_metric == failing[0] && row.auc < Some(0.5)
    };
    let reason = match each.iter().find(is_reversed) {
        Some(row) if row.data.metric == Metric::Ip => {
            "whose AUC is under 0.5: a ratio of negated inner products runs the other way".to_owned()
        }
        _ => format!("for which {NO_REASON}"),
    };
    let aucs = || each.iter().filter_map(|row| row.auc);
    let (low, high) = (aucs().fold(1.0, f64::min), aucs().fold(0.0, f64::max));
    let finding = Finding::new(measured, outcome, format!("{fault} {}, {reason}", failing.join(" and ")));
    Ok(finding.with_gist(low, format!("AUCs between {low:.3} and {high:.3}")))
}

pub(super) fn all_separate(all: &[&Measurement], case: &Case) -> Judged {
    let separates = |row: &StopBin, _: &StopBin| case.bound().test(around(row.auc, row.auc_error), 1.0);
    every_metric(all, Subset::All, separates, "it fails for")
}

pub(super) fn visited_is_best(all: &[&Measurement], _: &Case) -> Judged {
    let is_no_better = |row: &StopBin, visited: &StopBin| {
        let lead = row.auc.zip(visited.auc).map(|(own, visited)| own - visited);
        Bound::between(-1.0, TIE).test(around(lead, row.auc_gap_error), 1.0)
    };
    every_metric(all, Subset::NoMatchYet, is_no_better, "it is beaten by")
}
