//! Throughput against average precision.

use rangeann_core::text::show_number;
use rangeann_measurements::{CurveEnd, Results, Timing, group};

use super::item::{Item, SPREAD, by_workload, grid, legend, sampled};
use crate::axis::{Axis, MOST_PRECISE, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::points::{
    Point, Timed, best_precision, data_label, false_hits, frontier, matching, series, show_precision,
};
use crate::style::Style;
use crate::table::Table;

/// The precision of the summary, short of which a curve ends early.
const USEFUL: f64 = 0.99;

const ENDS: &str =
    "A curve ends where it is precise enough for the experiment's stop_at, or at its last setting.";

pub(crate) fn summary(experiment: &Results) -> Table {
    let title = format!("Queries per second at an average precision of {USEFUL}");
    grid(experiment, &title, by_workload(&experiment.rows()), series, |rows| {
        // The setting that the verdicts use, if the experiment has one.
        let aimed = Point::fastest(&matching(rows, |row| row.target_precision == Some(USEFUL)));
        let fastest = || Point::fastest(&matching(rows, |row| row.average_precision >= Some(USEFUL)));
        match (aimed.or_else(fastest), best_precision(rows)) {
            (Some(point), _) => {
                show_number(point.qps())
                    + &false_hits(point.row()).map(|hits| format!(" ({hits})")).unwrap_or_default()
            }
            (None, Some(best)) => format!("not reached (at best {})", show_precision(best)),
            (None, None) => "no true match".to_owned(),
        }
    })
}

/// Why each curve that ends early does.
fn early_ends(all: &[Timed<'_>]) -> Vec<String> {
    let ending = |(_, rows): (_, Vec<Timed<'_>>)| {
        best_precision(&rows).filter(|&best| best < USEFUL)?;
        let last = *rows.iter().rfind(|row| row.curve_end.is_some())?;
        let why = match last.curve_end? {
            CurveEnd::StopAt => "ends at the experiment's stop_at".to_owned(),
            CurveEnd::Outpaced => "ends where it is outpaced".to_owned(),
            CurveEnd::Failure => "ends at a failure".to_owned(),
            CurveEnd::LastSetting => format!("stays below {USEFUL} up to its last setting"),
        };
        Some((format!("{} {why}", series(last)), data_label(last)))
    };
    let endings: Vec<_> =
        group(all, |row| (row.data.label(), series(row))).into_iter().filter_map(ending).collect();
    let note = |(why, places): (&String, Vec<&(String, String)>)| {
        format!("{why} on {}.", places.iter().map(|(_, data)| data.as_str()).collect::<Vec<_>>().join(", "))
    };
    group(&Vec::from_iter(&endings), |(why, _)| why).into_iter().map(note).collect()
}

pub(super) fn show(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let all = experiment.rows::<Timing>();
    // The axis has no place for a precision of 0.
    let drawn = matching(&all, |row| row.qps.is_some() && row.average_precision > Some(0.0));
    let panel = |(title, rows): (String, Vec<Timed<'_>>)| {
        let (mut marks, mut extent) = (Vec::new(), Vec::new());
        for (_, rows) in group(&matching(&rows, |row| row.average_precision > Some(0.0)), series) {
            let (points, style) = (frontier(&rows, MOST_PRECISE), Style::of(rows[0], &all));
            let medians: Vec<_> = points.iter().map(|(precision, point)| (*precision, point.qps())).collect();
            for (precision, point) in &points {
                let (low, high) = point.spread(|row| row.qps);
                extent.extend([(*precision, low), (*precision, high)]);
                marks.push(Mark::Whisker((*precision, low), (*precision, high), style));
            }
            marks.extend([Mark::Line(medians.clone(), style), Mark::Markers(medians, style)]);
        }
        Panel {
            title: if best_precision(&rows).is_none() { format!("{title}: no true match") } else { title },
            x: Axis::around("Average precision", Scale::Odds, extent.iter().map(|point| point.0)),
            y: Axis::around("Queries per second", Scale::Log, extent.iter().map(|point| point.1)),
            marks,
        }
    };
    let figure =
        Figure::new(&experiment.name, experiment.title(), by_workload(&all).into_iter().map(panel).collect());
    let footnotes = [SPREAD.to_owned(), ENDS.to_owned()]
        .into_iter()
        .chain(sampled(&all))
        .chain(early_ends(&all))
        .collect();
    vec![
        Item::Figure(Figure { legend: legend(experiment, &drawn), footnotes, ..figure }),
        Item::Table(summary(experiment)),
    ]
}
