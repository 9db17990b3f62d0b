//! The name of a search.

use std::fmt;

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
