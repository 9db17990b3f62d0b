//! The files of one experiment in a directory of results.

use std::path::Path;

use rangeann_core::{Error, Result, ensure, files};
use rangeann_formats::text::{MAX_TEXT_BYTES, read_text};

use crate::about::{Fact, Key};
use crate::csv_file::{self, Line, cells};
use crate::kind::Kind;
use crate::measurement::{Columns, Data, Measurement, Row, Values};

#[derive(Clone, Debug, Default)]
pub struct Results {
    /// The stem of its files.
    pub name: String,
    pub kind: Kind,
    pub measurements: Vec<Measurement>,
    pub about: Vec<Fact>,
}

fn measurement(line: &Line<'_>) -> Result<Measurement> {
    let data: Data = line.take()?;
    let values = match Values::blank(data.kind) {
        Values::Description(_) => Values::Description(line.take()?),
        Values::RadiusPoint(_) => Values::RadiusPoint(line.take()?),
        Values::CountBin(_) => Values::CountBin(line.take()?),
        Values::StopBin(_) => Values::StopBin(line.take()?),
        Values::Cost(_) => Values::Cost(line.take()?),
        Values::Quantity(_) => Values::Quantity(line.take()?),
        Values::Timing(_) => Values::Timing(line.take()?),
    };
    Ok(Measurement { data, build: line.take()?, values, stamp: line.take()? })
}

impl Results {
    /// The rows of a CSV file's `text`, with nothing about their run.
    pub fn parse(path: &Path, text: &str) -> Result<Self> {
        let measurements = csv_file::parse(path, text, measurement)?;
        let kind = measurements.first().map_or_else(Kind::default, |first| first.data.kind);
        if measurements.iter().any(|row| row.data.kind != kind) {
            return Err(Error::format(path, "its rows are of more than one kind"));
        }
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name, kind, measurements, about: Vec::new() })
    }

    /// Reads `NAME.csv`, and `NAME.about.csv` if it is there.
    pub fn read(path: &Path) -> Result<Self> {
        let mut results = Self::parse(path, &read_text(path, MAX_TEXT_BYTES)?)?;
        let about = path.with_extension("about.csv");
        if about.exists() {
            results.about = csv_file::parse(&about, &read_text(&about, MAX_TEXT_BYTES)?, |line| line.take())?;
        }
        if results.measurements.is_empty() {
            results.kind = results.fact(Key::Kind).parse().map_err(|error| Error::format(path, error))?;
        }
        Ok(results)
    }

    /// Every experiment in a directory, in the order of the report. The paper's file of a kind, which
    /// has the kind's name, comes before any other.
    pub fn read_all(directory: &Path) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for entry in std::fs::read_dir(directory).map_err(Error::io(directory))? {
            let path = entry.map_err(Error::io(directory))?.path();
            if files::extension(&path) == "csv" && files::extension(&path.with_extension("")) != "about" {
                all.push(Self::read(&path)?);
            }
        }
        ensure!(
            !all.is_empty(),
            "{}: no results here; name a directory that `rangeann run` wrote",
            directory.display()
        );
        all.sort_by_key(|results| (results.kind, !results.is_named_for_its_kind(), results.name.clone()));
        Ok(all)
    }

    pub fn is_named_for_its_kind(&self) -> bool {
        self.name == self.kind.to_string()
    }

    pub fn write(&self, directory: &Path) -> Result<()> {
        let about: Vec<_> = self.about.iter().map(cells).collect();
        csv_file::write(&directory.join(format!("{}.about.csv", self.name)), &about)?;
        let rows: Vec<_> = self.measurements.iter().map(Measurement::cells).collect();
        csv_file::write(&directory.join(format!("{}.csv", self.name)), &rows)
    }

    pub fn rows<T: Columns>(&self) -> Vec<Row<'_, T>> {
        self.measurements.iter().filter_map(Measurement::row).collect()
    }

    /// The distinct values of a key in the file that describes the run.
    pub fn facts(&self, key: Key) -> Vec<&str> {
        let values = self.about.iter().filter(|fact| fact.key == key).map(|fact| fact.value.as_str());
        values.collect::<indexmap::IndexSet<_>>().into_iter().collect()
    }

    pub fn fact(&self, key: Key) -> &str {
        self.facts(key).first().copied().unwrap_or_default()
    }

    pub fn title(&self) -> &str {
        self.facts(Key::Title).first().copied().unwrap_or(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::columns::{CountBin, MostMatches};

    const CSV: &str = "kind,suite,dataset,title,rows,dim,queries,metric,radius,most_matches,count,agrees,caveat\n\
        result-counts,own,a,'=a; b,10,2,3,ip,-1.5,inf,7,true,x; y; z\n";

    fn bin(text: &str) -> Result<(String, CountBin)> {
        let results = Results::parse(Path::new("a.csv"), text)?;
        Ok((results.measurements[0].data.title.clone(), results.rows::<CountBin>()[0].values.clone()))
    }

    #[test]
    fn rows_come_back_as_they_were_written() {
        let (dir, mut results) =
            (tempfile::tempdir().unwrap(), Results::parse(Path::new("a.csv"), CSV).unwrap());
        results.about.push(Fact::of_run(Key::Title, "A, \"b\""));
        results.write(dir.path()).unwrap();
        let again = Results::read(&dir.path().join("a.csv")).unwrap();
        assert_eq!((&again.measurements, again.title()), (&results.measurements, "A, \"b\""));
        let (title, bin) = bin(CSV).unwrap();
        assert_eq!((&*title, bin.radius, bin.most_matches, bin.count), ("=a; b", -1.5, MostMatches::ANY, 7));
    }

    #[test]
    fn a_spreadsheet_s_copy_reads_the_same_and_a_wrong_cell_is_named() {
        let european = CSV.replace(',', "\t").replace("-1.5", "-1,5").replace("true", "TRUE");
        assert_eq!(bin(&format!("My results\n\n{european}")).unwrap(), bin(CSV).unwrap());
        let problem = |right, wrong| bin(&CSV.replace(right, wrong)).unwrap_err().to_string();
        assert!(problem(",7,", ",seven,").contains("line 2: \"seven\" is no value for `count`"));
        assert!(problem("-1.5", "NaN").contains("not finite"));
    }
}
