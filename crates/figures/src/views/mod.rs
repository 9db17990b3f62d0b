//! How each kind of results is shown. A new kind is a function here and a line in `VIEWS`.

mod bench;
mod counts;
pub(crate) mod frontiers;
mod operating_points;
mod quantities;
pub(crate) mod radii;
mod stop_metrics;

use crate::chart::Figure;
use crate::results::{Experiment, Row, group};
use crate::style::Style;
use crate::table::Table;

pub(crate) enum Item {
    Figure(Figure),
    Table(Table),
}

/// Takes an experiment that has rows, and all the experiments of its run.
type View = fn(&Experiment, &[Experiment]) -> Vec<Item>;

/// In the order of the report.
pub(crate) const VIEWS: [(&str, View); 18] = [
    ("speed", bench::speed),
    ("costs", bench::costs),
    ("ablation", operating_points::throughputs),
    ("limits", quantities::show),
    ("dedup", quantities::show),
    ("growth", quantities::show),
    ("qps-precision", frontiers::show),
    ("size-scaling", frontiers::show),
    ("phase-times", operating_points::phases),
    ("radius-effect", operating_points::radius_effect),
    ("early-stop-effect", frontiers::show),
    ("early-stop-metrics", stop_metrics::show),
    ("top-k", operating_points::throughputs),
    ("lambda", frontiers::show),
    ("radius-sweep", radii::sweep),
    ("result-counts", counts::show),
    ("datasets", counts::datasets),
    ("smoke", frontiers::show),
];

pub(crate) fn items(experiment: &Experiment, all: &[Experiment]) -> Vec<Item> {
    let view = VIEWS.iter().find(|(kind, _)| *kind == experiment.kind && !experiment.rows().is_empty());
    let mut items = view.map_or_else(Vec::new, |(_, view)| view(experiment, all));
    for item in &mut items {
        if let Item::Figure(figure) = item {
            figure
                .footnotes
                .extend(experiment.facts("missing").iter().map(|missing| format!("Missing: {missing}.")));
            let failed = experiment
                .facts("failure")
                .into_iter()
                .map(|failure| failure.split(": ").next().unwrap_or(failure));
            figure.footnotes.extend(failed.map(|data| format!("Failed: {data}; the report says why.")));
            figure.footnotes.extend(
                (experiment.fact("optimised") == "false").then(|| "Timed with a debug build.".to_owned()),
            );
        }
    }
    items
}

fn legend(rows: &[&Row]) -> Vec<(String, Style)> {
    group(rows, |row| row.text("variant"))
        .into_iter()
        .map(|(name, own)| (name.to_owned(), Style::of(own[0], rows)))
        .collect()
}

/// A table with a row for each dataset and a column for each value of `column`.
fn by_data(experiment: &Experiment, title: &str, column: &str, cell: impl Fn(&[&Row]) -> String) -> Table {
    let names: Vec<&str> =
        group(&experiment.rows(), |row| row.text(column)).into_iter().map(|(name, _)| name).collect();
    let line = |(data, rows): (String, Vec<&Row>)| {
        let cells = names.iter().map(|name| crate::timings::matching(&rows, |row| row.text(column) == *name));
        [data]
            .into_iter()
            .chain(cells.map(|rows| if rows.is_empty() { "not run".to_owned() } else { cell(&rows) }))
            .collect()
    };
    Table::new(
        &experiment.name,
        title,
        &[&["data"], &names[..]].concat(),
        experiment.by_data().into_iter().map(line).collect(),
    )
}
