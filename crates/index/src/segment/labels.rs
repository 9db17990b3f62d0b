//! The user's own ids of a segment's rows, laid out so that looking one up reads only a few of them.

use rangeann_core::{Error, Result};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::file::{Buffer, Container, checksum};

const TEXT: &str = "label text";
const ENDS: &str = "label ends";
const ORDER: &str = "label order";

/// What the header says of all the labels.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct LabelKind {
    /// Each is a 64-bit integer as it would be printed, and none was given as text.
    pub(crate) are_integers: bool,
    /// One is a whole number other than its row's id.
    pub(crate) has_other_numbers: bool,
}

impl LabelKind {
    pub(super) fn of(labels: &[String], first_id: usize) -> Self {
        let is_integer =
            |label: &String| label.is_empty() || rangeann_core::text::as_integer(label).is_some();
        let is_other = |(label, id): (&String, usize)| {
            label.parse().is_ok_and(|number: f64| number.fract() == 0.0 && number != id as f64)
        };
        Self {
            are_integers: labels.iter().all(is_integer),
            has_other_numbers: labels.iter().zip(first_id..).any(is_other),
        }
    }
}

/// One for each id in the segment's span. That of an id which it lacks is empty.
pub(crate) struct Labels {
    /// All of them, one after another.
    pub(super) text: Buffer<u8>,
    ends: Buffer<u64>,
    /// Their places, in the order of their hashes.
    order: Buffer<u32>,
    pub(crate) checksum: u64,
}

fn damaged() -> Error {
    Error::Invalid("the ids in the index are damaged".into())
}

impl Labels {
    pub(super) fn new(labels: &[String]) -> Result<Self> {
        let ends =
            labels.iter().scan(0, |end, label| Some(*end + label.len() as u64).inspect(|next| *end = *next));
        let (text, ends) =
            (Buffer::copy_of(labels.concat().as_bytes())?, Buffer::copy_of(&Vec::from_iter(ends))?);
        let mut hashes = Vec::from_iter(labels.iter().map(|label| xxh3_64(label.as_bytes())).zip(0u32..));
        hashes.par_sort_unstable();
        let order = Buffer::copy_of(&Vec::from_iter(hashes.into_iter().map(|(_, place)| place)))?;
        Ok(Self { checksum: checksum(&text) ^ checksum(ends.bytes()), text, ends, order })
    }

    /// So many labels, which take so many `bytes`.
    pub(super) fn read(file: &Container, count: usize, bytes: usize) -> Result<Self> {
        let (text, ends, order) =
            (file.array(TEXT, bytes)?, file.array(ENDS, count)?, file.array(ORDER, count)?);
        Ok(Self { text, ends, order, checksum: file.checksum_of(TEXT) ^ file.checksum_of(ENDS) })
    }

    /// Those of a file before version 6, which has them as one JSON array.
    pub(super) fn read_listed(file: &Container, bytes: usize) -> Result<Vec<String>> {
        let json =
            Some(file.array("labels", bytes)?).filter(|json| checksum(json) == file.checksum_of("labels"));
        json.and_then(|json| serde_json::from_slice(&json).ok())
            .ok_or_else(|| file.damaged("its ids fail their checksum"))
    }

    pub(super) fn arrays(&self) -> [(&'static str, &[u8]); 3] {
        [(TEXT, &self.text), (ENDS, self.ends.bytes()), (ORDER, self.order.bytes())]
    }

    fn bytes(&self, place: usize) -> Option<&[u8]> {
        let end = |place: usize| self.ends.get(place).map(|&end| end as usize);
        self.text.get(place.checked_sub(1).map_or(Some(0), end)?..end(place)?)
    }

    pub(super) fn get(&self, place: usize) -> Result<&str> {
        self.bytes(place).and_then(|bytes| str::from_utf8(bytes).ok()).ok_or_else(damaged)
    }

    /// The places that have `label`.
    pub(super) fn find(&self, label: &str) -> impl Iterator<Item = usize> {
        let (hash, hash_at) =
            (xxh3_64(label.as_bytes()), |&place: &u32| self.bytes(place as usize).map(xxh3_64));
        let from = &self.order[self.order.partition_point(|place| hash_at(place) < Some(hash))..];
        let alike = from.iter().take_while(move |place| hash_at(place) == Some(hash));
        alike.map(|&place| place as usize).filter(|&place| self.bytes(place) == Some(label.as_bytes()))
    }
}
