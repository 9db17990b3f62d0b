//! Finds a search by its name, for the command, experiments and Python alike.

use std::str::FromStr;

use rangeann_core::{Error, Result};
use serde::{Deserialize, Deserializer};

use crate::graph::{GraphSearch, SEARCHES};
use crate::search::Algorithm;

impl Algorithm {
    /// `auto`, and then every search of the graph.
    pub fn all() -> impl Iterator<Item = Self> {
        std::iter::once(Self::Auto).chain(SEARCHES.iter().map(|search| Self::named(search.name())))
    }

    /// Nothing for `auto`, which searches the IVF.
    pub(crate) fn graph_search(self) -> Option<&'static GraphSearch> {
        SEARCHES.iter().copied().find(|search| search.name() == self.name())
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::all().find(|known| known.name() == name).ok_or_else(|| {
            let names = Vec::from_iter(Self::all().map(Self::name));
            Error::Invalid(format!("unknown algorithm {name:?}; choose one of {}", names.join(", ")))
        })
    }
}

impl<'de> Deserialize<'de> for Algorithm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_is_registered_once_and_only_auto_has_no_search_of_the_graph() {
        let all = Vec::from_iter(Algorithm::all());
        assert!(
            [Algorithm::Beam, Algorithm::Doubling, Algorithm::Greedy].iter().all(|own| all.contains(own))
        );
        for (place, &algorithm) in all.iter().enumerate() {
            assert!(!all[..place].contains(&algorithm), "{algorithm} is registered twice");
            assert_eq!(algorithm.graph_search().is_none(), algorithm == Algorithm::Auto);
            assert_eq!(serde_json::from_value::<Algorithm>(serde_json::json!(algorithm)).unwrap(), algorithm);
        }
    }
}
