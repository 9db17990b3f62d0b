//! The checksum of each file in the data directory, recorded when it is first seen.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use rangeann_core::{Error, Progress, Result, Unit, files};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::transfer::Source;
use crate::cache::stamp;

#[derive(Serialize, Deserialize)]
pub(super) struct Receipt {
    pub(super) sha256: String,
    /// While the file has this stamp it has not been touched since it was hashed.
    stamp: String,
    /// Nothing, if the file was put there by hand.
    pub(super) source: Option<Source>,
}

fn place(file: &Path) -> PathBuf {
    files::with_suffix(file, ".receipt")
}

pub(super) fn sha256(path: &Path, progress: &dyn Progress) -> Result<String> {
    let ((mut file, length), mut hasher, mut block) = (files::open(path)?, Sha256::new(), vec![0; 1 << 20]);
    progress.begin("verifying", length, Unit::Bytes);
    loop {
        match file.read(&mut block).map_err(Error::io(path))? {
            0 => return Ok(format!("{:x}", hasher.finalize())),
            read => progress.step(read).map(|()| hasher.update(&block[..read]))?,
        }
    }
}

impl Receipt {
    pub(super) fn read(file: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(place(file)).ok()?).ok()
    }

    pub(super) fn write(file: &Path, sha256: String, source: Option<Source>) -> Result<()> {
        let receipt = Self { sha256, stamp: stamp(file)?, source };
        files::write_with(&place(file), |out| Ok(serde_json::to_writer_pretty(out, &receipt)?))
    }

    pub(super) fn forget(file: &Path) {
        let _ = fs::remove_file(place(file));
    }

    /// Checks a file against the catalog's checksum or else its receipt, and records one if it has none.
    pub(super) fn verify(
        file: &Path,
        known: Option<&str>,
        thorough: bool,
        progress: &dyn Progress,
    ) -> Result<()> {
        let receipt = Self::read(file);
        let untouched = receipt
            .as_ref()
            .filter(|receipt| !thorough && stamp(file).is_ok_and(|stamp| stamp == receipt.stamp));
        let actual =
            untouched.map_or_else(|| sha256(file, progress), |receipt| Ok(receipt.sha256.clone()))?;
        if let Some(expected) = known.or(receipt.as_ref().map(|receipt| receipt.sha256.as_str()))
            && !expected.eq_ignore_ascii_case(&actual)
        {
            let advice = format!(
                "delete it to fetch it again, or delete {} if you changed it on purpose",
                place(file).display()
            );
            return Err(Error::format(
                file,
                format!("its SHA-256 checksum is {actual}, not {expected}; {advice}"),
            ));
        }
        if untouched.is_none()
            && Self::write(file, actual, receipt.and_then(|receipt| receipt.source)).is_err()
        {
            progress.note(&format!(
                "{}: its directory is read-only, so its checksum is not recorded",
                file.display()
            ));
        }
        Ok(())
    }
}
