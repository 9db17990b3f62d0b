//! What running contestants yields.

use rangeann_measurements::{Build, Key, Values};
use serde::{Deserialize, Serialize};

use crate::resample::Resampled;
use crate::target::Accuracy;

/// One run of some queries. What a contestant does not tell is left out.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub(crate) seconds: f64,
    pub(crate) average_precision: Option<f64>,
    pub(crate) query_recall: Option<f64>,
    /// Results within the radius, and results that were filtered out for being outside it.
    pub(crate) results: Option<u64>,
    pub(crate) outside_radius: Option<u64>,
    pub(crate) distance_computations: Option<u64>,
    /// Where those two counts are scaled from a sample, its size.
    pub(crate) counted_queries: Option<usize>,
    /// Seconds in the first and the second phase, added over the queries.
    pub(crate) phases: Option<[f64; 2]>,
    /// The median and the 99th percentile, in seconds.
    pub(crate) latency: Option<[f64; 2]>,
    pub(crate) calibration_seconds: Option<f64>,
    /// The distances computed for each query, until the trial is scored.
    pub(crate) work_of_each: Vec<u64>,
    #[serde(skip)]
    pub(crate) resampled: Option<Resampled>,
}

impl Trial {
    pub(crate) fn accuracy(&self) -> Accuracy {
        [self.average_precision, self.query_recall]
    }
}

/// Which of an experiment's cases a row belongs to.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) swept: String,
    /// Where the data was cut to fewer dimensions.
    pub(crate) dim: Option<usize>,
}

/// What one stage of an experiment yielded.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Measured {
    pub(crate) rows: Vec<(Case, Build, Values)>,
    /// Why a contestant could not run here, what failed, and what the run chose.
    pub(crate) facts: Vec<(Key, String)>,
}

impl Measured {
    pub(crate) fn of<T: Into<Values>>(build: &Build, rows: impl IntoIterator<Item = T>) -> Self {
        Self {
            rows: rows.into_iter().map(|row| (Case::default(), build.clone(), row.into())).collect(),
            facts: Vec::new(),
        }
    }

    pub(crate) fn has(&self, key: Key) -> bool {
        self.facts.iter().any(|fact| fact.0 == key)
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.rows.extend(other.rows);
        self.facts.extend(other.facts);
    }

    pub(crate) fn in_case(mut self, case: &Case) -> Self {
        self.rows.iter_mut().for_each(|row| row.0.clone_from(case));
        self
    }

    /// The same as the work of the variant called `name`.
    pub(crate) fn named(mut self, name: &str) -> Self {
        for (.., values) in &mut self.rows {
            if let Values::Timing(timing) = values {
                name.clone_into(&mut timing.variant);
            }
        }
        let problems = self.facts.iter_mut().filter(|(key, _)| matches!(key, Key::Missing | Key::Failure));
        problems.for_each(|(_, text)| *text = format!("{name}: {text}"));
        self
    }
}

/// To six digits, so that labels and cells stay short.
pub(crate) fn round(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
