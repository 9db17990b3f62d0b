//! Throughput against average precision.

use rangeann_core::text::show_number;

use super::{Item, by_data, legend};
use crate::axis::{Axis, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::results::{Experiment, group};
use crate::style::Style;
use crate::table::Table;
use crate::timings::{best_precision, frontier, qps_at};

pub(crate) fn summary(experiment: &Experiment) -> Table {
    by_data(experiment, "Queries per second at an average precision of 0.99", "variant", |rows| {
        match (qps_at(rows, 0.99), best_precision(rows)) {
            (Some(qps), _) => show_number(qps),
            (None, Some(best)) => format!("not reached ({:.3})", (best * 1e3).floor() / 1e3),
            (None, None) => "no true match".to_owned(),
        }
    })
}

pub(super) fn show(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let all = experiment.rows();
    let panel = |(title, rows): (String, Vec<_>)| {
        let lines: Vec<_> = group(&rows, |row| row.text("variant"))
            .iter()
            .map(|(_, rows)| (frontier(rows), Style::of(rows[0], &all)))
            .collect();
        let points = || lines.iter().flat_map(|(points, _)| points);
        Panel {
            title: if points().next().is_none() { format!("{title}: no true match") } else { title },
            x: Axis::around("Average precision", Scale::Nines, points().map(|point| point.0)),
            y: Axis::around("Queries per second", Scale::Log, points().map(|point| point.1)),
            marks: lines
                .iter()
                .flat_map(|(points, style)| {
                    [Mark::Line(points.clone(), *style), Mark::Markers(points.clone(), *style)]
                })
                .collect(),
        }
    };
    let figure = Figure::new(
        &experiment.name,
        experiment.title(),
        experiment.by_data().into_iter().map(panel).collect(),
    );
    vec![Item::Figure(Figure { legend: legend(&all), ..figure }), Item::Table(summary(experiment))]
}
