//! What the file system says of a file, and short names for what a file holds.

use std::fs;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rangeann_core::{Error, Result, files};
use serde::Serialize;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

/// A short name for anything that can be written as JSON.
pub fn key(of: &impl Serialize) -> String {
    format!("{:024x}", xxh3_128(&serde_json::to_vec(of).unwrap_or_default()) >> 32)
}

pub fn file_checksum(path: &Path) -> Result<String> {
    let (mut file, mut hasher, mut block) = (files::open(path)?.0, Xxh3::new(), vec![0; 1 << 20]);
    loop {
        match file.read(&mut block).map_err(Error::io(path))? {
            0 => return Ok(format!("{:032x}", hasher.digest128())),
            read => hasher.update(&block[..read]),
        }
    }
}

/// Changes whenever the file is written or replaced. Programs cannot set a file's change time.
pub fn stamp(path: &Path) -> Result<String> {
    let file = fs::metadata(path).map_err(Error::io(path))?;
    Ok(key(&(file.ino(), file.len(), file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec())))
}

/// The free bytes of the disk that `path` is on, or will be on.
pub fn free_disk(path: &Path) -> Option<u64> {
    fs4::available_space(std::path::absolute(path).ok()?.ancestors().find(|path| path.exists())?).ok()
}
