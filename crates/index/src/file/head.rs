//! What a container starts with: a prefix, and a checksummed header that lists its arrays.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use rangeann_core::{Error, Result};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// Magic number, version, header length and header checksum.
const PREFIX: usize = 24;
pub(super) const VERSION_AT: u64 = 8;
const MAX_HEADER: usize = 64 << 20;
pub(super) const ALIGNMENT: usize = 4096;

/// The bytes at the end of a header's padding that are kept for the root of a file.
pub(super) const ROOT_BYTES: usize = 24;

/// A kind of file.
pub(crate) struct Kind {
    pub(crate) magic: &'static [u8; 8],
    pub(crate) name: &'static str,
    /// The version to write, or the newest that can be read.
    pub(crate) version: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Section {
    /// From the end of the padded header.
    pub(super) offset: u64,
    pub(super) bytes: u64,
    pub(super) checksum: u64,
}

pub(super) type Sections = BTreeMap<String, Section>;

#[derive(Serialize, Deserialize)]
struct Header<T, S> {
    about: T,
    sections: S,
}

pub(super) fn damaged(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::format(path, format!("the file is damaged: {problem}; copy or build it again"))
}

fn has_room_for_root(header: usize) -> bool {
    (PREFIX + header).next_multiple_of(ALIGNMENT) >= PREFIX + header + ROOT_BYTES
}

/// The prefix and the header, without their padding.
pub(super) fn encode(kind: &Kind, about: impl Serialize, sections: &Sections) -> serde_json::Result<Vec<u8>> {
    let mut header = serde_json::to_vec(&Header { about, sections })?;
    if header.len() + ROOT_BYTES > MAX_HEADER {
        return Err(serde::ser::Error::custom("the names of its columns are too long to store"));
    }
    while !has_room_for_root(header.len()) {
        header.push(b' ');
    }
    let length = (header.len() as u32).to_le_bytes();
    Ok([&kind.magic[..], &kind.version.to_le_bytes(), &length, &xxh3_64(&header).to_le_bytes(), &header]
        .concat())
}

pub(super) struct Head {
    pub(super) version: u32,
    pub(super) sections: Sections,
    json: Vec<u8>,
}

impl Head {
    pub(super) fn read(mut reader: impl Read, path: &Path, kind: &Kind) -> Result<Self> {
        let mut take = |bytes: usize| {
            let mut taken = Vec::new();
            (&mut reader).take(bytes as u64).read_to_end(&mut taken).map_err(Error::io(path)).map(|_| taken)
        };
        let prefix = take(PREFIX)?;
        if !prefix.starts_with(kind.magic) {
            return Err(Error::format(
                path,
                format!("not a rangeann {}; `rangeann build` makes one", kind.name),
            ));
        }
        if prefix.len() < PREFIX {
            return Err(damaged(path, "it ends within its header"));
        }
        let [version, length]: [u32; 2] = bytemuck::pod_read_unaligned(&prefix[8..16]);
        if version > kind.version {
            let problem = format!(
                "format version {version} is newer than this rangeann reads ({}); upgrade rangeann",
                kind.version
            );
            return Err(Error::format(path, problem));
        }
        let json = take(MAX_HEADER.min(length as usize))?;
        if version == 0 || json.len() != length as usize || xxh3_64(&json).to_le_bytes() != prefix[16..] {
            return Err(damaged(path, "its header fails its checksum"));
        }
        let Header::<IgnoredAny, Sections> { sections, .. } =
            serde_json::from_slice(&json).map_err(|error| damaged(path, error))?;
        if sections.values().any(|section| section.offset % ALIGNMENT as u64 != 0) {
            return Err(damaged(path, "its arrays are out of place"));
        }
        Ok(Self { version, sections, json })
    }

    pub(super) fn about<T: DeserializeOwned>(&self, path: &Path) -> Result<T> {
        let header = serde_json::from_slice::<Header<T, IgnoredAny>>(&self.json);
        header.map(|header| header.about).map_err(|error| damaged(path, error))
    }

    /// Where the arrays start.
    pub(super) fn start(&self) -> usize {
        (PREFIX + self.json.len()).next_multiple_of(ALIGNMENT)
    }

    /// The bytes of the whole container.
    pub(super) fn length(&self) -> u128 {
        let end = |section: &Section| {
            (u128::from(section.offset) + u128::from(section.bytes)).next_multiple_of(ALIGNMENT as u128)
        };
        self.start() as u128 + self.sections.values().map(end).max().unwrap_or(0)
    }

    /// Nothing, for the few older files whose header fills its last page.
    pub(super) fn root_at(&self) -> Option<u64> {
        has_room_for_root(self.json.len()).then(|| (self.start() - ROOT_BYTES) as u64)
    }
}
