//! The one place that reads text which people wrote, however their editor saved it.

use std::io::Read;
use std::path::Path;

use rangeann_core::text::show_bytes;
use rangeann_core::{Error, Result, files, machine};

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
