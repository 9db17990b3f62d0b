//! A file of one container, or of several with a root that names the last.
//!
//! Containers are only ever appended, and one small write of the root commits them. So a reader keeps the state
//! that it opened, and a writer that is cut short leaves the state before it.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, Result, machine};
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use super::buffer::{BufferMut, Map, map_start};
use super::container::{Container, read_at};
use super::draft::Writer;
use super::head::{ALIGNMENT, Head, Kind, ROOT_BYTES, VERSION_AT, damaged};
use super::origin::Origin;

/// From this version on, a file has a root.
const WITH_ROOT: u32 = 4;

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

#[derive(Clone, Copy, PartialEq, Eq)]
struct Root {
    /// The place of the last container.
    last: u64,
    /// What lies past this was never committed.
    end: u64,
}

impl Root {
    fn bytes(self) -> [u8; ROOT_BYTES] {
        bytemuck::cast([self.last, self.end, xxh3_64(bytemuck::bytes_of(&[self.last, self.end]))])
    }

    /// That of the state which `file` is in, with its first header.
    fn read(mut file: &File, path: &Path, kind: &Kind) -> Result<(Self, Head)> {
        file.rewind().map_err(Error::io(path))?;
        let (head, mut bytes) = (Head::read(file, path, kind)?, [0; ROOT_BYTES]);
        let mut root = Self { last: 0, end: head.length().try_into().unwrap_or(u64::MAX) };
        if head.version >= WITH_ROOT {
            let is_read = head.root_at().is_some_and(|at| read_at(file, at, &mut bytes).is_ok());
            [root.last, root.end, _] = bytemuck::cast(bytes);
            if !is_read || root.bytes() != bytes {
                return Err(damaged(path, "its root fails its checksum"));
            }
        }
        let length = file.metadata().map_err(Error::io(path))?.len();
        if length < root.end || (length > root.end && head.version < WITH_ROOT) {
            return Err(damaged(path, format!("it has {length} bytes where its header says {}", root.end)));
        }
        Ok((root, head))
    }
}

fn write_at(mut file: impl Write + Seek, at: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(at)).and_then(|_| file.write_all(bytes))
}

/// An open file whose first header and length have been checked.
pub(crate) struct Volume {
    pub(crate) origin: Origin,
    map: Arc<Map>,
    root: Root,
    root_at: Option<u64>,
}

impl Volume {
    pub(crate) fn open(path: &Path, kind: &Kind, residence: Residence) -> Result<Self> {
        let (file, _) = files::open(path)?;
        // A writer may have changed the root, or the length, while they were being read.
        let read = || Root::read(&file, path, kind);
        let (root, head) = read().or_else(|_| read()).or_else(|_| read())?;
        let map = match residence {
            Residence::Loaded => load(&file, path, root.end as usize)?,
            Residence::LoadedIfRoom if machine::fits_in_memory(2 * root.end) => {
                load(&file, path, root.end as usize)?
            }
            _ => map_start(&file, root.end as usize).map_err(Error::io(path))?,
        };
        Ok(Self { origin: Origin::new(path, &file, head.version)?, map, root, root_at: head.root_at() })
    }

    /// The place of the last container, if there are several.
    pub(crate) fn last(&self) -> Option<u64> {
        Some(self.root.last).filter(|&last| last > 0)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.root.end
    }

    pub(crate) fn damaged(&self, problem: &str) -> Error {
        damaged(&self.origin.name, problem)
    }

    pub(crate) fn container<T: DeserializeOwned>(&self, place: u64, kind: &Kind) -> Result<(Container, T)> {
        let rest = self.map.get(place as usize..).filter(|_| place.is_multiple_of(ALIGNMENT as u64));
        let out_of_place = || self.damaged("its parts are out of place");
        let rest = rest.filter(|rest| rest.starts_with(kind.magic)).ok_or_else(out_of_place)?;
        let head = Head::read(rest, &self.origin.name, kind)?;
        if head.length() > rest.len() as u128 {
            return Err(out_of_place());
        }
        let about = head.about(&self.origin.name)?;
        Ok((Container::new(self.origin.clone(), Arc::clone(&self.map), place, head), about))
    }

