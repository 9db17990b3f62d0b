//! Named quantities: a row for each, and a column for each dataset and size.

use rangeann_core::text::show_number;

use super::Item;
use crate::results::{Experiment, Row, group};
use crate::table::Table;
use crate::timings::{matching, median};

pub(super) fn show(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let sites = experiment.by_data();
    let mut header: Vec<&str> = [""].into_iter().chain(sites.iter().map(|(data, _)| data.as_str())).collect();
    let are_sizes = matches!(&sites[..], [.., (_, before), (_, last)] if before[0].text("dataset") == last[0].text("dataset"));
    header.extend(are_sizes.then_some("last over previous"));
    let line = |(quantity, rows): (&str, Vec<&Row>)| {
        let value = |(_, rows): &(_, Vec<&Row>)| {
            median(&matching(rows, |row| row.text("quantity") == quantity), "value")
        };
        let mut values: Vec<Option<f64>> = sites.iter().map(value).collect();
        if let (true, &[.., before, last]) = (are_sizes, &values[..]) {
            values.push(last.zip(before).map(|(last, before)| last / before));
        }
        let cells = values.into_iter().map(|value| value.map_or_else(|| "not run".to_owned(), show_number));
        [format!("{quantity} ({})", rows[0].text("unit"))].into_iter().chain(cells).collect()
    };
    let lines = group(&experiment.rows(), |row| row.text("quantity")).into_iter().map(line).collect();
    vec![Item::Table(Table::new(&experiment.name, experiment.title(), &header, lines))]
}
