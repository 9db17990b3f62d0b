//! What a column holds, going by its first cells.

use std::collections::BTreeSet;

use super::cell::Cell;
use super::column::{Encoding, Holds, Lists};
use super::packed::{self, Packed};
use super::printed::{self, is_missing};
use crate::numbers::Number;
use crate::options::ReadOptions;

/// The rows that show what the columns of a table hold.
pub const SAMPLE_ROWS: usize = 200;

/// The commonest kind of cell decides, so that a stray word among numbers gets an error of its own.
#[derive(Default)]
pub struct Tally {
    /// The type of packed values, if the user has given it.
    packed_as: Option<Number>,
    /// That of the numbers or of the lists, if the format says.
    stored_as: Option<Number>,
    numbers: usize,
    /// Its first values, until one has a fraction.
    whole: Vec<i128>,
    has_fraction: bool,
    /// The length of each list.
    lists: Vec<usize>,
    bytes: Option<Box<Packed>>,
    /// The same for text that can be decoded, and how much of that is surely no word.
    text: Option<Box<Packed>>,
    encoded: usize,
    opaque: usize,
    others: usize,
}

impl Tally {
    pub fn new(options: &ReadOptions) -> Self {
        Self { packed_as: options.number, ..Self::default() }
    }

    /// For a column whose type is `number`, or lists of that, even if its first cells are null.
    pub fn typed(number: Number, is_list: bool) -> Self {
        Self {
            stored_as: Some(number),
            numbers: usize::from(!is_list),
            lists: vec![0; usize::from(is_list)],
            ..Self::default()
        }
    }

    pub fn see(&mut self, cell: &Cell<'_>) {
        match cell {
            Cell::Missing => {}
            &Cell::Integer(number) => self.see_number(number as f64),
            &Cell::Float(number) => self.see_number(number),
            Cell::List(values, number) => {
                self.stored_as = self.stored_as.filter(|known| known.is_float()).or(Some(*number));
                self.lists.push(values.len());
            }
            Cell::Text(text) => self.see_text(text),
            Cell::Bytes(bytes) => match str::from_utf8(bytes) {
                Ok(text) if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) => self.see_text(text),
                _ => self.bytes.get_or_insert_with(|| Packed::new(self.packed_as).into()).see(bytes),
            },
            Cell::Several(_) | Cell::Other => self.opaque += 1,
            Cell::Flag(_) => self.others += 1,
        }
    }

    fn see_number(&mut self, number: f64) {
        self.numbers += 1;
        self.has_fraction |= number.fract() != 0.0;
        self.whole.extend((!self.has_fraction && self.whole.len() < SAMPLE_ROWS).then_some(number as i128));
    }

    fn see_text(&mut self, text: &str) {
        // Without brackets, a few numbers may be a date or a telephone number.
        if let Some(list) =
            printed::bracketed_list(text).or_else(|| printed::list(text).filter(|&(length, _)| length >= 8))
        {
            self.see_printed(list);
        } else if text.len() > 128
            && (text.bytes().all(|byte| byte.is_ascii_hexdigit())
                || text.contains(r"\x") && packed::decode(text).is_none())
        {
            self.opaque += 1;
        } else if let Some(bytes) = packed::decode(text).filter(|bytes| bytes.len() >= 4 && !is_missing(text))
        {
            self.encoded += usize::from(packed::is_encoded(text));
            self.text.get_or_insert_with(|| Packed::new(self.packed_as).into()).see(&bytes);
        } else if text.starts_with(['[', '{']) && !is_missing(text) {
            self.opaque += 1;
        } else {
            self.others += usize::from(!is_missing(text));
        }
    }

    pub(crate) fn see_printed(&mut self, (length, has_fraction): (usize, bool)) {
        self.lists.push(length);
        self.has_fraction |= has_fraction;
    }

    /// Whether it has seen as many values as a sample has.
    pub(crate) fn is_full(&self) -> bool {
        let packed: usize =
            [&self.bytes, &self.text].into_iter().flatten().map(|packed| packed.cells()).sum();
        self.numbers + self.lists.len() + packed + self.opaque + self.others >= SAMPLE_ROWS
    }

    /// Nothing, if every cell is missing.
    pub fn holds(&self) -> Option<Holds> {
        let [bytes, text] =
            [&self.bytes, &self.text].map(|packed| packed.as_ref().map_or(0, |packed| packed.cells()));
        let number = self.stored_as.unwrap_or(if self.has_fraction { Number::F64 } else { Number::I64 });
        let most =
            [self.numbers, self.lists.len(), bytes, text, self.opaque, self.others].into_iter().max()?;
        let packed = |packed: &Option<Box<Packed>>, encoding, is_likely: bool| {
            let (number, length) = packed.as_ref()?.kind()?;
            Some(Holds::Lists(Lists {
                encoding,
                number,
                length: if is_likely { length } else { 0 },
                is_ragged: false,
            }))
        };
        Some(match most {
            0 => return None,
            _ if most == self.numbers => {
                // A few numbers are distinct by chance, and must rise too.
                let least = if self.whole.is_sorted() { 3 } else { 5 };
                let are_distinct = BTreeSet::from_iter(&self.whole).len() == self.whole.len();
                Holds::Numbers {
                    number,
                    are_like_ids: self.whole.len() >= least && are_distinct && !number.is_float(),
                }
            }
            _ if most == self.lists.len() => {
                let length = self.lists.iter().copied().max().unwrap_or(0).max(1);
                let (mut lengths, encoding) = (self.lists.iter().filter(|&&own| own > 0), Encoding::List);
                Holds::Lists(Lists {
                    encoding,
                    number: Some(number),
                    length,
                    is_ragged: lengths.any(|&own| own != length),
                })
            }
            _ if most == bytes => packed(&self.bytes, Encoding::Bytes, true).unwrap_or(Holds::Opaque),
            _ if most == text => {
                packed(&self.text, Encoding::Text, 2 * self.encoded > text).unwrap_or(Holds::Other)
            }
            _ if most == self.opaque => Holds::Opaque,
            _ => Holds::Other,
        })
    }
}
