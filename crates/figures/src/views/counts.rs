//! The tables of datasets, and how many matches their queries have.

use rangeann_core::text::show_number;
use rangeann_measurements::{CountBin, Description, MostMatches, Results, Row, StopBin};

use super::item::{Item, by_data, grid};
use crate::axis::{Axis, Scale, compact};
use crate::chart::{Figure, Mark, Panel};
use crate::points::matching;
use crate::style::Style;
use crate::table::Table;

fn shown(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub(super) fn datasets(experiment: &Results, all: &[Results]) -> Vec<Item> {
    let table =
        |suffix: &str, title: &str, header: &[&str], cells: &dyn Fn(Row<'_, Description>) -> Vec<String>| {
            let line = |row: Row<'_, Description>| [vec![row.data.label()], cells(row)].concat();
            let (name, lines) =
                (format!("{}{suffix}", experiment.name), experiment.rows().into_iter().map(line).collect());
            Item::Table(Table::new(&name, title, &[&["data"], header].concat(), lines))
        };
    let early_stop_radius = |row: Row<'_, Description>| {
        let mut bins = all.iter().flat_map(Results::rows::<StopBin>);
        let chosen = bins
            .find(|bin| bin.is_visited() && bin.data.label() == row.data.label() && bin.radius == row.radius);
        let chosen = || {
            chosen
                .and_then(|bin| bin.cutoff)
                .map_or("chosen by each run".into(), |cutoff| format!("{cutoff} (chosen)"))
        };
        row.early_stop_radius.map_or_else(chosen, |radius| radius.to_string())
    };
    let header = ["metric", "dim", "element", "queries", "radius", "source", "licence", "resembles"];
    vec![
        table(
            "",
            "Datasets, each with its radius in the unit of its metric",
            &header,
            &|Row { data, values, .. }| {
                let cells: [&dyn ToString; 8] = [
                    &data.metric,
                    &data.dim,
                    &values.element,
                    &data.queries,
                    &values.radius,
                    &values.source,
                    &values.licence,
                    &data.resembles,
                ];
                cells.map(ToString::to_string).into()
            },
        ),
        table(
            "-graph",
            "Graph parameters",
            &["degree", "build beam", "alpha", "early stop radius"],
            &|row| {
                vec![
                    shown(row.build.degree),
                    shown(row.build.build_beam),
                    shown(row.build.alpha),
                    early_stop_radius(row),
                ]
            },
        ),
        table("-faiss", "FAISS parameters", &["faiss factory", "faiss flat factory"], &|row| {
            vec![row.faiss_factory.clone(), row.faiss_flat_factory.clone()]
        }),
    ]
}

/// `show` spells the top of a bin that has one.
fn bin_name(most: MostMatches, show: impl Fn(usize) -> String) -> String {
    match most {
        MostMatches::ANY => "more".into(),
        MostMatches(0) => "0".into(),
        MostMatches(most) => show(most),
    }
}

fn column(row: Row<'_, CountBin>) -> String {
    bin_name(row.most_matches, |most| format!("up to {most}"))
}

/// The counts of each dataset that resembles one of the paper's, over the paper's row for that one.
fn beside_the_paper(experiment: &Results, datasets: &[(String, Vec<Row<'_, CountBin>>)]) -> Option<Table> {
    let line = |data: String, counts: Vec<u64>| {
        let queries: u64 = counts.iter().sum();
        let matched = 100.0 * (queries - counts[0]) as f64 / queries.max(1) as f64;
        let lead = [data, queries.to_string(), format!("{}%", show_number(matched))];
        Vec::from_iter(lead.into_iter().chain(counts.iter().map(u64::to_string)))
    };
    let both = |(data, bins): &(String, Vec<Row<'_, CountBin>>)| {
        let published = bins.iter().map(|bin| bin.resembled_count.unwrap_or(0)).collect();
        let theirs = format!("the paper's {}", bins[0].resembled_data);
        [line(data.clone(), bins.iter().map(|bin| bin.count).collect()), line(theirs, published)]
    };
    let resembling = Vec::from_iter(datasets.iter().filter(|(_, bins)| !bins[0].resembled_data.is_empty()));
    let bins = Vec::from_iter(resembling.first()?.1.iter().copied().map(column));
    let header = Vec::from_iter(
        ["data", "queries", "with a match"].into_iter().chain(bins.iter().map(String::as_str)),
    );
    let title =
        "Queries by their number of matches: each dataset over the paper's row for the one that it resembles";
    Some(Table::new(
        &format!("{}-beside-paper", experiment.name),
        title,
        &header,
        resembling.into_iter().flat_map(both).collect(),
    ))
}

pub(super) fn show(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let datasets = by_data(&experiment.rows::<CountBin>());
    let panel = |(title, rows): &(String, Vec<Row<'_, CountBin>>)| {
        let rows = matching(rows, |row| row.most_matches != MostMatches::ANY || row.count > 0);
        let names =
            rows.iter().map(|row| bin_name(row.most_matches, |most| format!("≤{}", compact(most as f64))));
        let counts: Vec<(f64, f64)> =
            (0..).map(f64::from).zip(rows.iter().map(|row| row.count as f64)).collect();
        let marks = |&(x, count): &(f64, f64)| {
            [
                Mark::Bar { from: (x - 0.38, 0.0), to: (x + 0.38, count), style: Style::nth(0), pale: false },
                Mark::Label((x, count), count.to_string(), Style::nth(0)),
            ]
        };
        let y = Axis::around("Queries", Scale::Log, counts.iter().map(|point| point.1).chain([1.0]))
            .stretched(0.06);
        Panel {
            title: title.clone(),
            x: Axis::named("Matches", names.collect()),
            y,
            marks: counts.iter().flat_map(marks).collect(),
        }
    };
    let figure = Figure::new(&experiment.name, experiment.title(), datasets.iter().map(panel).collect());
    let beside = |ours: Option<u64>, published: Option<u64>| {
        shown(ours) + &shown(published.map(|published| format!(" (published: {published})")))
    };
    let totals: Vec<_> =
        datasets.iter().map(|(_, rows)| beside(rows[0].total_matches, rows[0].published_matches)).collect();
    let compared = beside_the_paper(experiment, &datasets);
    let mut table = grid(experiment, "Queries by their number of matches", datasets, column, |rows| {
        beside(Some(rows[0].count), rows[0].published_count)
    });
    table.header.push("total matches".into());
    table.rows.iter_mut().zip(totals).for_each(|(row, total)| row.push(total));
    [Item::Figure(figure), Item::Table(table)].into_iter().chain(compared.map(Item::Table)).collect()
}
