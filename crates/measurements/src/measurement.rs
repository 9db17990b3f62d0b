//! One row of results.

use std::ops::Deref;

use rangeann_core::Metric;
use rangeann_core::text::show_rows;
use serde::{Deserialize, Serialize};

use crate::columns::{Cost, CountBin, Description, Quantity, RadiusPoint, StopBin, Timing};
use crate::kind::Kind;

/// What was run, and on what.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Data {
    pub kind: Kind,
    pub suite: String,
    pub dataset: String,
    pub title: String,
    pub rows: usize,
    pub dim: usize,
    pub queries: usize,
    pub metric: Metric,
    /// The paper's datasets whose claims this one is judged by, separated by blanks.
    #[serde(default)]
    pub resembles: String,
    /// The swept keys that change the question, such as `radius=0.5` or `dim=32`. Empty if there are none.
    #[serde(default)]
    pub swept: String,
}

impl Data {
    /// The `suite` of a dataset that has none.
    pub const OWN: &str = "own";
    pub const PAPER: &str = "paper";
    pub const STANDINS: &str = "standins";
    pub const SYNTHETIC: &str = "synthetic";

    /// Whether the paper's claims for `name` apply.
    pub fn is_like(&self, name: &str) -> bool {
        (self.suite == Self::PAPER && self.dataset == name)
            || self.resembles.split(' ').any(|like| like == name)
    }

    /// The true name and size, such as `BIGANN-1M`, with whatever was swept.
    pub fn label(&self) -> String {
        let comma = if self.swept.is_empty() { "" } else { ", " };
        format!("{}-{}{comma}{}", self.title, show_rows(self.rows), self.swept)
    }
}

/// The index that a row was measured on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Build {
    pub shards: Option<usize>,
    pub degree: Option<usize>,
    pub build_beam: Option<usize>,
    pub alpha: Option<f64>,
    pub seed: Option<u64>,
    pub plain: Option<bool>,
    pub graph: String,
    /// What tells it from the experiment's other builds. Empty if there is only one.
    pub build: String,
}

/// What measured a row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Stamp {
    pub kernel: String,
    pub commit: String,
}

/// The columns of one kind of experiment.
pub trait Columns: Into<Values> {
    fn within(values: &Values) -> Option<&Self>;
}

macro_rules! values {
    ($($name:ident),*) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[expect(clippy::large_enum_variant, reason = "most rows are of the largest")]
        pub enum Values {
            $($name($name)),*
        }

        impl Values {
            pub(crate) fn cells(&self) -> crate::csv_file::Cells {
                match self {
                    $(Self::$name(own) => crate::csv_file::cells(own)),*
                }
            }
        }

        $(impl From<$name> for Values {
            fn from(own: $name) -> Self {
                Self::$name(own)
            }
        }

        impl Columns for $name {
            fn within(values: &Values) -> Option<&Self> {
                if let Values::$name(own) = values { Some(own) } else { None }
            }
        })*
    };
}

values!(Timing, Description, RadiusPoint, CountBin, StopBin, Cost, Quantity);

impl Values {
    /// The columns of a kind, with nothing in them.
    pub(crate) fn blank(kind: Kind) -> Self {
        match kind {
            Kind::Datasets => Description::default().into(),
            Kind::RadiusSweep => RadiusPoint::default().into(),
            Kind::ResultCounts => CountBin::default().into(),
            Kind::EarlyStopMetrics => StopBin::default().into(),
            Kind::Costs => Cost::default().into(),
            Kind::Limits | Kind::Dedup | Kind::Growth | Kind::Script => Quantity::default().into(),
            Kind::Speed
            | Kind::Ablation
            | Kind::QpsPrecision
            | Kind::SizeScaling
            | Kind::PhaseTimes
            | Kind::RadiusEffect
            | Kind::EarlyStopEffect
            | Kind::LearnedStop
            | Kind::TopK
            | Kind::Lambda
            | Kind::BuildEffect
            | Kind::Smoke => Timing::default().into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    pub data: Data,
    pub build: Build,
    pub values: Values,
    pub stamp: Stamp,
}

impl Measurement {
    /// The names of the columns that the CSV of a kind has.
    pub(crate) fn columns(kind: Kind) -> Vec<String> {
        let [suite, dataset, title, resembles, swept] = Default::default();
        let data = Data {
            kind,
            suite,
            dataset,
            title,
            rows: 0,
            dim: 0,
            queries: 0,
            metric: Metric::Ip,
            resembles,
            swept,
        };
        let mut values = Values::blank(kind);
        // These two columns are written only where they are filled.
        if let (Values::Quantity(own), Kind::Growth) = (&mut values, kind) {
            (own.element, own.radius) = (Some(rangeann_core::Element::F32), Some(0.0));
        }
        let blank = Self { data, build: Build::default(), values, stamp: Stamp::default() };
        blank.cells().into_iter().map(|(column, _)| column).collect()
    }

    pub fn row<T: Columns>(&self) -> Option<Row<'_, T>> {
        Some(Row { data: &self.data, build: &self.build, values: T::within(&self.values)? })
    }

    /// Each column with its text, as the CSV has them.
    pub fn cells(&self) -> crate::csv_file::Cells {
        use crate::csv_file::cells;
        [cells(&self.data), cells(&self.build), self.values.cells(), cells(&self.stamp)].concat()
    }
}

/// A measurement whose kind of columns is known.
#[derive(Debug)]
pub struct Row<'a, T> {
    pub data: &'a Data,
    pub build: &'a Build,
    pub values: &'a T,
}

impl<T> Clone for Row<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Row<'_, T> {}

impl<T> Deref for Row<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.values
    }
}
