use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, ensure};

const MAX_SHARDS: usize = 100_000;

/// One of several equal runs of rows, written `I/N` and counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    /// All the rows, as the only shard.
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    /// Shard `index` of `count`.
    pub fn new(index: usize, count: usize) -> Result<Self> {
        ensure!((1..=MAX_SHARDS).contains(&count), "there can be 1 to {MAX_SHARDS} shards, not {count}");
        ensure!(index < count, "shards count from 0, so the last of {count} is {}/{count}", count - 1);
        Ok(Self { index, count })
    }

    /// Each of `count` shards, in order.
    pub fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..count).map(move |index| Self { index, count })
    }

    /// Which shard this is.
    pub fn index(self) -> usize {
        self.index
    }

    /// How many shards there are.
    pub fn count(self) -> usize {
        self.count
    }

    /// This shard's share of `rows` rows.
    pub fn rows(self, rows: usize) -> Range<usize> {
        rows * self.index / self.count..rows * (self.index + 1) / self.count
    }

    /// Refuses a set of files unless it has each shard exactly once.
    pub fn check_complete<'a>(parts: impl Iterator<Item = (&'a Path, Self)>) -> Result<()> {
        let mut places: Vec<Option<&Path>> = Vec::new();
        for (path, shard) in parts {
            if places.is_empty() {
                places.resize(shard.count, None);
            }
            ensure!(
                shard.count == places.len(),
                "{} is shard {shard}, but the others are of {}",
                path.display(),
                places.len()
            );
            if let Some(other) = places[shard.index].replace(path) {
                return Err(Error::Invalid(format!(
                    "shard {shard} is repeated: {} and {}",
                    other.display(),
                    path.display()
                )));
            }
        }
        let missing = (0..places.len()).filter(|&index| places[index].is_none()).take(20);
        let missing: Vec<String> = missing.map(|index| format!("{index}/{}", places.len())).collect();
        ensure!(missing.is_empty(), "these shards are missing: {}", missing.join(", "));
        Ok(())
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
        let (index, count) =
            numbers.ok_or_else(|| Error::Invalid(format!("{text:?} is not a shard; write it like 0/4")))?;
        Self::new(index, count)
    }
}

impl TryFrom<String> for Shard {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}
