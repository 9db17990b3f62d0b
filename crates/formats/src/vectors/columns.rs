//! Which columns of a table hold the vectors and the ids. Every format with columns decides it here.

use std::collections::HashMap;

use super::ReadOptions;
use crate::printed::{self, is_missing};
use crate::text::suggest;

/// Names of something other than a coordinate.
const NOT_COORDINATES: [&str; 8] = ["id", "ids", "index", "idx", "key", "row", "label", "class"];

/// So many numbered columns are an embedding, whatever other numbers stand beside them.
const CLEAR_FAMILY: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Holds {
    FloatLists,
    IntegerLists,
    Numbers,
    Other,
}

impl Holds {
    pub(super) fn lists(of_floats: bool) -> Self {
        if of_floats { Self::FloatLists } else { Self::IntegerLists }
    }

    /// What a column of the type text holds, going by some of its values.
    pub(super) fn of_texts<'a>(texts: impl Iterator<Item = &'a str>) -> Self {
        let mut tally = Tally::default();
        texts.for_each(|text| tally.see(text, false, printed::bracketed_list_kind(text)));
        tally.holds().unwrap_or(Self::Other)
    }

    pub(super) fn is_list(self) -> bool {
        matches!(self, Self::FloatLists | Self::IntegerLists)
    }
}

/// What the first rows of a column of text hold. The commonest kind decides, so that a stray word among numbers
/// gets an error of its own.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    lists: usize,
    has_fraction: bool,
    numbers: usize,
    others: usize,
}

impl Tally {
    pub(super) fn see(&mut self, cell: &str, is_number: bool, list_kind: Option<bool>) {
        match list_kind {
            _ if is_number => self.numbers += 1,
            Some(has_fraction) => {
                (self.lists, self.has_fraction) = (self.lists + 1, self.has_fraction | has_fraction)
            }
            None => self.others += usize::from(!is_missing(cell)),
        }
    }

    /// Nothing, if every cell is missing.
    pub(super) fn holds(&self) -> Option<Holds> {
        match self.lists.max(self.numbers).max(self.others) {
            0 => None,
            most if most == self.numbers => Some(Holds::Numbers),
            most if most == self.lists => Some(Holds::lists(self.has_fraction)),
            _ => Some(Holds::Other),
        }
    }
}

pub(super) struct Column {
    /// A field of a struct is `outer.inner`. Without a header it is the column's number.
    pub(super) name: String,
    pub(super) holds: Holds,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Names {
    /// A format with types.
    Typed,
    /// Text under a header. If it is all numbers, they are all coordinates.
    Header,
    /// Text with no header.
    Numbered,
}

#[derive(Clone)]
pub(super) struct Choice {
    /// One column of lists, or a column for each dimension.
    pub(super) vector: Vec<usize>,
    pub(super) is_list: bool,
    pub(super) id: Option<usize>,
    pub(super) preference: Option<usize>,
    /// Those of the columns in `vector`.
    pub(super) names: Vec<String>,
    pub(super) notes: Vec<String>,
}

struct Chooser<'a> {
    columns: &'a [Column],
    names: Names,
    /// The id and the preference, which are never coordinates.
    taken: [Option<usize>; 2],
    notes: Vec<String>,
}

/// `e12` as `e` and 12.
fn numbered(name: &str) -> Option<(&str, usize)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}

/// The row labels that pandas, R and Polars write.
fn is_row_label(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: 0") || name.starts_with("__index_level_")
}

fn is_not_coordinate(name: &str) -> bool {
    let name = name.to_lowercase();
    NOT_COORDINATES.contains(&name.as_str()) || name.ends_with("_id") || name.ends_with(" id")
}

