//! Reads text a line at a time, for formats whose files are too large to hold.

use std::io::BufRead;
use std::path::PathBuf;

use rangeann_core::{Error, Result};

use super::source::Source;

const MAX_LINE: usize = 64 << 20;

pub(crate) struct Lines {
    name: PathBuf,
    reader: Box<dyn BufRead>,
    bytes: Vec<u8>,
    /// Of the line that was read last, from 1.
    number: u64,
    follows_cr: bool,
}

impl Lines {
    pub(crate) fn new(source: &Source) -> Result<Self> {
        Ok(Self {
            name: source.name.clone(),
            reader: source.text()?,
            bytes: Vec::new(),
            number: 0,
            follows_cr: false,
        })
    }

    /// Goes to the next line that is not blank, and says whether there is one.
    pub(crate) fn advance(&mut self) -> Result<bool> {
        loop {
            self.bytes.clear();
            self.number += 1;
            let is_ended = self.read_line()?;
            if !matches!(self.line().trim_ascii(), [] | [0x1a]) {
                return Ok(true);
            }
            if !is_ended {
                return Ok(false);
            }
        }
    }

    /// Says whether the line has an end of its own.
    fn read_line(&mut self) -> Result<bool> {
        while self.bytes.len() <= MAX_LINE {
            let buffer = self.reader.fill_buf().map_err(Error::io(&self.name))?;
            if buffer.is_empty() {
                return Ok(false);
            }
            let start = usize::from(std::mem::take(&mut self.follows_cr) && buffer[0] == b'\n');
            let end = memchr::memchr2(b'\n', b'\r', &buffer[start..]).map(|end| start + end);
            self.bytes.extend_from_slice(&buffer[start..end.unwrap_or(buffer.len())]);
            self.follows_cr = end.is_some_and(|end| buffer[end] == b'\r');
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.reader.consume(used);
            if end.is_some() {
                return Ok(true);
            }
        }
        Err(self.error(format!("it is longer than {} MiB; write one row on each line", MAX_LINE >> 20)))
    }

    /// Without its end, or a byte-order mark.
    pub(crate) fn line(&self) -> &[u8] {
        self.bytes.strip_prefix("\u{feff}".as_bytes()).filter(|_| self.number == 1).unwrap_or(&self.bytes)
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::format(&self.name, format!("line {}: {problem}", self.number))
    }
}
