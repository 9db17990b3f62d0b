//! TOML that people write, with messages that name the line and the likely mistake.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::{Error, Result};
use serde::de::DeserializeOwned;

use crate::text::{MAX_TOML_BYTES, read_text, suggest};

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
