//! Gathers the rows of a format that is read from start to end, in no more memory than the vectors take.

use rangeann_core::text::show_bytes;
use rangeann_core::{MAX_DIM, MAX_ROWS, Rounding, RoundingMeter, Vectors, machine};

use super::cell::Cell;
use super::choice::{Choice, Form};
use super::column::Encoding;
use super::packed;
use super::preference::Preference;
use super::printed::{excerpt, is_missing, read_list};
use super::sparse::Sparse;
use crate::numbers::{Number, write_as};

/// What was read from a table.
pub struct Collected {
    pub vectors: Vectors<'static>,
    pub rounding: Rounding,
    pub labels: Option<Vec<String>>,
    /// Some id was of a type of text.
    pub has_text_ids: bool,
    pub texts: Option<Vec<String>>,
    pub preferences: Option<Vec<Preference>>,
    pub choice: Choice,
}

/// Its errors are problems, which the format's reader puts a place to.
pub struct Collector {
    choice: Choice,
    /// Working memory for one vector.
    values: Vec<f64>,
    vectors: Vectors<'static>,
    /// The rows that they have memory for.
    room: usize,
    /// Whether they may not hold the values as they are.
    is_wide: bool,
    dim: usize,
    pub(crate) rows: usize,
    /// How many rows the file claims to have, or 0.
    expected: usize,
    meter: RoundingMeter,
    labels: Vec<String>,
    has_text_ids: bool,
    texts: Vec<String>,
    preferences: Vec<Preference>,
}

pub(crate) fn no_vector(row: usize) -> String {
    format!("row {row} (counting from 0) has no vector, or has a gap in it; remove that row or fill it in")
}

/// Replaces `values` with those of a cell that holds a whole vector. They are none if it is missing.
fn read_whole(
    cell: Cell<'_>,
    (encoding, number): (Encoding, Number),
    values: &mut Vec<f64>,
) -> Result<(), String> {
    values.clear();
    let text = match cell {
        Cell::List(own, _) => {
            *values = own;
            return Ok(());
        }
        Cell::Bytes(bytes) if encoding == Encoding::Bytes => return packed::unpack(&bytes, number, values),
        Cell::Bytes(ref bytes) => String::from_utf8_lossy(bytes),
        Cell::Text(text) => text,
        Cell::Several(count) => {
            return Err(format!(
                "it holds {count} vectors, and a row takes one; pool them, or give each a row"
            ));
        }
        _ => return Ok(()),
    };
    match encoding {
        _ if is_missing(&text) => Ok(()),
        Encoding::List => read_list(&text, values),
        _ => packed::unpack(
            &packed::decode(&text).ok_or_else(|| format!("{} is not base64", excerpt(&text)))?,
            number,
            values,
        ),
    }
}

impl Collector {
    pub fn new(choice: Choice, expected: usize) -> Self {
        let ((element, is_wide), (values, room, dim, rows, meter, labels, has_text_ids, texts, preferences)) =
            (choice.element(), Default::default());
        let vectors = Vectors::zeroed(element, 0, 1);
        Self {
            choice,
            values,
            vectors,
            room,
            is_wide,
            dim,
            rows,
            expected,
            meter,
            labels,
            has_text_ids,
            texts,
            preferences,
        }
    }

    /// Adds `rows` of zeros, for [`set`](Self::set) to fill.
    pub(crate) fn extend(&mut self, rows: usize, dim: usize) -> Result<(), String> {
        if self.dim == 0 {
            if !(1..=MAX_DIM).contains(&dim) {
                return Err(format!("a row has {dim} values, and the limits are 1 to {MAX_DIM}"));
            }
            (self.dim, self.meter) = (dim, RoundingMeter::new(dim));
            self.vectors = Vectors::zeroed(self.vectors.element(), 0, dim);
        }
        if dim != self.dim {
            return Err(format!("row {} has {dim} values, but the first has {}", self.rows, self.dim));
        }
        let total = self.rows.saturating_add(rows);
        if total.max(self.expected) > MAX_ROWS {
            return Err(format!("it has more than {MAX_ROWS} rows, which is the limit"));
        }
        let (before, bytes) = (self.room, |rows: usize| (rows * dim * self.vectors.element().size()) as u64);
        if total > self.room {
            self.room = if self.expected >= total { self.expected } else { total + total / 8 + 16 };
        }
        let (more, all) = (bytes(self.room - before), bytes(self.room));
        if (more > 1 << 22 && !machine::fits_in_memory(more)) || !self.vectors.resize(total, self.room) {
            return Err(too_large(all));
        }
        self.rows = total;
        Ok(())
    }

    /// Writes some `values` of a `row`, from the `first` column on.
    #[inline]
    pub(crate) fn set(&mut self, row: usize, first: usize, values: &[f64]) -> Result<(), String> {
        if self.is_wide {
            (first..).zip(values).for_each(|(column, &value)| self.meter.see(column, value));
        }
        let element = self.vectors.element();
        let out = &mut self.vectors.bytes_mut()[(row * self.dim + first) * element.size()..];
        write_as(element, values.iter().copied(), out, row)
    }

    pub(crate) fn push(&mut self, values: &[f64]) -> Result<(), String> {
        if values.is_empty() {
            return Err(no_vector(self.rows));
        }
        let row = self.rows;
        self.extend(1, values.len())?;
        self.set(row, 0, values)
    }

