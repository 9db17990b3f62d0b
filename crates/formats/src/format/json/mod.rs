//! JSON: records one after another as in JSON Lines, or in an array. A record is an object or a bare list of numbers.
//! One that holds a list of embeddings, as the reply of a service does, gives a row for each.

mod records;
mod values;

use std::collections::HashMap;

use rangeann_core::Result;

use self::records::Records;
use self::values::{Found, Place, cell, items, walk};
use crate::input::contents::Contents;
use crate::input::keeper::Keeper;
use crate::input::source::{Source, format_extension};
use crate::options::ReadOptions;
use crate::table::{Cell, Choice, Collector, Column, Holds, Names, SAMPLE_ROWS, Tally, choose};

/// Only so many keys are looked at.
const MAX_KEYS: usize = 1 << 17;

/// The keys of the first records, and what they hold.
struct Survey<'a> {
    options: &'a ReadOptions,
    places: HashMap<String, usize>,
    tallies: Vec<(String, Tally)>,
}

impl Survey<'_> {
    fn see(&mut self, place: Place<'_>, json: &str, is_item: bool) -> Result<(), String> {
        walk(place, json, &mut |place, found| {
            let json = match found {
                Found::Items(items) => {
                    return items.iter().take(SAMPLE_ROWS).try_for_each(|item| self.see(place, item, true));
                }
                Found::Value(json) => json,
            };
            if !self.places.contains_key(place.column()) && self.tallies.len() < MAX_KEYS {
                self.places.insert(place.column().to_owned(), self.tallies.len());
                self.tallies.push((place.column().to_owned(), Tally::new(self.options)));
            }
            // The numbers in a list of objects may be the entries of one sparse vector, and are no coordinates.
            let cell = match cell(json) {
                Cell::Integer(_) | Cell::Float(_) if is_item => Cell::Other,
                cell => cell,
            };
            let tally = self.places.get(place.column()).map(|&at| &mut self.tallies[at].1);
            tally.into_iter().filter(|tally| !tally.is_full()).for_each(|tally| tally.see(&cell));
            Ok(())
        })
    }

    /// By default pandas writes each column as an object whose keys are the rows, and with `orient="split"` it puts all
    /// columns into one list.
    fn is_whole_frame(&self) -> bool {
        let firsts = Vec::from_iter(self.tallies.iter().filter(|(name, _)| name.ends_with(".0")));
        let is_list = |(_, tally): &&(String, Tally)| matches!(tally.holds(), Some(Holds::Lists(_)));
        firsts.len() > 1
            || firsts.iter().any(is_list)
            || ["columns", "data"].iter().all(|key| self.places.contains_key(*key))
    }
}

/// Those that the first `most` records have.
fn find_columns(
    source: &Source,
    most: usize,
    options: &ReadOptions,
) -> Result<(Vec<Column>, HashMap<String, usize>)> {
    let (mut records, mut count) = (Records::new(source, options.only_ids)?, 0);
    let mut survey = Survey { options, places: HashMap::new(), tallies: Vec::new() };
    while count < most && records.advance()? {
        survey.see(Place::default(), &records.json()?, false).map_err(|problem| records.error(problem))?;
        count += 1;
    }
    if count == 1 && survey.is_whole_frame() {
        let advice =
            "write a record for each row, as pandas does with to_json(orient=\"records\", lines=True)";
        return Err(source.error(format!("the file is one table that is stored by its columns; {advice}")));
    }
    if count > 0 && survey.tallies.is_empty() {
        return Err(source.error("its records are empty, and have no vectors"));
    }
    let column =
        |(name, tally): (String, Tally)| Column { name, holds: tally.holds().unwrap_or(Holds::Other) };
    Ok((survey.tallies.into_iter().map(column).collect(), survey.places))
}

struct Reader<'a> {
    choice: &'a Choice,
    /// The name of the column that each row has a value of its own in.
    lead: &'a str,
    places: HashMap<String, usize>,
    collector: Collector,
    has_several: bool,
}

