//! The benchmark: ratios to the peers, and costs.

use rangeann_core::text::show_number;
use rangeann_measurements::{Algorithm, Cost, Kind, Results, Row, Task, Timing, group, median, name_of};

use super::item::{Item, by_data};
use super::operating_points::{self, by_question};
use super::provenance;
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

fn is_run(cell: &str) -> bool {
    !cell.starts_with("not run")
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

pub(super) fn speed(experiment: &Results, all: &[Results]) -> Vec<Item> {
    // The experiment that has the graph search gives the summary: its table takes the costs, and each
    // ratio that it lacks from another experiment that has both sides of it.
    let is_summary = !of_algorithm(&experiment.rows(), Algorithm::Greedy).is_empty();
    let others = |kind: Kind| all.iter().filter(move |other| is_summary && other.kind == kind);
    let mut further = Vec::new();
    for other in others(Kind::Costs) {
        let each = by_data(&other.rows::<Cost>()).into_iter();
        further.extend(each.map(|(data, rows)| (data, figures(&[], &rows), (other, rows[0].data))));
    }
    for other in others(Kind::Speed) {
        let of_ranges = by_question(other).into_iter().filter(|(_, rows)| rows[0].k.is_none());
        further.extend(of_ranges.map(|(data, rows)| (data, figures(&rows, &[]), (other, rows[0].data))));
    }
    let (datasets, mut borrowed, mut columns) = (by_question(experiment), Vec::new(), Vec::new());
    for (data, rows) in &datasets {
        let mut column = figures(rows, &[]);
        for (_, figures, source) in further.iter().filter(|(other, ..)| other == data) {
            for ((_, own), (_, other)) in column.iter_mut().zip(figures) {
                if !is_run(own) && is_run(other) {
                    own.clone_from(other);
                    borrowed.push(*source);
                }
            }
        }
        columns.push(column);
    }
    if let Some(refusal) = provenance::refusal(experiment, &borrowed) {
        return vec![refusal];
    }
    let line = |place: usize| {
        [columns[0][place].0.to_owned()]
            .into_iter()
            .chain(columns.iter().map(|column| column[place].1.clone()))
            .collect()
    };
    let header: Vec<&str> = [""].into_iter().chain(datasets.iter().map(|(data, _)| data.as_str())).collect();
    let table = |name: &str, title: &str, places: std::ops::Range<usize>| {
        let run = places.filter(|&place| columns.iter().any(|column| is_run(&column[place].1)));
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

    use rangeann_measurements::{Fact, Key};

    use super::*;

    /// Each line has a dataset, an algorithm, its threads, its queries per second and its stamp.
    fn results(name: &str, checksum: &str, lines: &[(&str, &str, u32, u32, &str)]) -> Results {
        let mut text =
            "kind,suite,dataset,title,rows,dim,queries,metric,variant,radius,mean_matches,algorithm,setting,\
            threads,target_precision,target_recall,reached,repetition,results,seconds,qps,kernel,commit\n"
                .to_owned();
        for (data, algorithm, threads, qps, stamp) in lines {
            let seconds = 100.0 / f64::from(*qps);
            text += &format!(
                "speed,own,{data},{data},9,2,100,ip,{algorithm},1,1,{algorithm},x,{threads},0.99,0.99,true,0,5,{seconds},{qps},{stamp}\n"
            );
        }
        let about =
            vec![Fact { key: Key::Checksum, dataset: "a".into(), value: checksum.into(), rows: Some(9) }];
        Results { about, ..Results::parse(Path::new(name), &text).unwrap() }
    }

    #[test]
    fn a_table_takes_only_rows_of_one_commit_one_kernel_and_one_version_of_the_data() {
        const USUAL: &str = "avx2,c1";
        let outcome = |second: &str, (peer, checksum, stamp): (&str, &str, &str)| {
            let lines =
                [("a", "auto", 2, 600, USUAL), ("a", "greedy", 2, 50, USUAL), ("b", "auto", 2, 9, second)];
            let other =
                results("other.csv", checksum, &[("a", "auto", 2, 900, stamp), ("a", peer, 2, 300, stamp)]);
            match speed(&results("own.csv", "x", &lines), &[other]).remove(0) {
                Item::Table(table) => table.rows[0].join(" "),
                Item::Refusal(why) => why,
                Item::Figure(_) => panic!("the tables come first"),
            }
        };
        let whole = "Against the best other peer, strict point 3.00 (faiss) not run";
        assert_eq!(outcome(USUAL, ("faiss", "x", USUAL)), whole);
        for (second, other, why) in [
            (
                "neon,c1",
                ("faiss", "x", USUAL),
                r#"b-9 in own.csv is of the commit "c1" and the kernel "neon""#,
            ),
            (USUAL, ("faiss", "x", "avx2,c2"), r#"a-9 in other.csv is of the commit "c2""#),
            (USUAL, ("faiss", "y", USUAL), "a-9 in own.csv has other vectors than a-9 in other.csv"),
        ] {
            assert!(outcome(second, other).contains(why), "{why}");
        }
        // An experiment that gives the table no cell may be of any run.
        assert!(outcome(USUAL, ("beam", "y", "neon,c2")).starts_with("Setting of auto"));
    }
}
