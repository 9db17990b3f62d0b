//! Variants compared at fixed accuracies.

use rangeann_core::text::show_number;

use super::{Item, legend};
use crate::axis::{Axis, Scale, compact};
use crate::chart::{Figure, Mark, Panel};
use crate::results::{Experiment, Row, group};
use crate::style::Style;
use crate::table::Table;
use crate::timings::{median, target};

/// The rows of each dataset at each target, under a title.
fn by_target(experiment: &Experiment) -> (Vec<(String, Vec<&Row>)>, usize) {
    let mut targets = group(&experiment.rows(), target);
    targets.sort_by(|a, b| a.0.cmp(&b.0));
    let of_data = |(data, rows): (String, Vec<_>)| {
        let mut own = group(&rows, target);
        own.sort_by(|a, b| a.0.cmp(&b.0));
        own.into_iter().map(move |(target, rows)| (format!("{data}, {target}"), rows))
    };
    (experiment.by_data().into_iter().flat_map(of_data).collect(), targets.len())
}

fn figure(experiment: &Experiment, panel: impl Fn(String, &[&Row]) -> Panel) -> Figure {
    let (groups, targets) = by_target(experiment);
    let figure = Figure::new(
        &experiment.name,
        experiment.title(),
        groups.into_iter().map(|(title, rows)| panel(title, &rows)).collect(),
    );
    Figure { columns: if targets > 1 { targets.min(4) } else { figure.columns }, ..figure }
}

/// Every operating point in numbers, those that were not reached too.
pub(super) fn table(experiment: &Experiment) -> Table {
    let line = |(_, rows): (_, Vec<&Row>)| {
        let (row, share) = (rows[0], |column| {
            rows[0].number(column).map_or_else(String::new, |share| format!("{share:.4}"))
        });
        let qps = median(&rows, "qps").map_or_else(|| "not reached".to_owned(), show_number);
        let [variant, setting, radius] =
            ["variant", "setting", "radius"].map(|column| row.text(column).to_owned());
        vec![
            row.data(),
            radius,
            target(row),
            variant,
            setting,
            share("average_precision"),
            share("query_recall"),
            qps,
        ]
    };
    let points = by_target(experiment)
        .0
        .into_iter()
        .flat_map(|(_, rows)| group(&rows, |row| (row.text("radius"), row.text("variant"))));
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
        "The fastest setting for each target, or the closest one",
        &header,
        points.map(line).collect(),
    )
}

/// A horizontal bar for each variant. `length` gives its solid and pale parts, and its note.
fn bars(
    experiment: &Experiment,
    label: &str,
    scale: Scale,
    length: impl Fn(&[&Row]) -> Option<(f64, f64, String)>,
) -> Figure {
    let all = experiment.rows();
    figure(experiment, |title, rows| {
        let variants = group(rows, |row| row.text("variant"));
        let (mut marks, mut ends) = (Vec::new(), Vec::new());
        for (y, (_, rows)) in (0..).map(f64::from).zip(&variants) {
            let Some((solid, pale, note)) = length(rows) else {
                marks.push(Mark::Note((0.0, y), "not reached".into()));
                continue;
            };
            let style = Style::of(rows[0], &all);
            marks.push(Mark::Bar { from: (0.0, y - 0.32), to: (solid, y + 0.32), style, pale: false });
            marks.extend((pale > 0.0).then_some(Mark::Bar {
                from: (solid, y - 0.32),
                to: (solid + pale, y + 0.32),
                style,
                pale: true,
            }));
            marks.push(Mark::Note((solid + pale, y), note));
            ends.extend([solid + pale, if scale == Scale::Log { solid / 2.0 } else { 0.0 }]);
        }
        let y = Axis::named("", variants.iter().map(|(name, _)| (*name).to_owned()).collect()).reversed();
        Panel { title, x: Axis::around(label, scale, ends).stretched(0.14), y, marks }
    })
}

pub(super) fn throughputs(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let figure = bars(experiment, "Queries per second", Scale::Linear, |rows| {
        median(rows, "qps").map(|qps| (qps, 0.0, compact(qps)))
    });
    vec![Item::Figure(figure), Item::Table(table(experiment))]
}

pub(super) fn phases(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let length = |rows: &[&Row]| {
        Some((
            median(rows, "first_phase_seconds")?,
            median(rows, "second_phase_seconds")?,
            rows[0].text("beam").to_owned(),
        ))
    };
    let mut figure = bars(experiment, "Seconds", Scale::Linear, length);
    figure.footnotes.push(
        "Solid: the first beam search. Pale: the greedy or doubling search after it. The number is the beam."
            .into(),
    );
    vec![Item::Figure(figure), Item::Table(table(experiment))]
}

pub(super) fn radius_effect(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let all = experiment.rows();
    let mut figure = figure(experiment, |title, rows| {
        let (mut marks, mut labels, mut extent) = (Vec::new(), Vec::new(), Vec::new());
        for (_, rows) in group(rows, |row| row.text("variant")) {
            let point = |(_, rows): (_, Vec<&Row>)| {
                Some((
                    (rows[0].number("mean_matches")?, median(&rows, "qps")?),
                    rows[0].text("beam").to_owned(),
                ))
            };
            let mut reached: Vec<_> =
                group(&rows, |row| row.text("radius")).into_iter().filter_map(point).collect();
            reached.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
            let (points, style): (Vec<_>, _) =
                (reached.iter().map(|(point, _)| *point).collect(), Style::of(rows[0], &all));
            marks.extend([Mark::Line(points.clone(), style), Mark::Markers(points.clone(), style)]);
            labels.extend(reached.into_iter().map(|(point, beam)| Mark::Label(point, beam, style)));
            extent.extend(points);
        }
        marks.extend(labels);
        let x = Axis::around("Mean matches per query", Scale::Log, extent.iter().map(|point| point.0));
        Panel {
            title,
            x,
            y: Axis::around(
                "Queries per second",
                Scale::Log,
                extent.iter().flat_map(|point| [point.1 / 1.15, point.1 * 1.15]),
            ),
            marks,
        }
    });
    figure.legend = legend(&all);
    let unreached = all.iter().filter(|row| row.text("reached") == "false").count();
    figure.footnotes.push(format!(
        "The numbers are beams.{}",
        if unreached > 0 {
            format!(" {unreached} points were not reached; the table lists them.")
        } else {
            String::new()
        }
    ));
    vec![Item::Figure(figure), Item::Table(table(experiment))]
}