impl Reader<'_> {
    /// Reads the rows within `json`. `row` has the values that they share, from the objects around it.
    fn read<'j>(&mut self, place: Place<'_>, json: &'j str, mut row: Vec<&'j str>) -> Result<(), String> {
        let (mut several, mut beside) = (None, Vec::new());
        self.fill(place, json, (&mut row, &mut several, &mut beside))?;
        let Some((name, depth, own)) = several else {
            let in_json = |problem: String| problem.replace("\"null\"", "null, NaN or Infinity");
            return self.collector.push_row(|at| Ok(cell(row[at]))).map_err(in_json);
        };
        self.has_several |= own.len() > 1;
        // The ids of several vectors are each within its own item, or in a list of the same length.
        for at in self.choice.id.into_iter().chain(self.choice.preference).chain(self.choice.text) {
            if row[at].starts_with('[') {
                beside.push((at, items(std::mem::replace(&mut row[at], "null"))?));
            }
        }
        beside.retain(|(_, values)| values.len() == own.len());
        if own.len() > 1 && self.choice.id.is_some_and(|at| row[at] != "null") {
            return Err(format!(
                "its {} vectors share one id; name an id that each has, or leave out --id-column",
                own.len()
            ));
        }
        own.iter().enumerate().try_for_each(|(item, json)| {
            let mut row = row.clone();
            beside.iter().for_each(|(at, values)| row[*at] = values[item]);
            self.read(Place { name: &name, depth }, json, row)
        })
    }

    /// Puts the values of `json` into the row. It sets apart the list that leads to the vectors, and other lists.
    fn fill<'j>(
        &self,
        place: Place<'_>,
        json: &'j str,
        (row, several, beside): Filled<'_, 'j>,
    ) -> Result<(), String> {
        walk(place, json, &mut |place, found| {
            let (name, at) = (place.column(), self.places.get(place.column()).copied());
            let is_lead =
                self.lead.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
            match found {
                Found::Items(items) if is_lead => {
                    *several = Some((place.name.to_owned(), place.depth, items))
                }
                Found::Value(json) if is_lead && self.choice.vector.is_empty() && json.starts_with('[') => {
                    *several = Some((place.name.to_owned(), place.depth, items(json)?));
                }
                Found::Items(items) if items.len() == 1 => {
                    self.fill(place, items[0], (row, several, beside))?
                }
                Found::Items(items) => beside.extend(at.map(|at| (at, items))),
                Found::Value(json) => at.into_iter().for_each(|at| row[at] = json),
            }
            Ok(())
        })
    }
}

/// The values of a row by column; the name, the depth and the items of the list that leads to its vectors; and the other
/// lists of items, by column.
type Filled<'r, 'j> =
    (&'r mut Vec<&'j str>, &'r mut Option<(String, usize, Vec<&'j str>)>, &'r mut Vec<(usize, Vec<&'j str>)>);

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    let (mut columns, mut places) = find_columns(source, SAMPLE_ROWS, options)?;
    if columns.is_empty() {
        return Ok(Contents::nothing());
    }
    // The first records may all lack their vectors.
    if choose(&columns, Names::Given, options).map_or(options.column.is_some(), |choice| choice.is_weak) {
        (columns, places) = find_columns(source, usize::MAX, options)?;
    }
    let choice = &choose(&columns, Names::Given, options).map_err(|problem| source.error(problem))?;
    let lead = choice.columns().next().map_or("", |at| &columns[at].name);
    let mut reader =
        Reader { choice, lead, places, collector: Collector::new(choice.clone(), 0), has_several: false };
    let mut records = Records::new(source, options.only_ids)?;
    while records.advance()? {
        let (json, before) = (records.json()?, reader.collector.rows);
        reader
            .read(Place::default(), &json, vec!["null"; columns.len()])
            .map_err(|problem| records.error(problem))?;
        if records.is_in_array && json.starts_with('[') && reader.collector.rows > before + 1 {
            return Err(records.error(
                "the array has three axes, so each row holds several vectors; pool them, or give each a row",
            ));
        }
    }
    let mut contents = Contents::from(reader.collector.finish().map_err(|problem| source.error(problem))?);
    let note = "a record holds several vectors, and each is a row, numbered in the order of the file";
    contents.notes.extend(reader.has_several.then(|| note.into()));
    Ok(Contents { has_several: reader.has_several, ..contents })
}

/// An array stays one if the name ends in `.json`. Otherwise each record gets a line.
pub(super) fn keep(sources: &[Source], _: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    let (mut is_array, mut written) = (None, 0);
    for source in sources {
        let mut records = Records::new(source, false)?;
        while records.advance()? {
            let is_array =
                *is_array.get_or_insert(records.is_in_array && format_extension(keeper.path) == "json");
            if !keeper.takes_next() {
                continue;
            }
            if is_array {
                keeper
                    .put(if written == 0 { b"[\n" } else { b",\n" })
                    .and_then(|()| keeper.put(records.bytes()))?;
            } else {
                // JSON has line ends only between its values.
                let mut lines = records.bytes().split(|byte| b"\r\n".contains(byte));
                lines
                    .try_for_each(|line| keeper.put(line.trim_ascii_start()))
                    .and_then(|()| keeper.put(b"\n"))?;
            }
            written += 1;
        }
    }
    match is_array.unwrap_or(format_extension(keeper.path) == "json") {
        true => keeper.put(if written == 0 { b"[]\n" } else { b"\n]\n" }),
        false => Ok(()),
    }
}
