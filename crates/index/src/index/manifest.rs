//! The last container of a file that holds several. It says which of the others make up the index.

use std::path::Path;

use bytemuck::cast_slice;
use rangeann_core::{MAX_DIM, MAX_ROWS, Result};
use serde::{Deserialize, Serialize};

use super::Index;
use super::about::About;
use super::slot::Slot;
use crate::file::{Residence, Volume, Writer};
use crate::segment::Segment;
use crate::segment::stored::KIND;
use crate::store::{IdSet, Shape};

const REMOVED: &str = "removed ids";

/// The places of a segment, and of its graph if that came later.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Entry {
    at: u64,
    graph: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    #[serde(flatten)]
    about: About,
    segments: Vec<Entry>,
    /// The place of the mask of removed ids, if there are any.
    removed: Option<u64>,
}

/// The index that a file holds now, and where its parts lie.
pub(super) struct Stored {
    pub(super) index: Index,
    entries: Vec<Entry>,
    removed: Option<u64>,
}

/// Tells apart the segments of an index and of the states that it came from.
pub(super) fn key(segment: &Segment) -> impl PartialEq {
    (
        segment.identity(),
        segment.header.span(),
        Shape { grid: None, ..segment.header.shape },
        segment.header.is_delta,
        segment.labels.as_ref().map(|labels| labels.checksum),
    )
}

impl Stored {
    pub(super) fn at(path: &Path) -> Result<(Self, Volume)> {
        let volume = Volume::open(path, &KIND, Residence::Mapped)?;
        Ok((Self::read(&volume)?, volume))
    }

    pub(super) fn read(volume: &Volume) -> Result<Self> {
        let Some(last) = volume.last() else {
            let entries = vec![Entry { at: 0, graph: None }];
            return Ok(Self { index: Index::of(Segment::only(volume)?), entries, removed: None });
        };
        let Manifest { about, segments, removed } = volume.container(last, &KIND)?.1;
        let mask = |place| {
            let (file, words) = volume.container(place, &KIND)?;
            file.verify()
                .and_then(|()| file.array(REMOVED, words))
                .map(|words| IdSet::from_words(words.to_vec()))
        };
        let mut index = Index::new(about, Vec::new(), removed.map(mask).transpose()?.unwrap_or_default());
        let (About { metric, dim, first_id, next_id, .. }, mut end) =
            (index.about.clone(), index.about.first_id);
        let contradiction = || volume.damaged("its parts contradict each other");
        for Entry { at, graph } in &segments {
            let mut segment =
                Segment::read(volume, *at, index.slots.last().and_then(|slot| slot.segments().next()))?;
            graph.iter().try_for_each(|&place| segment.read_graph(volume, place))?;
            let (shape, span) = (segment.header.shape, segment.header.span());
            if (shape.metric, shape.dim) != (metric, dim) || span.start < end || span.end > next_id {
                return Err(contradiction());
            }
            end = span.end;
            index.push(segment);
        }
        index.slots.iter_mut().for_each(|slot| slot.recount(&index.removed));
        let holds_live =
            |slot: &Slot| slot.headers().zip(&slot.live).all(|(header, &live)| live <= header.shape.rows);
        let is_sound = (1..=MAX_DIM).contains(&dim)
            && (first_id..=MAX_ROWS).contains(&next_id)
            && index.removed.count_among(first_id..next_id) == index.removed.len()
            && index.len() + index.removed.len() == next_id - first_id
            && index.slots.iter().all(holds_live)
            && !index.is_sharded();
        if is_sound { Ok(Self { index, entries: segments, removed }) } else { Err(contradiction()) }
    }

    /// Those of the first segments of `index` that the file holds already.
    pub(super) fn shared_with<'a>(&'a self, index: &'a Index) -> impl Iterator<Item = (&'a Segment, Entry)> {
        let pairs = self.index.segments().zip(index.segments());
        pairs
            .take_while(|(stored, own)| key(stored) == key(own))
            .map(|(stored, _)| stored)
            .zip(self.entries.iter().copied())
    }
}

impl Index {
    pub(super) fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.slots.iter().flat_map(Slot::segments)
    }

    /// Writes what `stored` lacks, and then the manifest, whose place it gives.
    pub(super) fn put(&self, writer: &mut Writer<'_>, stored: Option<&Stored>) -> Result<u64> {
        let (mut shared, mut segments) =
            (stored.into_iter().flat_map(|stored| stored.shared_with(self)), Vec::new());
        for segment in self.segments() {
            segments.push(match shared.next() {
                Some((known, entry)) if known.has_graph() => entry,
                Some((_, entry)) => Entry { graph: segment.put_graph(writer)?, ..entry },
                None => Entry { at: segment.put(writer)?, graph: None },
            });
        }
        let words = self.removed.words();
        let removed = match stored.filter(|stored| stored.index.removed == self.removed) {
            Some(stored) => stored.removed,
            None if words.is_empty() => None,
            None => Some(writer.put(&KIND, words.len(), &[(REMOVED, cast_slice(words))])?),
        };
        writer.put(&KIND, Manifest { about: self.about.clone(), segments, removed }, &[])
    }
}
