//! The benchmark: ratios to the peers, and costs.

use rangeann_core::text::show_number;
use rangeann_measurements::{
    Algorithm, Cost, Data, Kind, Results, Row, Task, Timing, group, median, name_of,
};

use super::item::{Item, by_data};
use super::operating_points::{self, by_question};
use crate::points::{Point, Timed, matching, of_algorithm};
use crate::table::Table;

/// An average precision and a query recall.
type Target = [Option<f64>; 2];

const STRICT: Target = [Some(0.99), Some(0.99)];
const PAPERS: Target = [Some(0.99), None];

const POINTS: &str =
    "The paper's point is an average precision of 0.99, and the strict point adds a query recall of 0.99";

/// Which runs of an algorithm: as a batch on all threads, as a batch on one, or one query at a time.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Batch,
    OneThread,
    Single,
}

fn select<'a>(rows: &[Timed<'a>], algorithm: Algorithm, mode: Mode, target: Target) -> Vec<Timed<'a>> {
    let most = rows.iter().map(|row| row.threads).max();
    let mode_of = |row: Timed<'_>| match row.p50_microseconds {
        Some(_) => Mode::Single,
        None if Some(row.threads) == most => Mode::Batch,
        None => Mode::OneThread,
    };
    matching(&of_algorithm(rows, algorithm), |row| {
        mode_of(row) == mode && [row.target_precision, row.target_recall] == target
    })
}

