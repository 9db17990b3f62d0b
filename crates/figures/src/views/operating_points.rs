//! Variants compared at fixed accuracies.

use rangeann_core::text::show_number;
use rangeann_measurements::{CurveEnd, Kind, Results, Timing, group};

use super::item::{Item, SPREAD, by_workload, legend, sampled};
use crate::axis::{Axis, Scale, compact};
use crate::chart::{Figure, Mark, Panel};
use crate::points::{Point, Timed, data_label, matching, series, target};
use crate::style::Style;
use crate::table::Table;

/// The rows of each dataset at each size, and at each radius where ratios are taken at several.
pub(super) fn by_question(experiment: &Results) -> Vec<(String, Vec<Timed<'_>>)> {
    let split = |(data, rows): (String, Vec<_>)| {
        let radii = group(&rows, |row: Timed<'_>| row.radius);
        if experiment.kind != Kind::Speed || radii.len() == 1 {
            return vec![(data, rows)];
        }
        radii
            .into_iter()
            .map(|(_, rows)| (format!("{data}, {} matches", show_number(rows[0].mean_matches)), rows))
            .collect()
    };
    by_workload(&experiment.rows()).into_iter().flat_map(split).collect()
}

pub(super) fn by_target<'a>(rows: &[Timed<'a>]) -> Vec<(String, Vec<Timed<'a>>)> {
    let mut targets = group(rows, target);
    targets.sort_by(|a, b| a.0.cmp(&b.0));
    targets
}

