//! The name of a search.

use std::fmt;

use rangeann_core::{Result, ensure};
use serde::{Serialize, Serializer};

/// How to search. None of them ever returns a point outside the radius.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Calibrates itself to a recall, and is the fastest.
    #[default]
    Auto,
    /// The paper's baseline. It finds at most as many distinct vectors as the beam is wide.
    Beam,
    /// The paper's doubling search.
    Doubling,
    /// The paper's greedy search.
    Greedy,
    /// Any other search that is registered. Parse its name to get it.
    #[non_exhaustive]
    Other(&'static str),
}

impl Algorithm {
    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Beam => "beam",
            Self::Doubling => "doubling",
            Self::Greedy => "greedy",
            Self::Other(name) => name,
        }
    }

    /// Refuses an option that this algorithm would ignore. Each comes with whether it was given, and is spelt as a
    /// field or as a flag.
    #[doc(hidden)]
    pub fn check_takes<'a>(self, options: impl IntoIterator<Item = (&'a str, bool)>) -> Result<()> {
        for (name, _) in options.into_iter().filter(|&(_, is_given)| is_given) {
            let (is_taken, needed) = match name.trim_start_matches('-') {
                "recall" | "calibration" | "without" => (self == Self::Auto, "auto"),
                "restart" => (matches!(self, Self::Doubling | Self::Other(_)), "doubling"),
                "lambda" => (!matches!(self, Self::Auto | Self::Beam), "greedy or doubling"),
                _ => (self != Self::Auto, "greedy, doubling or beam"),
            };
            let choice = if name.starts_with('-') { "--algorithm" } else { "the algorithm" };
            ensure!(is_taken, "{name} needs {choice} {needed}; {self} would ignore it");
        }
        Ok(())
    }

    pub(crate) fn named(name: &'static str) -> Self {
        let own = [Self::Auto, Self::Beam, Self::Doubling, Self::Greedy];
        own.into_iter().find(|own| own.name() == name).unwrap_or(Self::Other(name))
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Algorithm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
