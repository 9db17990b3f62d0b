//! The locks that let one process at a time change a file, or build its graph.
//!
//! A lock is held on a hidden file beside the index, and never on the index itself. On SMB a lock is mandatory, and would
//! block every reader and the holder's own writes. The holder deletes that file, and one that a killed process has left
//! is taken over by the next.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, thread};

use rangeann_core::temporary::Listed;
use rangeann_core::{Error, Progress, Result};

use super::origin::inode;

/// How often one who waits for another's work looks for its end, or for cancellation.
pub(crate) const WAIT: Duration = Duration::from_millis(20);

/// What a lock keeps others from doing. A graph takes long to build, and no change should wait for it.
#[derive(Clone, Copy)]
pub(crate) enum Turn {
    Write,
    BuildGraph,
}

pub(crate) struct Lock {
    file: File,
    listed: Option<Listed>,
}

/// The file whose lock stands for a `turn` at the file that `path` leads to.
fn place(path: &Path, turn: Turn) -> io::Result<PathBuf> {
    let (path, mut name) = (fs::canonicalize(path)?, OsString::from("."));
    name.push(path.file_name().unwrap_or_default());
    name.push(if let Turn::Write = turn { ".lock" } else { ".graph.lock" });
    Ok(path.with_file_name(name))
}

impl Lock {
    /// Nothing, if another holds it.
    fn take(place: &Path) -> io::Result<Option<Self>> {
        // NFS locks only a file that is open for writing. Elsewhere another user's file can be locked as it is.
        let opened = File::options().read(true).append(true).create(true).open(place);
        let file = opened.or_else(|error| File::open(place).map_err(|_| error))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            // The file stays, since a process on another machine may have been able to lock it.
            Err(TryLockError::Error(error)) => return Err(error),
        }
        // The last holder may have deleted it meanwhile.
        let held = inode(&file.metadata()?);
        if !fs::metadata(place).is_ok_and(|named| inode(&named) == held) {
            return Ok(None);
        }
        Listed::create(|| Ok((file, place.to_owned())))
            .map(|(file, listed)| Some(Self { file, listed: Some(listed) }))
    }

    /// `progress` is given the `note` if there is a wait. It fails if the file system cannot lock.
    pub(crate) fn wait_for(path: &Path, turn: Turn, note: &str, progress: &dyn Progress) -> Result<Self> {
        let (place, mut note) = (place(path, turn).map_err(Error::io(path))?, Some(note));
        loop {
            if let Some(lock) = Self::take(&place).map_err(Error::lock(path))? {
                return Ok(lock);
            }
            note.take().into_iter().for_each(|note| progress.note(note));
            progress.step(0).map(|()| thread::sleep(WAIT))?;
        }
    }

    pub(crate) fn to_write(path: &Path, progress: &dyn Progress) -> Result<Self> {
        let note = format!("note: waiting for another program, which is writing {}", path.display());
        Self::wait_for(path, Turn::Write, &note, progress)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // It leaves the list first, or a signal could delete the next holder's file.
        if let Some(place) = self.listed.take().map(|listed| listed.path().to_owned()) {
            let _ = fs::remove_file(place);
        }
        // Closing the file would leave the lock with any child that was forked meanwhile.
        let _ = self.file.unlock();
    }
}