/// A panel for each dataset at each target. Targets that the very same settings reach share one.
fn figure(experiment: &Results, panel: impl Fn(String, &[Timed<'_>]) -> Panel) -> Figure {
    let settings = |rows: &[Timed<'_>]| -> Vec<_> {
        rows.iter().map(|&row| (series(row), row.setting.clone(), row.reached)).collect()
    };
    let mut panels = Vec::new();
    for (data, rows) in by_question(experiment) {
        for alike in by_target(&rows).chunk_by(|a, b| settings(&a.1) == settings(&b.1)) {
            let more = alike[1..]
                .iter()
                .map(|(target, _)| format!(" and {}", target.trim_start_matches("precision ")));
            panels.push(panel(format!("{data}, {}{}", alike[0].0, more.collect::<String>()), &alike[0].1));
        }
    }
    let footnotes = [SPREAD.to_owned()].into_iter().chain(sampled(&experiment.rows())).collect();
    Figure { footnotes, ..Figure::new(&experiment.name, experiment.title(), panels) }
}

fn why_untimed(row: Timed<'_>) -> &'static str {
    if row.curve_end == Some(CurveEnd::Outpaced) { "outpaced" } else { "not reached" }
}

/// Every operating point in numbers, those that were not reached too.
fn table(experiment: &Results) -> Table {
    type Column = (&'static str, fn(&Timing) -> Option<f64>);
    let phases: &[Column] = match experiment.kind {
        Kind::PhaseTimes => &[
            ("seconds in the first phase", |row| row.first_phase_seconds),
            ("seconds in the second phase", |row| row.second_phase_seconds),
        ],
        _ => &[],
    };
    let line = |(_, rows): (_, Vec<Timed<'_>>)| {
        let point = Point::fastest(&rows);
        let row = point.as_ref().map_or(rows[0], Point::row);
        let share = |share: Option<f64>| share.map_or_else(String::new, |share| format!("{share:.4}"));
        let seconds = |(_, column): &Column| point.as_ref()?.median(column).map(show_number);
        let seconds = Vec::from_iter(phases.iter().map(|phase| seconds(phase).unwrap_or_default()));
        let cells = vec![
            data_label(row),
            row.radius.to_string(),
            target(row),
            series(row),
            row.setting.clone(),
            share(row.average_precision),
            share(row.query_recall),
            point.map_or_else(|| why_untimed(row).to_owned(), |point| show_number(point.qps())),
        ];
        [cells, seconds].concat()
    };
    let targets = by_question(experiment).into_iter().flat_map(|(_, rows)| by_target(&rows));
    let points = targets.flat_map(|(_, rows)| group(&rows, |row| (row.radius, series(row))));
    let header = [
        "data",
        "radius",
        "target",
        "variant",
        "setting",
        "average precision",
        "query recall",
        "queries per second",
    ];
    Table::new(
        &experiment.name,
        "Queries per second of the fastest setting for each target, or the setting that comes closest",
        &Vec::from_iter(header.into_iter().chain(phases.iter().map(|phase| phase.0))),
        points.map(line).collect(),
    )
}

/// A horizontal bar for each variant, whose length is `whole`. Its part past `solid` is pale.
fn bars(
    experiment: &Results,
    label: &str,
    [whole, solid]: [fn(&Timing) -> Option<f64>; 2],
    note: impl Fn(&Point<'_>) -> String,
) -> Figure {
    let all = experiment.rows();
    figure(experiment, |title, rows| {
        let mut variants = group(rows, series);
        // In the order of the experiment's file, which a variant that missed a target keeps too.
        variants.sort_by_key(|(name, _)| all.iter().position(|&row| series(row) == *name));
        let (mut marks, mut ends) = (Vec::new(), vec![0.0]);
        for (y, (_, rows)) in (0..).map(f64::from).zip(&variants) {
            let lengths = |point: Point<'_>| {
                Some((point.median(whole)?, point.median(solid)?, point.spread(whole), note(&point)))
            };
            let Some((end, solid, (low, high), note)) = Point::fastest(rows).and_then(lengths) else {
                marks.push(Mark::Note((0.0, y), why_untimed(rows[0]).into()));
                continue;
            };
            let style = Style::of(rows[0], &all);
            marks.extend((end > solid).then_some(Mark::Bar {
                from: (0.0, y - 0.32),
                to: (end, y + 0.32),
                style,
                pale: true,
            }));
            marks.push(Mark::Bar { from: (0.0, y - 0.32), to: (solid, y + 0.32), style, pale: false });
            marks.extend([Mark::Whisker((low, y), (high, y), Style::GREY), Mark::Note((high, y), note)]);
            ends.push(high);
        }
        let y = Axis::named("", variants.into_iter().map(|(name, _)| name).collect()).reversed();
        Panel {
            title,
            x: Axis::around(label, Scale::Linear, ends).starting_at_zero().stretched(0.16),
            y,
            marks,
        }
    })
}

pub(super) fn throughputs(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let figure = bars(experiment, "Queries per second", [|row| row.qps; 2], |point| compact(point.qps()));
    vec![Item::Figure(figure), Item::Table(table(experiment))]
}

fn beam(point: &Point<'_>) -> String {
    point.row().beam.map(|beam| beam.to_string()).unwrap_or_default()
}

pub(super) fn phases(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let both = |row: &Timing| Some(row.first_phase_seconds? + row.second_phase_seconds?);
    let mut figure = bars(experiment, "Seconds", [both, |row| row.first_phase_seconds], beam);
    let key =
        "Solid: the first beam search. Pale: the greedy or doubling search after it. The number is the beam.";
    figure.footnotes.insert(0, key.into());
    figure.columns = figure.columns.min(2);
    vec![Item::Figure(figure), Item::Table(table(experiment))]
}

pub(super) fn radius_effect(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let all = experiment.rows::<Timing>();
    let mut figure = figure(experiment, |title, rows| {
        let (mut marks, mut labels, mut extent) = (Vec::new(), Vec::new(), Vec::new());
        for (_, rows) in group(rows, series) {
            let radii = group(&rows, |row| row.radius).into_iter();
            let mut points: Vec<_> = radii.filter_map(|(_, rows)| Point::fastest(&rows)).collect();
            points.sort_by(|a, b| a.row().radius.total_cmp(&b.row().radius));
            let (style, at) =
                (Style::of(rows[0], &all), |point: &Point<'_>| (point.row().mean_matches, point.qps()));
            for point in &points {
                let (x, (low, high)) = (at(point).0, point.spread(|row| row.qps));
                marks.push(Mark::Whisker((x, low), (x, high), style));
                labels.push(Mark::Label(at(point), beam(point), style));
                extent.extend([(x, low / 1.15), (x, high * 1.15)]);
            }
            let medians: Vec<_> = points.iter().map(at).collect();
            marks.extend([Mark::Line(medians.clone(), style), Mark::Markers(medians, style)]);
        }
        marks.extend(labels);
        let x = Axis::around("Mean matches per query", Scale::Log, extent.iter().map(|point| point.0));
        Panel {
            title,
            x,
            y: Axis::around("Queries per second", Scale::Log, extent.iter().map(|point| point.1)),
            marks,
        }
    });
    figure.legend = legend(experiment, &matching(&all, |row| row.qps.is_some()));
    figure.footnotes.insert(0, "The numbers are beams.".into());
    let unreached = all.iter().filter(|row| row.reached == Some(false)).count();
    figure.footnotes.extend(
        (unreached > 0).then(|| format!("{unreached} points were not reached; the table lists them.")),
    );
    vec![Item::Figure(figure), Item::Table(table(experiment))]
}
