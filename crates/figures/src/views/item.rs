//! What a view yields, and the helpers that views share.

use rangeann_measurements::{Results, Row, Timing, group};

use crate::chart::Figure;
use crate::points::{Timed, data_label, matching, series};
use crate::style::Style;
use crate::table::Table;

pub(crate) enum Item {
    Figure(Figure),
    Table(Table),
    /// Why the results cannot be shown honestly.
    Refusal(String),
}

pub(super) const SPREAD: &str = "Each point is the median of its repetitions, and its whisker spans them.";

/// The rows of each dataset at each size, on each build if the experiment has several.
pub(super) fn by_data<'a, T>(rows: &[Row<'a, T>]) -> Vec<(String, Vec<Row<'a, T>>)> {
    let label = |row: Row<'a, T>| match row.build.build.as_str() {
        "" => data_label(row),
        build => format!("{}, {build}", data_label(row)),
    };
    let groups = group(rows, |row| (&row.data.dataset, label(row)));
    groups.into_iter().map(|((_, label), rows)| (label, rows)).collect()
}

/// The timings of each dataset at each size. Builds are series within it.
pub(super) fn by_workload<'a>(rows: &[Timed<'a>]) -> Vec<(String, Vec<Timed<'a>>)> {
    let groups = group(rows, |row| (&row.data.dataset, row.data.rows, &row.data.swept));
    groups
        .into_iter()
        .map(|(_, rows)| (rows.iter().map(|&row| data_label(row)).max().unwrap_or_default(), rows))
        .collect()
}

/// The series of `drawn`, styled as they are among all the experiment's.
pub(super) fn legend(experiment: &Results, drawn: &[Timed<'_>]) -> Vec<(String, Style)> {
    let all = experiment.rows::<Timing>();
    let names =
        group(&all, series).into_iter().filter(|(name, _)| drawn.iter().any(|&row| series(row) == *name));
    names.map(|(name, own)| (name, Style::of(own[0], &all))).collect()
}

/// A footnote, if any of `rows` was timed on a sample.
pub(super) fn sampled(rows: &[Timed<'_>]) -> Option<String> {
    let least =
        rows.iter().filter_map(|row| row.timed_queries.filter(|&timed| timed < row.data.queries)).min()?;
    Some(format!(
        "Slow settings are timed on a fixed sample of at least {least} queries. Precision is always that of all."
    ))
}

/// A table with a row for each of `groups`, and a column for each value of `column`.
pub(super) fn grid<'a, T>(
    experiment: &Results,
    title: &str,
    groups: Vec<(String, Vec<Row<'a, T>>)>,
    column: impl Fn(Row<'a, T>) -> String,
    cell: impl Fn(&[Row<'a, T>]) -> String,
) -> Table {
    let all: Vec<_> = groups.iter().flat_map(|(_, rows)| rows.iter().copied()).collect();
    let names: Vec<String> = group(&all, &column).into_iter().map(|(name, _)| name).collect();
    let line = |(data, rows): (String, Vec<Row<'a, T>>)| {
        let cells = names.iter().map(|name| matching(&rows, |row| column(row) == *name));
        [data]
            .into_iter()
            .chain(cells.map(|rows| if rows.is_empty() { "not run".to_owned() } else { cell(&rows) }))
            .collect()
    };
    let header: Vec<&str> = ["data"].into_iter().chain(names.iter().map(String::as_str)).collect();
    Table::new(&experiment.name, title, &header, groups.into_iter().map(line).collect())
}
