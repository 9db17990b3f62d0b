//! Things that take long to compute, stored under keys made from the content of their inputs.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rangeann_core::{Error, Progress, Result, Rows, files};
use rangeann_formats::VectorFile;
pub use rangeann_formats::disk::{file_checksum, free_disk, key, stamp};
use rayon::prelude::*;
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_128;

/// The cache's directory within the data directory.
pub const DIRECTORY: &str = "cache";

/// Only these are listed and cleared, so nothing else that lives in the directory is ever touched.
pub const KINDS: [&str; 6] = ["checksums", "truth", "indexes", "stages", "peers", "jobs"];

/// A checksum of the vectors themselves, whatever file they came from.
pub fn rows_checksum(rows: &dyn Rows) -> Result<String> {
    let block = ((1 << 20) / (rows.dim() * rows.element().size())).max(1);
    let hash =
        |first: usize| Ok(xxh3_128(rows.read(first..rows.count().min(first + block))?.values().bytes()));
    let hashes: Vec<u128> =
        (0..rows.count()).into_par_iter().step_by(block).map(hash).collect::<Result<_>>()?;
    Ok(key(&(rows.element(), rows.dim(), rows.count(), xxh3_128(bytemuck::cast_slice(&hashes)).to_string())))
}

/// Waits until no other process holds `path`. The lock ends when the file is dropped or the process dies.
pub fn lock(path: &Path, progress: &dyn Progress) -> Result<File> {
    fs::create_dir_all(files::parent(path)).map_err(Error::io(files::parent(path)))?;
    let file = File::options().create(true).append(true).open(path).map_err(Error::io(path))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(fs::TryLockError::WouldBlock) => {
            progress.note(&format!("waiting for another process, which holds {}", path.display()));
            file.lock().map_err(Error::lock(path))?;
        }
        Err(fs::TryLockError::Error(error)) => return Err(Error::lock(path)(error)),
    }
    Ok(file)
}

#[derive(Clone, Debug)]
pub struct Cache {
    root: PathBuf,
}

#[derive(Clone, Debug, Serialize)]
pub struct Entry {
    pub kind: &'static str,
    pub name: String,
    pub bytes: u64,
}

impl Cache {
    pub fn new(data_dir: &Path) -> Self {
        Self { root: data_dir.join(DIRECTORY) }
    }

    /// The place of one entry, which may be a file or a directory.
    pub fn path(&self, kind: &'static str, name: &str) -> PathBuf {
        debug_assert!(KINDS.contains(&kind));
        self.root.join(kind).join(name)
    }

    /// [`rows_checksum`], remembered for as long as the file stays as it is.
    pub fn checksum(&self, file: &VectorFile) -> Result<String> {
        let memo =
            self.path("checksums", &key(&(file.stamp()?, file.count(), file.element(), file.selector())));
        if let Some(known) = fs::read_to_string(&memo).ok().filter(|known| known.len() == 24) {
            return Ok(known);
        }
        let checksum = rows_checksum(file)?;
        // A file that small is hashed again in no time, and could change twice within one clock tick.
        if file.count() * file.dim() > 1 << 24 {
            // Only a short cut, so a data directory that is read-only does no harm.
            let _ = files::write(&memo, &checksum);
        }
        Ok(checksum)
    }

    /// Keeps other runs out, which would disturb each other's timings and files.
    pub fn lock(&self, progress: &dyn Progress) -> Result<File> {
        lock(&self.root.join(".lock"), progress)
    }

    pub fn entries(&self) -> Vec<Entry> {
        let of_kind = |kind: &'static str| {
            let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            children(&self.root.join(kind)).into_iter().map(move |path| Entry {
                kind,
                name: name(&path),
                bytes: disk_usage(&path),
            })
        };
        KINDS.into_iter().flat_map(of_kind).collect()
    }

    pub fn clear(&self, kind: &str) -> Result<()> {
        let directory = self.root.join(kind);
        if KINDS.contains(&kind) && directory.exists() {
            fs::remove_dir_all(&directory).map_err(Error::io(&directory))?;
        }
        Ok(())
    }
}

/// What a directory holds, sorted. Nothing, if it cannot be read.
pub fn children(directory: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

pub fn disk_usage(path: &Path) -> u64 {
    match fs::symlink_metadata(path) {
        Ok(found) if found.is_dir() => children(path).iter().map(|child| disk_usage(child)).sum(),
        found => found.map_or(0, |file| file.len()),
    }
}
