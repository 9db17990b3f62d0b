//! The file that a container was read from, and whether it may be replaced.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rangeann_core::files::AtomicFile;
use rangeann_core::{Error, Result};

#[derive(Clone)]
pub(crate) struct Origin {
    /// As the user wrote it.
    pub(crate) name: PathBuf,
    /// The same from the root, since the working directory may change.
    pub(crate) path: PathBuf,
    stamp: Stamp,
}

/// Differs once another file has the name.
type Stamp = (u64, u64, Option<SystemTime>);

fn stamp(file: &Metadata) -> Stamp {
    #[cfg(unix)]
    let inode = std::os::unix::fs::MetadataExt::ino(file);
    #[cfg(not(unix))]
    let inode = 0;
    (inode, file.len(), file.modified().ok())
}

impl Origin {
    pub(super) fn new(name: &Path, file: &File) -> Result<Self> {
        let (path, file) = (std::path::absolute(name), file.metadata().map_err(Error::io(name))?);
        Ok(Self { name: name.to_owned(), path: path.map_err(Error::io(name))?, stamp: stamp(&file) })
    }

    /// Fails unless the path still names the file that was read, and its owner lets us change it.
    fn check(&self) -> Result<()> {
        let (failed, file) = (Error::io(&self.name), fs::metadata(&self.path));
        if file.as_ref().map(stamp).ok() != Some(self.stamp) {
            return Err(Error::format(&self.name, "it has been moved or replaced since it was opened"));
        }
        // A rename would get past a file's own permissions, and so would the superuser.
        if file.map_err(&failed)?.permissions().readonly() {
            return Err(failed(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only")));
        }
        File::options().append(true).open(&self.path).map(drop).map_err(failed)
    }

    /// Finds out before any long work whether [`replace`](Self::replace) can succeed.
    pub(crate) fn check_replaceable(&self) -> Result<()> {
        if self.check().and_then(|()| AtomicFile::create(&self.path))?.keeps_access() {
            return Ok(());
        }
        Err(Error::format(&self.name, "a new file could not have its owner, group and mode"))
    }

    /// Puts `new` in the file's place, unless someone else has put a file there meanwhile.
    pub(crate) fn replace(&self, new: AtomicFile) -> Result<()> {
        new.commit_if(|| self.check())
    }
}
