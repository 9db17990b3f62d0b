//! CSV, TSV and blank-separated text: a number in each cell, or a whole `[list]` in one column.

use std::path::Path;

use rangeann_core::text::unguard_cell;
use rangeann_core::{Error, Result, Vectors};

use super::numbers::narrow;
use super::{Contents, ReadOptions, check_shape};
use crate::table::{Record, Table};
use crate::text_file::{MAX_TEXT_BYTES, read_text, suggest};

/// Titles and comments may take this many rows before the header.
const MAX_PREAMBLE: usize = 16;

/// Headers that name something other than a coordinate.
const NOT_COORDINATES: [&str; 8] = ["id", "ids", "index", "idx", "key", "row", "label", "class"];

/// Which cells of a row mean what.
struct Columns {
    count: usize,
    id: Option<usize>,
    /// The index that pandas or R wrote.
    skipped: Option<usize>,
    list: Option<usize>,
}

pub(super) fn open(path: &Path, options: &ReadOptions) -> Result<Contents> {
    let text = read_text(path, MAX_TEXT_BYTES)?;
    let table = Table::new(path, &text);
    let mut records = table.records().filter(|record| !record.as_ref().is_ok_and(|r| is_comment(&table, r)));
    let start: Vec<Record> = records.by_ref().take(MAX_PREAMBLE).collect::<Result<_>>()?;
    let (header, first) = find_data(path, &table, &start, options)?;
    let mut notes = Vec::new();
    let columns = Columns::find(&table, header, &start[first], options, &mut notes)?;

    let mut reader =
        Reader { path, table: &table, columns, values: Vec::new(), dim: 0, marks: Marks::default() };
    let mut labels = reader.columns.id.map(|_| Vec::new());
    for record in start.into_iter().skip(first).map(Ok).chain(records) {
        let record = record?;
        reader.push(&record)?;
        if let Some((labels, id)) = labels.as_mut().zip(reader.columns.id) {
            labels.push(unguard_cell(&record.cells[id]).to_owned());
        }
    }
    if let Some((line, cell)) = reader.marks.doubtful() {
        return Err(table.error(*line, format!("the comma in {cell:?} may mark decimals or thousands; write numbers with a decimal point only")));
    }
    Ok(Contents { labels, notes, ..Contents::new(Vectors::new(reader.values, reader.dim)?) })
}

fn is_comment(table: &Table<'_>, record: &Record) -> bool {
    // A row whose id starts with '#' is data all the same.
    record.cells[0].starts_with('#')
        && !record.cells[1..].last().is_some_and(|last| table.separator != b' ' && is_value(table, last))
}

fn is_list(cell: &str) -> bool {
    cell.starts_with('[') && cell.ends_with(']')
}

fn is_value(table: &Table<'_>, cell: &str) -> bool {
    is_list(cell) || table.number(cell).is_some()
}

/// The header, if any, and the place of the first row of data.
fn find_data<'r>(
    path: &Path,
    table: &Table<'_>,
    start: &'r [Record],
    options: &ReadOptions,
) -> Result<(Option<&'r Record>, usize)> {
    let none = || Error::format(path, "it holds no rows of numbers");
    let is_data = |record: &Record| record.cells.iter().any(|cell| is_value(table, cell));
    // A title may hold a number, as "Report 2026" does when blanks separate the cells.
    let is_title = |record: &Record| {
        !is_value(table, &record.cells[0])
            && start.last().is_some_and(|last| record.cells.len() < last.cells.len())
    };
    let first = start.iter().position(|record| is_data(record) && !is_title(record)).ok_or_else(none)?;
    let row = &start[first];
    let counting: Vec<_> = row.cells.iter().skip_while(|cell| !is_value(table, cell)).collect();
    let counts_up =
        counting.len() > 1 && counting.iter().enumerate().all(|(at, cell)| **cell == at.to_string());
    let names_a_column =
        [&options.id_column, &options.column].into_iter().flatten().any(|name| row.cells.contains(name));
    let is_header = match options.header {
        Some(false) => return Ok((None, 0)),
        _ if first > 0 && start[first - 1].cells.len() == row.cells.len() => {
            return Ok((Some(&start[first - 1]), first));
        }
        Some(true) => true,
        None if names_a_column || (counts_up && counting.len() < row.cells.len()) => true,
        None if counts_up => {
            return Err(table.error(row.line, "0, 1, 2 and so on may be a vector or the header that pandas writes; pass --header yes or --header no"));
        }
        None => false,
    };
    match start.get(first + 1) {
        _ if !is_header => Ok((None, first)),
        Some(_) => Ok((Some(row), first + 1)),
        None => Err(none()),
    }
}

