//! What a calibration found, in a form that can be saved and used again.

use std::fmt;
use std::io::Read;
use std::path::Path;

use rangeann_core::{Error, Radii, Result, ensure, files};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

/// A share as the sample showed it, with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The share in the sample.
    pub value: f64,
    /// The lower end of the interval.
    pub low: f64,
    /// The upper end of the interval.
    pub high: f64,
}

/// Which centroids of one level pass. `ivf::thresholds` says how.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Threshold {
    /// From 0, where the threshold follows the radius, to 1, where it follows the nearest centroid.
    #[serde(rename = "slope")]
    pub(crate) nearest_weight: f64,
    pub(crate) slack: f64,
}

/// What calibration chooses for the IVF of one segment. The keys are those of the file's version 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rule {
    #[serde(rename = "groups")]
    pub(crate) coarse_threshold: Threshold,
    #[serde(rename = "cells")]
    pub(crate) cell_threshold: Threshold,
    #[serde(rename = "own_only")]
    pub(crate) skips_spills: bool,
    /// The margin of the binary filter, if it is to be used.
    #[serde(rename = "margin")]
    pub(crate) binary_margin: Option<f64>,
    /// Cells are chosen as if the radius were at least this.
    pub(crate) least_radius: Option<f64>,
    /// How far to raise the points' threshold above the one that loses nothing.
    #[serde(rename = "cut")]
    pub(crate) point_raise: f64,
}

/// The part of a calibration that belongs to one segment. Without a rule its search is exact.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Part {
    #[serde(rename = "index")]
    identity: String,
    rule: Option<Rule>,
}

/// The settings of the `auto` search for one index, radius and recall.
///
/// For an index in shards, the estimates are those of the shard that expects the least.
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
    /// Queries that were answered exactly.
    pub sample_queries: usize,
    /// Those of them that had a match.
    pub matched_queries: usize,
    /// Matches were too rare to calibrate on, so the settings and estimates are those of a wider radius.
    pub cautious: bool,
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
    /// An exact search of the segment with `identity`.
    pub(crate) fn exact(identity: String, radii: Radii<'_>, max_results: Option<usize>, recall: f64) -> Self {
        let certain = Estimate { value: 1.0, low: 1.0, high: 1.0 };
        Self {
            version: VERSION,
            radii: extent(radii),
            max_results,
            recall,
            average_precision: certain,
            query_recall: certain,
            sample_queries: 0,
            matched_queries: 0,
            cautious: false,
            first: Part { identity, rule: None },
            further: Vec::new(),
        }
    }

    pub(crate) fn set_rule(&mut self, rule: Rule) {
        self.first.rule = Some(rule);
    }

    /// This calibration followed by that of the next segment.
    pub(crate) fn join(self, next: Self) -> Self {
        let (first, mut further) = (self.first.clone(), self.further.clone());
        further.extend(next.parts().cloned());
        Self { first, further, ..if next.query_recall.low < self.query_recall.low { next } else { self } }
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        std::iter::once(&self.first).chain(&self.further)
    }

    /// The rule of one segment, if it has one.
    pub(crate) fn rule(&self, segment: usize) -> Option<Rule> {
        self.parts().nth(segment)?.rule
    }

    /// Whether the search is an exact scan, because that was asked for or is the cheaper way.
    pub fn is_exact(&self) -> bool {
        self.parts().all(|part| part.rule.is_none())
    }

    /// Writes the calibration as JSON.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_with(path.as_ref(), |file| Ok(serde_json::to_writer_pretty(file, self)?))
    }

    /// Reads what [`save`](Self::save) wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = std::io::BufReader::new(files::open(path)?.0.take(1 << 20));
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
        identities: &[&str],
        radii: Radii<'_>,
        max_results: Option<usize>,
        recall: f64,
    ) -> Result<()> {
        let ([low, high], [least, greatest]) = (extent(radii), self.radii);
        ensure!(
            self.parts().map(|part| part.identity.as_str()).eq(identities.iter().copied()),
            "the calibration was made for another index; calibrate again"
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
        if self.cautious {
            let Self { matched_queries, sample_queries, .. } = self;
            write!(
                f,
                "matches are too rare to calibrate on ({matched_queries} of {sample_queries} sampled queries have one), so the search errs on the safe side: "
            )?;
        }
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
        )
    }
}
