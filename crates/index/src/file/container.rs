//! The file format of indexes and checkpoints: a checksummed header, then named arrays.
//!
//! `docs/formats.md` has the layout. Readers ignore arrays and header keys that they do not know, so
//! the version changes only when an old reader would misread a file or take it for damaged.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::Mmap;
use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, Result, machine};
use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::buffer::{Buffer, BufferMut, map_file};
use super::origin::Origin;

/// Magic number, version, header length and header checksum.
const PREFIX: usize = 24;
const MAX_HEADER: usize = 1 << 20;
const ALIGNMENT: u64 = 4096;
const CHECKSUM_BLOCK: usize = 1 << 20;

const _: () = assert!(cfg!(target_endian = "little"), "arrays are mapped as they are stored");

/// A kind of file.
pub(crate) struct Kind {
    pub(crate) magic: &'static [u8; 8],
    pub(crate) name: &'static str,
    /// The version to write, or the newest that can be read.
    pub(crate) version: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Section {
    /// From the end of the padded header.
    offset: u64,
    bytes: u64,
    checksum: u64,
}

#[derive(Serialize, Deserialize)]
struct Header<T> {
    about: T,
    sections: BTreeMap<String, Section>,
}

/// The hash of the hashes of each megabyte, which threads can share.
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    let blocks: Vec<u64> = bytes.par_chunks(CHECKSUM_BLOCK).map(xxh3_64).collect();
    xxh3_64(bytemuck::cast_slice(&blocks))
}

/// The prefix and the header.
fn head(kind: &Kind, header: &Header<impl Serialize>) -> serde_json::Result<Vec<u8>> {
    let header = serde_json::to_vec(header)?;
    let length = (header.len() as u32).to_le_bytes();
    Ok([&kind.magic[..], &kind.version.to_le_bytes(), &length, &xxh3_64(&header).to_le_bytes(), &header]
        .concat())
}

/// Writes a container that takes the name `path` once it is committed.
pub(crate) fn draft(
    path: &Path,
    kind: &Kind,
    about: impl Serialize,
    arrays: &[(&str, &[u8])],
) -> Result<AtomicFile> {
    let (mut sections, mut offset) = (BTreeMap::new(), 0);
    for &(name, bytes) in arrays {
        let section = Section { offset, bytes: bytes.len() as u64, checksum: checksum(bytes) };
        sections.insert(name.to_owned(), section);
        offset += section.bytes.next_multiple_of(ALIGNMENT);
    }
    let head = head(kind, &Header { about, sections }).map_err(|error| Error::format(path, error))?;
    let mut file = AtomicFile::create(path)?;
    for bytes in [&head[..]].into_iter().chain(arrays.iter().map(|&(_, bytes)| bytes)) {
        let padding = vec![0; bytes.len().next_multiple_of(ALIGNMENT as usize) - bytes.len()];
        file.write_all(bytes).and_then(|()| file.write_all(&padding)).map_err(Error::io(path))?;
    }
    Ok(file)
}

/// An open file whose header and length have been checked.
pub(crate) struct Container {
    pub(crate) origin: Origin,
    pub(crate) version: u32,
    map: Arc<Mmap>,
    start: usize,
    sections: BTreeMap<String, Section>,
}

/// Where the bytes of an opened file live.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Residence {
    /// In the file, which is mapped. Opening is quick at any size.
    #[default]
    Mapped,
    /// In memory, on huge pages, where searches are faster.
    Loaded,
    /// Loaded if the memory that is free would hold the file twice, and otherwise mapped.
    LoadedIfRoom,
}

impl Container {
    pub(crate) fn open<T: DeserializeOwned>(
        path: &Path,
        kind: &Kind,
        residence: Residence,
    ) -> Result<(Self, T)> {
        let (mut file, length) = files::open(path)?;
        let mut prefix = Vec::new();
        (&mut file).take(PREFIX as u64).read_to_end(&mut prefix).map_err(Error::io(path))?;
        if !prefix.starts_with(kind.magic) {
            return Err(Error::format(
                path,
                format!("not a rangeann {}; `rangeann build` makes one", kind.name),
            ));
        }
        if prefix.len() < PREFIX {
            return Err(damaged(path, "it ends within its header"));
        }
        let [version, header_length]: [u32; 2] = bytemuck::pod_read_unaligned(&prefix[8..16]);
        if version > kind.version {
            let problem = format!(
                "format version {version} is newer than this rangeann reads ({}); upgrade rangeann",
                kind.version
            );
            return Err(Error::format(path, problem));
        }
        let mut header = Vec::new();
        (&mut file)
            .take(header_length.min(MAX_HEADER as u32).into())
            .read_to_end(&mut header)
            .map_err(Error::io(path))?;
        if version == 0
            || header.len() != header_length as usize
            || xxh3_64(&header).to_le_bytes() != prefix[16..]
        {
            return Err(damaged(path, "its header fails its checksum"));
        }
        let Header { about, sections } =
            serde_json::from_slice(&header).map_err(|error| damaged(path, error))?;
        let start = (PREFIX + header.len()).next_multiple_of(ALIGNMENT as usize);
        let end = |section: &Section| {
            (u128::from(section.offset) + u128::from(section.bytes)).next_multiple_of(ALIGNMENT.into())
        };
        let expected = start as u128 + sections.values().map(end).max().unwrap_or(0);
        if expected != length.into() || sections.values().any(|section| section.offset % ALIGNMENT != 0) {
            return Err(damaged(path, format!("it has {length} bytes where its header says {expected}")));
        }
        let map = match residence {
            Residence::Loaded => load(&file, path, length as usize)?,
            Residence::LoadedIfRoom if machine::fits_in_memory(2 * length) => {
                load(&file, path, length as usize)?
            }
            _ => map_file(&file).map_err(Error::io(path))?,
        };
        Ok((Self { origin: Origin::new(path, &file)?, version, map, start, sections }, about))
    }

