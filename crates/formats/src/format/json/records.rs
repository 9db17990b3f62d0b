//! Splits JSON text into its records, without holding more than one: the values that follow each other, on one line
//! each or indented, and the elements of an array of objects or of lists.

use std::borrow::Cow;
use std::io::BufRead;
use std::path::PathBuf;

use rangeann_core::text::show_bytes;
use rangeann_core::{Error, Result, machine};

use crate::input::source::Source;
use crate::text::NOT_UTF8;

const MAX_RECORD: u64 = 1 << 30;

pub(super) struct Records {
    name: PathBuf,
    reader: Box<dyn BufRead>,
    /// Any array at the top is a list of records, and none is a vector.
    opens_all: bool,
    most: usize,
    bytes: Vec<u8>,
    /// Where the reader is, and where the last record began, from 1.
    line: u64,
    first_line: u64,
    last_byte: u8,
    pub(super) is_in_array: bool,
}

impl Records {
    pub(super) fn new(source: &Source, opens_all: bool) -> Result<Self> {
        let most = MAX_RECORD.min(machine::available_memory().map_or(u64::MAX, |free| free / 4)) as usize;
        let (name, mut reader) = (source.name.clone(), source.text()?);
        if reader.fill_buf().map_err(Error::io(&name))?.starts_with("\u{feff}".as_bytes()) {
            reader.consume(3);
        }
        Ok(Self {
            name,
            reader,
            opens_all,
            most,
            bytes: Vec::new(),
            line: 1,
            first_line: 0,
            last_byte: 0,
            is_in_array: false,
        })
    }

    /// Reads on while `takes` each byte, and gives the first that it does not take. The bytes go into the record.
    fn read_while(&mut self, mut takes: impl FnMut(u8) -> bool) -> Result<Option<u8>> {
        while self.bytes.len() <= self.most {
            let buffer = self.reader.fill_buf().map_err(Error::io(&self.name))?;
            let used = buffer.iter().position(|&byte| !takes(byte)).unwrap_or(buffer.len());
            let (next, is_end, taken) = (buffer.get(used).copied(), buffer.is_empty(), &buffer[..used]);
            let before = |at: usize| at.checked_sub(1).map_or(self.last_byte, |at| taken[at]);
            let ends = memchr::memchr2_iter(b'\r', b'\n', taken)
                .filter(|&at| (before(at), taken[at]) != (b'\r', b'\n'));
            self.line += ends.count() as u64;
            self.last_byte = before(used);
            self.bytes.extend_from_slice(taken);
            self.reader.consume(used);
            if next.is_some() || is_end {
                return Ok(next);
            }
        }
        Err(self.error(format!(
            "its record is longer than {}; write one on each line",
            show_bytes(self.most as u64)
        )))
    }

    fn read_blanks(&mut self) -> Result<Option<u8>> {
        // DOS programs mark the end of a file with 0x1a.
        self.read_while(|byte| byte.is_ascii_whitespace() || byte == 0x1a)
    }

    fn read_one(&mut self) -> Result<()> {
        let mut is_first = true;
        self.read_while(|_| std::mem::take(&mut is_first)).map(drop)
    }

    /// Reads to the end of a value, of which `depth` brackets are open already.
    fn read_value(&mut self, mut depth: usize) -> Result<()> {
        let (mut in_string, mut is_escaped, mut is_ended) = (false, false, false);
        self.read_while(|byte| {
            match byte {
                _ if is_ended => return false,
                // No string goes on past its line.
                b'\n' | b'\r' if in_string => return false,
                _ if in_string => {
                    (in_string, is_escaped) = (is_escaped || byte != b'"', !is_escaped && byte == b'\\')
                }
                b'"' => in_string = true,
                b'[' | b'{' => depth += 1,
                b']' | b'}' if depth > 0 => (depth, is_ended) = (depth - 1, depth == 1),
                b']' | b'}' | b',' | b' ' | b'\t' | b'\n' | b'\r' if depth == 0 => return false,
                _ => {}
            }
            true
        })?;
        // What starts no value is left for the parser to name.
        if self.bytes.is_empty() { self.read_one() } else { Ok(()) }
    }

    /// Goes to the next record, and says whether there is one.
    pub(super) fn advance(&mut self) -> Result<bool> {
        loop {
            self.bytes.clear();
            let (next, is_first) = (self.read_blanks()?, self.first_line == 0);
            self.bytes.clear();
            self.first_line = self.line;
            match next {
                None if self.is_in_array => {
                    return Err(self.error("its array does not end, so the file is cut short"));
                }
                None => return Ok(false),
                Some(byte @ (b',' | b']')) if self.is_in_array => {
                    self.read_one()?;
                    self.is_in_array = byte == b',';
                }
                Some(b'[') if !self.is_in_array => {
                    self.read_one()?;
                    match self.read_blanks()? {
                        Some(b'{' | b'[') => self.is_in_array = true,
                        _ if self.opens_all => self.is_in_array = true,
                        // By itself it is a table without rows, and otherwise a row without a vector.
                        Some(b']') if is_first => {
                            return self.read_one().and_then(|()| Ok(self.read_blanks()?.is_some()));
                        }
                        _ => return self.read_value(1).map(|()| true),
                    }
                }
                Some(_) => return self.read_value(0).map(|()| true),
            }
        }
    }

    /// The record as it is written.
    pub(super) fn bytes(&self) -> &[u8] {
        self.bytes.trim_ascii()
    }

    /// The record as JSON. Python's `json` writes NaN and Infinity, which are not, so outside strings they become null.
    pub(super) fn json(&self) -> Result<Cow<'_, str>> {
        let text = str::from_utf8(self.bytes())
            .ok()
            .filter(|text| !text.contains('\0'))
            .ok_or_else(|| self.error(format!("it {NOT_UTF8}")))?;
        if !text.contains("NaN") && !text.contains("Infinity") {
            return Ok(text.into());
        }
        let (mut out, mut rest, mut in_string) = (String::new(), text, false);
        while let Some(next) = rest.chars().next() {
            let word = ["NaN", "Infinity", "-Infinity"]
                .into_iter()
                .find(|word| !in_string && rest.starts_with(word));
            let length = word.map_or(
                if rest.starts_with("\\\"") || rest.starts_with("\\\\") { 2 } else { next.len_utf8() },
                str::len,
            );
            out += word.map_or(&rest[..length], |_| "null");
            (rest, in_string) = (&rest[length..], in_string ^ (next == '"'));
        }
        Ok(out.into())
    }

    pub(super) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::format(&self.name, format!("line {}: {problem}", self.first_line.max(1)))
    }
}