    /// Writes a file of the containers that `fill` puts, which gives the place of the last.
    pub(crate) fn draft(
        path: &Path,
        fill: impl FnOnce(&mut Writer<'_>) -> Result<u64>,
    ) -> Result<AtomicFile> {
        let mut file = AtomicFile::create(path)?;
        let mut writer = Writer::new(&mut file, path, 0);
        let root = Root { last: fill(&mut writer)?, end: writer.end };
        let root_at = writer.first_head.map_or(0, |end| end - ROOT_BYTES as u64);
        write_at(&mut file, root_at, &root.bytes()).map_err(Error::io(path))?;
        Ok(file)
    }

    pub(crate) fn can_append(&self) -> bool {
        self.root_at.is_some() && self.origin.can_change_in_place()
    }

    /// Appends containers, of which `fill` gives the place of the last. The caller holds the file's lock.
    pub(crate) fn append(
        &self,
        kind: &Kind,
        fill: impl FnOnce(&mut Writer<'_>) -> Result<u64>,
    ) -> Result<()> {
        let (path, failed) = (&self.origin.name, Error::io(&self.origin.name));
        let root_at = self.root_at.ok_or_else(|| self.damaged("it has no room for a root"))?;
        let file = &self.origin.open_to_write()?;
        let commit = |at: u64, bytes: &[u8]| write_at(file, at, bytes).and_then(|()| file.sync_data());
        let write = || {
            if self.origin.version < kind.version {
                commit(root_at, &self.root.bytes()).map_err(&failed)?;
                commit(VERSION_AT, &kind.version.to_le_bytes()).map_err(&failed)?;
            }
            let mut out = BufWriter::with_capacity(1 << 20, file);
            file.set_len(self.root.end).and_then(|()| out.seek(SeekFrom::End(0))).map_err(&failed)?;
            let mut writer = Writer::new(&mut out, path, self.root.end);
            let root = Root { last: fill(&mut writer)?, end: writer.end };
            out.flush().and_then(|()| file.sync_data()).map_err(&failed)?;
            Ok(root)
        };
        // The state is the old one whether or not the space can be freed.
        let root = write().inspect_err(|_| drop(file.set_len(self.root.end)))?;
        // Some network file systems keep a lock within one machine.
        if Root::read(file, path, kind)?.0 != self.root {
            return Err(Error::format(path, "another program has changed it meanwhile; try again"));
        }
        commit(root_at, &root.bytes()).map_err(failed)
    }
}

fn load(file: &File, path: &Path, length: usize) -> Result<Arc<Map>> {
    let mut buffer = BufferMut::<u8>::zeroed(length)?;
    read_at(file, 0, buffer.as_mut()).map_err(Error::io(path))?;
    Ok(buffer.freeze().into_map())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file::container::checksum;
    use crate::file::head::{Section, Sections, encode};

    #[test]
    fn edges_past_32_bits_are_read_from_the_right_place() {
        let (kind, nodes) = (Kind { magic: b"SPARSE00", name: "graph", version: 1 }, (1 << 26) + 16);
        let (bytes, page) = (nodes as u64 * 64 * 4, ALIGNMENT as u64);
        let sections = Sections::from([
            ("edges".to_owned(), Section { offset: 0, bytes, checksum: 0 }),
            ("after".to_owned(), Section { offset: bytes, bytes: 4, checksum: checksum(&[7, 0, 0, 0]) }),
        ]);
        let (file, last_row) = (tempfile::NamedTempFile::new().unwrap(), Vec::from_iter(1..=64u32));
        let put = |bytes: &[u8], at| write_at(file.as_file(), at, bytes).unwrap();
        file.as_file().set_len(bytes + 2 * page).unwrap();
        put(&encode(&kind, (), &sections).unwrap(), 0);
        put(bytemuck::cast_slice(&last_row), page + bytes - 256);
        put(&[7], page + bytes);

        let volume = Volume::open(file.path(), &kind, Residence::Mapped).unwrap();
        let (container, ()) = volume.container(0, &kind).unwrap();
        let (edges, mut after) = (container.array::<u32>("edges", nodes * 64).unwrap(), [0u32]);
        container.read_into("after", &mut after).unwrap();
        assert_eq!(edges[(nodes - 1) * 64..], last_row);
        assert_eq!(after, [7]);
    }

    #[test]
    fn a_header_of_any_length_leaves_room_for_a_root() {
        let (kind, dir) =
            (Kind { magic: b"ANYTHING", name: "file", version: WITH_ROOT }, tempfile::tempdir().unwrap());
        let path = dir.path().join("file");
        for length in (4010..4060).step_by(7) {
            let (first, about) = (Kind { version: 1, ..kind }, "x".repeat(length));
            crate::file::draft(&path, &first, &about, &[]).unwrap().commit().unwrap();
            let open = || Volume::open(&path, &kind, Residence::Mapped).unwrap();
            open().append(&kind, |writer| writer.put(&first, length, &[])).unwrap();
            let volume = open();
            assert_eq!(volume.container::<String>(0, &kind).unwrap().1, about);
            assert_eq!(volume.container::<usize>(volume.last().unwrap(), &kind).unwrap().1, length);
        }
    }
}
