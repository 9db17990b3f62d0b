//! Compares two runs. Exact columns must agree, and timings are shown as ratios.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use rangeann_core::Result;
use rangeann_measurements::{
    Cost, Fact, Key, Measurement, Quantity, Results, Stamp, Values, group, median, name_of,
};
use serde::Serialize;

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
    /// How the data or the machines of the runs differ, which may explain all that follows.
    pub setup: Vec<String>,
    pub compared: usize,
    pub differences: Vec<String>,
    /// How many of the differences are an experiment or a row that only one run has.
    pub in_one_run: usize,
    /// Settings that only one run timed, as happens when their lists differ.
    pub unpaired_settings: usize,
    pub ratios: Vec<Ratio>,
}

/// A row, taken apart for comparing.
struct Compared {
    /// The series that it belongs to, and which of its measurements it is.
    series: String,
    point: String,
    /// Whether it is one setting of a sweep.
    is_setting: bool,
    timing: Option<f64>,
    /// The columns on which two correct runs agree.
    exact: Vec<(String, String)>,
}

fn compared(row: &Measurement) -> Compared {
    let shown =
        |name: &str, value: Option<f64>| value.map(|value| format!(", {name}={value}")).unwrap_or_default();
    let (series, point, timing, exact): (String, String, _, Values) = match &row.values {
        Values::Timing(own) => (
            format!(", radius={}, variant={}", own.radius, own.variant),
            format!(", setting={}", own.setting)
                + &shown("target_precision", own.target_precision)
                + &shown("target_recall", own.target_recall),
            own.seconds,
            own.untimed().into(),
        ),
        Values::Cost(own) => (
            format!(", variant={}, task={}", own.variant, name_of(&own.task)),
            String::new(),
            Some(own.seconds),
            Cost { threads: 0, repetition: 0, seconds: 0.0, ..own.clone() }.into(),
        ),
        Values::Quantity(own) => (
            format!(", quantity={}", own.quantity),
            String::new(),
            Some(own.value),
            Quantity { threads: 0, value: 0.0, ..own.clone() }.into(),
        ),
        Values::Description(_) => (String::new(), String::new(), None, row.values.clone()),
        Values::RadiusPoint(own) => {
            (format!(", radius={}", own.radius), String::new(), None, row.values.clone())
        }
        Values::CountBin(own) => (
            String::new(),
            format!(", most_matches={}", String::from(own.most_matches)),
            None,
            row.values.clone(),
        ),
        Values::StopBin(own) => {
            let (metric, subset) = (&own.stop_metric, name_of(&own.subset));
            let bin = format!("matches={}, bin_low={}", own.matches, own.bin_low);
            (
                String::new(),
                format!(", stop_metric={metric}, subset={subset}, {bin}"),
                None,
                row.values.clone(),
            )
        }
    };
    let labels = [&row.data.swept, &row.build.build].into_iter().filter(|label| !label.is_empty());
    let build = String::from_iter(labels.map(|label| format!(", {label}")));
    Compared {
        series: format!("dataset={}, rows={}{build}{series}", row.data.dataset, row.data.rows),
        point,
        is_setting: matches!(&row.values, Values::Timing(own) if !own.setting.is_empty()),
        timing,
        exact: Measurement { values: exact, stamp: Stamp::default(), ..row.clone() }.cells(),
    }
}

fn grouped(rows: &[Compared]) -> BTreeMap<String, Vec<&Compared>> {
    group(&Vec::from_iter(rows), |row| format!("{}{}", row.series, row.point)).into_iter().collect()
}

