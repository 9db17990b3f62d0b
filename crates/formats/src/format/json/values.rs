//! The values within a record, by their dotted names.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::table::Cell;
use crate::table::printed::is_missing;

/// Objects and lists are opened to this depth.
const MAX_DEPTH: usize = 12;

/// The name of a record that is no object.
pub(super) const BARE: &str = "vector";

/// The members of an object, in order and not yet parsed.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// What a walk through a record has come to.
pub(super) enum Found<'a> {
    /// A list of objects, of lists or of text. A list of numbers is a value.
    Items(Vec<&'a str>),
    Value(&'a str),
}

pub(super) fn explain(error: serde_json::Error) -> String {
    match error.is_eof() {
        true => "its JSON does not end, so the file is cut short".into(),
        false => {
            format!("it is not JSON: {}", error.to_string().split(" at line ").next().unwrap_or_default())
        }
    }
}

pub(super) fn items(json: &str) -> Result<Vec<&str>, String> {
    Ok(serde_json::from_str::<Vec<&RawValue>>(json)
        .map_err(explain)?
        .into_iter()
        .map(RawValue::get)
        .collect())
}

fn has_items(json: &str) -> bool {
    let first = json.strip_prefix('[').unwrap_or_default().trim_start();
    let text = first.strip_prefix('"').and_then(|rest| rest.split('"').next());
    first.starts_with(['{', '['])
        || text.is_some_and(|text| text.parse::<f64>().is_err() && !is_missing(text))
}

/// Where a value is in its record.
#[derive(Clone, Copy, Default)]
pub(super) struct Place<'n> {
    /// Empty for the record itself.
    pub(super) name: &'n str,
    pub(super) depth: usize,
}

/// Opens the objects in `json`, and hands `take` all else. Items are for `take` to walk through, at the place it gets.
pub(super) fn walk<'a>(
    Place { name, depth }: Place<'_>,
    json: &'a str,
    take: &mut dyn FnMut(Place<'_>, Found<'a>) -> Result<(), String>,
) -> Result<(), String> {
    let inside = Place { name, depth: depth + 1 };
    match json.starts_with('{') {
        _ if depth == MAX_DEPTH => take(inside, Found::Value(json)),
        true => serde_json::from_str::<Members<'_>>(json).map_err(explain)?.0.into_iter().try_for_each(
            |(key, value)| {
                let name = &if name.is_empty() { key } else { format!("{name}.{key}") };
                walk(Place { name, ..inside }, value.get(), take)
            },
        ),
        false if has_items(json) => take(inside, Found::Items(items(json)?)),
        false if depth == 0 => {
            take(inside, Found::Value(serde_json::from_str::<&RawValue>(json).map_err(explain)?.get()))
        }
        false => take(inside, Found::Value(json)),
    }
}

impl<'n> Place<'n> {
    pub(super) fn column(self) -> &'n str {
        if self.name.is_empty() { BARE } else { self.name }
    }
}

pub(super) fn cell(json: &str) -> Cell<'_> {
    let text = || {
        json.starts_with('"')
            .then(|| serde_json::from_str::<String>(json).ok())
            .flatten()
            .map_or(json.into(), Cow::Owned)
    };
    let number = json.parse().map(Cell::Integer).or_else(|_| json.parse().map(Cell::Float));
    if json == "null" { Cell::Missing } else { number.unwrap_or_else(|_| Cell::Text(text())) }
}
