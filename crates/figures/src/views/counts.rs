//! The tables of datasets, and how many matches their queries have.

use super::{Item, by_data};
use crate::axis::{Axis, Scale, compact};
use crate::chart::{Figure, Mark, Panel};
use crate::results::{Experiment, Row};
use crate::style::Style;
use crate::table::Table;

pub(super) fn datasets(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let table = |suffix: &str, title: &str, columns: &[&str]| {
        let line = |row: &Row| {
            [row.data()].into_iter().chain(columns.iter().map(|column| row.text(column).to_owned())).collect()
        };
        let mut table = Table::new(
            &format!("{}{suffix}", experiment.name),
            title,
            &["data"],
            experiment.rows().into_iter().map(line).collect(),
        );
        table.header.extend(columns.iter().map(|column| column.replace('_', " ")));
        Item::Table(table)
    };
    vec![
        table("", "Datasets", &["metric", "dim", "element", "queries", "radius", "source", "licence"]),
        table("-graph", "Graph parameters", &["degree", "build_beam", "alpha", "early_stop_radius"]),
        table("-faiss", "FAISS parameters", &["faiss_factory", "faiss_flat_factory"]),
    ]
}

pub(super) fn show(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let panel = |(title, rows): (String, Vec<&Row>)| {
        let rows: Vec<&Row> = rows
            .into_iter()
            .filter(|row| row.number("most_matches").is_some() || row.number("count") > Some(0.0))
            .collect();
        let name = |row: &&Row| {
            row.number("most_matches").map_or_else(
                || "more".to_owned(),
                |most| if most == 0.0 { "0".into() } else { format!("≤{}", compact(most)) },
            )
        };
        let counts: Vec<(f64, f64)> =
            (0..).map(f64::from).zip(rows.iter().map(|row| row.number("count").unwrap_or(0.0))).collect();
        let marks = |&(x, count): &(f64, f64)| {
            [
                Mark::Bar { from: (x - 0.38, 0.0), to: (x + 0.38, count), style: Style::nth(0), pale: false },
                Mark::Label((x, count), count.to_string(), Style::nth(0)),
            ]
        };
        let y = Axis::around("Queries", Scale::Log, counts.iter().map(|point| point.1).chain([1.0]))
            .stretched(0.06);
        Panel {
            title,
            x: Axis::named("Matches", rows.iter().map(name).collect()),
            y,
            marks: counts.iter().flat_map(marks).collect(),
        }
    };
    let figure = Figure::new(
        &experiment.name,
        experiment.title(),
        experiment.by_data().into_iter().map(panel).collect(),
    );
    let mut table = by_data(experiment, "Queries by their number of matches", "most_matches", |rows| {
        match rows[0].text("published_count") {
            "" => rows[0].text("count").to_owned(),
            published => format!("{} (published: {published})", rows[0].text("count")),
        }
    });
    for name in table.header.iter_mut().skip(2) {
        *name = if name == "inf" { "more".into() } else { format!("up to {name}") };
    }
    vec![Item::Figure(figure), Item::Table(table)]
}