/// The size and checksums of each dataset, and the threads and the kernel, where both runs give them and they differ.
fn setup_differences(runs: &[Vec<Results>; 2]) -> Vec<String> {
    let [first, second] = runs.each_ref().map(|run| {
        let mut setup: BTreeMap<(usize, String), BTreeSet<&str>> = BTreeMap::new();
        for Fact { key, dataset, value, .. } in run.iter().flat_map(|results| &results.about) {
            let (size, checksums) = value.split_once(": ").unwrap_or(("", value));
            let (subject, value) = match key {
                Key::Checksum => ((0, format!("the data of {dataset} at {size} differs")), checksums),
                Key::Threads => ((1, "the threads differ".to_owned()), value.as_str()),
                Key::Kernel => ((2, "the kernel differs".to_owned()), value.as_str()),
                _ => continue,
            };
            setup.entry(subject).or_default().insert(value);
        }
        setup
    });
    let shown = |values: &BTreeSet<&str>| Vec::from_iter(values.iter().copied()).join(" and ");
    let difference = |(subject, own): (&(usize, String), _)| {
        let other = second.get(subject).filter(|other| *other != own)?;
        Some(format!("{}: {} in the first run, and {} in the second", subject.1, shown(own), shown(other)))
    };
    let [own_sizes, other_sizes] = runs.each_ref().map(|run| {
        let rows = run.iter().flat_map(|results| &results.measurements);
        BTreeSet::from_iter(rows.map(|row| (&row.data.dataset, row.data.rows)))
    });
    let resized = own_sizes.difference(&other_sizes).filter_map(|(dataset, rows)| {
        let (_, other) = other_sizes.difference(&own_sizes).find(|(other, _)| other == dataset)?;
        Some(format!(
            "the size of {dataset} differs: {rows} rows in the first run, and {other} in the second"
        ))
    });
    resized.chain(first.iter().filter_map(difference)).collect()
}

pub fn diff(first: &Path, second: &Path) -> Result<Diff> {
    let (runs, mut diff) = ([Results::read_all(first)?, Results::read_all(second)?], Diff::default());
    for (own, other, directory) in [(&runs[0], &runs[1], first), (&runs[1], &runs[0], second)] {
        let lone = own.iter().filter(|own| other.iter().all(|other| other.name != own.name));
        diff.differences.extend(lone.map(|own| format!("{}: only in {}", own.name, directory.display())));
    }
    (diff.setup, diff.in_one_run) = (setup_differences(&runs), diff.differences.len());
    for own in &runs[0] {
        if let Some(other) = runs[1].iter().find(|other| other.name == own.name) {
            let [first, second] =
                [own, other].map(|run| Vec::from_iter(run.measurements.iter().map(compared)));
            diff.compare(&own.name, &first, &second);
        }
    }
    Ok(diff)
}

impl Diff {
    fn compare(&mut self, name: &str, first: &[Compared], second: &[Compared]) {
        let groups = [grouped(first), grouped(second)];
        for (own, other, other_rows, which) in
            [(&groups[0], &groups[1], second, "first"), (&groups[1], &groups[0], first, "second")]
        {
            for (key, rows) in own.iter().filter(|(key, _)| !other.contains_key(*key)) {
                if rows[0].is_setting && other_rows.iter().any(|row| row.series == rows[0].series) {
                    self.unpaired_settings += 1;
                } else {
                    self.in_one_run += 1;
                    self.differences.push(format!("{name}: {key}: only in the {which} run"));
                }
            }
        }
        // A column that one run leaves empty throughout may be newer than that run.
        let filled = |rows: &[Compared], place: usize| {
            rows.iter().any(|row| row.exact.get(place).is_some_and(|(_, cell)| !cell.is_empty()))
        };
        let columns = first.first().map_or(0, |row| row.exact.len());
        let shared: Vec<usize> =
            (0..columns).filter(|&place| filled(first, place) && filled(second, place)).collect();
        let mut ratios: BTreeMap<&str, Vec<[f64; 3]>> = BTreeMap::new();
        for (key, a, b) in groups[0].iter().filter_map(|(key, a)| Some((key, a, groups[1].get(key)?))) {
            self.compared += 1;
            for &place in &shared {
                let (column, value) = &a[0].exact[place];
                if let Some(other) =
                    a.iter().chain(b).map(|row| &row.exact[place].1).find(|other| *other != value)
                {
                    self.differences.push(format!("{name}: {key}: {column} is {value:?} and {other:?}"));
                }
            }
            if let Some((from, to)) = spread(a).zip(spread(b)) {
                ratios.entry(&a[0].series).or_default().push([
                    to[0] / from[2],
                    to[1] / from[1],
                    to[2] / from[0],
                ]);
            }
        }
        for (series, mut each) in ratios {
            each.sort_by(|a, b| a[1].total_cmp(&b[1]));
            let [low, ratio, high] = each[each.len() / 2];
            self.ratios.push(Ratio {
                experiment: name.to_owned(),
                series: series.to_owned(),
                ratio,
                low,
                high,
            });
        }
    }
}

/// The least, median and greatest timing.
fn spread(rows: &[&Compared]) -> Option<[f64; 3]> {
    let times = || rows.iter().filter_map(|row| row.timing);
    Some([times().reduce(f64::min)?, median(times())?, times().reduce(f64::max)?])
}
