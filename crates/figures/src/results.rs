//! The CSV files of a run, read as rows of named text.

use std::collections::HashMap;
use std::path::Path;

use rangeann_core::text::{show_number, show_rows, unguard_cell};
use rangeann_core::{Error, Result, ensure, files};

use crate::views::VIEWS;

pub(crate) struct Row(HashMap<String, String>);

impl Row {
    pub(crate) fn text(&self, column: &str) -> &str {
        self.0.get(column).map_or("", String::as_str)
    }

    pub(crate) fn number(&self, column: &str) -> Option<f64> {
        self.text(column).parse().ok().filter(|number: &f64| number.is_finite())
    }

    /// The true name and size of the row's data, such as `BIGANN-1M`, and its shards if it has several.
    pub(crate) fn data(&self) -> String {
        let rows = self.number("rows").map_or_else(String::new, |rows| show_rows(rows as usize));
        let shards =
            self.number("shards").filter(|&shards| shards > 1.0).map(|shards| format!(" in {shards} shards"));
        format!("{}-{rows}{}", self.text("title"), shards.unwrap_or_default())
    }
}

#[cfg(test)]
impl<const N: usize> From<[(&str, String); N]> for Row {
    fn from(cells: [(&str, String); N]) -> Self {
        Self(cells.into_iter().map(|(column, cell)| (column.to_owned(), cell)).collect())
    }
}

/// Rows grouped by a key, in the order in which the keys first appear.
pub(crate) fn group<'a, K: PartialEq>(
    rows: &[&'a Row],
    key: impl Fn(&'a Row) -> K,
) -> Vec<(K, Vec<&'a Row>)> {
    let mut groups: Vec<(K, Vec<&Row>)> = Vec::new();
    for &row in rows {
        let key = key(row);
        match groups.iter_mut().rfind(|group| group.0 == key) {
            Some(group) => group.1.push(row),
            None => groups.push((key, vec![row])),
        }
    }
    groups
}

pub(crate) struct Experiment {
    pub(crate) name: String,
    pub(crate) kind: String,
    pub(crate) has_toml: bool,
    rows: Vec<Row>,
    about: Vec<Row>,
}

impl Experiment {
    pub(crate) fn rows(&self) -> Vec<&Row> {
        self.rows.iter().collect()
    }

    /// The rows of each dataset at each size, and at each radius where ratios are taken at several.
    pub(crate) fn by_data(&self) -> Vec<(String, Vec<&Row>)> {
        let count = |column| group(&self.rows(), |row| (row.data(), row.text(column))).len();
        let by_radius = self.kind == "speed" && count("radius") > count("rows");
        let label = |row: &Row| match row.number("mean_matches") {
            Some(matches) if by_radius => format!("{}, {} matches", row.data(), show_number(matches)),
            _ => row.data(),
        };
        group(&self.rows(), |row| (row.text("dataset"), label(row)))
            .into_iter()
            .map(|((_, data), rows)| (data, rows))
            .collect()
    }

    /// The distinct values of a key in the file that describes the run.
    pub(crate) fn facts(&self, key: &str) -> Vec<&str> {
        let rows: Vec<&Row> = self.about.iter().filter(|row| row.text("key") == key).collect();
        group(&rows, |row| row.text("value")).into_iter().map(|(value, _)| value).collect()
    }

    pub(crate) fn fact(&self, key: &str) -> &str {
        self.facts(key).first().copied().unwrap_or_default()
    }

    pub(crate) fn title(&self) -> &str {
        self.facts("title").first().copied().unwrap_or(&self.name)
    }
}

fn read(path: &Path) -> Result<Vec<Row>> {
    let failed = |error: csv::Error| {
        Error::format(
            path,
            format!("{error}; results are comma-separated UTF-8, as `rangeann run` writes them"),
        )
    };
    let mut reader = csv::Reader::from_reader(files::open(path)?.0);
    let header = reader.headers().map_err(failed)?.clone();
    if !header.iter().any(|column| column == "dataset") {
        return Err(Error::format(
            path,
            "it has no `dataset` column; results are comma-separated UTF-8, as `rangeann run` writes them",
        ));
    }
    let row = |record: csv::StringRecord| {
        Row(header
            .iter()
            .zip(&record)
            .map(|(column, cell)| (column.to_owned(), unguard_cell(cell).to_owned()))
            .collect())
    };
    let rows: Vec<Row> =
        reader.records().map(|record| record.map(row).map_err(failed)).collect::<Result<_>>()?;
    Ok(rows.into_iter().filter(|row| row.0.values().any(|cell| !cell.is_empty())).collect())
}

/// Every experiment in a directory, in the order of the report.
pub(crate) fn read_all(directory: &Path) -> Result<Vec<Experiment>> {
    let mut experiments = Vec::new();
    for entry in std::fs::read_dir(directory).map_err(Error::io(directory))? {
        let path = entry.map_err(Error::io(directory))?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        if files::extension(&path) != "csv" || name.ends_with(".about") {
            continue;
        }
        let (rows, about) = (read(&path)?, path.with_extension("about.csv"));
        let about = if about.exists() { read(&about)? } else { Vec::new() };
        let mut experiment = Experiment {
            name,
            kind: String::new(),
            has_toml: path.with_extension("toml").exists(),
            rows,
            about,
        };
        experiment.kind =
            experiment.rows.first().map_or(experiment.fact("kind"), |row| row.text("kind")).to_owned();
        let place = VIEWS.iter().position(|(kind, _)| *kind == experiment.kind);
        experiments.push((
            place.ok_or_else(|| {
                Error::format(&path, format!("unknown kind of results {:?}", experiment.kind))
            })?,
            experiment,
        ));
    }
    ensure!(
        !experiments.is_empty(),
        "{}: no results here; name a directory that `rangeann run` wrote",
        directory.display()
    );
    experiments.sort_by(|a, b| (a.0, &a.1.name).cmp(&(b.0, &b.1.name)));
    Ok(experiments.into_iter().map(|(_, experiment)| experiment).collect())
}
