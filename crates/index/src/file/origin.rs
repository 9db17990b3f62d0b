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
    /// That of its format.
    pub(crate) version: u32,
    stamp: Stamp,
}

/// Differs once another file has the name.
type Stamp = (u64, u64, Option<SystemTime>);

fn stamp(file: &Metadata) -> Stamp {
    (inode(file), file.len(), file.modified().ok())
}

/// The file's number, and how many names it has.
fn inode_and_links(file: &Metadata) -> (u64, u64) {
    #[cfg(unix)]
    return (std::os::unix::fs::MetadataExt::ino(file), std::os::unix::fs::MetadataExt::nlink(file));
    #[cfg(not(unix))]
    (0, 1)
}

pub(super) fn inode(file: &Metadata) -> u64 {
    inode_and_links(file).0
}

impl Origin {
    pub(super) fn new(name: &Path, file: &File, version: u32) -> Result<Self> {
        let (path, file) = (std::path::absolute(name), file.metadata().map_err(Error::io(name))?);
        Ok(Self { name: name.to_owned(), path: path.map_err(Error::io(name))?, version, stamp: stamp(&file) })
    }

    fn replaced(&self) -> Error {
        Error::format(&self.name, "it has been moved or replaced since it was opened")
    }

    /// Fails unless the path still names the file that was read.
    pub(crate) fn check_unchanged(&self) -> Result<()> {
        let is_same = fs::metadata(&self.path).is_ok_and(|file| stamp(&file) == self.stamp);
        if is_same { Ok(()) } else { Err(self.replaced()) }
    }

    /// Also fails unless its owner lets us change it.
    pub(crate) fn open_to_write(&self) -> Result<File> {
        let (failed, file) = (Error::io(&self.name), fs::metadata(&self.path));
        self.check_unchanged()?;
        // A rename would get past a file's own permissions, and so would the superuser.
        if file.map_err(&failed)?.permissions().readonly() {
            return Err(failed(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only")));
        }
        let file = File::options().read(true).write(true).open(&self.path).map_err(&failed)?;
        if stamp(&file.metadata().map_err(failed)?) == self.stamp { Ok(file) } else { Err(self.replaced()) }
    }

    /// A file with other hard links is not, since they may be its backups.
    pub(super) fn can_change_in_place(&self) -> bool {
        self.open_to_write().is_ok_and(|file| file.metadata().is_ok_and(|file| inode_and_links(&file).1 == 1))
    }

    /// Finds out before any long work whether a new file can take its place.
    pub(crate) fn check_replaceable(&self) -> Result<()> {
        if self.open_to_write().and_then(|_| AtomicFile::create(&self.path))?.keeps_access() {
            return Ok(());
        }
        Err(Error::format(&self.name, "a new file could not have its owner, group and mode"))
    }
}
