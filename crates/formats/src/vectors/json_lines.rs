//! JSON Lines: an object, or a bare list of numbers, on each line.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use rangeann_core::{Element, Result};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::collector::{Cell, Collector};
use super::columns::{self, Choice, Column, Holds, Names, Tally};
use super::keep::Keeper;
use super::lines::Lines;
use super::source::Source;
use super::{Contents, ReadOptions};
use crate::printed::{self, excerpt, is_missing};

/// The lines that show which keys there are and what they hold.
const SAMPLE_LINES: usize = 200;

/// Objects are opened to this depth, and only so many keys are looked at.
const MAX_DEPTH: usize = 8;
const MAX_KEYS: usize = 1 << 17;

/// The name of a line that is a bare list.
const BARE: &str = "vector";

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

/// Hands `take` each value with its dotted name. A list of one object, as an API answers with, is that object.
fn flatten<'a>(
    name: &str,
    json: &'a str,
    depth: usize,
    take: &mut dyn FnMut(&str, &'a str),
) -> serde_json::Result<()> {
    let is_wrapped = json.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    if let Some([only]) = is_wrapped.then(|| serde_json::from_str::<[&RawValue; 1]>(json).ok()).flatten() {
        return flatten(name, only.get(), depth, take);
    }
    if !json.starts_with('{') || depth == MAX_DEPTH {
        take(name, json);
        return Ok(());
    }
    serde_json::from_str::<Members<'_>>(json)?.0.into_iter().try_for_each(|(key, value)| {
        flatten(&if depth == 0 { key } else { format!("{name}.{key}") }, value.get(), depth + 1, take)
    })
}

/// Python's `json` writes NaN and Infinity, which are not JSON. Outside strings they become null.
fn mended(line: &str) -> Cow<'_, str> {
    if !line.contains("NaN") && !line.contains("Infinity") {
        return line.into();
    }
    let (mut out, mut rest, mut in_string) = (String::new(), line, false);
    while let Some(next) = rest.chars().next() {
        let word =
            ["NaN", "Infinity", "-Infinity"].into_iter().find(|word| !in_string && rest.starts_with(word));
        let length = word.map_or(
            if rest.starts_with("\\\"") || rest.starts_with("\\\\") { 2 } else { next.len_utf8() },
            str::len,
        );
        out += word.map_or(&rest[..length], |_| "null");
        (rest, in_string) = (&rest[length..], in_string ^ (next == '"'));
    }
    out.into()
}

/// Parses the line that `lines` is at, and gives `read` its values with their names.
fn with_values<T>(lines: &Lines, read: impl FnOnce(&[(String, &str)]) -> Result<T, String>) -> Result<T> {
    let text = std::str::from_utf8(lines.line())
        .map_err(|_| lines.error("it is not UTF-8; save the file as UTF-8"))?;
    let (line, mut values) = (mended(text.trim()), Vec::new());
    let parsed = match line.starts_with('{') {
        true => flatten("", &line, 0, &mut |name, value| values.push((name.to_owned(), value))),
        false => {
            serde_json::from_str::<&RawValue>(&line).map(|value| values.push((BARE.to_owned(), value.get())))
        }
    };
    // By default pandas writes each column as an object whose keys are the rows.
    let firsts = Vec::from_iter(values.iter().filter(|(name, _)| name.ends_with(".0")));
    let is_by_column = firsts.len() > 1 || firsts.iter().any(|(_, value)| value.starts_with('['));
    let is_list = line.strip_prefix('[').is_some_and(|rest| rest.is_empty() || rest.starts_with('{'));
    let advice = "write one record on each line, as pandas does with to_json(orient=\"records\", lines=True)";
    match parsed {
        _ if lines.number == 1 && (is_list || is_by_column) => {
            Err(format!("the file is one JSON value; {advice}"))
        }
        Err(error) if error.is_eof() => {
            Err(format!("its JSON does not end there, so the file is cut short or indented; {advice}"))
        }
        Err(error) => Err(format!("it is not JSON: {}", error.to_string().replace("line 1 ", ""))),
        Ok(()) => read(&values),
    }
    .map_err(|problem| lines.error(problem))
}

/// The text of a string, and any other value as it is written.
fn unquoted(json: &str) -> Cow<'_, str> {
    let text = json.starts_with('"').then(|| serde_json::from_str::<String>(json).ok()).flatten();
    text.map_or(json.into(), Cow::Owned)
}

fn find_columns(source: &Source) -> Result<(Vec<Column>, HashMap<String, usize>)> {
    let (mut lines, mut places, mut seen) =
        (Lines::new(source)?, HashMap::new(), Vec::<(String, Tally)>::new());
    for _ in 0..SAMPLE_LINES {
        if !lines.advance()? {
            break;
        }
        with_values(&lines, |values| {
            for (name, json) in values {
                if !places.contains_key(name) && seen.len() < MAX_KEYS {
                    places.insert(name.clone(), seen.len());
                    seen.push((name.clone(), Tally::default()));
                }
                let Some(&place) = places.get(name) else { continue };
                let text = unquoted(json);
                seen[place].1.see(&text, json.parse::<f64>().is_ok(), printed::bracketed_list_kind(&text));
            }
            Ok(())
        })?;
    }
    let column =
        |(name, tally): (String, Tally)| Column { name, holds: tally.holds().unwrap_or(Holds::Other) };
    Ok((seen.into_iter().map(column).collect(), places))
}

fn cell(json: &str) -> Cell<'_> {
    let number = json.parse().map(Cell::Integer).or_else(|_| json.parse().map(Cell::Float));
    if json == "null" { Cell::Missing } else { number.unwrap_or_else(|_| Cell::Text(unquoted(json))) }
}

/// Leaves `values` empty if the row has no vector.
fn read_vector(row: &[&str], choice: &Choice, values: &mut Vec<f64>) -> Result<(), String> {
    values.clear();
    if choice.vector.iter().any(|&column| is_missing(row[column])) {
        return Ok(());
    }
    if choice.is_list {
        return printed::read_list(&unquoted(row[choice.vector[0]]), values)
            .map_err(|problem| problem.replace("\"null\"", "null, NaN or Infinity"));
    }
    for (&column, name) in choice.vector.iter().zip(&choice.names) {
        values.push(
            row[column]
                .parse()
                .map_err(|_| format!("{} in {name:?} is not a number", excerpt(row[column])))?,
        );
    }
    Ok(())
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    let (columns, places) = find_columns(source)?;
    if columns.is_empty() {
        return Ok(Contents::nothing());
    }
    let choice = columns::choose(&columns, Names::Typed, options).map_err(|problem| source.error(problem))?;
    let (mut lines, mut collector, mut vector) =
        (Lines::new(source)?, Collector::new(Element::F32, true, 0), Vec::new());
    while lines.advance()? {
        with_values(&lines, |values| {
            let mut row = vec!["null"; columns.len()];
            values
                .iter()
                .filter_map(|(name, json)| Some((places.get(name)?, json)))
                .for_each(|(&at, json)| row[at] = json);
            read_vector(&row, &choice, &mut vector)?;
            collector.push(&vector)?;
            collector.push_cells(&choice, |column, _| Ok(cell(row[column])))
        })?;
    }
    collector.finish(choice).map_err(|problem| source.error(problem))
}

pub(super) fn keep(sources: &[Source], _: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    for source in sources {
        let mut lines = Lines::new(source)?;
        while lines.advance()? {
            if keeper.takes_next() {
                keeper.put(lines.line()).and_then(|()| keeper.put(b"\n"))?;
            }
        }
    }
    Ok(())
}
