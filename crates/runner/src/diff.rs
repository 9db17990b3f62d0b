//! Compares two runs. Exact columns must agree, and timings are shown as ratios.

use std::collections::BTreeMap;
use std::path::Path;

use rangeann_core::{Result, ensure, files};
use rangeann_datasets::cache::children;
use serde::Serialize;

use crate::sheet::{self, Row};

/// Columns that say which measurement a row is.
const KEYS: [&str; 14] = [
    "dataset",
    "rows",
    "radius",
    "variant",
    "task",
    "quantity",
    "setting",
    "target_precision",
    "target_recall",
    "most_matches",
    "stop_metric",
    "subset",
    "matches",
    "bin_low",
];

/// The first of these that a row has is its timing.
const TIMINGS: [&str; 2] = ["seconds", "value"];

/// Columns that may differ between two correct runs.
const INEXACT: [&str; 12] = [
    "seconds",
    "value",
    "qps",
    "first_phase_seconds",
    "second_phase_seconds",
    "p50_microseconds",
    "p99_microseconds",
    "calibration_seconds",
    "repetition",
    "threads",
    "kernel",
    "commit",
];

#[derive(Debug, Serialize)]
pub struct Ratio {
    pub experiment: String,
    pub series: String,
    /// The second run's time over the first's: the median over settings, and the extremes over repetitions.
    pub ratio: f64,
    pub low: f64,
    pub high: f64,
}

#[derive(Debug, Default, Serialize)]
pub struct Diff {
    pub compared: usize,
    pub differences: Vec<String>,
    /// Settings that only one run timed, as happens when a sweep ends by its time budget.
    pub unpaired_settings: usize,
    pub ratios: Vec<Ratio>,
}

fn key(row: &Row, columns: &[&str]) -> String {
    let parts = columns
        .iter()
        .filter(|column| !row.get(column).is_empty())
        .map(|column| format!("{column}={}", row.get(column)));
    parts.collect::<Vec<_>>().join(", ")
}

fn grouped(rows: &[Row]) -> BTreeMap<String, Vec<&Row>> {
    let mut groups: BTreeMap<String, Vec<&Row>> = BTreeMap::new();
    rows.iter().for_each(|row| groups.entry(key(row, &KEYS)).or_default().push(row));
    groups
}

fn experiments(directory: &Path) -> Result<Vec<String>> {
    let tables = children(directory).into_iter().filter(|path| files::extension(path) == "csv");
    let names: Vec<String> = tables
        .filter_map(|path| Some(path.file_stem()?.to_str()?.to_owned()))
        .filter(|name| !name.ends_with(".about"))
        .collect();
    ensure!(
        !names.is_empty(),
        "{}: no results here; name a directory that `rangeann run` wrote",
        directory.display()
    );
    Ok(names)
}

pub fn diff(first: &Path, second: &Path) -> Result<Diff> {
    let (names, mut diff) = ([experiments(first)?, experiments(second)?], Diff::default());
    for (own, other, directory) in [(&names[0], &names[1], first), (&names[1], &names[0], second)] {
        diff.differences.extend(
            own.iter()
                .filter(|name| !other.contains(name))
                .map(|name| format!("{name}: only in {}", directory.display())),
        );
    }
    for name in names[0].iter().filter(|name| names[1].contains(name)) {
        let file = format!("{name}.csv");
        diff.compare(name, &sheet::read(&first.join(&file))?, &sheet::read(&second.join(&file))?);
    }
    Ok(diff)
}

impl Diff {
    fn compare(&mut self, name: &str, first: &[Row], second: &[Row]) {
        let (groups, series) = ([grouped(first), grouped(second)], |row: &Row| key(row, &KEYS[..6]));
        for (own, other, other_rows, which) in
            [(&groups[0], &groups[1], second, "first"), (&groups[1], &groups[0], first, "second")]
        {
            for (key, rows) in own.iter().filter(|(key, _)| !other.contains_key(*key)) {
                if !rows[0].get("setting").is_empty()
                    && other_rows.iter().any(|row| series(row) == series(rows[0]))
                {
                    self.unpaired_settings += 1;
                } else {
                    self.differences.push(format!("{name}: {key}: only in the {which} run"));
                }
            }
        }
        let mut ratios: BTreeMap<String, Vec<[f64; 3]>> = BTreeMap::new();
        for (key, a, b) in groups[0].iter().filter_map(|(key, a)| Some((key, a, groups[1].get(key)?))) {
            self.compared += 1;
            for (column, value) in a[0].0.iter().filter(|(column, _)| !INEXACT.contains(&column.as_str())) {
                if let Some(other) = a.iter().chain(b).map(|row| row.get(column)).find(|other| other != value)
                {
                    self.differences.push(format!("{name}: {key}: {column} is {value:?} and {other:?}"));
                }
            }
            if let Some((a, b)) = spread(a).zip(spread(b)) {
                ratios.entry(series(groups[0][key][0])).or_default().push([
                    b[0] / a[2],
                    b[1] / a[1],
                    b[2] / a[0],
                ]);
            }
        }
        for (series, mut each) in ratios {
            each.sort_by(|a, b| a[1].total_cmp(&b[1]));
            let [low, ratio, high] = each[each.len() / 2];
            self.ratios.push(Ratio { experiment: name.to_owned(), series, ratio, low, high });
        }
    }
}

/// The least, median and greatest timing.
fn spread(rows: &[&Row]) -> Option<[f64; 3]> {
    let mut times: Vec<f64> =
        rows.iter().filter_map(|row| TIMINGS.iter().find_map(|column| row.number(column))).collect();
    times.sort_by(f64::total_cmp);
    Some([*times.first()?, times[times.len() / 2], *times.last()?])
}
