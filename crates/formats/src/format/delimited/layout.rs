//! Finds, from its first rows, where the data of a text table starts and what its columns hold.

use rangeann_core::Result;

use crate::csv_text::{Record, Table, commonest};
use crate::numbers::Number;
use crate::options::ReadOptions;
use crate::table::printed::is_missing;
use crate::table::{Cell, Choice, Column, Holds, Names, SAMPLE_ROWS, Tally, choose};

/// Fewer rows decide it if they are longer than this together.
const SAMPLE_BYTES: usize = 16 << 20;

/// A first row with one of these beside its numbers may be a header whose other names are numbers.
const USUAL_NAMES: [&str; 8] = ["id", "name", "text", "word", "label", "title", "key", "index"];

pub(super) struct Layout {
    /// The line of the first row of data.
    pub(super) first_line: u64,
    /// Of all columns, as the header gives them.
    pub(super) names: Vec<String>,
    pub(super) choice: Choice,
    /// Its numbers or its names have blanks around them, so those around an id are no part of that.
    pub(super) is_padded: bool,
    /// The usual number of cells in a row, empty ones included.
    width: usize,
}

/// A row whose first cell starts with '#' is data all the same if it has the shape of data.
fn is_comment(table: &Table<'_>, record: &Record, width: usize) -> bool {
    let has_values = || record.width == width && record.cells[1..].iter().any(|cell| table.is_value(cell));
    record.cell(0).starts_with('#')
        && !is_missing(record.cell(0))
        && !(table.separator != b' ' && has_values())
}

impl Layout {
    /// Nothing, if there is a header and no more.
    pub(super) fn find(table: &Table<'_>, options: &ReadOptions) -> Result<Option<Self>> {
        let is_early =
            |record: &Result<Record>| record.as_ref().map_or(true, |record| record.span.start < SAMPLE_BYTES);
        let mut sample: Vec<Record> =
            table.rows().take(SAMPLE_ROWS).take_while(is_early).collect::<Result<_>>()?;
        let rows = sample.iter().filter(|record| !is_comment(table, record, record.width));
        let width = commonest(&Vec::from_iter(rows.map(|record| record.width)));
        sample.retain(|record| !is_comment(table, record, width));
        let mut start = Start { table, sample: &sample, width, options, notes: Vec::new() };
        let Some((header, first)) = start.find()? else { return Ok(None) };

        let (line, rows) = (header.as_ref().unwrap_or(&sample[first]).line, &sample[first..]);
        let columns = columns(table, header.as_ref(), rows, options);
        let names = if header.is_some() { Names::Given } else { Names::Positions };
        let mut choice = choose(&columns, names, options).map_err(|problem| table.error(line, problem))?;
        choice.notes.splice(..0, start.notes);
        let first_line = if header.is_some() { line + 1 } else { line };
        let is_padded = header.iter().any(|header| header.padded().any(|at| at < header.cells.len()))
            || rows.iter().any(|row| row.padded().any(|at| choice.vector.contains(&at)));
        Ok(Some(Self {
            is_padded,
            first_line,
            names: columns.into_iter().map(|column| column.name).collect(),
            choice,
            width,
        }))
    }

    /// Whether `record` stands for a row of the table, with a vector or without.
    pub(super) fn is_row(&self, table: &Table<'_>, record: &Record) -> bool {
        let starts_with_text = !self.choice.vector.contains(&0) && record.width == self.width;
        let fits = || {
            table.separator != b' ' || self.choice.vector.iter().all(|&at| table.is_value(record.cell(at)))
        };
        record.line >= self.first_line
            && (!is_comment(table, record, self.width) || starts_with_text && fits())
    }

    /// Whether each row has a label, as pandas writes it. A row without even that is no row.
    pub(super) fn has_row_labels(&self) -> bool {
        self.names[0].is_empty()
    }
}

fn columns(
    table: &Table<'_>,
    header: Option<&Record>,
    rows: &[Record],
    options: &ReadOptions,
) -> Vec<Column> {
    let first = rows.iter().find(|row| !row.cells.is_empty()).unwrap_or(&rows[0]);
    let filled = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let count = header.map_or(first.width.min(filled), |header| header.cells.len());
    let column = |at: usize| {
        let mut tally = Tally::new(options);
        for cell in rows.iter().map(|row| row.cell(at)) {
            // With no header, numbers that share a cell more likely mean that the separator is not the true one.
            let is_bare = header.is_none() && !cell.contains(['[', '(', '{']);
            match (table.number(cell).filter(|number| number.is_finite()), table.list(cell)) {
                (Some(number), _) => tally.see(&Cell::Float(number)),
                (_, Some(_)) if is_bare => tally.see(&Cell::Float(f64::NAN)),
                (_, Some(list)) => tally.see_printed(list),
                _ => tally.see(&Cell::Text(cell.into())),
            }
        }
        let name = header.map(|header| header.cell(at)).filter(|name| at == 0 || !name.is_empty());
        let name = name.map_or_else(|| at.to_string(), str::to_owned);
        let if_empty = if name.ends_with(|c: char| c.is_ascii_digit()) {
            Holds::Numbers { number: Number::F64, are_like_ids: false }
        } else {
            Holds::Other
        };
        Column { name, holds: tally.holds().unwrap_or(if_empty) }
    };
    (0..count).map(column).collect()
}

/// Tells titles, the header and the first rows apart.
struct Start<'a> {
    table: &'a Table<'a>,
    sample: &'a [Record],
    width: usize,
    options: &'a ReadOptions,
    notes: Vec<String>,
}