pub(super) fn choose(columns: &[Column], names: Names, options: &ReadOptions) -> Result<Choice, String> {
    let mut chooser = Chooser { columns, names, taken: [None; 2], notes: Vec::new() };
    let id = options.id_column.as_deref().map(|name| chooser.find(name));
    let id = id.filter(|found| found.is_ok() || !options.queries).transpose()?;
    let preference = options.preference_column.as_deref().map(|name| chooser.find(name)).transpose()?;
    chooser.taken = [id, preference];
    let vector = match &options.column {
        Some(wanted) => chooser.named(wanted)?,
        None => chooser.guessed()?,
    };
    let vector = chooser.in_order(vector, options);
    let is_list = matches!(vector[..], [only] if columns[only].holds.is_list());
    if let Some(&other) = vector.iter().find(|&&at| !is_list && columns[at].holds != Holds::Numbers) {
        let what = if vector.len() == 1 { "lists of numbers" } else { "plain numbers" };
        return Err(format!("the column {:?} does not hold {what}", columns[other].name));
    }
    let names = vector.iter().map(|&at| columns[at].name.clone()).collect();
    Ok(Choice { vector, is_list, id, preference, names, notes: chooser.notes })
}

impl Chooser<'_> {
    fn all(&self, keep: impl Fn(&Column) -> bool) -> Vec<usize> {
        (0..self.columns.len())
            .filter(|&at| !self.taken.contains(&Some(at)) && keep(&self.columns[at]))
            .collect()
    }

    fn show(&self, places: &[usize]) -> String {
        let shown = Vec::from_iter(places.iter().take(6).map(|&at| format!("{:?}", self.columns[at].name)));
        shown.join(", ") + if places.len() > 6 { " and more" } else { "" }
    }

    fn find(&self, name: &str) -> Result<usize, String> {
        let names = || self.columns.iter().map(|column| column.name.as_str());
        let found = names().position(|column| column == name);
        found.or_else(|| names().position(|column| column.eq_ignore_ascii_case(name))).ok_or_else(|| {
            let hint = match self.names {
                Names::Numbered => "; without a header, give its number, counting from 0".to_owned(),
                _ => suggest(name, names().take(20)),
            };
            format!("there is no column {name:?}{hint}")
        })
    }

    /// A name, a struct, a pattern such as `e*`, a span `first:last`, or several with commas between.
    fn named(&self, wanted: &str) -> Result<Vec<usize>, String> {
        if let Ok(column) = self.find(wanted) {
            return Ok(vec![column]);
        }
        let mut chosen = Vec::new();
        for part in wanted.split(',').map(str::trim) {
            let pattern = glob::Pattern::new(part).ok();
            let is_meant = |column: &Column| {
                column.name.strip_prefix(part).is_some_and(|field| field.starts_with('.'))
                    || pattern.as_ref().is_some_and(|pattern| pattern.matches(&column.name))
            };
            let lists = self.all(|column| is_meant(column) && column.holds.is_list());
            let numbers = self.all(|column| is_meant(column) && column.holds == Holds::Numbers);
            match (self.find(part), part.split_once(':')) {
                (Ok(column), _) => chosen.push(column),
                (_, Some((first, last))) => chosen.extend(self.find(first)?..=self.find(last)?),
                _ if !lists.is_empty() && numbers.len() < CLEAR_FAMILY => chosen.push(self.one_list(&lists)?),
                _ if !numbers.is_empty() => chosen.extend(numbers),
                (Err(problem), _) => return Err(problem),
            }
        }
        if chosen.is_empty() { Err(format!("{wanted:?} names no column")) } else { Ok(chosen) }
    }

    /// Whether it is text with nothing but coordinates, the taken columns and row labels.
    fn is_plain(&self) -> bool {
        let is_other = |column: &Column| column.holds != Holds::Numbers || is_not_coordinate(&column.name);
        self.names != Names::Typed
            && self.all(|column| is_other(column) && !is_row_label(&column.name)).is_empty()
    }

    /// Numbered columns go by their numbers, since a writer that sorts names puts e10 before e2. Plain text stays
    /// as it is, which the indexes that were built from it rely on, and so do columns that were named one by one.
    fn in_order(&mut self, vector: Vec<usize>, options: &ReadOptions) -> Vec<usize> {
        let mut sorted = vector.clone();
        sorted.sort_by_key(|&at| numbered(&self.columns[at].name));
        match &options.column {
            _ if sorted == vector || self.family(&vector).1.len() < vector.len() => vector,
            None if self.is_plain() => {
                let note = "its numbered columns are out of order, and are read so; --column '*' reads them by number";
                self.notes.push(note.into());
                vector
            }
            Some(wanted) if wanted.contains(',') => vector,
            _ => sorted,
        }
    }

    /// Token ids and masks stand beside an embedding, so the only list of floats wins.
    fn one_list(&self, lists: &[usize]) -> Result<usize, String> {
        let floats = Vec::from_iter(lists.iter().filter(|&&at| self.columns[at].holds == Holds::FloatLists));
        match (lists, &floats[..]) {
            (&[only], _) | (_, &[&only]) => Ok(only),
            _ => Err(format!("several columns hold lists ({}); choose one with --column", self.show(lists))),
        }
    }

    /// The largest set of columns that are numbered in a row, such as e0, e1 and e2, with their stem.
    fn family(&self, numbers: &[usize]) -> (&str, Vec<usize>) {
        let mut families = HashMap::<&str, Vec<(usize, usize)>>::new();
        for (at, (stem, number)) in
            numbers.iter().filter_map(|&at| Some((at, numbered(&self.columns[at].name)?)))
        {
            families.entry(stem).or_default().push((at, number));
        }
        let largest = families.into_iter().max_by_key(|(stem, members)| (members.len(), *stem));
        let largest = largest.filter(|(_, members)| members.len() > 1).unwrap_or_default();
        (largest.0, largest.1.into_iter().map(|(at, _)| at).collect())
    }

    fn guessed(&mut self) -> Result<Vec<usize>, String> {
        let lists = self.all(|column| column.holds.is_list());
        let numbers = self.all(|column| column.holds == Holds::Numbers && !is_row_label(&column.name));
        let (stem, family) = self.family(&numbers);
        let has_floats = lists.iter().any(|&at| self.columns[at].holds == Holds::FloatLists);
        if !lists.is_empty() && (has_floats || family.len() < CLEAR_FAMILY) {
            let list = self.one_list(&lists)?;
            if lists.len() > 1 || family.len() >= CLEAR_FAMILY {
                self.notes.push(format!(
                    "its vectors are read from {}; --column names another",
                    self.show(&[list])
                ));
            }
            return Ok(vec![list]);
        }
        let pattern = if stem.is_empty() { "[0-9]*".to_owned() } else { format!("{stem}[0-9]*") };
        let outside = Vec::from_iter(numbers.iter().copied().filter(|at| family.binary_search(at).is_err()));
        let (labels, others): (Vec<usize>, Vec<usize>) =
            outside.iter().partition(|&&at| is_not_coordinate(&self.columns[at].name));
        let vector = if labels.len() == numbers.len() {
            return Err("no column holds vectors; store each as one list of numbers, or in a column for each dimension".into());
        } else if let (Some(&label), true) = (labels.first(), family.is_empty()) {
            let name = &self.columns[label].name;
            return Err(format!(
                "the column {name:?} does not look like a coordinate; pass --id-column {name:?}, or name the \
                 coordinates with --column, as in --column x,y,z"
            ));
        } else if family.is_empty() || self.is_plain() {
            if !family.is_empty() && !others.is_empty() {
                let others = self.show(&others);
                self.notes
                    .push(format!("{others} count as coordinates too; --column '{pattern}' leaves them out"));
            }
            numbers
        } else if others.is_empty() || family.len() >= CLEAR_FAMILY.max(2 * others.len()) {
            family
        } else {
            return Err(format!(
                "{} may or may not be coordinates; pass --column '{pattern}' to leave them out, or --column '*' to \
                 take every column of numbers",
                self.show(&others)
            ));
        };
        let left_out =
            Vec::from_iter(self.all(|_| true).into_iter().filter(|at| vector.binary_search(at).is_err()));
        if !left_out.is_empty() {
            let (count, left_out) = (vector.len(), self.show(&left_out));
            self.notes.push(format!(
                "{count} columns are read as coordinates, and not {left_out}; --column names others"
            ));
        }
        Ok(vector)
    }
}