    /// Takes the vector of the next row, from the `cell` in each of its columns, which it asks for in their order.
    pub fn push_vector<'c>(
        &mut self,
        mut cell: impl FnMut(usize) -> Result<Cell<'c>, String>,
    ) -> Result<(), String> {
        let (mut values, row) = (std::mem::take(&mut self.values), self.rows);
        let (Choice { vector, names, .. }, in_row) =
            (&self.choice, |problem| format!("row {row}: {problem}"));
        let number = |cell: Cell<'_>, name: &str| match cell {
            Cell::Integer(number) => Ok(Some(number as f64)),
            Cell::Float(number) => Ok(Some(number)),
            Cell::Missing => Ok(None),
            Cell::Text(text) => Err(format!(
                "{} in column {name:?} is not a finite number; mend the row, or name the coordinates with --column",
                excerpt(&text)
            )),
            _ => Err(format!("row {row} has no number in column {name:?}")),
        };
        values.clear();
        match self.choice.form {
            Form::Absent => return Ok(()),
            Form::Coordinates => {
                for (&at, name) in vector.iter().zip(names) {
                    values.push(number(cell(at)?, name)?.ok_or_else(|| no_vector(row))?);
                }
            }
            Form::Whole(encoding, number) => {
                read_whole(cell(vector[0])?, (encoding, number), &mut values).map_err(in_row)?
            }
            Form::Sparse => {
                let (size, mut indices, mut given) =
                    (number(cell(vector[0])?, &names[0])?, Vec::new(), Vec::new());
                read_whole(cell(vector[1])?, (Encoding::List, Number::I64), &mut indices).map_err(in_row)?;
                read_whole(cell(vector[2])?, (Encoding::List, Number::F64), &mut given).map_err(in_row)?;
                match size {
                    // Spark gives a dense vector no indices.
                    _ if indices.is_empty() && size.is_none_or(|size| size == given.len() as f64) => {
                        values = given
                    }
                    _ => Sparse { size: size.unwrap_or(0.0), indices, first: 0.0, values: given }
                        .spread(&mut values)
                        .map_err(in_row)?,
                }
            }
        }
        self.push(&values).map(|()| self.values = values)
    }

    pub(crate) fn push_id(&mut self, cell: Cell<'_>) -> Result<(), String> {
        self.has_text_ids |= matches!(cell, Cell::Text(_) | Cell::Bytes(_));
        cell.into_label(self.labels.len()).map(|label| self.labels.push(label))
    }

    /// A missing value is empty.
    pub(crate) fn push_text(&mut self, cell: Cell<'_>) -> Result<(), String> {
        let row = self.texts.len();
        self.texts.push(match cell {
            Cell::Missing => String::new(),
            Cell::Float(number) => {
                if number.is_nan() {
                    String::new()
                } else {
                    (number + 0.0).to_string()
                }
            }
            Cell::Bytes(bytes) if str::from_utf8(&bytes).is_err() => hex::encode(bytes),
            cell => cell.into_label(row).map_err(|_| {
                format!("row {row} has neither text nor a number in the column that was asked for")
            })?,
        });
        Ok(())
    }

    pub(crate) fn push_preference(&mut self, cell: Cell<'_>) -> Result<(), String> {
        let row = self.preferences.len();
        self.preferences.push(match cell {
            Cell::Missing => Preference::MISSING,
            Cell::Integer(number) => Preference::of_integer(number),
            Cell::Float(number) => Preference::of_float(number),
            Cell::Flag(flag) => Preference::of_integer(flag.into()),
            other => {
                let text = other.into_label(row).unwrap_or_else(|_| "the value".into());
                Preference::of_text(&text).ok_or_else(|| {
                    let takes = "--prefer takes numbers, true and false, or dates such as 2026-01-31";
                    format!("{} in row {row} cannot be ranked; {takes}", excerpt(&text))
                })?
            }
        });
        Ok(())
    }

    /// Takes the next row, from the `cell` in each column that is chosen.
    pub(crate) fn push_row<'c>(
        &mut self,
        mut cell: impl FnMut(usize) -> Result<Cell<'c>, String>,
    ) -> Result<(), String> {
        self.push_vector(&mut cell)?;
        self.choice.id.map_or(Ok(()), |at| self.push_id(cell(at)?))?;
        self.choice.text.map_or(Ok(()), |at| self.push_text(cell(at)?))?;
        self.choice.preference.map_or(Ok(()), |at| self.push_preference(cell(at)?))
    }

    pub fn finish(mut self) -> Result<Collected, String> {
        let choice = self.choice;
        let (labels, preferences) =
            (choice.id.map(|_| self.labels), choice.preference.map(|_| self.preferences));
        let texts = choice.text.map(|_| self.texts);
        let counts =
            [texts.as_ref().map(Vec::len), labels.as_ref().map(Vec::len), preferences.as_ref().map(Vec::len)];
        if choice.form != Form::Absent && counts.into_iter().flatten().any(|count| count != self.rows) {
            return Err("the file is damaged: its columns have different lengths".into());
        }
        self.vectors.resize(self.rows, self.rows);
        let (vectors, rounding, has_text_ids) = (self.vectors, self.meter.finish(), self.has_text_ids);
        Ok(Collected { vectors, rounding, labels, has_text_ids, texts, preferences, choice })
    }
}

pub(crate) fn too_large(bytes: u64) -> String {
    let bytes = show_bytes(bytes);
    format!(
        "reading it takes {bytes} of memory, more than is free; split it, or use .npy or .fbin for a base"
    )
}