    pub(crate) fn damaged(&self, problem: impl std::fmt::Display) -> Error {
        damaged(&self.origin.name, problem)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.sections.contains_key(name)
    }

    fn section<T>(&self, name: &str, len: usize) -> Result<&Section> {
        let section =
            self.sections.get(name).filter(|s| u128::from(s.bytes) == len as u128 * size_of::<T>() as u128);
        section.ok_or_else(|| self.damaged(format!("its {name} are missing or of the wrong size")))
    }

    /// The array called `name`, which must have `len` elements.
    pub(crate) fn array<T: Pod>(&self, name: &str, len: usize) -> Result<Buffer<T>> {
        let section = self.section::<T>(name, len)?;
        let start = self.start + section.offset as usize;
        Ok(Buffer::view(&self.map, start..start + section.bytes as usize))
    }

    /// Copies and verifies an array without mapping it, which would hold it in memory twice.
    pub(crate) fn read_into<T: Pod>(&self, name: &str, out: &mut [T]) -> Result<()> {
        let section = self.section::<T>(name, out.len())?;
        let bytes = bytemuck::cast_slice_mut(out);
        let (path, start) = (&self.origin.path, self.start as u64 + section.offset);
        read_at(&files::open(path)?.0, start, bytes).map_err(Error::io(path))?;
        self.compare(name, section, bytes)
    }

    fn compare(&self, name: &str, section: &Section, bytes: &[u8]) -> Result<()> {
        let sound = checksum(bytes) == section.checksum;
        if sound { Ok(()) } else { Err(self.damaged(format!("its {name} fail their checksum"))) }
    }

    /// Reads every array and compares it with its checksum.
    pub(crate) fn verify(&self) -> Result<()> {
        self.sections.iter().try_for_each(|(name, section)| {
            self.compare(name, section, &self.array::<u8>(name, section.bytes as usize)?)
        })
    }
}

/// All threads read from the one open file, since its name may pass to another at any time.
#[cfg(unix)]
fn read_at(file: &File, offset: u64, out: &mut [u8]) -> io::Result<()> {
    use std::os::unix::fs::FileExt;
    const PART: usize = 32 << 20;
    let parts = out.par_chunks_mut(PART).enumerate();
    parts.try_for_each(|(part, bytes)| file.read_exact_at(bytes, offset + (part * PART) as u64))
}

#[cfg(not(unix))]
fn read_at(mut file: &File, offset: u64, out: &mut [u8]) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset)).and_then(|_| file.read_exact(out))
}

fn load(file: &File, path: &Path, length: usize) -> Result<Arc<Mmap>> {
    let mut buffer = BufferMut::<u8>::zeroed(length)?;
    read_at(file, 0, buffer.as_mut()).map_err(Error::io(path))?;
    Ok(buffer.freeze()?.into_map())
}

fn damaged(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::format(path, format!("the file is damaged: {problem}; copy or build it again"))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn edges_past_32_bits_are_read_from_the_right_place() {
        let (kind, nodes) = (Kind { magic: b"SPARSE00", name: "graph", version: 1 }, (1 << 26) + 16);
        let bytes = nodes as u64 * 64 * 4;
        let sections = BTreeMap::from([
            ("edges".to_owned(), Section { offset: 0, bytes, checksum: 0 }),
            ("after".to_owned(), Section { offset: bytes, bytes: 4, checksum: checksum(&[7, 0, 0, 0]) }),
        ]);
        let (file, last_row) = (tempfile::NamedTempFile::new().unwrap(), Vec::from_iter(1..=64u32));
        let put = |bytes: &[u8], at| file.as_file().write_all_at(bytes, at).unwrap();
        file.as_file().set_len(bytes + 2 * ALIGNMENT).unwrap();
        put(&head(&kind, &Header { about: (), sections }).unwrap(), 0);
        put(bytemuck::cast_slice(&last_row), ALIGNMENT + bytes - 256);
        put(&[7], ALIGNMENT + bytes);

        let (container, ()) = Container::open(file.path(), &kind, Residence::Mapped).unwrap();
        let (edges, mut after) = (container.array::<u32>("edges", nodes * 64).unwrap(), [0u32]);
        container.read_into("after", &mut after).unwrap();
        assert_eq!(edges[(nodes - 1) * 64..], last_row);
        assert_eq!(after, [7]);
    }
}
