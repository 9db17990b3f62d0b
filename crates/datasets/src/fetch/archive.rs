//! Takes the needed files out of a `.tar.gz`.
//!
//! An entry's name is only ever compared, never used as a path, so no entry can write anywhere else.

use std::io::{self, BufReader, Read, Write};
use std::path::{Component, Path, PathBuf};

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, Progress, Result, Unit};

pub(super) struct Wanted<'a> {
    pub(super) member: &'a str,
    pub(super) destination: PathBuf,
    /// Only this many of its first bytes.
    pub(super) limit: Option<u64>,
}

struct Counted<'a, R>(R, &'a dyn Progress);

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&read| self.1.advance(read as u64))
    }
}

pub(super) fn extract(archive: &Path, mut wanted: Vec<Wanted<'_>>, progress: &dyn Progress) -> Result<()> {
    let damaged = |error: io::Error| {
        Error::format(archive, format!("cannot be unpacked ({error}); delete it and fetch again"))
    };
    let (file, length) = files::open(archive)?;
    progress.begin("unpacking", length, Unit::Bytes);
    let mut tar =
        tar::Archive::new(flate2::bufread::MultiGzDecoder::new(BufReader::new(Counted(file, progress))));
    let mut finished = Vec::new();
    for entry in tar.entries().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        let name: PathBuf =
            entry.path().map_err(damaged)?.components().filter(|part| *part != Component::CurDir).collect();
        let place = wanted.iter().position(|wanted| Path::new(wanted.member) == name);
        let Some(place) = place.filter(|_| entry.header().entry_type().is_file()) else { continue };
        let Wanted { destination, limit, .. } = wanted.swap_remove(place);
        let mut left = entry.size().min(limit.unwrap_or(u64::MAX));
        super::check_disk(&destination, left)?;
        let (mut entry, mut out, mut block) = (entry, AtomicFile::create(&destination)?, vec![0; 1 << 20]);
        while left > 0 {
            let block = &mut block[..left.min(1 << 20) as usize];
            entry.read_exact(block).map_err(damaged)?;
            out.write_all(block).map_err(Error::io(&destination))?;
            left -= block.len() as u64;
        }
        finished.push(out);
    }
    // gzip's checksum comes last, and nothing takes its name before that has passed.
    io::copy(&mut tar.into_inner(), &mut io::sink()).map_err(damaged)?;
    if let Some(missing) = wanted.first() {
        return Err(Error::format(archive, format!("it holds no file called {}", missing.member)));
    }
    finished.into_iter().try_for_each(AtomicFile::commit)
}
