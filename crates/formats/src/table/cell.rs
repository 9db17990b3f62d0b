//! One value of a table, whatever its format.

use std::borrow::Cow;

use crate::numbers::Number;

#[derive(Clone, Debug)]
pub enum Cell<'a> {
    /// A null, or a list with a null in it.
    Missing,
    Flag(bool),
    Integer(i128),
    Float(f64),
    Text(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
    /// Numbers, with the type that they were stored as.
    List(Vec<f64>, Number),
    /// So many lists, where a row has room for one.
    Several(usize),
    /// Any other value, such as a map.
    Other,
}

pub(crate) fn uuid(bytes: &[u8]) -> String {
    let dash = |at: usize| if [4, 6, 8, 10].contains(&at) { "-" } else { "" };
    bytes.iter().enumerate().map(|(at, byte)| format!("{}{byte:02x}", dash(at))).collect()
}

impl Cell<'_> {
    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Missing => Cell::Missing,
            Self::Flag(flag) => Cell::Flag(flag),
            Self::Integer(number) => Cell::Integer(number),
            Self::Float(number) => Cell::Float(number),
            Self::Text(text) => Cell::Text(text.into_owned().into()),
            Self::Bytes(bytes) => Cell::Bytes(bytes.into_owned().into()),
            Self::List(values, number) => Cell::List(values, number),
            Self::Several(count) => Cell::Several(count),
            Self::Other => Cell::Other,
        }
    }

    /// The value as an id of the user's. Its `row` is for the message.
    pub fn into_label(self, row: usize) -> Result<String, String> {
        let neither = || format!("the id in row {row} is neither text nor an integer");
        match self {
            Self::Text(text) => Ok(text.into_owned()),
            Self::Bytes(bytes) => match str::from_utf8(&bytes) {
                Ok(text) if bytes.len() != 16 || !text.contains(char::is_control) => Ok(text.to_owned()),
                _ if bytes.len() == 16 => Ok(uuid(&bytes)),
                _ => Err(neither()),
            },
            Self::Flag(flag) => Ok(flag.to_string()),
            Self::Integer(number) => Ok(number.to_string()),
            // pandas makes floats of a column that once had a gap.
            Self::Float(number) if number.fract() == 0.0 && number.abs() < 9e15 => {
                Ok((number + 0.0).to_string())
            }
            Self::Float(number) if !number.is_nan() => Err(neither()),
            Self::Missing | Self::Float(_) => Err(format!("row {row} has no id")),
            _ => Err(neither()),
        }
    }
}
