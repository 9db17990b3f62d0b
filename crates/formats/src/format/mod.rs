//! The list of formats, and how a file's name and first bytes choose one. A new format is a line in `FORMATS`.

mod arrow;
pub mod big_ann;
pub(crate) mod delimited;
mod hdf5;
mod json;
pub(crate) mod npy;
mod npz;
mod parquet;
mod safetensors;
mod vecs;
mod word_vectors;

use std::io::Read;
use std::path::Path;

use rangeann_core::Result;

use crate::input::contents::Contents;
use crate::input::keeper::Keeper;
use crate::input::source::{Packing, Source, format_extension};
use crate::options::ReadOptions;
use crate::text::decoded;

/// Takes the extension that the file goes by.
type Open = fn(&Source, &str, &ReadOptions) -> Result<Contents>;
type Keep = fn(&[Source], &ReadOptions, &mut Keeper<'_>) -> Result<()>;

/// Stands for the files of an index, whose rows another crate reads.
pub(crate) static INDEX: Format =
    format("an index", &[], |source, _, _| Err(source.error("it is no file of vectors")), None);

/// A file that has been read, with its format.
pub(crate) type Shard = (&'static Format, Source, Contents);

pub(crate) struct Format {
    pub(crate) name: &'static str,
    pub(crate) extensions: &'static [&'static str],
    pub(crate) is_text: bool,
    open: Open,
    pub(crate) keep: Option<Keep>,
}

const fn format(
    name: &'static str,
    extensions: &'static [&'static str],
    open: Open,
    keep: Option<Keep>,
) -> Format {
    Format { name, extensions, is_text: false, open, keep }
}

static FORMATS: [Format; 11] = [
    format("big-ann", &["u8bin", "i8bin", "fbin", "bin"], big_ann::open, None),
    format("vecs", &["fvecs", "bvecs", "ivecs"], vecs::open, None),
    format("npy", &["npy"], npy::open, Some(npy::keep)),
    format("npz", &["npz"], npz::open, None),
    format("safetensors", &["safetensors"], safetensors::open, None),
    format("parquet", &["parquet", "pq", "parq"], parquet::open, Some(parquet::keep)),
    format("arrow", &["arrow", "feather", "arrows", "ipc"], arrow::open, Some(arrow::keep)),
    format("hdf5", &["hdf5", "h5", "hdf"], hdf5::open, None),
    Format {
        is_text: true,
        ..format("delimited text", &["csv", "tsv", "txt"], delimited::open, Some(delimited::keep))
    },
    Format {
        is_text: true,
        ..format("json lines", &["jsonl", "ndjson", "json"], json::open, Some(json::keep))
    },
    Format { is_text: true, ..format("word vectors", &["vec", "glove", "w2v"], word_vectors::open, None) },
];

/// The bytes that tell a format.
const HEAD: u64 = 1 << 19;

pub fn is_vector_file(path: &Path) -> bool {
    Format::of_extension(&format_extension(path)).is_some()
}

/// The extension of a format that marks its files.
fn by_signature(head: &[u8]) -> Option<&'static str> {
    match head {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some("npy"),
        [b'P', b'K', 3, 4, ..] => Some("npz"),
        [b'P', b'A', b'R', b'1', ..=0x20, ..] => Some("parquet"),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, 0, ..] | [0xff, 0xff, 0xff, 0xff, _, _, _, 0, ..] => {
            Some("arrow")
        }
        [0x89, b'H', b'D', b'F', ..] => Some("hdf5"),
        [_, _, _, _, 0, 0, 0, 0, b'{', ..] => Some("safetensors"),
        _ => None,
    }
}

/// The extension of a format whose sizes add up to the file's length.
fn by_length(head: &[u8], source: &Source) -> Option<&'static str> {
    big_ann::recognise(head, source.length).or_else(|| vecs::recognise(head, source.length))
}

/// Nothing, if it is not text.
fn by_text(head: &[u8], options: &ReadOptions) -> Option<&'static str> {
    let mut bytes = Vec::new();
    decoded(head).read_to_end(&mut bytes).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let is_array = text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']));
    // NumPy prints `[[1 2]]`, which is no JSON.
    let is_array = is_array && text.split(']').next().is_some_and(|first| first.contains([',', ':']));
    match text.strip_prefix('{').map(str::trim_start) {
        _ if text.contains('\0')
            || 2 * text.matches(char::REPLACEMENT_CHARACTER).count() > text.chars().count() =>
        {
            None
        }
        Some(rest) if rest.starts_with('"') => Some("jsonl"),
        _ if is_array => Some("json"),
        _ => Some(if word_vectors::recognise(text, options) { "vec" } else { "csv" }),
    }
}

