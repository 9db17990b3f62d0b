//! Writing files so that an interruption leaves the old one whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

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

/// Whether `path` can be read and begins with `start`.
pub fn starts_with(path: &Path, start: &[u8]) -> bool {
    let mut head = vec![0; start.len()];
    open(path).is_ok_and(|(mut file, _)| file.read_exact(&mut head).is_ok()) && head == start
}

/// A file that takes its name when committed, and vanishes if dropped before that.
pub struct AtomicFile {
    writer: BufWriter<File>,
    temporary: tempfile::TempPath,
    path: PathBuf,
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
        builder.permissions(
            old.map_or(std::os::unix::fs::PermissionsExt::from_mode(0o666), |old| old.permissions()),
        );
        let (file, temporary) =
            builder.tempfile_in(parent(path)).map(NamedTempFile::into_parts).map_err(Error::io(path))?;
        Ok(Self { writer: BufWriter::with_capacity(1 << 20, file), temporary, path: path.to_owned() })
    }

    /// Flushes to the disk and renames.
    pub fn commit(self) -> Result<()> {
        self.commit_if(|| Ok(()))
    }

    /// As [`commit`](Self::commit), unless `check` fails at the last moment before the rename.
    pub fn commit_if(self, check: impl FnOnce() -> Result<()>) -> Result<()> {
        let failed = Error::io(&self.path);
        let file = self.writer.into_inner().map_err(|error| failed(error.into_error()))?;
        file.sync_data().map_err(&failed)?;
        check()?;
        self.temporary.persist(&self.path).map_err(|error| failed(error.error))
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
