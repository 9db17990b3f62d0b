//! Stopping rules beside each other, by the distances that they save at equal precision.

use rangeann_core::text::show_number;
use rangeann_measurements::{Results, StopRule, Timing, group};

use super::item::{Item, by_workload};
use super::operating_points::by_target;
use crate::axis::{Axis, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::points::{Point, Timed, matching, series};
use crate::ratio::Ratio;
use crate::style::Style;
use crate::table::Table;

/// The first variant of `rows` that stops by `rule`, at its target.
fn point<'a>(rows: &[Timed<'a>], rule: Option<StopRule>) -> Option<Point<'a>> {
    Point::all(&matching(rows, |row| row.stop_rule() == rule)).into_iter().next()
}

/// A row of bars for each dataset: how many times fewer distances each rule computes than no early stop.
fn panel(target: &str, rows: &[Timed<'_>], legend: &[(String, Style)]) -> Panel {
    let (datasets, mut marks, mut ends) = (by_workload(rows), Vec::new(), vec![0.0, 1.0]);
    let height = 0.8 / legend.len() as f64;
    for (row, (_, rows)) in (0..).map(f64::from).zip(&datasets) {
        for (place, (name, style)) in (0..).map(f64::from).zip(legend) {
            let y = row - 0.4 + (place + 0.5) * height;
            let sides = Point::fastest(&matching(rows, |row| series(row) == *name)).zip(point(rows, None));
            let ratio = sides.and_then(|(own, unstopped)| Ratio::of(&own, &unstopped).ok());
            let Some((work, (low, high))) = ratio.and_then(|ratio| ratio.work.zip(ratio.work_interval()))
            else {
                marks.push(Mark::Note((0.0, y), "not reached".into()));
                continue;
            };
            let (from, to) = ((0.0, y - height / 2.0), (work, y + height / 2.0));
            marks.extend([
                Mark::Bar { from, to, style: *style, pale: false },
                Mark::Whisker((low, y), (high, y), Style::GREY),
            ]);
            ends.push(high);
        }
    }
    marks.push(Mark::Rule(1.0));
    Panel {
        title: format!("At {target}"),
        x: Axis::around("Times fewer distances", Scale::Linear, ends).starting_at_zero(),
        y: Axis::named("", datasets.into_iter().map(|(data, _)| data).collect()).reversed(),
        marks,
    }
}

pub(super) fn show(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let all = matching(&experiment.rows::<Timing>(), |row| row.has_target());
    let stopping = group(&matching(&all, |row| row.stop_rule().is_some()), series);
    // All are greedy search, whose colour the first keeps. Bars have no dashes, so the others need their own.
    let style = |place: usize| Style::nth(if place == 0 { 0 } else { place + 4 });
    let legend =
        Vec::from_iter(stopping.into_iter().enumerate().map(|(place, (name, _))| (name, style(place))));
    let (targets, mut lines) = (by_target(&all), Vec::new());
    for (target, rows) in &targets {
        for (data, rows) in by_workload(rows) {
            let [none, tuned, learned] =
                [None, Some(StopRule::Tuned), Some(StopRule::Learned)].map(|rule| point(&rows, rule));
            let each = [&none, &tuned, &learned].map(|point| {
                let work = point.as_ref().and_then(|point| point.row().distance_computations);
                work.map_or("not reached".into(), |work| {
                    show_number(work as f64 / rows[0].data.queries as f64)
                })
            });
            let ratio = learned.zip(tuned).and_then(|(learned, tuned)| Ratio::of(&learned, &tuned).ok());
            let gains = [ratio.as_ref().and_then(Ratio::show_work), ratio.as_ref().map(Ratio::brief)];
            lines.push([&[data, target.clone()][..], &each, &gains.map(Option::unwrap_or_default)].concat());
        }
    }
    let header = [
        "data",
        "target",
        "no early stop",
        "tuned rule",
        "learned rule",
        "gain in distances",
        "gain in time",
    ];
    let title = "Distances computed for each query at the target, and the gain of the learned rule: the tuned rule's cost over its own, with an interval. Under 1 is a loss";
    let panels = Vec::from_iter(targets.iter().map(|(target, rows)| panel(target, rows, &legend)));
    let footnotes = vec![
        "The dashed line is greedy search with no early stop. A whisker spans 95% of the resamples of the queries.".into(),
    ];
    let figure = (!panels.is_empty()).then(|| Figure {
        legend,
        footnotes,
        ..Figure::new(&experiment.name, experiment.title(), panels)
    });
    figure
        .map(Item::Figure)
        .into_iter()
        .chain([Item::Table(Table::new(&experiment.name, title, &header, lines))])
        .collect()
}
