//! Gathers the rows of a format that is read from start to end, in no more memory than the vectors take.

use std::borrow::Cow;

use rangeann_core::text::show_bytes;
use rangeann_core::{Element, MAX_DIM, MAX_ROWS, RoundingMeter, Vectors, machine};

use super::Contents;
use super::columns::Choice;
use super::numbers::narrow;
use super::preference::Preference;
use crate::printed::{excerpt, is_missing, read_list};

/// The value of an id or a preference, whatever its format.
pub(super) enum Cell<'a> {
    Missing,
    Integer(i128),
    Float(f64),
    Text(Cow<'a, str>),
}

/// Its errors are problems, which the format's reader puts a place to.
pub(super) struct Collector {
    element: Element,
    /// Whether f32 may not hold the values.
    is_wide: bool,
    /// The one that suits the element type holds the values.
    floats: Vec<f32>,
    bytes: Vec<u8>,
    dim: usize,
    pub(super) rows: usize,
    /// How many rows the file claims to have, or 0.
    expected: usize,
    meter: RoundingMeter,
    labels: Vec<String>,
    preferences: Vec<Preference>,
}

pub(super) fn no_vector(row: usize) -> String {
    format!("row {row} (counting from 0) has no vector, or has a gap in it; remove that row or fill it in")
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
    pub(super) fn new(element: Element, is_wide: bool, expected: usize) -> Self {
        let (floats, bytes, meter, labels, preferences) = Default::default();
        Self { element, is_wide, floats, bytes, dim: 0, rows: 0, expected, meter, labels, preferences }
    }

    /// Adds `rows` of zeros, for [`set`](Self::set) to fill.
    pub(super) fn extend(&mut self, rows: usize, dim: usize) -> Result<(), String> {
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
    pub(super) fn set(&mut self, row: usize, column: usize, value: f64) -> Result<(), String> {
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

    pub(super) fn push(&mut self, values: &[f64]) -> Result<(), String> {
        if values.is_empty() {
            return Err(no_vector(self.rows));
        }
        let row = self.rows;
        self.extend(1, values.len())?;
        values.iter().enumerate().try_for_each(|(column, &value)| self.set(row, column, value))
    }

    /// Takes a vector that was printed as text. `values` is working memory.
    pub(super) fn push_printed(&mut self, cell: Cell<'_>, values: &mut Vec<f64>) -> Result<(), String> {
        match cell {
            Cell::Text(text) if !is_missing(&text) => {
                read_list(&text, values).map_err(|problem| format!("row {}: {problem}", self.rows))?;
                self.push(values)
            }
            _ => Err(no_vector(self.rows)),
        }
    }

    pub(super) fn push_id(&mut self, cell: Cell<'_>) -> Result<(), String> {
        let row = self.labels.len();
        self.labels.push(match cell {
            Cell::Text(text) => text.into_owned(),
            Cell::Integer(number) => number.to_string(),
            // pandas makes floats of a column that once had a gap.
            Cell::Float(number) if number.fract() == 0.0 && number.abs() < 9e15 => number.to_string(),
            Cell::Float(_) => return Err(format!("the id in row {row} is neither text nor an integer")),
            Cell::Missing => return Err(format!("row {row} has no id")),
        });
        Ok(())
    }

    pub(super) fn push_preference(&mut self, cell: Cell<'_>) -> Result<(), String> {
        let row = self.preferences.len();
        self.preferences.push(match cell {
            Cell::Missing => Preference::MISSING,
            Cell::Integer(number) => Preference::of_integer(number),
            Cell::Float(number) => Preference::of_float(number),
            Cell::Text(text) => Preference::of_text(&text).ok_or_else(|| {
                let takes = "--prefer takes numbers, true and false, or dates such as 2026-01-31";
                format!("{} in row {row} cannot be ranked; {takes}", excerpt(&text))
            })?,
        });
        Ok(())
    }

    /// Takes the id and the preference of the next row, if they are chosen, from the `cell` in each column.
    pub(super) fn push_cells<'c>(
        &mut self,
        choice: &Choice,
        cell: impl Fn(usize, bool) -> Result<Cell<'c>, String>,
    ) -> Result<(), String> {
        choice.id.map_or(Ok(()), |column| self.push_id(cell(column, true)?))?;
        choice.preference.map_or(Ok(()), |column| self.push_preference(cell(column, false)?))
    }

    pub(super) fn finish(mut self, choice: Choice) -> Result<Contents, String> {
        let (labels, preferences) =
            (choice.id.map(|_| self.labels), choice.preference.map(|_| self.preferences));
        let counts = [labels.as_ref().map(Vec::len), preferences.as_ref().map(Vec::len)];
        if counts.into_iter().flatten().any(|count| count != self.rows) {
            return Err("the file is damaged: its columns have different lengths".into());
        }
        self.floats.shrink_to_fit();
        let vectors = match self.element {
            Element::U8 => Vectors::new(self.bytes, self.dim.max(1)),
            Element::I8 => Vectors::new(bytemuck::cast_vec::<_, i8>(self.bytes), self.dim.max(1)),
            _ => Vectors::new(self.floats, self.dim.max(1)),
        };
        let contents = Contents::new(vectors.map_err(|error| error.to_string())?);
        let (rounding, notes, columns) = (self.meter.finish(), choice.notes, choice.names);
        Ok(Contents { labels, preferences, rounding, notes, columns, has_shape: self.dim > 0, ..contents })
    }
}

pub(super) fn too_large(bytes: u64) -> String {
    let bytes = show_bytes(bytes);
    format!(
        "reading it takes {bytes} of memory, more than is free; split it, or use .npy or .fbin for a base"
    )
}
