use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::show_number;
use crate::{Element, Error, Result, Rows, ensure};

/// How distance is measured. A point matches when `distance <= radius`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "&str")]
#[non_exhaustive]
pub enum Metric {
    /// The sum of squared differences, which the paper and FAISS call "L2".
    SqEuclidean,
    /// The square root of the sum of squared differences.
    Euclidean,
    /// The negated inner product, so radii are usually negative.
    Ip,
    /// One minus the cosine similarity.
    Cosine,
    /// The number of bits that differ, between vectors of `u8` that each hold eight bits.
    Hamming,
}

impl Metric {
    /// The metrics that take any coordinates, which leaves out [`Hamming`](Self::Hamming).
    pub const ALL: [Self; 4] = [Self::SqEuclidean, Self::Euclidean, Self::Ip, Self::Cosine];

    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::SqEuclidean => "sqeuclidean",
            Self::Euclidean => "euclidean",
            Self::Ip => "ip",
            Self::Cosine => "cosine",
            Self::Hamming => "hamming",
        }
    }

    /// Refuses `rows` whose type this metric cannot compare. Having none is never wrong.
    pub fn check_rows(self, rows: &dyn Rows, name: impl FnOnce() -> String) -> Result<()> {
        ensure!(
            self != Self::Hamming || rows.element() == Element::U8 || rows.count() == 0,
            "{}: hamming compares packed bits, as rows of uint8, but these are not bytes; numpy.packbits(bits, axis=1) packs \
             zeros and ones, and hashes.view('uint8').reshape(len(hashes), -1) takes the bytes of wider integers",
            name()
        );
        Ok(())
    }

    /// Refuses a radius that this metric cannot mean.
    pub fn check_radius(self, radius: f64) -> Result<()> {
        ensure!(!radius.is_nan(), "the radius is not a number");
        ensure!(
            self == Self::Ip || radius >= 0.0,
            "the radius {} is negative, but {self} distances never are; only the metric ip takes a negative radius",
            show_number(radius)
        );
        Ok(())
    }

    /// The radius that matches every point whose similarity is at least `similarity`.
    pub fn radius_for_similarity(self, similarity: f64) -> Result<f64> {
        ensure!(
            matches!(self, Self::Ip | Self::Cosine),
            "a similarity has a meaning under cosine and ip, but the metric is {self}; give a radius"
        );
        if self == Self::Ip {
            return Ok(-similarity);
        }
        ensure!(
            (-1.0..=1.0).contains(&similarity),
            "a cosine similarity lies in [-1, 1], but got {similarity}"
        );
        Ok(1.0 - similarity)
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        ensure!(
            !name.eq_ignore_ascii_case("l2"),
            "\"l2\" is ambiguous: write sqeuclidean for squared distances (as in FAISS and the paper) or euclidean for plain ones (as in scikit-learn)"
        );
        Self::ALL
            .into_iter()
            .chain([Self::Hamming])
            .find(|metric| metric.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                Error::Invalid(format!(
                    "unknown metric {name:?}; choose sqeuclidean, euclidean, ip, cosine or hamming"
                ))
            })
    }
}

impl TryFrom<String> for Metric {
    type Error = Error;

    fn try_from(name: String) -> Result<Self> {
        name.parse()
    }
}

impl From<Metric> for &str {
    fn from(metric: Metric) -> Self {
        metric.name()
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One radius for all queries, or one for each. Convert from `f64` or `&[f64]`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Radii<'a> {
    /// Every query has this radius.
    Same(f64),
    /// Query `i` has radius `i`.
    PerQuery(&'a [f64]),
}

impl Radii<'_> {
    /// The radius of one query. Panics if the list is too short.
    pub fn get(&self, query: usize) -> f64 {
        match self {
            Self::Same(radius) => *radius,
            Self::PerQuery(radii) => radii[query],
        }
    }

    /// The radii of some queries. Panics if the list is too short.
    pub fn slice(&self, queries: Range<usize>) -> Self {
        match *self {
            Self::Same(radius) => Self::Same(radius),
            Self::PerQuery(radii) => Self::PerQuery(&radii[queries]),
        }
    }

    /// The radius of each of the first `queries` queries.
    pub fn to_vec(&self, queries: usize) -> Vec<f64> {
        (0..queries).map(|query| self.get(query)).collect()
    }

    /// Refuses radii that `metric` cannot mean, and a list that is not `queries` long.
    pub fn check(&self, metric: Metric, queries: usize) -> Result<()> {
        match self {
            Self::Same(radius) => metric.check_radius(*radius),
            Self::PerQuery(radii) => {
                ensure!(radii.len() == queries, "there are {} radii for {queries} queries", radii.len());
                radii.iter().enumerate().try_for_each(|(query, &radius)| {
                    metric.check_radius(radius).map_err(|e| Error::Invalid(format!("query {query}: {e}")))
                })
            }
        }
    }
}

impl From<f64> for Radii<'_> {
    fn from(radius: f64) -> Self {
        Self::Same(radius)
    }
}

impl<'a> From<&'a [f64]> for Radii<'a> {
    fn from(radii: &'a [f64]) -> Self {
        Self::PerQuery(radii)
    }
}
