//! The `[plot]` table of an experiment, which chooses the columns of its figure.

use rangeann_core::{Result, ensure};
use rangeann_formats::text::suggest;
use serde::{Deserialize, Serialize};

use crate::about::{Fact, Key};
use crate::kind::Kind;
use crate::measurement::Measurement;
use crate::results::Results;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plot {
    pub x: String,
    pub y: String,
    /// A line is drawn for each combination of the values of these columns, and a panel for each of those.
    #[serde(default, deserialize_with = "one_or_more")]
    pub series: Vec<String>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub panels: Vec<String>,
    /// The variant by whose `y` that of the others is divided.
    pub relative_to: Option<String>,
}

fn one_or_more<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected the name of a column, or a list of names")]
    enum Names {
        One(String),
        More(Vec<String>),
    }
    Ok(match Names::deserialize(deserializer)? {
        Names::One(name) => vec![name],
        Names::More(names) => names,
    })
}

impl Plot {
    /// Refuses a column that the CSV of `kind` does not have.
    pub fn check(&self, kind: Kind) -> Result<()> {
        let columns = Measurement::columns(kind);
        for name in [&self.x, &self.y].into_iter().chain(&self.series).chain(&self.panels) {
            ensure!(
                columns.contains(name),
                "the kind \"{kind}\" has no column `{name}`{}",
                suggest(name, columns.iter().map(String::as_str))
            );
        }
        Ok(())
    }

    pub fn fact(&self) -> Fact {
        Fact::of_run(Key::Plot, serde_json::json!(self))
    }

    /// The table that `results` were published with, if any.
    pub fn of(results: &Results) -> Option<Self> {
        serde_json::from_str(results.fact(Key::Plot)).ok()
    }
}
