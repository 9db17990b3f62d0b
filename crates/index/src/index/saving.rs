//! Writes an index to its file: whole, or only what the file lacks. One process at a time does, under its lock.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::PoisonError;

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, Metric, Progress, Result, current_progress, ensure};

use super::Index;
use super::manifest::Stored;
use crate::file::{Lock, Volume, checksum};
use crate::segment::Segment;
use crate::segment::stored::KIND;

/// A file is written anew once what it no longer needs is more than this share of what it does.
const MOST_WASTE: f64 = 0.5;

/// The one name of the file that `path` leads to.
fn canonical(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

impl Index {
    /// Writes the index, vectors included, to one file. An interrupted save leaves an older file as it was.
    ///
    /// A file that this index was opened from, or saved to before, is given only what it lacks. If another writer has
    /// added or removed rows there meanwhile, saving over them is refused. [`update`](Self::update) waits instead.
    ///
    /// Any other file is replaced only if it is an index as a build left it. A file of vectors, or an index that has
    /// changed since, gives [`Error::Overwrite`].
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.check_one_file("saved as one file")?;
        let lock = || current_progress(|progress| Lock::to_write(path, progress));
        let _lock = Self::is_index_file(path).then(lock).transpose()?;
        self.write(path)
    }

    /// Writes the index in the place of whatever file is at `path`, where [`save`](Self::save) would refuse.
    pub fn overwrite(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.check_one_file("saved as one file")?;
        // The old file is given up whole, so no other writer's change to it can do harm.
        self.draft(path)?.commit().map(|()| self.note_written(path))
    }

    /// Finds out before a build whether [`save`](Self::save) would refuse to put an index of so many `rows` at `path`.
    #[doc(hidden)]
    pub fn check_replaceable(path: impl AsRef<Path>, rows: usize) -> Result<()> {
        let path = path.as_ref();
        if !path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) {
            return Ok(());
        }
        let what = match Stored::at(path) {
            // Before version 5 an index that was trained again after an add shows no sign of that.
            Ok((Stored { index, .. }, volume))
                if index.is_as_built() && volume.origin.version < 5 && index.len() > rows =>
            {
                "this index has more rows, which an earlier release may have added"
            }
            Ok((Stored { index, .. }, _)) if index.is_as_built() => return Ok(()),
            Ok(_) => "rows have been added to this index or removed from it",
            Err(_) if Self::is_index_file(path) => "this index cannot be read, may hold added rows",
            Err(_) => "this file is not an index",
        };
        Err(Error::Overwrite { path: path.to_owned(), what: what.into() })
    }

    /// Whether a build can give it again.
    fn is_as_built(&self) -> bool {
        self.removed.is_empty()
            && self.headers().count() <= 1
            && self.headers().all(|header| !header.is_merged)
    }

    /// Opens the index at `path`, lets `change` add and remove rows, and saves it. Other writers wait until then, and
    /// readers see the state before or after. Nothing is saved if `change` fails, and it must not save there itself.
    pub fn update<T>(
        path: impl AsRef<Path>,
        progress: &dyn Progress,
        change: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let path = path.as_ref();
        let lock = Self::is_index_file(path).then(|| Lock::to_write(path, progress)).transpose()?;
        let mut index = Self::open(path)?;
        index.check_changeable()?;
        ensure!(path.is_file(), "{} is a directory; name the index file in it", path.display());
        ensure!(lock.is_some(), "{} was still being written; try again", path.display());
        index.origins.iter().try_for_each(|origin| origin.open_to_write().map(drop))?;
        index.is_locked = true;
        let outcome = change(&mut index)?;
        if index.is_changed || index.is_compacted {
            index.write(path)?;
        }
        Ok(outcome)
    }

    /// Writes an [`empty`](Self::empty) index to `path`, unless there is a file already.
    #[doc(hidden)]
    pub fn create(path: impl AsRef<Path>, dim: usize, metric: Metric) -> Result<()> {
        let path = path.as_ref();
        if path.exists() { Ok(()) } else { Self::empty(dim, metric)?.draft(path)?.commit_if_new() }
    }

    /// Differs once rows have been added or removed, or the index has been built again from others.
    fn state(&self) -> u64 {
        let segments = Vec::from_iter(self.headers().map(|header| (header.data_checksum, header.span())));
        let removed = checksum(bytemuck::cast_slice(self.removed.words()));
        checksum(format!("{} {} {removed} {segments:?}", self.metric(), self.about.next_id).as_bytes())
    }

    pub(super) fn note_seen(&self, path: &Path) {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner).insert(canonical(path), self.state());
    }

    fn seen_at(&self, path: &Path) -> Option<u64> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner).get(&canonical(path)).copied()
    }

    /// The caller holds the lock, if an index is there.
    pub(super) fn write(&self, path: &Path) -> Result<()> {
        let seen = self.seen_at(path);
        match seen.and_then(|_| Stored::at(path).ok()) {
            Some((stored, volume)) if Some(stored.index.state()) == seen => {
                if self.is_worth_appending(&stored, &volume) {
                    volume.append(&KIND, |writer| self.put(writer, Some(&stored)))?;
                } else {
                    self.draft(path)?.commit_if(|| volume.origin.check_unchanged())?;
                }
            }
            Some((_, volume)) if self.is_changed || volume.last().is_some() => {
                let problem = "another writer has changed it since it was opened, and saving would undo that; open it \
                    again and repeat the change, or save under another name";
                return Err(Error::format(path, problem));
            }
            _ => {
                Self::check_replaceable(path, self.len())?;
                self.draft(path)?.commit_if(|| Self::check_replaceable(path, self.len()))?;
            }
        }
        self.note_written(path);
        Ok(())
    }

    fn note_written(&self, path: &Path) {
        // A rename may be lost with the power until its directory is on the disk. Not every system can ask for that.
        let _ = File::open(files::parent(&canonical(path))).and_then(|directory| directory.sync_all());
        self.note_seen(path);
    }

    fn is_worth_appending(&self, stored: &Stored, volume: &Volume) -> bool {
        let kept: u64 = stored.shared_with(self).map(|(segment, _)| segment.stored_bytes()).sum();
        let waste = volume.bytes().saturating_sub(kept) as f64;
        let is_first_since_compacting = self.is_compacted && stored.index.state() == self.state();
        kept > 0
            && waste <= MOST_WASTE * self.segments().map(Segment::bytes).sum::<u64>() as f64
            && !(self.is_one_segment() || is_first_since_compacting)
            && volume.can_append()
    }

    fn draft(&self, path: &Path) -> Result<AtomicFile> {
        match self.is_one_segment() {
            true => self.slots[0].with(|segment| segment.draft(path)),
            // The first container is empty, and only has the root.
            false => {
                Volume::draft(path, |writer| writer.put(&KIND, (), &[]).and_then(|_| self.put(writer, None)))
            }
        }
    }
}
