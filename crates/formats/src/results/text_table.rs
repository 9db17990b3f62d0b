//! A [table](super::table) as CSV or JSON Lines. All threads turn its rows into text.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use rangeann_core::text::guard_cell;
use rangeann_core::{Error, Result, Row};
use rayon::prelude::*;

use super::columns::{Columns, Destination, Holds, Values};

const CHUNK: usize = 4096;

pub(super) struct TextTable<'a> {
    out: Destination,
    columns: Columns<'a>,
    is_json: bool,
    guarded: u64,
}

fn write_list(text: &mut Vec<u8>, values: impl Iterator<Item = impl std::fmt::Display>) -> io::Result<()> {
    values
        .enumerate()
        .try_for_each(|(at, value)| write!(text, "{}{value}", if at == 0 { "[" } else { "," }))?;
    text.write_all(b"]")
}

impl<'a> TextTable<'a> {
    pub(super) fn new(mut out: Destination, columns: Columns<'a>, is_json: bool) -> io::Result<Self> {
        if !is_json {
            writeln!(out, "{}", Vec::from_iter(columns.iter().map(|&(name, _)| name)).join(","))?;
        }
        Ok(Self { out, columns, is_json, guarded: 0 })
    }

    /// Says whether it was guarded.
    fn write_label(&self, text: &mut Vec<u8>, label: &str) -> io::Result<bool> {
        if self.is_json {
            return Ok(serde_json::to_writer(text, label).map(|()| false)?);
        }
        let cell = guard_cell(label);
        match cell.contains([',', '"', '\n', '\r', ';', '\t']) {
            true => write!(text, "\"{}\"", cell.replace('"', "\"\"")),
            false => text.write_all(cell.as_bytes()),
        }
        .map(|()| cell.len() > label.len())
    }

    fn write_value(&self, text: &mut Vec<u8>, values: Values<'_>, row: usize) -> io::Result<()> {
        match values {
            Values::Numbers(numbers) => text.write_all(itoa::Buffer::new().format(numbers[row]).as_bytes()),
            Values::Distances(distances) if self.is_json => Ok(serde_json::to_writer(text, &distances[row])?),
            Values::Distances(distances) => write!(text, "{}", distances[row]),
            Values::Vectors(vectors) => {
                let quote = if self.is_json { &b""[..] } else { b"\"" };
                text.write_all(quote)?;
                match vectors.row(row) {
                    Row::F64(values) => write_list(text, values.iter()),
                    row => write_list(text, row.as_floats(&mut Vec::new()).iter()),
                }?;
                text.write_all(quote)
            }
        }
    }

    /// The text of some `rows`, and how many of their ids are guarded.
    fn format(&self, rows: Range<usize>, values: &[Values<'_>], path: &Path) -> Result<(Vec<u8>, u64)> {
        let (mut text, mut guarded) = (Vec::new(), 0);
        for row in rows {
            for (at, (&(name, holds), &values)) in self.columns.iter().zip(values).enumerate() {
                text.extend(if at > 0 { Some(b',') } else { self.is_json.then_some(b'{') });
                if self.is_json {
                    ["\"", name, "\":"].iter().for_each(|piece| text.extend_from_slice(piece.as_bytes()));
                }
                match (holds, values) {
                    (Holds::Labels(labels), Values::Numbers(rows)) if labels.are_integers() => {
                        text.write_all(labels.label(rows[row])?.as_bytes())
                    }
                    (Holds::Labels(labels), Values::Numbers(rows)) => self
                        .write_label(&mut text, &labels.label(rows[row])?)
                        .map(|is_guarded| guarded += u64::from(is_guarded)),
                    _ => self.write_value(&mut text, values, row),
                }
                .map_err(|error| Error::io(path)(error))?;
            }
            text.extend_from_slice(if self.is_json { b"}\n" } else { b"\n" });
        }
        Ok((text, guarded))
    }

    pub(super) fn append(&mut self, rows: Range<usize>, values: &[Values<'_>], path: &Path) -> Result<()> {
        let chunks =
            rows.clone().into_par_iter().step_by(CHUNK).map(|first| first..rows.end.min(first + CHUNK));
        for (text, guarded) in
            chunks.map(|chunk| self.format(chunk, values, path)).collect::<Result<Vec<_>>>()?
        {
            self.out.write_all(&text).map_err(Error::io(path))?;
            self.guarded += guarded;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> (Destination, u64) {
        (self.out, self.guarded)
    }
}
