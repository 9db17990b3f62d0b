//! The checksum of each file in the data directory, recorded when it is first seen.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use rangeann_core::{Error, Progress, Result, Unit, files};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::transfer::Source;
use crate::cache::stamp;

/// The length of the shortest start of a file that has a checksum of its own.
const FIRST_START: u64 = 1 << 20;

/// The SHA-256 checksums of as much of a file as has been read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Checksums {
    /// Of the whole file.
    pub(super) sha256: Option<String>,
    /// Of its first 1, 2, 4, 8 and so on mebibytes, so that some rows can be verified without the rest.
    #[serde(default)]
    starts: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Receipt {
    #[serde(flatten)]
    checksums: Checksums,
    /// While the file has this stamp it has not been touched since it was hashed.
    stamp: String,
    /// Nothing, if the file was put there by hand.
    pub(super) source: Option<Source>,
}

fn place(file: &Path) -> PathBuf {
    files::with_suffix(file, ".receipt")
}

impl Checksums {
    /// Reads the shortest start of the file that holds its first `used` bytes, or else all of it.
    pub(super) fn of(path: &Path, used: Option<u64>, progress: &dyn Progress) -> Result<Self> {
        let ((mut file, length), mut hasher, mut all) = (files::open(path)?, Sha256::new(), Self::default());
        let end = used.map_or(length, |used| used.max(FIRST_START).next_power_of_two().min(length));
        progress.begin("verifying", end, Unit::Bytes);
        let mut block = vec![0; FIRST_START as usize];
        for start in (0..end).step_by(block.len()) {
            let block = &mut block[..FIRST_START.min(end - start) as usize];
            file.read_exact(block).map_err(Error::io(path))?;
            progress.step(block.len()).map(|()| hasher.update(&*block))?;
            if start + block.len() as u64 == FIRST_START << all.starts.len() {
                all.starts.push(format!("{:x}", hasher.clone().finalize()));
            }
        }
        Ok(Self { sha256: (end == length).then(|| format!("{:x}", hasher.finalize())), ..all })
    }

    /// How many of the file's first bytes they cover.
    fn extent(&self) -> u64 {
        if self.sha256.is_some() { u64::MAX } else { (FIRST_START << self.starts.len().min(40)) / 2 }
    }

    /// A checksum of these that is not as `expected`, with the expected one.
    fn difference<'a>(&'a self, expected: &'a Self) -> Option<(&'a String, &'a String)> {
        let mut pairs =
            self.sha256.iter().zip(&expected.sha256).chain(self.starts.iter().zip(&expected.starts));
        pairs.find(|(own, expected)| !own.eq_ignore_ascii_case(expected))
    }
}

impl Receipt {
    pub(super) fn read(file: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(place(file)).ok()?).ok()
    }

    pub(super) fn write(file: &Path, checksums: Checksums, source: Option<Source>) -> Result<()> {
        let receipt = Self { checksums, stamp: stamp(file)?, source };
        files::write_with(&place(file), |out| Ok(serde_json::to_writer_pretty(out, &receipt)?))
    }

    pub(super) fn forget(file: &Path) {
        let _ = fs::remove_file(place(file));
    }

    /// Checks the first `used` bytes of a file, or all of it, against the catalog's checksum or else its receipt, and
    /// records one if it has none.
    pub(super) fn verify(
        file: &Path,
        used: Option<u64>,
        known: Option<&str>,
        thorough: bool,
        progress: &dyn Progress,
    ) -> Result<()> {
        let receipt = Self::read(file);
        let recorded = receipt.as_ref().map(|receipt| receipt.checksums.clone()).unwrap_or_default();
        let is_untouched =
            receipt.as_ref().is_some_and(|receipt| stamp(file).is_ok_and(|stamp| stamp == receipt.stamp));
        // If a file has been touched and only the checksum of the whole is recorded, nothing less can clear it.
        let used = used.filter(|_| is_untouched || recorded.sha256.is_none() || !recorded.starts.is_empty());
        let is_known = is_untouched && !thorough && recorded.extent() >= used.unwrap_or(u64::MAX);
        let actual = if is_known { recorded.clone() } else { Checksums::of(file, used, progress)? };
        let expected = match known.filter(|_| actual.sha256.is_some()) {
            Some(known) => &Checksums { sha256: Some(known.to_owned()), starts: Vec::new() },
            None => &recorded,
        };
        if known.is_some() && actual.sha256.is_none() && recorded.sha256.is_none() {
            let file = file.display();
            progress.note(&format!("note: {file}: only its first rows are used, so the catalog's checksum of the whole is not checked"));
        }
        if let Some((actual, expected)) = actual.difference(expected) {
            let advice = format!(
                "delete it to fetch it again, or delete {} if you changed it on purpose",
                place(file).display()
            );
            return Err(Error::format(
                file,
                format!("its SHA-256 checksum is {actual}, not {expected}; {advice}"),
            ));
        }
        // A receipt is never replaced by one that covers less.
        if !is_known
            && actual.extent() >= recorded.extent()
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
