//! Downloads a whole file, or the first rows of a big-ann file, and gives it its name once verified.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rangeann_core::text::show_bytes;
use rangeann_core::{Error, Progress, Result, files};
use rangeann_formats::big_ann::{self, HEADER};

use super::http::{self, Failure};
use super::receipt::{Checksums, Receipt};
use super::transfer::{self, HEAD, Inspect, Source, Transfer};
use super::{FetchError, FetchOptions, check_disk};

/// What the catalog says of a big-ann file.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) rows: usize,
    pub(super) dim: usize,
    pub(super) row_bytes: usize,
}

impl Shape {
    pub(super) fn bytes(&self, rows: usize) -> u64 {
        HEADER + rows as u64 * self.row_bytes as u64
    }

    /// The rows that the server's file has. Only a mirror may hold fewer than the catalog says.
    pub(super) fn check(
        &self,
        head: [u8; HEAD],
        length: Option<u64>,
        mirrored: bool,
    ) -> Result<usize, String> {
        let (rows, dim) = big_ann::parse_header(head);
        if dim != self.dim as u64
            || rows == 0
            || rows > self.rows as u64
            || (rows < self.rows as u64 && !mirrored)
        {
            return Err(format!(
                "its header says {rows} rows of {dim}, but the catalog says {} rows of {}",
                self.rows, self.dim
            ));
        }
        match length.filter(|&length| length != self.bytes(rows as usize)) {
            Some(length) => Err(format!(
                "it has {length} bytes on the server, but its header makes {}",
                self.bytes(rows as usize)
            )),
            None => Ok(rows as usize),
        }
    }
}

pub(super) fn crop_path(whole: &Path, rows: usize) -> PathBuf {
    files::with_suffix(whole, &format!(".crop_nb_{rows}"))
}

pub(super) fn partial_path(whole: &Path) -> PathBuf {
    files::with_suffix(whole, ".partial")
}

pub(super) struct Download<'a> {
    pub(super) url: &'a str,
    /// Where the whole file would go.
    pub(super) whole: &'a Path,
    pub(super) sha256: Option<&'a str>,
    pub(super) options: &'a FetchOptions,
    pub(super) progress: &'a dyn Progress,
}

impl Download<'_> {
    pub(super) fn whole(&self, bytes: Option<u64>) -> Result<(), FetchError> {
        let (source, length) = self.transfer(self.whole, bytes, &|_, length| check_length(length, bytes))?;
        Ok(self.finish(self.whole, length, None, source)?)
    }

    /// Fetches the first `rows`, or as many as a mirror has if `or_fewer`. `smaller` is a slice to grow.
    pub(super) fn slice(
        &self,
        shape: Shape,
        rows: usize,
        or_fewer: bool,
        smaller: Option<&Path>,
    ) -> Result<PathBuf, FetchError> {
        let name = |rows: usize| {
            if rows == shape.rows { self.whole.to_owned() } else { crop_path(self.whole, rows) }
        };
        let available = |head, length| {
            let available = shape.check(head, length, self.options.mirror.is_some())?;
            if available < rows && !or_fewer {
                return Err(format!(
                    "the mirror has only {available} rows of it, fewer than the {rows} asked for"
                ));
            }
            Ok(available.min(rows))
        };
        if let Some(smaller) = smaller.filter(|_| !self.options.offline) {
            self.seed(smaller, shape.bytes(rows))?;
        }
        let inspect = |head, length| available(head, length).map(|rows| Some(shape.bytes(rows)));
        let (source, length) = self.transfer(&name(rows), Some(shape.bytes(rows)), &inspect)?;
        let got = ((length - HEADER) / shape.row_bytes as u64) as usize;
        if got < rows {
            self.progress
                .note(&format!("the mirror has only {got} of the {rows} rows of {}; using those", self.url));
        }
        self.finish(&name(got), length, Some(big_ann::header(got, shape.dim)), source)?;
        Ok(name(got))
    }

    /// Starts the partial file from a smaller slice that is known to come from the same address.
    fn seed(&self, smaller: &Path, bytes: u64) -> Result<()> {
        let partial = partial_path(self.whole);
        let source =
            Receipt::read(smaller).and_then(|receipt| receipt.source).filter(|source| source.url == self.url);
        if let Some(source) =
            source.filter(|_| crate::cache::disk_usage(&partial) < crate::cache::disk_usage(smaller))
        {
            Receipt::verify(smaller, None, None, true, self.progress)?;
            check_disk(&partial, bytes)?;
            transfer::discard(&partial);
            fs::copy(smaller, &partial).map_err(Error::io(&partial))?;
            transfer::write_source(&partial, &source)?;
        }
        Ok(())
    }

    fn transfer(
        &self,
        destination: &Path,
        limit: Option<u64>,
        inspect: Inspect<'_>,
    ) -> Result<(Source, u64), FetchError> {
        let Self { url, options, progress, .. } = *self;
        let partial = partial_path(self.whole);
        let address = http::mirrored(url, options.mirror.as_deref());
        let fail = |cause: String, unreachable| FetchError::Download {
            address: address.clone(),
            cause,
            by_hand: destination.to_owned(),
            unreachable,
        };
        if options.offline {
            return Err(fail("it is not on disk, and --offline forbids downloading".into(), true));
        }
        let left = limit.map(|limit| limit.saturating_sub(crate::cache::disk_usage(&partial)));
        check_disk(&partial, left.unwrap_or(0))?;
        progress.note(&format!(
            "downloading {} from {address}",
            left.map_or_else(|| "the whole file".into(), show_bytes)
        ));
        Transfer { url, partial: &partial, limit, inspect, options, progress }.run().map_err(|failure| {
            if crate::cache::disk_usage(&partial) <= HEAD as u64 {
                transfer::discard(&partial);
            }
            match failure {
                Failure::Local(error) => error.into(),
                Failure::Unreachable(cause) => fail(format!("the host cannot be reached ({cause})"), true),
                other => fail(other.into_cause(), false),
            }
        })
    }

    fn finish(
        &self,
        destination: &Path,
        length: u64,
        header: Option<[u8; HEAD]>,
        source: Source,
    ) -> Result<()> {
        let partial = partial_path(self.whole);
        let file = File::options().write(true).open(&partial).map_err(Error::io(&partial))?;
        let complete = || {
            file.set_len(length)
                .and(file.write_all_at(&header.unwrap_or(source.head), 0))
                .and(file.sync_data())
        };
        complete().map_err(Error::io(&partial))?;
        let checksums = Checksums::of(&partial, None, self.progress)?;
        let actual = checksums.sha256.as_deref().unwrap_or_default();
        if let Some(expected) =
            self.sha256.filter(|expected| destination == self.whole && !expected.eq_ignore_ascii_case(actual))
        {
            transfer::discard(&partial);
            let problem = format!(
                "the download's SHA-256 checksum is {actual}, but the catalog says {expected}; it was discarded"
            );
            return Err(Error::format(destination, problem));
        }
        Receipt::forget(destination);
        fs::rename(&partial, destination).map_err(Error::io(destination))?;
        transfer::discard(&partial);
        Receipt::write(destination, checksums, Some(source))
    }
}

pub(super) fn check_length(length: Option<u64>, expected: Option<u64>) -> Result<Option<u64>, String> {
    match length.zip(expected) {
        Some((length, expected)) if length != expected => {
            Err(format!("it has {length} bytes on the server, but the catalog says {expected}"))
        }
        _ => Ok(expected),
    }
}
