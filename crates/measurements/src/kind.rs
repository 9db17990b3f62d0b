//! The one list of the kinds of experiment. The compiler then asks the runner how to measure a new
//! kind, and the figures how to show it.

use std::fmt;
use std::str::FromStr;

use rangeann_core::Error;
use rangeann_formats::text::suggest;
use serde::{Deserialize, Serialize};

use crate::csv_file::name_of;

macro_rules! kinds {
    ($($kind:ident),* $(,)?) => {
        /// In the order of the report.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum Kind {
            #[default]
            $($kind),*
        }

        const ALL: &[Kind] = &[$(Kind::$kind),*];
    };
}

kinds![
    Speed,
    Costs,
    Ablation,
    Limits,
    Dedup,
    Growth,
    Script,
    QpsPrecision,
    SizeScaling,
    PhaseTimes,
    RadiusEffect,
    EarlyStopEffect,
    LearnedStop,
    EarlyStopMetrics,
    TopK,
    Lambda,
    RadiusSweep,
    ResultCounts,
    BuildEffect,
    Datasets,
    Smoke,
];

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&name_of(self))
    }
}

impl FromStr for Kind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        ALL.iter().copied().find(|kind| kind.to_string() == name).ok_or_else(|| {
            let names: Vec<String> = ALL.iter().map(Self::to_string).collect();
            Error::Invalid(format!(
                "unknown kind {name:?}{}",
                suggest(name, names.iter().map(String::as_str))
            ))
        })
    }
}
