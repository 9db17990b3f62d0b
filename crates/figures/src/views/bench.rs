//! The benchmark: ratios to the peers, and costs.

use rangeann_core::text::show_number;

use super::{Item, operating_points};
use crate::results::{Experiment, Row, group};
use crate::table::Table;
use crate::timings::{matching, median, of_algorithm};

const STRICT: [&str; 2] = ["0.99", "0.99"];
const PAPERS: [&str; 2] = ["0.99", ""];
const RECALL: [&str; 2] = ["", "0.99"];

/// Which runs of an algorithm: as a batch on all threads, as a batch on one, or one query at a time.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Batch,
    OneThread,
    Single,
}

fn select<'a>(rows: &[&'a Row], algorithm: &str, mode: Mode, target: [&str; 2]) -> Vec<&'a Row> {
    let most = rows.iter().filter_map(|row| row.number("threads")).reduce(f64::max);
    let mode_of = |row: &Row| match row.number("threads") {
        _ if row.number("p50_microseconds").is_some() => Mode::Single,
        threads if threads == most => Mode::Batch,
        _ => Mode::OneThread,
    };
    matching(&of_algorithm(rows, &[algorithm]), |row| {
        mode_of(row) == mode && [row.text("target_precision"), row.text("target_recall")] == target
    })
}

/// The median throughput of the best variant, or why there is none.
fn qps(rows: &[&Row]) -> Result<f64, &'static str> {
    let medians =
        group(rows, |row| row.text("variant")).into_iter().filter_map(|(_, rows)| median(&rows, "qps"));
    medians.reduce(f64::max).ok_or(if rows.is_empty() { "not run" } else { "not reached" })
}

fn ratio(over: Result<f64, &str>, under: Result<f64, &str>) -> String {
    match (over, under) {
        (Ok(over), Ok(under)) => format!("{:.2}", over / under),
        (_, Err("not run")) => "not run".to_owned(),
        (Err(why), _) => why.to_owned(),
        (_, Err(why)) => format!("{why} by the peer"),
    }
}

fn seconds(rows: &[&Row], task: &str, keep: impl Fn(&str) -> bool) -> Result<f64, &'static str> {
    median(&matching(rows, |row| row.text("task") == task && keep(row.text("variant"))), "seconds")
        .ok_or("not run")
}

/// Every ratio that one run's `rows` and the `costs` of the same data can give.
fn ratios(rows: &[&Row], costs: &[&Row]) -> [(&'static str, String); 12] {
    use Mode::{Batch, OneThread, Single};
    let of = |algorithm, mode, target| qps(&select(rows, algorithm, mode, target));
    let against = |ours, peer, target| ratio(of(ours, Batch, target), of(peer, Batch, target));
    let cost = |task| {
        ratio(
            seconds(costs, task, |name| name != "rangeann"),
            seconds(costs, task, |name| name == "rangeann"),
        )
    };
    let latency = |column| {
        median(&select(rows, "auto", Single, STRICT), column)
            .map_or_else(|| "not run".to_owned(), show_number)
    };
    let size = costs
        .iter()
        .find_map(|row| Some(row.number("index_bytes")? / row.number("vectors_and_graph_bytes")?));
    [
        (
            "Queries per second of auto, strict point",
            of("auto", Batch, STRICT).map_or_else(str::to_owned, show_number),
        ),
        ("Against ParlayANN, strict point", against("auto", "parlayann", STRICT)),
        ("Against ParlayANN, paper's point", against("auto", "parlayann", PAPERS)),
        ("Against FAISS-IVF, strict point", against("auto", "faiss", STRICT)),
        ("Against SymphonyQG, query recall 0.99", against("auto", "symphonyqg", RECALL)),
        ("Greedy search against ParlayANN, strict point", against("greedy", "parlayann", STRICT)),
        ("Exact truth against FAISS flat", cost("truth")),
        ("Build against ParlayANN", cost("build")),
        (
            "One query at a time against ParlayANN, one thread",
            ratio(of("auto", Single, STRICT), of("parlayann", OneThread, STRICT)),
        ),
        (
            "Latency p50 and p99, microseconds",
            format!("{}, {}", latency("p50_microseconds"), latency("p99_microseconds")),
        ),
        ("All threads against one", ratio(of("auto", Batch, STRICT), of("auto", OneThread, STRICT))),
        (
            "Index size over vectors and a degree-64 graph",
            size.map_or_else(|| "not run".to_owned(), |size| format!("{size:.2}")),
        ),
    ]
}

pub(super) fn speed(experiment: &Experiment, all: &[Experiment]) -> Vec<Item> {
    // The experiment that has the graph search gives the summary: its table takes the costs, and each
    // ratio that it lacks from another run that has both sides of it.
    let is_summary = !of_algorithm(&experiment.rows(), &["greedy"]).is_empty();
    let others = |kind: &str| -> Vec<_> {
        all.iter().filter(|other| is_summary && other.kind == kind).flat_map(Experiment::by_data).collect()
    };
    let (costs, speeds) = (others("costs"), others("speed"));
    let column = |(data, rows): &(String, Vec<&Row>)| {
        let mut column =
            ratios(rows, costs.iter().find(|(other, _)| other == data).map_or(&[], |(_, rows)| rows));
        for (_, rows) in speeds.iter().filter(|(other, _)| other == data) {
            let lacking =
                column.iter_mut().zip(ratios(rows, &[])).filter(|((_, cell), _)| cell.starts_with("not run"));
            lacking.for_each(|(own, other)| *own = other);
        }
        column
    };
    let datasets = experiment.by_data();
    let columns: Vec<_> = datasets.iter().map(column).collect();
    let line = |place: usize| {
        [columns[0][place].0.to_owned()]
            .into_iter()
            .chain(columns.iter().map(|column| column[place].1.clone()))
            .collect()
    };
    let header: Vec<&str> = [""].into_iter().chain(datasets.iter().map(|(data, _)| data.as_str())).collect();
    let table = Table::new(
        &format!("{}-ratios", experiment.name),
        "How many times as fast",
        &header,
        (0..columns[0].len())
            .filter(|&place| columns.iter().any(|column| !column[place].1.starts_with("not run")))
            .map(line)
            .collect(),
    );
    [Item::Table(table)].into_iter().chain(operating_points::throughputs(experiment, all)).collect()
}

pub(super) fn costs(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let line = |(_, rows): (_, Vec<&Row>)| {
        vec![
            rows[0].data(),
            rows[0].text("task").to_owned(),
            rows[0].text("variant").to_owned(),
            median(&rows, "seconds").map(show_number).unwrap_or_default(),
        ]
    };
    let lines = group(&experiment.rows(), |row| (row.data(), row.text("task"), row.text("variant")))
        .into_iter()
        .map(line)
        .collect();
    vec![Item::Table(Table::new(&experiment.name, "Seconds", &["data", "task", "program", "seconds"], lines))]
}
