//! What a calibration found, in a form that can be saved and used again.

use std::fmt;
use std::io::Read;
use std::path::Path;

use rangeann_core::{Error, Radii, Result, ensure, files};
use serde::{Deserialize, Serialize};

use super::rule::Rule;
use crate::{Index, SearchOptions};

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

/// The settings of the `auto` search for one index, radius and recall.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    version: u32,
    index: String,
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
    pub(crate) rule: Option<Rule>,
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
    pub(crate) fn exact(index: &Index, radii: Radii<'_>, options: &SearchOptions) -> Self {
        let certain = Estimate { value: 1.0, low: 1.0, high: 1.0 };
        Self {
            version: VERSION,
            index: index.identity(),
            radii: extent(radii),
            max_results: options.max_results,
            recall: options.recall,
            average_precision: certain,
            query_recall: certain,
            sample_queries: 0,
            matched_queries: 0,
            cautious: false,
            rule: None,
        }
    }

    /// Whether the search is an exact scan, because that was asked for or is the cheaper way.
    pub fn is_exact(&self) -> bool {
        self.rule.is_none()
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
    pub(crate) fn check(&self, index: &Index, radii: Radii<'_>, options: &SearchOptions) -> Result<()> {
        let ([low, high], [least, greatest]) = (extent(radii), self.radii);
        ensure!(
            self.index == index.identity(),
            "the calibration was made for another index; calibrate again"
        );
        ensure!(
            least <= low && high <= greatest,
            "the calibration was made for radii from {least} to {greatest}; calibrate again"
        );
        ensure!(
            self.recall >= options.recall,
            "the calibration was made for a recall of {}, not {}; calibrate again",
            self.recall,
            options.recall
        );
        ensure!(
            self.max_results == options.max_results,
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
