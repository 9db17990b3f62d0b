//! The lines of `NAME.about.csv`, which describes a run.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Key {
    Kind,
    Title,
    Caption,
    Suite,
    Version,
    Commit,
    /// A hash of the source that measured the rows.
    Source,
    Cpu,
    Threads,
    Kernel,
    Optimised,
    Seed,
    Configuration,
    /// The `[plot]` table, as JSON.
    Plot,
    Checksum,
    /// One that the run chose, and what it was chosen from.
    EarlyStopRadius,
    Missing,
    Failure,
    #[serde(other)]
    Other,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fact {
    pub key: Key,
    /// Empty for a fact of the whole run.
    pub dataset: String,
    pub value: String,
    /// The size of the dataset, where it is known.
    #[serde(default)]
    pub rows: Option<usize>,
}

impl Fact {
    pub fn of_run(key: Key, value: impl ToString) -> Self {
        Self { key, dataset: String::new(), value: value.to_string(), rows: None }
    }
}