impl Columns {
    fn find(
        table: &Table<'_>,
        header: Option<&Record>,
        row: &Record,
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (line, names) = header.map_or((row.line, &[][..]), |header| (header.line, &header.cells));
        let count = header.unwrap_or(row).cells.len();
        let find = |name: &String| {
            let named = names.iter().position(|column| column == name);
            let named = named.or_else(|| names.iter().position(|column| column.eq_ignore_ascii_case(name)));
            let numbered = name.parse().ok().filter(|&at: &usize| header.is_none() && at < count);
            named.or(numbered).ok_or_else(|| {
                let hint = if header.is_none() {
                    "; without a header, give its number, counting from 0".to_owned()
                } else {
                    suggest(name, names.iter().take(20).map(String::as_str))
                };
                table.error(line, format!("there is no column {name:?}{hint}"))
            })
        };
        let id = options
            .id_column
            .as_ref()
            .map(find)
            .filter(|found| found.is_ok() || !options.queries)
            .transpose()?;
        let lists: Vec<usize> = (0..row.cells.len()).filter(|&at| is_list(&row.cells[at])).collect();
        let list = match (&options.column, &lists[..]) {
            (Some(name), _) => Some(find(name)?),
            (None, [] | [_]) => lists.first().copied(),
            _ => return Err(table.error(row.line, "several columns hold lists; choose one with --column")),
        };
        let unnamed = names.first().is_some_and(|name| name.is_empty() || name == "Unnamed: 0");
        let skipped = (unnamed && id != Some(0) && list.is_none()).then_some(0);
        notes.extend(
            skipped.map(|_| {
                "its first column has no name, so it is taken for row labels and left out".to_owned()
            }),
        );
        let is_other =
            |name: &str| NOT_COORDINATES.contains(&name) || name.ends_with("_id") || name.ends_with(" id");
        let other = (0..names.len())
            .find(|&at| Some(at) != id && list.is_none() && is_other(&names[at].to_lowercase()));
        if let Some(name) = other.map(|at| &names[at]) {
            return Err(table.error(line, format!("the column {name:?} does not look like a coordinate; pass --id-column {name:?}, or remove or rename it")));
        }
        Ok(Self { count, id, skipped, list })
    }
}

/// What the file has shown about its commas.
#[derive(Default)]
struct Marks {
    /// The first cell whose comma is followed by exactly three digits, or else any that has a comma.
    comma: Option<(u64, String)>,
    clearly_decimal: bool,
    point: bool,
}

impl Marks {
    fn see(&mut self, line: u64, cell: &str) {
        self.point |= cell.contains('.');
        if let Some((whole, rest)) = cell.split_once(',') {
            let whole = whole.trim_start_matches(['-', '+', '\u{2212}']);
            self.clearly_decimal |=
                rest.len() != 3 || whole.starts_with('0') || !(1..=3).contains(&whole.len());
            self.comma.get_or_insert_with(|| (line, cell.to_owned()));
        }
    }

    fn doubtful(&self) -> Option<&(u64, String)> {
        self.comma.as_ref().filter(|_| self.point || !self.clearly_decimal)
    }
}

struct Reader<'a> {
    path: &'a Path,
    table: &'a Table<'a>,
    columns: Columns,
    values: Vec<f32>,
    dim: usize,
    marks: Marks,
}

impl Reader<'_> {
    fn push(&mut self, Record { line, cells }: &Record) -> Result<()> {
        let Columns { count, id, skipped, list } = self.columns;
        let needed = list.map_or(count, |list| 1 + list.max(id.unwrap_or(0)));
        if !(needed..=count).contains(&cells.len()) {
            return Err(self
                .table
                .error(*line, format!("it has {} cells, but the first row has {count}", cells.len())));
        }
        let before = self.values.len();
        if let Some(list) = list {
            let items =
                cells[list].trim_matches(['[', ']']).split([',', ' ', '\n']).filter(|item| !item.is_empty());
            items.into_iter().try_for_each(|item| self.push_value(*line, list, item))?;
        } else {
            let mut coordinates = (0..count).filter(|&at| Some(at) != id && Some(at) != skipped);
            coordinates.try_for_each(|at| self.push_value(*line, at, &cells[at]))?;
        }
        let length = self.values.len() - before;
        if self.dim == 0 {
            self.dim = check_shape(self.path, 1, length as u64)?.1;
        }
        if length != self.dim {
            return Err(self
                .table
                .error(*line, format!("it has {length} values, but the first row has {}", self.dim)));
        }
        Ok(())
    }

    fn push_value(&mut self, line: u64, column: usize, cell: &str) -> Result<()> {
        let Some(value) = self.table.number(cell).filter(|value| value.is_finite()) else {
            let shown: String = cell.chars().take(40).collect();
            let hint = if self.dim == 0 && !cell.is_empty() {
                "; if that column holds ids, name it with --id-column"
            } else {
                ""
            };
            return Err(self.table.error(
                line,
                format!("{shown:?} in column {column} (counting from 0) is not a finite number{hint}"),
            ));
        };
        self.marks.see(line, cell);
        self.values.push(narrow(value, self.path, || self.values.len() / self.dim.max(1))?);
        Ok(())
    }
}
