//! Writes containers.

use std::io::Write;
use std::path::Path;

use rangeann_core::files::AtomicFile;
use rangeann_core::{Error, Result};
use serde::Serialize;

use super::container::checksum;
use super::head::{self, ALIGNMENT, Kind, Section, Sections};

/// Puts containers one after another.
pub(crate) struct Writer<'a> {
    out: &'a mut dyn Write,
    path: &'a Path,
    /// Where the next one starts.
    pub(super) end: u64,
    /// Where the header of the first one ends, with its padding.
    pub(super) first_head: Option<u64>,
}

impl<'a> Writer<'a> {
    /// `out` stands at byte `end` of the file at `path`.
    pub(super) fn new(out: &'a mut dyn Write, path: &'a Path, end: u64) -> Self {
        Self { out, path, end, first_head: None }
    }

    /// Gives the place of the container in the file.
    pub(crate) fn put(
        &mut self,
        kind: &Kind,
        about: impl Serialize,
        arrays: &[(&str, &[u8])],
    ) -> Result<u64> {
        let (mut sections, mut offset, place) = (Sections::new(), 0, self.end);
        for &(name, bytes) in arrays {
            let section = Section { offset, bytes: bytes.len() as u64, checksum: checksum(bytes) };
            sections.insert(name.to_owned(), section);
            offset += section.bytes.next_multiple_of(ALIGNMENT as u64);
        }
        let head = head::encode(kind, about, &sections).map_err(|error| Error::format(self.path, error))?;
        self.first_head.get_or_insert(place + head.len().next_multiple_of(ALIGNMENT) as u64);
        for bytes in [&head[..]].into_iter().chain(arrays.iter().map(|&(_, bytes)| bytes)) {
            let padding = &[0; ALIGNMENT][..bytes.len().next_multiple_of(ALIGNMENT) - bytes.len()];
            self.out
                .write_all(bytes)
                .and_then(|()| self.out.write_all(padding))
                .map_err(Error::io(self.path))?;
            self.end += (bytes.len() + padding.len()) as u64;
        }
        Ok(place)
    }
}

/// Writes one container, which takes the name `path` once it is committed.
pub(crate) fn draft(
    path: &Path,
    kind: &Kind,
    about: impl Serialize,
    arrays: &[(&str, &[u8])],
) -> Result<AtomicFile> {
    let mut file = AtomicFile::create(path)?;
    Writer::new(&mut file, path, 0).put(kind, about, arrays)?;
    Ok(file)
}