impl Format {
    pub(crate) fn of_extension(extension: &str) -> Option<&'static Self> {
        FORMATS.iter().find(|format| format.extensions.contains(&extension))
    }

    pub(crate) fn known() -> String {
        Vec::from_iter(FORMATS.iter().flat_map(|format| format.extensions).copied()).join(", ")
    }

    /// Opens the file at `path`. The format that the options name serves all the files of a command, so one that
    /// cannot be read in it goes by its own name.
    pub(crate) fn open(path: &Path, is_one_of_many: bool, options: &ReadOptions) -> Result<Shard> {
        let source = Source::open(path)?;
        if source.length == 0 {
            // A writer of text leaves nothing at all for a table without rows.
            let text = Self::of_extension(&format_extension(path)).filter(|format| format.is_text);
            return text
                .ok_or_else(|| source.error("the file is empty"))
                .map(|format| (format, source, Contents::nothing()));
        }
        let open = |given| Self::open_as(path, source.clone(), given, is_one_of_many, options);
        let Some(given) = options.format.as_ref().map(|name| name.trim_start_matches('.').to_lowercase())
        else {
            return open(None);
        };
        if Self::of_extension(&given).is_none() {
            return Err(
                source.error(format!("--format {given} names no format; choose from {}", Self::known()))
            );
        }
        open(Some(&given))
            .or_else(|error| is_vector_file(path).then(|| open(None).ok()).flatten().ok_or(error))
    }

    /// Unless a format is `given`, the signature tells it, or else the extension, or else the content. No signature
    /// overrules big-ann or vecs, whose first bytes may be anything.
    fn open_as(
        path: &Path,
        mut source: Source,
        given: Option<&str>,
        is_one_of_many: bool,
        options: &ReadOptions,
    ) -> Result<Shard> {
        let named = given.map_or_else(|| format_extension(path), str::to_owned);
        let format = Self::of_extension(&named);
        let is_unmarked = format.is_some_and(|format| ["big-ann", "vecs"].contains(&format.name));
        let is_big_ann = big_ann::recognise(&source.head(8)?, source.length).is_some();
        if Packing::of_name(path).is_some() || !is_big_ann && (source.is_piped || !is_unmarked) {
            source = source.detect_packing()?;
        }
        let head = source.head(if is_unmarked { 0 } else { HEAD })?;
        let mut extension = match named.as_str() {
            _ if given.is_some() || is_unmarked => Some(named.as_str()),
            // A list of ids may have any name.
            _ if options.only_ids && format.is_none() => {
                by_signature(&head).or(by_text(&head, options)).or(Some("txt"))
            }
            "txt" => by_signature(&head).or(by_text(&head, options)).or(Some("txt")),
            _ => by_signature(&head).or(format.map(|_| named.as_str())),
        };
        if extension.is_none() {
            source = source.unpacked()?;
            extension = by_length(&head, &source)
                .or_else(|| by_text(&head, options).filter(|_| source.is_piped || named.is_empty()));
        }
        let Some((extension, format)) = extension.and_then(|name| Some((name, Self::of_extension(name)?)))
        else {
            let known = Self::known();
            return Err(source.error(format!(
                "its name and content show no vector format; pass --format with one of {known}"
            )));
        };
        let source = if format.is_text { source } else { source.unpacked()? };
        let source = if is_one_of_many { source.released() } else { source };
        match (format.open)(&source, extension, options) {
            Ok(contents) => Ok((format, source, Contents { read_as: extension.to_owned(), ..contents })),
            Err(error) => Err(format
                .misnamed(&source, extension, options)
                .map_or(error, |problem| source.error(problem))),
        }
    }

    /// Reads a `source` again, which was read by this `extension`.
    pub(crate) fn reopen(&self, source: &Source, extension: &str, options: &ReadOptions) -> Result<Contents> {
        (self.open)(source, extension, options)
    }

    /// Why a file could not be read, if that is because it is in another format.
    fn misnamed(&self, source: &Source, named: &str, options: &ReadOptions) -> Option<String> {
        let head = source.head(HEAD).ok()?;
        let first_line = head.split(|&byte| byte == b'\n').next().and_then(|line| str::from_utf8(line).ok());
        if head.starts_with(b"version https://git-lfs") {
            return Some("it is a Git LFS pointer, and not the file itself; run `git lfs pull`".into());
        }
        if first_line.and_then(word_vectors::counts).is_some()
            && str::from_utf8(&head).is_err()
            && named == "bin"
        {
            return Some(
                "it is word2vec's binary format; save it as text, as gensim does with binary=False".into(),
            );
        }
        let as_text =
            || by_text(&head, options).filter(|&found| head.len() >= 16 && (!self.is_text || found != "csv"));
        let found = by_signature(&head).or_else(|| by_length(&head, source)).or_else(as_text)?;
        let other = Self::of_extension(found)?;
        let is_same = other.name == self.name
            && (other.name != "big-ann" || found == "bin" || [found, "bin"].contains(&named));
        let flags = if found == "bin" {
            "--format u8bin or --format i8bin".into()
        } else {
            format!("--format {found}")
        };
        (!is_same).then(|| {
            format!(
                "its content has the layout of {} (.{found}), not of .{named}; pass {flags}, or rename it so",
                other.name
            )
        })
    }
}
