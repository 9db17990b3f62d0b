//! A trained segment of an index with its deltas. A shard may be opened each time that it is needed.

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use rangeann_core::{Error, Result};

use crate::file::{Origin, Residence};
use crate::ivf::Family;
use crate::search::SearchOptions;
use crate::segment::{Header, Segment};
use crate::store::{IdSet, Scope};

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
    identity: String,
    pub(super) is_calibrated: bool,
    /// In the order of their ids.
    pub(super) deltas: Vec<Segment>,
    /// The rows that have not been removed, of the trained segment and then of each delta.
    pub(super) live: Vec<usize>,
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
            live: vec![header.shape.rows],
            header,
            identity,
            is_calibrated,
            deltas: Vec::new(),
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

    /// The trained segment, if it is held, and then the deltas.
    pub(super) fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.held.get().into_iter().chain(&self.deltas)
    }

    pub(super) fn headers(&self) -> impl Iterator<Item = &Header> {
        std::iter::once(&self.header).chain(self.deltas.iter().map(|delta| &delta.header))
    }

    /// Gives the trained segment and each delta to `work`, as [`peek`](Self::peek) does.
    pub(super) fn peek_each(&self, mut work: impl FnMut(&Segment) -> Result<()>) -> Result<()> {
        self.peek(&mut work).and_then(|()| self.deltas.iter().try_for_each(work))
    }

    /// What a calibration must have been made for.
    pub(super) fn identity(&self) -> String {
        match self.deltas.last() {
            Some(last) => format!("{} and rows up to {}", self.identity, last.header.span().end),
            None => self.identity.clone(),
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.live.iter().sum()
    }

    pub(super) fn recount(&mut self, removed: &IdSet) {
        let live = |span: Range<usize>| span.len() - removed.count_among(span);
        self.live = self.headers().map(Header::span).map(live).collect();
    }

    /// What a search with `options` may return of the `trained` segment and the deltas.
    pub(super) fn family<'a>(
        &'a self,
        trained: &'a Segment,
        removed: &IdSet,
        options: &SearchOptions,
    ) -> Family<'a> {
        let has_removed = self.headers().zip(&self.live).any(|(header, &live)| live < header.shape.rows);
        let removed = if has_removed || options.allow.is_some() { removed.clone() } else { IdSet::default() };
        let scope = Scope::new(removed, options.allow.clone(), options.inner_radius);
        let rows = match options.allow {
            Some(_) => self.headers().map(|header| scope.count_among(header.span())).collect(),
            None => self.live.clone(),
        };
        Family {
            members: std::iter::once(trained).chain(&self.deltas).map(Segment::ivf).collect(),
            scope,
            rows,
        }
    }

    /// Changes the segment, if it is held.
    pub(super) fn change<T>(&mut self, change: impl FnOnce(&mut Segment) -> T) -> Option<T> {
        let segment = self.held.get_mut()?;
        let outcome = change(segment);
        self.header = segment.header.clone();
        Some(outcome)
    }
}
