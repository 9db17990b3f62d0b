//! The user's own ids of a segment's rows.

use std::sync::OnceLock;

use rangeann_core::{Error, Result};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use crate::file::{Buffer, checksum};

/// One for each id in the segment's span. That of an id which it lacks is empty.
pub(crate) struct Labels {
    /// A JSON array.
    pub(super) json: Buffer<u8>,
    count: usize,
    checksum: u64,
    /// Made when one is first looked up.
    lookup: OnceLock<Lookup>,
    has_other_numbers: OnceLock<bool>,
}

struct Lookup {
    labels: Vec<String>,
    /// The hash and the place of each, sorted.
    hashes: Vec<(u64, u32)>,
}

impl Labels {
    pub(super) fn stored(json: Buffer<u8>, count: usize, checksum: u64) -> Self {
        Self { json, count, checksum, lookup: OnceLock::new(), has_other_numbers: OnceLock::new() }
    }

    pub(super) fn new(labels: &[String]) -> Result<Self> {
        let json = serde_json::to_vec(labels).map_err(|error| Error::Invalid(error.to_string()))?;
        Ok(Self::stored(Buffer::copy_of(&json)?, labels.len(), checksum(&json)))
    }

    pub(crate) fn checksum(&self) -> u64 {
        self.checksum
    }

    pub(crate) fn all(&self) -> Result<Vec<String>> {
        let labels = serde_json::from_slice::<Vec<String>>(&self.json).ok();
        let labels =
            labels.filter(|labels| labels.len() == self.count && checksum(&self.json) == self.checksum);
        labels.ok_or_else(|| Error::Invalid("the ids in the index are damaged".into()))
    }

    /// Whether one is a whole number other than its id, where the ids start at `first_id`.
    pub(crate) fn has_other_numbers(&self, first_id: usize) -> Result<bool> {
        if let Some(&known) = self.has_other_numbers.get() {
            return Ok(known);
        }
        let is_other = |(label, id): (&String, usize)| {
            label.parse().is_ok_and(|number: f64| number.fract() == 0.0 && number != id as f64)
        };
        let has = self.all()?.iter().zip(first_id..).any(is_other);
        Ok(*self.has_other_numbers.get_or_init(|| has))
    }

    /// The places that have `label`.
    pub(crate) fn find(&self, label: &str) -> Result<impl Iterator<Item = usize>> {
        let Lookup { labels, hashes } = match self.lookup.get() {
            Some(lookup) => lookup,
            None => {
                let labels = self.all()?;
                let mut hashes =
                    Vec::from_iter(labels.iter().map(|label| xxh3_64(label.as_bytes())).zip(0..));
                hashes.par_sort_unstable();
                self.lookup.get_or_init(|| Lookup { labels, hashes })
            }
        };
        let hash = xxh3_64(label.as_bytes());
        let alike =
            hashes[hashes.partition_point(|own| own.0 < hash)..].iter().take_while(move |own| own.0 == hash);
        Ok(alike.map(|own| own.1 as usize).filter(move |&place| labels[place] == label))
    }
}
