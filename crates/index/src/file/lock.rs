//! The lock that lets one process at a time change a file.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::thread;
use std::time::Duration;

use rangeann_core::{Progress, Result};

use super::origin::inode;

/// How often one who waits for another's work looks for its end, or for cancellation.
pub(crate) const WAIT: Duration = Duration::from_millis(20);

/// It holds nothing if there is no such file, or if its file system has no locks.
pub(crate) struct Lock(Option<File>);

impl Lock {
    /// Nothing, if another holds it.
    pub(crate) fn take(path: &Path) -> Option<Self> {
        if !path.is_file() {
            return Some(Self(None));
        }
        // NFS locks only a file that is open for writing.
        let lock = Self(File::options().read(true).write(true).open(path).or_else(|_| File::open(path)).ok());
        let Some(file) = &lock.0 else { return Some(lock) };
        let is_taken = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        // The last holder may have put another file in its place.
        let [held, named] = [file.metadata(), fs::metadata(path)].map(|file| file.as_ref().map(inode).ok());
        (!is_taken && held == named).then_some(lock)
    }

    /// `progress` is given the `note` if there is a wait.
    pub(crate) fn wait_for(path: &Path, note: &str, progress: &dyn Progress) -> Result<Self> {
        let mut note = Some(note);
        loop {
            if let Some(lock) = Self::take(path) {
                return Ok(lock);
            }
            note.take().into_iter().for_each(|note| progress.note(note));
            progress.step(0).map(|()| thread::sleep(WAIT))?;
        }
    }
}

impl Drop for Lock {
    /// Closing the file would leave the lock with any child that was forked meanwhile.
    fn drop(&mut self) {
        self.0.iter().for_each(|file| drop(file.unlock()));
    }
}
