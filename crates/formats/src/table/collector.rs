//! Gathers the rows of a format that is read from start to end, in no more memory than the vectors take.

use rangeann_core::text::show_bytes;
use rangeann_core::{Element, MAX_DIM, MAX_ROWS, Rounding, RoundingMeter, Vectors, machine};

use super::cell::Cell;
use super::choice::{Choice, Form};
use super::column::Encoding;
use super::packed;
use super::preference::Preference;
use super::printed::{excerpt, is_missing, read_list};
use super::sparse::Sparse;
use crate::numbers::{Number, narrow};

/// What was read from a table.
pub struct Collected {
    pub vectors: Vectors<'static>,
    pub rounding: Rounding,
    pub labels: Option<Vec<String>>,
    pub preferences: Option<Vec<Preference>>,
    pub choice: Choice,
}

/// Its errors are problems, which the format's reader puts a place to.
pub struct Collector {
    choice: Choice,
    /// Working memory for one vector.
    values: Vec<f64>,
    element: Element,
    /// Whether f32 may not hold the values.
    is_wide: bool,
    /// The one that suits the element type holds the values.
    floats: Vec<f32>,
    bytes: Vec<u8>,
    dim: usize,
    pub(crate) rows: usize,
    /// How many rows the file claims to have, or 0.
    expected: usize,
    meter: RoundingMeter,
    labels: Vec<String>,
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

/// Lengthens `values`, and if they have to move, takes `room` for more.
fn grow<T: Copy + Default>(values: &mut Vec<T>, length: usize, room: usize) -> Result<(), String> {
    if length > values.capacity() {
        let more = ((room - values.len()) * size_of::<T>()) as u64;
        if (more > 1 << 22 && !machine::fits_in_memory(more))
            || values.try_reserve_exact(room - values.len()).is_err()
        {
            return Err(too_large((room * size_of::<T>()) as u64));
        }
    }
    values.resize(length, T::default());
    Ok(())
}

impl Collector {
    pub fn new(choice: Choice, expected: usize) -> Self {
        let ((element, is_wide), (values, floats, bytes, meter, labels, preferences)) =
            (choice.element(), Default::default());
        Self {
            choice,
            values,
            element,
            is_wide,
            floats,
            bytes,
            dim: 0,
            rows: 0,
            expected,
            meter,
            labels,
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
        }
        if dim != self.dim {
            return Err(format!("row {} has {dim} values, but the first has {}", self.rows, self.dim));
        }
        let total = self.rows.saturating_add(rows);
        if total.max(self.expected) > MAX_ROWS {
            return Err(format!("it has more than {MAX_ROWS} rows, which is the limit"));
        }
        let room = dim * if self.expected >= total { self.expected } else { total + total / 8 + 16 };
        match self.element {
            Element::F32 => grow(&mut self.floats, total * dim, room),
            _ => grow(&mut self.bytes, total * dim, room),
        }?;
        self.rows = total;
        Ok(())
    }

    #[inline]
    pub(crate) fn set(&mut self, row: usize, column: usize, value: f64) -> Result<(), String> {
        let at = row * self.dim + column;
        match self.element {
            Element::F32 => self.floats[at] = narrow(value, row)?,
            _ => self.bytes[at] = value as i16 as u8,
        }
        if self.is_wide {
            self.meter.see(column, value);
        }
        Ok(())
    }

    pub(crate) fn push(&mut self, values: &[f64]) -> Result<(), String> {
        if values.is_empty() {
            return Err(no_vector(self.rows));
        }
        let row = self.rows;
        self.extend(1, values.len())?;
        values.iter().enumerate().try_for_each(|(column, &value)| self.set(row, column, value))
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
        cell.into_label(self.labels.len()).map(|label| self.labels.push(label))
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
        self.choice.preference.map_or(Ok(()), |at| self.push_preference(cell(at)?))
    }

    pub fn finish(mut self) -> Result<Collected, String> {
        let choice = self.choice;
        let (labels, preferences) =
            (choice.id.map(|_| self.labels), choice.preference.map(|_| self.preferences));
        let counts = [labels.as_ref().map(Vec::len), preferences.as_ref().map(Vec::len)];
        if choice.form != Form::Absent && counts.into_iter().flatten().any(|count| count != self.rows) {
            return Err("the file is damaged: its columns have different lengths".into());
        }
        self.floats.shrink_to_fit();
        let vectors = match self.element {
            Element::U8 => Vectors::new(self.bytes, self.dim.max(1)),
            Element::I8 => Vectors::new(bytemuck::cast_vec::<_, i8>(self.bytes), self.dim.max(1)),
            _ => Vectors::new(self.floats, self.dim.max(1)),
        };
        let (vectors, rounding) = (vectors.map_err(|error| error.to_string())?, self.meter.finish());
        Ok(Collected { vectors, rounding, labels, preferences, choice })
    }
}

pub(crate) fn too_large(bytes: u64) -> String {
    let bytes = show_bytes(bytes);
    format!(
        "reading it takes {bytes} of memory, more than is free; split it, or use .npy or .fbin for a base"
    )
}
