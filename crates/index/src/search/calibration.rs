//! The settings that an `auto` search took and the recall that it expects, in a form that can be saved.

use std::fmt;
use std::path::Path;

use rangeann_core::{Error, Radii, Result, ensure, files, machine};
use serde::{Deserialize, Serialize};

use super::estimate::{Estimate, Evidence};

const VERSION: u32 = 3;

/// A file of version 2 may hold a table for each of many shards.
const MOST_BYTES: u64 = 256 << 20;

/// What a search is prepared for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// A call with so many queries, of which those at hand may be a part.
    Call(usize),
    /// Later calls, with queries like those at hand.
    Later,
}

/// The settings that the search of a segment ended with. Those in a file before version 3 read as the default, with which
/// a search starts afresh.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tuning {
    /// For each group of queries, that of the table's losses which it may have. It is empty if no audit has checked them.
    pub(crate) levels: Vec<usize>,
    /// What the audit has added to every width.
    pub(crate) more: u16,
    pub(crate) cautious: bool,
    pub(crate) widened: bool,
}

/// The part of a calibration that belongs to one segment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part {
    #[serde(rename = "index")]
    pub(crate) identity: String,
    /// Without one its search was exact. Version 1 has the other name.
    #[serde(default, alias = "rule", skip_serializing_if = "Option::is_none")]
    pub(crate) tuning: Option<Tuning>,
}

/// How the search of one segment went.
#[derive(Clone, Default)]
pub(crate) struct Outcome {
    pub(crate) part: Part,
    pub(crate) evidence: Evidence,
}

impl Outcome {
    /// Adds that of further queries.
    pub(crate) fn append(&mut self, later: Self) {
        let was_widened = self.part.tuning.as_ref().is_some_and(|tuning| tuning.widened);
        let tuning =
            later.part.tuning.map(|tuning| Tuning { widened: tuning.widened || was_widened, ..tuning });
        self.part = Part { identity: later.part.identity, tuning: tuning.or(self.part.tuning.take()) };
        self.evidence += later.evidence;
    }
}

/// The settings of the `auto` search for one index, radius and recall, and what they are expected to find.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    version: u32,
    /// The least and the greatest. JSON has no infinity, so they are kept finite.
    radii: [f64; 2],
    max_results: Option<usize>,
    /// The recall that was asked for.
    pub recall: f64,
    /// The expected share of all true matches that are found.
    pub average_precision: Estimate,
    /// The expected mean recall of the queries that have a match.
    pub query_recall: Estimate,
    /// The queries that the estimates rest on.
    pub sample_queries: usize,
    /// Those of them that had a match. Of several shards, it is the most in any one.
    pub matched_queries: usize,
    /// Those of them that were audited. The fewer they are, the wider the intervals.
    #[serde(default)]
    pub audited_queries: usize,
    /// The batch was too small for an audit, so each query took the width that its group needs by itself.
    pub cautious: bool,
    /// The first settings would have missed too many matches of these queries, so wider ones were taken.
    #[serde(default)]
    pub widened: bool,
    #[serde(flatten)]
    first: Part,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    further: Vec<Part>,
}

fn extent(radii: Radii<'_>) -> [f64; 2] {
    let extent = match radii {
        Radii::PerQuery(radii) => radii
            .iter()
            .fold([f64::MAX, f64::MIN], |[low, high], &radius| [low.min(radius), high.max(radius)]),
        same => [same.get(0); 2],
    };
    extent.map(|radius| radius.clamp(f64::MIN, f64::MAX))
}

impl Calibration {
    /// From the outcome of each segment.
    pub(crate) fn new(
        radii: Radii<'_>,
        max_results: Option<usize>,
        recall: f64,
        outcomes: &[Outcome],
    ) -> Self {
        let mut evidence = Evidence::default();
        outcomes.iter().for_each(|outcome| evidence += outcome.evidence);
        let [average_precision, query_recall] = evidence.estimates(recall);
        let tunings = || outcomes.iter().filter_map(|outcome| outcome.part.tuning.as_ref());
        Self {
            version: VERSION,
            radii: extent(radii),
            max_results,
            recall,
            average_precision,
            query_recall,
            sample_queries: outcomes.first().map_or(0, |first| first.evidence.queries),
            matched_queries: outcomes.iter().map(|outcome| outcome.evidence.matched).max().unwrap_or(0),
            audited_queries: evidence.audited,
            cautious: tunings().any(|tuning| tuning.cautious),
            widened: tunings().any(|tuning| tuning.widened),
            first: outcomes.first().map(|first| first.part.clone()).unwrap_or_default(),
            further: outcomes.iter().skip(1).map(|outcome| outcome.part.clone()).collect(),
        }
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = &Part> {
        std::iter::once(&self.first).chain(&self.further)
    }

    /// Whether the search is an exact scan, because that was asked for or is the cheaper way.
    pub fn is_exact(&self) -> bool {
        self.parts().all(|part| part.tuning.is_none())
    }

    /// Writes the calibration as JSON.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_with(path.as_ref(), |file| Ok(serde_json::to_writer_pretty(file, self)?))
    }

    /// Reads what [`save`](Self::save) wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let (file, length) = files::open(path)?;
        // Parsed, JSON takes up to 32 times its length.
        if length > MOST_BYTES || !machine::fits_in_memory(32 * length) {
            return Err(Error::format(
                path,
                "it is too large for a calibration, or for the memory that is free",
            ));
        }
        let file = std::io::BufReader::new(file);
        let calibration: Self = serde_json::from_reader(file)
            .map_err(|error| Error::format(path, format!("not a calibration: {error}")))?;
        if calibration.version > VERSION {
            return Err(Error::format(path, "it comes from a newer rangeann; upgrade, or calibrate again"));
        }
        Ok(calibration)
    }

    /// Refuses to serve a search that it was not made for.
    pub(crate) fn check(
        &self,
        identities: &[String],
        radii: Radii<'_>,
        max_results: Option<usize>,
        recall: f64,
    ) -> Result<()> {
        let ([low, high], [least, greatest]) = (extent(radii), self.radii);
        ensure!(
            self.parts().map(|part| &part.identity).filter(|identity| !identity.is_empty()).eq(identities),
            "the calibration was made for another index, or before rows were added or compacted; calibrate again"
        );
        ensure!(
            least <= low && high <= greatest,
            "the calibration was made for {}; calibrate again",
            if least == greatest {
                format!("the radius {least}")
            } else {
                format!("radii from {least} to {greatest}")
            }
        );
        ensure!(
            self.recall >= recall,
            "the calibration was made for a recall of {}, not {recall}; calibrate again",
            self.recall
        );
        ensure!(
            self.max_results == max_results,
            "the calibration was made for another maximum of results; calibrate again"
        );
        Ok(())
    }
}

impl fmt::Display for Calibration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_exact() {
            return write!(f, "exact scan, every match is found");
        }
        let show = |Estimate { value, low, high }: Estimate| {
            format!("{value:.4} (95% interval {low:.4} to {high:.4})")
        };
        write!(
            f,
            "expected average precision {}, query recall {}",
            show(self.average_precision),
            show(self.query_recall)
        )?;
        f.write_str(if self.widened { ", after widening the search" } else { "" })?;
        match self.audited_queries {
            _ if self.query_recall.low >= self.recall => Ok(()),
            0 => f.write_str("; the intervals are wide since no query with a match was audited"),
            audited => {
                write!(f, "; the intervals are wide since only {audited} queries with a match were audited")
            }
        }
    }
}
