//! What indexes and checkpoints are stored in: a checksummed header, then named arrays.
//!
//! `docs/formats.md` has the layout. Readers ignore arrays and header keys that they do not know.

use std::fs::File;
use std::io;
use std::sync::Arc;

use bytemuck::Pod;
use rangeann_core::{Error, Result, files};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::buffer::{Buffer, Map};
use super::head::{Head, Section, Sections, damaged};
use super::origin::Origin;

const CHECKSUM_BLOCK: usize = 1 << 20;

const _: () = assert!(cfg!(target_endian = "little"), "arrays are mapped as they are stored");

/// The hash of the hashes of each megabyte, which threads can share.
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    let blocks: Vec<u64> = bytes.par_chunks(CHECKSUM_BLOCK).map(xxh3_64).collect();
    xxh3_64(bytemuck::cast_slice(&blocks))
}

/// A container in an open file, whose header and length have been checked.
pub(crate) struct Container {
    pub(crate) origin: Origin,
    pub(crate) version: u32,
    pub(crate) bytes: u64,
    map: Arc<Map>,
    start: usize,
    sections: Sections,
}

impl Container {
    pub(super) fn new(origin: Origin, map: Arc<Map>, place: u64, head: Head) -> Self {
        let (bytes, start) = (head.length() as u64, place as usize + head.start());
        Self { origin, version: head.version, bytes, map, start, sections: head.sections }
    }

    pub(crate) fn damaged(&self, problem: impl std::fmt::Display) -> Error {
        damaged(&self.origin.name, problem)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.sections.contains_key(name)
    }

    /// That which the header gives for an array.
    pub(crate) fn checksum_of(&self, name: &str) -> u64 {
        self.sections.get(name).map_or(0, |section| section.checksum)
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
pub(super) fn read_at(file: &File, offset: u64, out: &mut [u8]) -> io::Result<()> {
    use std::os::unix::fs::FileExt;
    const PART: usize = 32 << 20;
    let parts = out.par_chunks_mut(PART).enumerate();
    parts.try_for_each(|(part, bytes)| file.read_exact_at(bytes, offset + (part * PART) as u64))
}

#[cfg(not(unix))]
pub(super) fn read_at(mut file: &File, offset: u64, out: &mut [u8]) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset)).and_then(|_| file.read_exact(out))
}