/// The median throughput of the best setting, or why there is none.
fn qps(rows: &[Timed<'_>]) -> Result<f64, &'static str> {
    Point::fastest(rows).map(|point| point.qps()).ok_or(if rows.is_empty() {
        "not run"
    } else {
        "not reached"
    })
}

fn ratio(over: Result<f64, &str>, under: Result<f64, &str>) -> String {
    match (over, under) {
        (Ok(over), Ok(under)) => format!("{:.2}", over / under),
        (_, Err("not run")) => "not run".to_owned(),
        (Err(why), _) => why.to_owned(),
        (_, Err(why)) => format!("{why} by the peer"),
    }
}

/// The median seconds of one of our own variants, or else of the peer.
fn seconds(rows: &[Row<'_, Cost>], task: Task, ours: Option<&str>) -> Result<f64, &'static str> {
    let whose =
        |row: &Row<'_, Cost>| [Cost::OURS, Cost::WITHOUT_GRAPH].into_iter().find(|own| row.variant == *own);
    let own = rows.iter().filter(|row| row.task == task && whose(row) == ours);
    median(own.map(|row| row.seconds)).ok_or("not run")
}

/// Against whichever of the peers other than ParlayANN is fastest at the strict point, with its name.
fn against_the_best(rows: &[Timed<'_>], [ours, theirs]: [Mode; 2]) -> String {
    let others = Algorithm::PEERS.into_iter().filter(|peer| *peer != Algorithm::Parlayann);
    let peers = Vec::from_iter(others.flat_map(|peer| select(rows, peer, theirs, STRICT)));
    let each = group(&peers, |row| &row.values.variant).into_iter();
    let best =
        each.filter_map(|(name, rows)| Some((name, qps(&rows).ok()?))).max_by(|a, b| a.1.total_cmp(&b.1));
    let ours = qps(&select(rows, Algorithm::Auto, ours, STRICT));
    match best {
        Some((name, best)) => format!("{} ({name})", ratio(ours, Ok(best))),
        None => ratio(ours, qps(&peers)),
    }
}

/// The first so many of the [`figures`] are those of the default calls, which make the headline.
const HEADLINE: [&str; 4] = [
    "Batch, against ParlayANN",
    "Batch, against the best other peer",
    "One query, against ParlayANN",
    "Build, against ParlayANN: ours has no graph (and with one)",
];

/// The place among the [`figures`] of the build that is like ParlayANN's.
const WITH_GRAPH: usize = 9;

/// How many of the [`figures`] say how many times as fast we are as a peer. They come first.
const AGAINST_PEERS: usize = 10;

/// Each with its name.
type Figures = [(&'static str, String); 15];

/// Every figure that one run's `rows` and the `costs` of the same data can give.
fn figures(rows: &[Timed<'_>], costs: &[Row<'_, Cost>]) -> Figures {
    use Algorithm::{Auto, Faiss, Greedy, Parlayann};
    use Mode::{Batch, OneThread, Single};
    let of = |algorithm, mode, target| qps(&select(rows, algorithm, mode, target));
    let against = |ours, peer, target| ratio(of(ours, Batch, target), of(peer, Batch, target));
    let cost = |task, ours| ratio(seconds(costs, task, None), seconds(costs, task, Some(ours)));
    let latency = |column: fn(&Timing) -> Option<f64>| {
        let point = Point::fastest(&select(rows, Auto, Single, STRICT));
        point.and_then(|point| point.median(column)).map_or_else(|| "not run".to_owned(), show_number)
    };
    let point = select(rows, Auto, Batch, STRICT).into_iter().find(|row| row.reached == Some(true));
    let setting = point.map_or_else(|| "not run".to_owned(), |row| row.setting.clone());
    let size =
        costs.iter().find_map(|row| Some(row.index_bytes? as f64 / row.vectors_and_graph_bytes? as f64));
    [
        ("Against ParlayANN, strict point", against(Auto, Parlayann, STRICT)),
        ("Against the best other peer, strict point", against_the_best(rows, [Batch; 2])),
        (
            "One query at a time against ParlayANN, one thread",
            ratio(of(Auto, Single, STRICT), of(Parlayann, OneThread, STRICT)),
        ),
        ("Default build against ParlayANN", cost(Task::Build, Cost::WITHOUT_GRAPH)),
        ("Against ParlayANN, paper's point", against(Auto, Parlayann, PAPERS)),
        ("Against FAISS, strict point", against(Auto, Faiss, STRICT)),
        (
            "One query at a time against the best other peer, one thread",
            against_the_best(rows, [Single, OneThread]),
        ),
        ("Greedy search against ParlayANN, strict point", against(Greedy, Parlayann, STRICT)),
        ("Exact truth against FAISS flat", cost(Task::Truth, Cost::OURS)),
        ("Build with the graph against ParlayANN", cost(Task::Build, Cost::OURS)),
        ("Setting of auto at the strict point", setting),
        (
            "Queries per second of auto, strict point",
            of(Auto, Batch, STRICT).map_or_else(str::to_owned, show_number),
        ),
        (
            "Latency p50 and p99, microseconds",
            format!("{}, {}", latency(|row| row.p50_microseconds), latency(|row| row.p99_microseconds)),
        ),
        ("All threads against one", ratio(of(Auto, Batch, STRICT), of(Auto, OneThread, STRICT))),
        (
            "Size with the graph over vectors and a degree-64 graph",
            size.map_or_else(|| "not run".to_owned(), |size| format!("{size:.2}")),
        ),
    ]
}

/// Names the kernel beside each of the `figures` of some `data`, if `results` has not measured it with the `usual` one.
/// Rows that are kept from an earlier run may be of another machine.
fn marked(mut figures: Figures, (results, data): (&Results, &Data), usual: &str) -> Figures {
    let own = results.measurements.iter().find(|row| row.data == *data);
    if let Some(kernel) = own.map(|row| &row.stamp.kernel).filter(|own| !own.is_empty() && *own != usual) {
        let run = figures.iter_mut().filter(|(_, cell)| !cell.starts_with("not run"));
        run.for_each(|(_, cell)| *cell += &format!(" with {kernel}"));
    }
    figures
}

pub(super) fn speed(experiment: &Results, all: &[Results]) -> Vec<Item> {
    // The experiment that has the graph search gives the summary: its table takes the costs, and each
    // ratio that it lacks from another run that has both sides of it.
    let is_summary = !of_algorithm(&experiment.rows(), Algorithm::Greedy).is_empty();
    let others = |kind: Kind| all.iter().filter(move |other| is_summary && other.kind == kind);
    let usual = experiment.measurements.first().map_or("", |row| &row.stamp.kernel);
    let timed = |results, rows: &[Timed<'_>]| marked(figures(rows, &[]), (results, rows[0].data), usual);
    let mut further = Vec::new();
    for other in others(Kind::Costs) {
        let each = by_data(&other.rows::<Cost>()).into_iter();
        further.extend(
            each.map(|(data, rows)| (data, marked(figures(&[], &rows), (other, rows[0].data), usual))),
        );
    }
    for other in others(Kind::Speed) {
        let of_ranges = by_question(other).into_iter().filter(|(_, rows)| rows[0].k.is_none());
        further.extend(of_ranges.map(|(data, rows)| (data, timed(other, &rows))));
    }
    let column = |(data, rows): &(String, Vec<Timed<'_>>)| {
        let mut column = timed(experiment, rows);
        for (_, figures) in further.iter().filter(|(other, _)| other == data) {
            let lacking = column.iter_mut().zip(figures).filter(|((_, cell), _)| cell.starts_with("not run"));
            lacking.for_each(|(own, other)| own.clone_from(other));
        }
        column
    };
    let datasets = by_question(experiment);
    let columns: Vec<_> = datasets.iter().map(column).collect();
    let line = |place: usize| {
        [columns[0][place].0.to_owned()]
            .into_iter()
            .chain(columns.iter().map(|column| column[place].1.clone()))
            .collect()
    };
    let header: Vec<&str> = [""].into_iter().chain(datasets.iter().map(|(data, _)| data.as_str())).collect();
    let table = |name: &str, title: &str, places: std::ops::Range<usize>| {
        let run =
            places.filter(|&place| columns.iter().any(|column| !column[place].1.starts_with("not run")));
        let lines: Vec<_> = run.map(line).collect();
        (!lines.is_empty())
            .then(|| Item::Table(Table::new(&format!("{}-{name}", experiment.name), title, &header, lines)))
    };
    let of_dataset = |((data, _), column): (&(String, _), &Figures)| {
        let mut line = Vec::from_iter(
            [data].into_iter().chain(column[..HEADLINE.len()].iter().map(|(_, cell)| cell)).cloned(),
        );
        line[HEADLINE.len()] += &format!(" ({})", column[WITH_GRAPH].1);
        line
    };
    let has_parlayann = !of_algorithm(&experiment.rows(), Algorithm::Parlayann).is_empty();
    let headline = (is_summary && has_parlayann).then(|| {
        let (name, lines) =
            (format!("{}-headline", experiment.name), datasets.iter().zip(&columns).map(of_dataset));
        Table::new(&name, "How many times as fast the default calls are, at an average precision and a query recall of 0.99", &[&["Data"][..], &HEADLINE].concat(), lines.collect())
    });
    let tables = [
        headline.map(Item::Table),
        table("ratios", &format!("How many times as fast. {POINTS}"), 0..AGAINST_PEERS),
        table("alone", &format!("rangeann by itself. {POINTS}"), AGAINST_PEERS..columns[0].len()),
    ];
    tables.into_iter().flatten().chain(operating_points::throughputs(experiment, all)).collect()
}

pub(super) fn costs(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let mut lines = Vec::new();
    for (data, rows) in by_data(&experiment.rows::<Cost>()) {
        for ((task, variant), rows) in group(&rows, |row| (row.task, &row.values.variant)) {
            let seconds = median(rows.iter().map(|row| row.seconds)).map(show_number).unwrap_or_default();
            lines.push(vec![data.clone(), name_of(&task), variant.clone(), seconds]);
        }
    }
    vec![Item::Table(Table::new(&experiment.name, "Seconds", &["data", "task", "program", "seconds"], lines))]
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn a_ratio_from_another_machine_names_its_kernel() {
        let header = "kind,suite,dataset,title,rows,dim,queries,metric,variant,radius,mean_matches,algorithm,setting,\
            threads,target_precision,target_recall,reached,repetition,results,seconds,qps,kernel\n";
        let row = |data: &str, algorithm: &str, qps: u32, kernel: &str| {
            let seconds = 100.0 / f64::from(qps);
            format!(
                "speed,own,{data},{data},9,2,100,ip,{algorithm},1,1,{algorithm},x,2,0.99,0.99,true,0,5,{seconds},{qps},{kernel}\n"
            )
        };
        let mut text = header.to_owned();
        for (data, ours, kernel) in [("a", 600, "avx2"), ("b", 900, "neon")] {
            text += &(row(data, "auto", ours, kernel) + &row(data, "parlayann", 200, kernel));
        }
        let results = Results::parse(Path::new("bench.csv"), &text).unwrap();
        let Item::Table(ratios) = &speed(&results, &[])[0] else { panic!("the ratios come first") };
        assert_eq!(ratios.rows, [["Against ParlayANN, strict point", "3.00", "4.50 with neon"]]);
    }
}