impl Start<'_> {
    /// The header, if any, and the place in the sample of the first row after it.
    fn find(&mut self) -> Result<Option<(Option<Record>, usize)>> {
        let has_value = |record: &Record| record.cells.iter().any(|cell| self.table.is_value(cell));
        // A title may hold a number, as "Report 2026" does when blanks separate the cells.
        let is_title = |record: &Record| !self.table.is_value(record.cell(0)) && record.width < self.width;
        let Some(first) = self.sample.iter().position(|record| has_value(record) && !is_title(record)) else {
            let none = || self.table.error(1, "no row from here on holds numbers or a list of them");
            return if self.sample.len() > 1 { Err(none()) } else { Ok(None) };
        };
        let header = match (self.options.header, self.header_before(first)) {
            (Some(false), _) => return Ok(Some((None, 0))),
            (_, Some(header)) => Some(header),
            (Some(true), _) => Some((self.sample[first].clone(), first)),
            _ => self.is_header(&self.sample[first])?.then(|| (self.sample[first].clone(), first)),
        };
        Ok(match header {
            Some((header, place)) => (place + 1 < self.sample.len()).then_some((Some(header), place + 1)),
            None => {
                let first = self.first_row_without_header(first);
                let note =
                    |title: &Record| format!("line {} is taken for a title, and is no row", title.line);
                self.notes
                    .extend(self.sample[..first].iter().rfind(|record| !record.cells.is_empty()).map(note));
                Some((None, first))
            }
        })
    }

    /// The names that a record gives to the columns in which `row` has values.
    fn names<'r>(&self, record: &'r Record, row: &Record) -> Vec<&'r str> {
        (0..row.cells.len())
            .filter(|&at| self.table.is_value(row.cell(at)))
            .map(|at| record.cell(at))
            .collect()
    }

    fn header_before(&self, first: usize) -> Option<(Record, usize)> {
        // The first row may lack its vector.
        let rows = self.sample[first..].iter().filter(|row| row.width == self.sample[first].width);
        let row = rows.rev().max_by_key(|row| self.names(row, row).len())?;
        let fits = |&place: &usize| {
            let record = &self.sample[place];
            (row.cells.len()..=row.width).contains(&record.cells.len())
                && !self.names(record, row).into_iter().all(is_missing)
        };
        let Some(mut place) = (0..first).rfind(fits) else { return self.header_of_r(first) };
        // Words in place of the first vectors, such as "error", are rows to refuse, and not the header.
        let is_failed = |record: &Record| {
            let names = self.names(record, row);
            let is_list = row.cells.iter().any(|cell| self.table.list(cell).is_some());
            self.table.separator != b' '
                && row.width > 1
                && (is_list || names.iter().all(|name| *name == names[0]))
        };
        while let Some(earlier) = (0..place).rfind(fits).filter(|_| is_failed(&self.sample[place])) {
            place = earlier;
        }
        Some((self.sample[place].clone(), place))
    }

    /// R's `write.table` gives the labels of its rows no cell in the header, and quotes them.
    fn header_of_r(&self, first: usize) -> Option<(Record, usize)> {
        let (place, row) = (first.checked_sub(1)?, &self.sample[first]);
        let mut header = self.sample[place].clone();
        let is_quoted = |record: &Record| self.table.text_of(record).starts_with('"');
        let fits = header.width == header.cells.len() && header.width + 1 == row.width;
        header.cells.insert(0, String::new());
        (fits && is_quoted(&header) && is_quoted(row)).then_some((header, place))
    }

    /// Whether the first row that has numbers is a header all the same.
    fn is_header(&mut self, row: &Record) -> Result<bool> {
        let ReadOptions { id_column, column, preference_column, text_column, .. } = self.options;
        let asked = [id_column, column, preference_column, text_column].into_iter().flatten();
        let numbers = self.names(row, row);
        let counts_from = |from: usize| numbers.iter().zip(from..).all(|(cell, at)| *cell == at.to_string());
        let (counts_up, has_words) = (numbers.len() > 1 && counts_from(0), numbers.len() < row.cells.len());
        let has_usual_name = row.cells.iter().any(|cell| USUAL_NAMES.contains(&cell.to_lowercase().as_str()));
        let is_number = |name: &String| name.parse::<usize>().is_ok();
        if asked.clone().any(|name| (counts_up || !is_number(name)) && row.cells.contains(name)) {
            return Ok(true);
        }
        if counts_up && has_words {
            let is_plain = has_usual_name || row.cell(0).is_empty() || numbers.len() > 3;
            let note = format!("line {} is taken for a header; --header no makes it a row", row.line);
            self.notes.extend((!is_plain).then_some(note));
            return Ok(true);
        }
        // A column that is asked for by its number has no name.
        let may_be_names =
            !asked.clone().any(is_number) && numbers.iter().all(|cell| cell.parse::<u32>().is_ok());
        if counts_up || has_words && may_be_names && (has_usual_name || numbers.len() > 3 && counts_from(1)) {
            let problem =
                "its numbers may be a vector or the names of the columns; pass --header yes or --header no";
            return Err(self.table.error(row.line, problem));
        }
        Ok(false)
    }

    /// Rows with no vector may come before the first that has one. Empty ones under a title belong to that.
    fn first_row_without_header(&self, first: usize) -> usize {
        let row = &self.sample[first];
        let lacks_vector = |record: &Record| {
            record.cells.iter().all(|cell| is_missing(cell))
                || record.width == row.width && self.names(record, row).into_iter().all(is_missing)
        };
        let after_title =
            self.sample[..first].iter().rposition(|record| !lacks_vector(record)).map(|title| title + 1);
        after_title
            .map_or(0, |after| (after..first).find(|&at| !self.sample[at].cells.is_empty()).unwrap_or(first))
    }
}
