//! Fills a partial file from a server, whatever the network does.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rangeann_core::{Error, Progress, Result, Unit, files};
use reqwest::blocking::Client;

use super::FetchOptions;
use super::http::{self, Answer, Failure, Version};

/// Bytes fetched again on resuming from a server that gives nothing to put in `If-Range`. They must
/// equal what is already here.
const OVERLAP: u64 = 4096;

/// Attempts in a row that get no further.
const ATTEMPTS: u32 = 6;
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// The first bytes of a file, from which its kind can be told.
pub(super) const HEAD: usize = 8;

/// Looks at a file's first bytes and its length on the server, and says how many bytes to fetch.
/// Nothing means all of them.
pub(super) type Inspect<'a> = &'a dyn Fn([u8; HEAD], Option<u64>) -> Result<Option<u64>, String>;

/// What is known about a partial file. It is kept beside it.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Source {
    pub(super) url: String,
    pub(super) version: Version,
    /// The first bytes as the server has them. A slice has other ones.
    pub(super) head: [u8; HEAD],
}

pub(super) struct Transfer<'a> {
    pub(super) url: &'a str,
    pub(super) partial: &'a Path,
    /// The most that `inspect` may ask for.
    pub(super) limit: Option<u64>,
    pub(super) inspect: Inspect<'a>,
    pub(super) options: &'a FetchOptions,
    pub(super) progress: &'a dyn Progress,
}

fn source_path(partial: &Path) -> PathBuf {
    files::with_suffix(partial, ".json")
}

pub(super) fn read_source(partial: &Path) -> Option<Source> {
    serde_json::from_slice(&fs::read(source_path(partial)).ok()?).ok()
}

pub(super) fn write_source(partial: &Path, source: &Source) -> Result<()> {
    files::write_with(&source_path(partial), |file| Ok(serde_json::to_writer(file, source)?))
}

pub(super) fn discard(partial: &Path) {
    let _ = (fs::remove_file(source_path(partial)), fs::remove_file(partial));
}

/// Reads the first bytes of a body, and refuses a web page.
pub(super) fn read_head(body: &mut impl Read) -> Result<[u8; HEAD], Failure> {
    let mut head = [0; HEAD];
    body.read_exact(&mut head).map_err(|error| Failure::passing(http::describe(&error)))?;
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&head).trim_ascii_start().to_ascii_lowercase();
    if [&b"<!do"[..], b"<htm", b"<?xm", b"<hea", b"<bod", b"<h1>"].iter().any(|tag| text.starts_with(tag)) {
        return Err(Failure::Final(
            "the server sent an HTML page, not the data; a login or a proxy may be in the way".into(),
        ));
    }
    Ok(head)
}

