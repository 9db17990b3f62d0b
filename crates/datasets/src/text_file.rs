//! The one place that reads text which people wrote, however their editor saved it.

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::text::show_bytes;
use rangeann_core::{Error, Result, files, machine};
use serde::de::DeserializeOwned;

/// The largest TOML file.
pub const MAX_TOML_BYTES: u64 = 1 << 20;

/// The largest CSV or other text file of data.
pub const MAX_TEXT_BYTES: u64 = 4 << 30;

/// Reads UTF-8 or UTF-16, without its byte-order mark and with `\n` for every kind of line end.
pub fn read_text(path: &Path, limit: u64) -> Result<String> {
    let (file, length) = files::open(path)?;
    let text = read_as_written(path, file, length, limit)?;
    let text =
        if text.starts_with('\u{feff}') { text.trim_start_matches('\u{feff}').to_owned() } else { text };
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

/// The same with its mark and its line ends, from a `reader` that has at least `length` bytes.
pub(crate) fn read_as_written(path: &Path, reader: impl Read, length: u64, limit: u64) -> Result<String> {
    let (most, mut bytes) =
        (limit.min(machine::available_memory().map_or(limit, |free| free / 3)), Vec::new());
    if length <= most {
        bytes.reserve_exact(length as usize + 1);
        reader.take(most + 1).read_to_end(&mut bytes).map_err(Error::io(path))?;
    }
    if length.max(bytes.len() as u64) > most {
        let (most, limit) = (show_bytes(most), show_bytes(limit));
        return Err(Error::format(
            path,
            format!("at over {most} it is too large: the limit is {limit}, or a third of free memory"),
        ));
    }
    let mut text = decode(bytes).map_err(|problem| Error::format(path, problem))?;
    // DOS programs mark the end of a file.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
}

/// How to read the units of text that starts with `head`, if it is UTF-16.
pub(crate) fn utf16_unit(head: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match head {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn decode(bytes: Vec<u8>) -> Result<String, String> {
    if matches!(bytes[..], [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
        return Err("it is UTF-32; save it as UTF-8".into());
    }
    let Some(unit) = utf16_unit(&bytes) else {
        return String::from_utf8(bytes).map_err(|error| {
            let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line} is not UTF-8, and its code page cannot be told; save the file as UTF-8")
        });
    };
    let units: Vec<u16> = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
    let text = String::from_utf16(&units).ok().filter(|_| bytes.len().is_multiple_of(2));
    text.ok_or_else(|| "it starts as UTF-16 but is not; save it as UTF-8".into())
}

/// "; did you mean X?" for the nearest of `known`, or else the whole list.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| strsim::jaro_winkler(&word.to_lowercase(), &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.8 => format!("; did you mean `{nearest}`?"),
        Some(_) => format!("; choose from {}", known.join(", ")),
        None => String::new(),
    }
}

/// Serde's names for types, and a reader's.
const PLAIN_WORDS: [(&str, &str); 5] = [
    ("type: sequence", "type: a list"),
    ("expected a sequence", "expected a list"),
    ("expected f64", "expected a number"),
    ("expected usize", "expected a whole number"),
    ("expected u64", "expected a whole number"),
];

fn unknown_key(message: &str) -> Option<&str> {
    message.strip_prefix("unknown field `")?.split('`').next()
}

/// Whether a table that refuses unknown keys has this one.
pub fn has_key<T: DeserializeOwned>(key: &str) -> bool {
    let table = toml::Table::from_iter([(key.to_owned(), 0.into())]);
    !table.try_into::<T>().is_err_and(|error| unknown_key(error.message()).is_some())
}

/// The text of a TOML file, which can say where in it a mistake is.
#[derive(Clone, Debug)]
pub struct TomlFile {
    pub path: PathBuf,
    pub text: String,
}

impl TomlFile {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), text: read_text(path, MAX_TOML_BYTES)? })
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        self.parse_with(|_| None)
    }

    /// `place_of` says where a key belongs that another table of the file has.
    pub fn parse_with<T: DeserializeOwned>(&self, place_of: fn(&str) -> Option<&'static str>) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            match unknown_key(error.message()).and_then(|key| Some((key, place_of(key)?))) {
                Some((key, place)) => self.error(span, format!("`{key}` belongs {place}")),
                None => self.explain(span, error.message()),
            }
        })
    }

    /// Turns a message of serde's, such as "unknown field `x`, expected `a` or `b`", into a suggestion.
    pub fn explain(&self, span: Range<usize>, message: &str) -> Error {
        let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let unknown = [("unknown field", "key"), ("unknown variant", "value")]
            .into_iter()
            .find(|(start, _)| message.starts_with(start));
        match unknown.zip(quoted.split_first()) {
            Some(((_, what), (word, known))) => {
                self.error(span, format!("unknown {what} `{word}`{}", suggest(word, known.iter().copied())))
            }
            None => {
                let message = message.trim().replace('\n', "; ");
                self.error(
                    span,
                    PLAIN_WORDS.iter().fold(message, |text, (rust, plain)| text.replace(rust, plain)),
                )
            }
        }
    }

    /// An error about the text at `span`.
    pub fn error(&self, span: Range<usize>, problem: impl std::fmt::Display) -> Error {
        let line = 1 + self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        Error::format(&self.path, format!("line {line}: {problem}"))
    }
}
