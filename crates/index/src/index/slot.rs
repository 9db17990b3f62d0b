//! A segment of an index, which is either held or opened each time that it is needed.

use std::path::Path;
use std::sync::OnceLock;

use rangeann_core::{Error, Result};

use crate::file::{Origin, Residence};
use crate::segment::{Header, Segment};

/// How to open the files of an index. Start from the default and change fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenOptions {
    /// By default the files are mapped.
    pub residence: Residence,
    /// Compare each file with its checksums when it is opened.
    pub verify: bool,
    /// Open each shard only while a batch searches it, so that together they may exceed memory.
    pub one_at_a_time: bool,
}

impl OpenOptions {
    /// The quickest way to answer one batch of `queries` queries, with every file verified.
    pub fn for_one_batch(queries: usize) -> Self {
        // For fewer, copying an index to huge pages costs more than it saves.
        let residence = if queries >= 100_000 { Residence::LoadedIfRoom } else { Residence::Mapped };
        Self { residence, verify: true, one_at_a_time: true }
    }

    pub(super) fn open(&self, path: &Path) -> Result<Segment> {
        let segment = Segment::open(path, self.residence)?;
        if self.verify { segment.verify().map(|()| segment) } else { Ok(segment) }
    }
}

pub(super) struct Slot {
    /// Set from the start, unless the segment is opened for each batch.
    held: OnceLock<Segment>,
    pub(super) origin: Option<Origin>,
    options: OpenOptions,
    pub(super) header: Header,
    pub(super) identity: String,
    pub(super) is_calibrated: bool,
}

impl Slot {
    pub(super) fn holding(segment: Segment) -> Self {
        let (header, identity, origin) =
            (segment.header.clone(), segment.identity(), segment.origin().cloned());
        let is_calibrated = segment.is_calibrated();
        Self {
            held: segment.into(),
            origin,
            options: OpenOptions::default(),
            header,
            identity,
            is_calibrated,
        }
    }

    /// Reads only the header of the file.
    pub(super) fn closed(path: &Path, options: OpenOptions) -> Result<Self> {
        Ok(Self { held: OnceLock::new(), options, ..Self::holding(Segment::open(path, Residence::Mapped)?) })
    }

    fn reopen(&self, options: OpenOptions) -> Result<Segment> {
        let origin = self.origin.as_ref().ok_or_else(|| Error::Invalid("the index has no file".into()))?;
        let segment = options.open(&origin.path)?;
        if segment.identity() != self.identity || segment.header.first_id != self.header.first_id {
            return Err(Error::format(
                &origin.name,
                "another index has taken its place; open the shards again",
            ));
        }
        Ok(segment)
    }

    /// Gives the segment to `work`, opened as the options say.
    pub(super) fn with<T>(&self, work: impl FnOnce(&Segment) -> Result<T>) -> Result<T> {
        match self.held.get() {
            Some(segment) => work(segment),
            None => work(&self.reopen(self.options)?),
        }
    }

    /// As [`with`](Self::with), for work that reads too little to be worth loading or verifying for.
    pub(super) fn peek<T>(&self, work: impl FnOnce(&Segment) -> Result<T>) -> Result<T> {
        match self.held.get() {
            Some(segment) => work(segment),
            None => work(&self.reopen(OpenOptions::default())?),
        }
    }

    /// The segment, which stays mapped from now on if it was not held.
    pub(super) fn hold(&self) -> Result<&Segment> {
        if let Some(segment) = self.held.get() {
            return Ok(segment);
        }
        let segment = self.reopen(OpenOptions { residence: Residence::Mapped, ..self.options })?;
        Ok(self.held.get_or_init(|| segment))
    }

    /// Changes the segment, if it is held.
    pub(super) fn change<T>(&mut self, change: impl FnOnce(&mut Segment) -> T) -> Option<T> {
        let segment = self.held.get_mut()?;
        let outcome = change(segment);
        self.header = segment.header.clone();
        Some(outcome)
    }
}
