//! The one place that reads text which people wrote, however their editor saved it.

use std::io::Read;
use std::path::Path;

use rangeann_core::text::show_bytes;
use rangeann_core::{Error, Result, files, machine};

/// The largest TOML file.
pub const MAX_TOML_BYTES: u64 = 1 << 20;

/// The largest CSV or other text file of data.
pub const MAX_TEXT_BYTES: u64 = 4 << 30;

pub(crate) const NOT_UTF8: &str = "is not UTF-8; save the file as UTF-8";

/// The bytes of `reader`, which become UTF-8 if they start with the byte-order mark of UTF-16.
pub(crate) fn decoded<'a>(reader: impl Read + 'a) -> impl Read + 'a {
    encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).build(reader)
}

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
        decoded(reader).take(most + 1).read_to_end(&mut bytes).map_err(Error::io(path))?;
    }
    if length.max(bytes.len() as u64) > most {
        let (most, limit) = (show_bytes(most), show_bytes(limit));
        return Err(Error::format(
            path,
            format!("at over {most} it is too large: the limit is {limit}, or a third of free memory"),
        ));
    }
    // UTF-16 without a byte-order mark would pass for UTF-8, with a zero byte in most characters.
    let zero = bytes.iter().take(4).position(|&byte| byte == 0);
    let text = String::from_utf8(bytes).map_err(|error| {
        error.as_bytes()[..error.utf8_error().valid_up_to()].split(|&byte| byte == b'\n').count()
    });
    let mut text = zero
        .map_or(text, |_| Err(1))
        .map_err(|line| Error::format(path, format!("line {line} {NOT_UTF8}")))?;
    // DOS programs mark the end of a file.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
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
