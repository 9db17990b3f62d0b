//! Writing files so that an interruption leaves the old one whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::temporary::Listed;
use crate::{Error, Result};

/// The directory that holds `path`.
pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `path` with `suffix` added to its name.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The extension of `path` in lower case, or nothing.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// Opens a regular file and returns it with its length.
pub fn open(path: &Path) -> Result<(File, u64)> {
    // Opening a pipe would block, so look first.
    let metadata = fs::metadata(path).map_err(Error::io(path))?;
    if !metadata.is_file() {
        return Err(Error::format(path, "not a regular file; name a file, not a directory, pipe or device"));
    }
    Ok((File::open(path).map_err(Error::io(path))?, metadata.len()))
}

/// Whether two paths lead to one file that exists.
pub fn are_same(a: &Path, b: &Path) -> bool {
    fs::canonicalize(a).is_ok_and(|a| fs::canonicalize(b).is_ok_and(|b| a == b))
}

/// Whether `path` can be read and begins with `start`.
pub fn starts_with(path: &Path, start: &[u8]) -> bool {
    let mut head = vec![0; start.len()];
    open(path).is_ok_and(|(mut file, _)| file.read_exact(&mut head).is_ok()) && head == start
}

/// A file that takes its name when committed, and vanishes if dropped before that.
pub struct AtomicFile {
    writer: BufWriter<File>,
    temporary: tempfile::TempPath,
    listed: Listed,
    path: PathBuf,
    keeps_access: bool,
}

/// Gives `new` as much of the owner, group and mode of `old` as is allowed, and says whether that was all.
fn copy_access(old: &fs::Metadata, new: &File) -> bool {
    #[cfg(unix)]
    let is_owned_alike = {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = (fchown(new, None, Some(old.gid())), fchown(new, Some(old.uid()), None));
        new.metadata().is_ok_and(|new| (new.uid(), new.gid()) == (old.uid(), old.gid()))
    };
    #[cfg(not(unix))]
    let is_owned_alike = true;
    let _ = new.set_permissions(old.permissions());
    is_owned_alike && new.metadata().is_ok_and(|new| new.permissions() == old.permissions())
}

impl AtomicFile {
    /// Starts the file, and makes its directory if need be.
    pub fn create(path: &Path) -> Result<Self> {
        // Renaming would replace a link or a device itself, not what it stands for.
        let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(Error::format(path, "a directory or device has this name; choose another"));
        }
        fs::create_dir_all(parent(path)).map_err(Error::io(parent(path)))?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(".rangeann-").suffix(".tmp");
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(if old.is_some() {
            0o600
        } else {
            0o666
        }));
        // The error's own text names the temporary file, which means nothing to the user.
        let failed = |error: io::Error| Error::io(path)(error.kind().into());
        let named = |file: NamedTempFile| (file.path().to_owned(), file.into_parts());
        let create = || builder.tempfile_in(parent(path)).map(named).map(|(name, parts)| (parts, name));
        let ((file, temporary), listed) = Listed::create(create).map_err(failed)?;
        let keeps_access = old.is_none_or(|old| copy_access(&old, &file));
        Ok(Self {
            writer: BufWriter::with_capacity(1 << 20, file),
            temporary,
            listed,
            path: path.to_owned(),
            keeps_access,
        })
    }

    /// Whether it has the owner, group and mode of the file that it will replace.
    pub fn keeps_access(&self) -> bool {
        self.keeps_access
    }

    /// Flushes to the disk and renames.
    pub fn commit(self) -> Result<()> {
        self.commit_if(|| Ok(()))
    }

    /// As [`commit`](Self::commit), unless `check` fails at the last moment before the rename.
    pub fn commit_if(self, check: impl FnOnce() -> Result<()>) -> Result<()> {
        let (temporary, _listed, path) = self.flushed()?;
        check()?;
        temporary.persist(&path).map_err(|error| Error::io(&path)(error.error))
    }

    /// As [`commit`](Self::commit), unless a file has the name by then.
    pub fn commit_if_new(self) -> Result<()> {
        let (temporary, _listed, path) = self.flushed()?;
        let outcome = temporary.persist_noclobber(&path).map_err(|error| Error::io(&path)(error.error));
        if path.exists() { Ok(()) } else { outcome }
    }

    fn flushed(self) -> Result<(tempfile::TempPath, Listed, PathBuf)> {
        let file = self.writer.into_inner().map_err(|error| Error::io(&self.path)(error.into_error()))?;
        file.sync_data().map_err(Error::io(&self.path))?;
        Ok((self.temporary, self.listed, self.path))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

impl Seek for AtomicFile {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.writer.seek(position)
    }
}

/// Writes a whole file with `fill`.
pub fn write_with(path: &Path, fill: impl FnOnce(&mut AtomicFile) -> io::Result<()>) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    fill(&mut file).map_err(Error::io(path))?;
    file.commit()
}

/// Writes a whole file.
pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |file| file.write_all(contents.as_ref()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_written_again_keeps_its_owner_and_mode() {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("out");
        write(&path, "old").unwrap();
        // Only the superuser may give a file away.
        let _ = chown(&path, Some(12_345), Some(54_321));
        fs::set_permissions(&path, fs::Permissions::from_mode(0o662)).unwrap();
        let access = || fs::metadata(&path).map(|file| (file.uid(), file.gid(), file.mode())).unwrap();
        let before = access();
        write(&path, "new").unwrap();
        assert_eq!(access(), before);
    }

    #[test]
    fn a_failed_write_leaves_the_old_file_and_no_litter() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("out");
        write(&path, "old").unwrap();
        let error = write_with(&path, |file| {
            file.write_all(&vec![0; 3 << 20])?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(error.unwrap_err().to_string().contains("out: no storage space"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
    }
}