impl Transfer<'_> {
    /// Leaves at least the wanted bytes in the partial file. Returns its source and how many they are.
    pub(super) fn run(&self) -> Result<(Source, u64), Failure> {
        let client = http::client(self.options.stall_timeout)?;
        let file = File::options().create(true).truncate(false).read(true).write(true).open(self.partial);
        let file = file.map_err(Error::io(self.partial))?;
        let mut source = read_source(self.partial).filter(|source| source.url == self.url);
        let (mut failures, mut furthest, mut reached) = (0, 0, false);
        loop {
            let outcome = self.attempt(&client, &file, &mut source);
            let held = self.held(&file)?;
            failures = if held > furthest { 0 } else { failures + 1 };
            furthest = furthest.max(held);
            let back_off = self.options.back_off * (1 << failures.min(6)) / 2;
            let (cause, wait) = match outcome {
                Ok(Some(done)) => return Ok(done),
                Ok(None) => ("the server keeps sending less than was asked for".to_owned(), Duration::ZERO),
                Err(Failure::Changed) => {
                    source = None;
                    (Failure::Changed.into_cause(), Duration::ZERO)
                }
                // A host that has never answered is more likely absent than busy.
                Err(Failure::Unreachable(cause)) if !reached => return Err(Failure::Unreachable(cause)),
                Err(Failure::Unreachable(cause)) => (cause, back_off),
                Err(Failure::Passing { cause, wait }) => (cause, wait.unwrap_or_default().max(back_off)),
                Err(failure) => return Err(failure),
            };
            reached = true;
            if wait > LONGEST_WAIT {
                return Err(Failure::Final(format!(
                    "{cause}, and asks us to wait {} seconds; run this again then",
                    wait.as_secs()
                )));
            }
            if failures >= ATTEMPTS {
                return Err(Failure::Final(format!(
                    "{cause} ({ATTEMPTS} attempts); run this again to resume"
                )));
            }
            if !wait.is_zero() {
                self.progress.note(&format!("{cause}; trying again in {:.1} s", wait.as_secs_f64()));
                std::thread::sleep(wait);
            }
        }
    }

    fn held(&self, file: &File) -> Result<u64> {
        Ok(file.metadata().map_err(Error::io(self.partial))?.len())
    }

    fn wanted(&self, source: &Source) -> Result<Option<u64>, Failure> {
        Ok((self.inspect)(source.head, source.version.length)
            .map_err(Failure::Final)?
            .or(source.version.length))
    }

    /// One request. Nothing means that it went well but more remains.
    fn attempt(
        &self,
        client: &Client,
        file: &File,
        known: &mut Option<Source>,
    ) -> Result<Option<(Source, u64)>, Failure> {
        let held = self.held(file)?;
        let resumed =
            known.clone().filter(|source| held > HEAD as u64 + OVERLAP && self.wanted(source).is_ok());
        let (mut start, mut end, mut version) = (0, self.limit, Version::default());
        if let Some(source) = &resumed {
            end = self.wanted(source)?;
            if let Some(end) = end.filter(|&end| held >= end) {
                return Ok(Some((source.clone(), end)));
            }
            version = source.version.clone();
            start = if version.if_range().is_some() { held } else { held - OVERLAP };
        }
        let address = http::mirrored(self.url, self.options.mirror.as_deref());
        let mut answer = http::get(client, &address, start, end, &version)?;
        let source = match resumed.filter(|_| answer.offset > 0) {
            Some(source) if source.version.contradicts(&answer.version) => return Err(Failure::Changed),
            Some(source) => source,
            None => self.restart(file, &mut answer)?,
        };
        *known = Some(source.clone());
        let wanted = self.wanted(&source)?;
        let position = self.receive(file, &mut answer, wanted)?;
        match wanted {
            Some(wanted) if position < wanted && Some(position) == answer.end => Ok(None),
            Some(wanted) if position < wanted => {
                Err(Failure::passing(format!("the transfer ended after {position} of {wanted} bytes")))
            }
            _ => Ok(Some((source, position))),
        }
    }

    /// Starts the file afresh from a body that starts at its first byte.
    fn restart(&self, file: &File, answer: &mut Answer) -> Result<Source, Failure> {
        let source = Source {
            url: self.url.to_owned(),
            version: answer.version.clone(),
            head: read_head(&mut answer.body)?,
        };
        let needed = self.wanted(&source)?.unwrap_or(0).saturating_sub(self.held(file)?);
        super::check_disk(self.partial, needed)?;
        // Emptied first, so that a kill never leaves old bytes under a new version.
        file.set_len(0).map_err(Error::io(self.partial))?;
        write_source(self.partial, &source)?;
        file.write_all_at(&source.head, 0).map_err(Error::io(self.partial))?;
        answer.offset = HEAD as u64;
        Ok(source)
    }

    /// Appends the body, and stops reading at `wanted` even if the server would send more.
    fn receive(&self, file: &File, answer: &mut Answer, wanted: Option<u64>) -> Result<u64, Failure> {
        let (held, mut position) = (self.held(file)?, answer.offset);
        let end = wanted.unwrap_or(u64::MAX).min(answer.end.unwrap_or(u64::MAX));
        self.progress.begin(
            &format!("downloading {}", crate::catalog::last_segment(self.url)),
            wanted.unwrap_or(0),
            Unit::Bytes,
        );
        self.progress.advance(position);
        let mut block = vec![0; 1 << 20];
        while position < end {
            let most = (if position < held { held.min(end) } else { end } - position).min(block.len() as u64)
                as usize;
            let read = answer
                .body
                .read(&mut block[..most])
                .map_err(|error| Failure::passing(http::describe(&error)))?;
            if read == 0 {
                break;
            }
            if position < held {
                let mut ours = vec![0; read];
                file.read_exact_at(&mut ours, position).map_err(Error::io(self.partial))?;
                if ours != block[..read] {
                    return Err(Failure::Changed);
                }
            } else {
                file.write_all_at(&block[..read], position).map_err(Error::io(self.partial))?;
            }
            position += read as u64;
            self.progress.step(read)?;
        }
        Ok(position)
    }
}
