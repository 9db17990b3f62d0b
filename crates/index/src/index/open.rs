//! Opens an index from one file, or from all its shards.

use std::fs;
use std::path::{Path, PathBuf};

use rangeann_core::files::extension;
use rangeann_core::{Error, Result, Shard, ensure};

use super::Index;
use super::about::About;
use super::manifest::Stored;
use super::slot::{OpenOptions, Slot};
use crate::file::{Residence, Volume};
use crate::segment::Segment;
use crate::segment::stored::KIND;
use crate::store::IdSet;

impl Index {
    /// Maps an index file, or the shards in a directory. This reads and checks only headers, so it is quick
    /// at any size, and [`verify`](Self::verify) checks the rest. The index stays as it was opened, whatever
    /// rangeann does to the file meanwhile.
    ///
    /// **Another program must not write over the file in place**, as `cp` and `rsync --inplace` do: the system then
    /// kills this process with SIGBUS at its next search. Rename a new file into place instead, or use
    /// [`load`](Self::load) in a program that runs for long.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(&[path], &OpenOptions::default())
    }

    /// Reads a whole index file, or the shards in a directory, into memory and verifies it. Searches are
    /// faster than after [`open`](Self::open), because the memory is on huge pages.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(
            &[path],
            &OpenOptions { residence: Residence::Loaded, verify: true, one_at_a_time: false },
        )
    }

    /// Opens one index file, or all the shards of an index. Each path is a file or a directory of them.
    pub fn open_with(paths: &[impl AsRef<Path>], options: &OpenOptions) -> Result<Self> {
        let mut files =
            paths.iter().map(|path| files_at(path.as_ref())).collect::<Result<Vec<_>>>()?.concat();
        // A pattern such as shards/* also catches the checkpoint of a build that was killed.
        files.retain(|file| paths.len() == 1 || extension(file) != "checkpoint" || Segment::is_file(file));
        ensure!(!files.is_empty(), "no index file was named");
        let index = match &files[..] {
            [file] => {
                let volume = Volume::open(file, &KIND, options.residence)?;
                let index = Self { origins: vec![volume.origin.clone()], ..Stored::read(&volume)?.index };
                index.note_seen(file);
                if options.verify {
                    index.verify().map(|()| Self { is_verified: true, ..index })?
                } else {
                    index
                }
            }
            _ => Self::of_shards(&files, options)?,
        };
        if files.len() == 1 && paths[0].as_ref().is_dir() && index.is_sharded() {
            check_shards(&files, &index.slots)?;
        }
        Ok(index)
    }

    fn of_shards(files: &[PathBuf], options: &OpenOptions) -> Result<Self> {
        let open = |path: &PathBuf| match options.one_at_a_time {
            true => Slot::closed(path, *options),
            false => options.open(path).map(Slot::holding),
        };
        let mut slots: Vec<Slot> = files.iter().map(open).collect::<Result<_>>()?;
        check_shards(files, &slots)?;
        slots.sort_by_key(|slot| shard_of(slot).index());
        let next_id = slots.iter().map(|slot| slot.header.span().end).max().unwrap_or(0);
        let (about, origins) = (
            About { next_id, ..About::of(&slots[0].header) },
            slots.iter().filter_map(|slot| slot.origin.clone()).collect(),
        );
        Ok(Self { origins, ..Self::new(about, slots, IdSet::default()) })
    }

    /// Whether `path` is an index file, going by its first bytes.
    #[doc(hidden)]
    pub fn is_index_file(path: impl AsRef<Path>) -> bool {
        Segment::is_file(path.as_ref())
    }

    /// The files that the index was opened from, in the order of their rows.
    pub fn files(&self) -> Vec<&Path> {
        self.origins.iter().map(|origin| origin.name.as_path()).collect()
    }
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let children = fs::read_dir(path).map_err(Error::io(path))?.flatten().map(|entry| entry.path());
    let mut files = Vec::from_iter(children.filter(|child| Segment::is_file(child)));
    files.sort();
    ensure!(!files.is_empty(), "{}: there is no index in this directory", path.display());
    Ok(files)
}

fn shard_of(slot: &Slot) -> Shard {
    slot.header.shard.as_ref().map_or(Shard::WHOLE, |(shard, _)| *shard)
}

/// Refuses files unless they are each shard of one base, once.
fn check_shards(files: &[PathBuf], slots: &[Slot]) -> Result<()> {
    let base = |Slot { header, .. }: &Slot| {
        (header.shape.metric, header.shape.dim, header.shard.as_ref().map(|(_, whole)| whole.clone()))
    };
    for (file, slot) in files.iter().zip(slots) {
        ensure!(
            base(slot) == base(&slots[0]),
            "{} and {} are not shards of the same base and metric",
            files[0].display(),
            file.display()
        );
    }
    Shard::check_complete(files.iter().map(PathBuf::as_path).zip(slots.iter().map(shard_of)))?;
    // Otherwise a search could return an id twice.
    let mut spans =
        Vec::from_iter(slots.iter().map(|slot| (slot.header.first_id, slot.header.shape.rows)).zip(files));
    spans.sort();
    for (((first, rows), file), ((next, _), other)) in spans.iter().zip(&spans[1..]) {
        ensure!(first + rows <= *next, "{} and {} both hold row {next}", file.display(), other.display());
    }
    Ok(())
}
