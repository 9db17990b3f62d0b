//! CSV, TSV and blank-separated text: a column for each dimension, or a whole `[list]` in one column.

mod ids;
mod layout;
mod marks;

use rangeann_core::Result;

use self::layout::Layout;
use self::marks::Marks;
use crate::csv_text::{Record, Table};
use crate::input::contents::Contents;
use crate::input::keeper::Keeper;
use crate::input::source::Source;
use crate::options::ReadOptions;
use crate::table::printed::{self, is_missing};
use crate::table::{Cell, Collector, Form, no_vector, packed};
use crate::text::{MAX_TEXT_BYTES, read_as_written};

fn read_text(source: &Source) -> Result<String> {
    read_as_written(&source.name, source.reader()?, source.length, MAX_TEXT_BYTES)
}

/// The message for a row of empty cells that has rows after it.
pub(crate) fn gap_problem(row: usize) -> String {
    format!(
        "its cells are all empty, so row {row} (counting from 0) has no vector. Remove that row or fill it in. If such \
         lines are no rows, pass --skip-empty-rows, and they will not be numbered"
    )
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    let text = read_text(source)?;
    if options.only_ids {
        return ids::read(&source.name, &text, options);
    }
    let table = Table::new(&source.name, &text);
    let Some(layout) = Layout::find(&table, options)? else { return Ok(Contents::nothing()) };
    let (collector, skips_gaps) =
        (Collector::new(layout.choice.clone(), 0), options.skip_empty_rows || layout.has_row_labels());
    let mut reader = Reader { table: &table, layout: &layout, collector, marks: Marks::default() };
    let (mut gap, mut blank, mut end) = (None, None, None);
    for record in table.rows() {
        let record = record?;
        let skipped = end.replace(record.span.end).map_or("", |end| &text[end..record.span.start]);
        // In such tables some programs write a missing vector so.
        let is_doubtful = (layout.names.len() == 1 && !skipped.is_empty())
            || (table.separator == b' ' && skipped.contains(' '));
        blank = blank.or((is_doubtful && record.line > layout.first_line).then_some(record.line - 1));
        match (record, gap) {
            (record, _) if !layout.is_row(&table, &record) => {}
            (record, _) if record.cells.is_empty() => gap = gap.or((!skips_gaps).then_some(record.line)),
            (_, Some(line)) => return Err(table.error(line, gap_problem(reader.collector.rows))),
            (record, None) => reader.push(&record).map_err(|problem| table.error(record.line, problem))?,
        }
    }
    if let Some((line, cell)) = reader.marks.doubtful() {
        let problem = format!(
            "the comma in {cell:?} may mark decimals or thousands; write numbers with a decimal point only"
        );
        return Err(table.error(*line, problem));
    }
    let mut contents = Contents::from(reader.collector.finish().map_err(|problem| source.error(problem))?);
    let (choice, labels) = (&layout.choice, usize::from(layout.has_row_labels()));
    contents.is_reordered = options.column.is_none()
        && !choice.vector.is_sorted()
        && choice.columns().count() + labels >= layout.names.len();
    let note = |line| {
        format!(
            "line {line} is blank, and so is no row. If it stands for a missing vector, the later ids are shifted"
        )
    };
    contents.notes.extend(blank.filter(|_| !options.skip_empty_rows).map(note));
    // Text has no types, so its ids are integers if they look like them.
    Ok(Contents { last_gap: gap, has_text_ids: false, ..contents })
}

struct Reader<'a> {
    table: &'a Table<'a>,
    layout: &'a Layout,
    collector: Collector,
    marks: Marks,
}

impl Reader<'_> {
    fn push(&mut self, record: &Record) -> Result<(), String> {
        let Layout { names, choice, .. } = self.layout;
        let needed = 1 + choice.vector.iter().chain(&choice.id).max().unwrap_or(&0);
        if choice.vector.iter().all(|&at| is_missing(record.cell(at))) {
            return Err(no_vector(self.collector.rows));
        }
        if record.width < needed || record.cells.len() > names.len() {
            let (cells, count) = (record.cells.len(), names.len());
            return Err(format!(
                "it has {cells} cells, but the first row has {count}; text with the separator in it needs quotes"
            ));
        }
        if record.cells.iter().any(|cell| self.has_swallowed_rows(cell)) {
            return Err("a quote opens here and takes in the next rows; write the file with its text quoted, or as Parquet".into());
        }
        self.collector.push_row(|at| {
            let cell = record.cell(at);
            if Some(at) == choice.id || Some(at) == choice.text && Some(at) != choice.preference {
                return Ok(Cell::Text(self.table.id(record, at, self.layout.is_padded).into()));
            }
            // A preference stays text unless it is spelt oddly, since a float would round a large integer.
            let is_number = match Some(at) == choice.preference {
                true => cell.contains([',', '\u{2212}']),
                false => {
                    choice.form == Form::Coordinates
                        || (choice.form == Form::Sparse && at == choice.vector[0])
                }
            };
            Ok(
                match is_number.then(|| self.table.number(cell)).flatten().filter(|number| number.is_finite())
                {
                    Some(number) if Some(at) == choice.preference => Cell::Float(number),
                    Some(number) => {
                        self.marks.see(record.line, cell);
                        Cell::Float(number)
                    }
                    None if choice.form == Form::Sparse && is_missing(cell) => Cell::Missing,
                    None => Cell::Text(cell.into()),
                },
            )
        })
    }

    /// A stray quote in text that was written without quoting makes one cell of all that lies before the next.
    fn has_swallowed_rows(&self, cell: &str) -> bool {
        let (Layout { names, choice, .. }, separator) = (self.layout, char::from(self.table.separator));
        let is_part = |piece: &&str| match choice.form != Form::Coordinates {
            true => {
                piece.starts_with(['[', '{']) && piece.contains(|c: char| c.is_ascii_digit())
                    || packed::is_encoded(piece)
            }
            false => self.table.number(piece.trim()).is_some(),
        };
        cell.contains(['\n', '\r'])
            && printed::inside_brackets(cell).is_none()
            && cell.matches(separator).count() + 1 >= names.len().max(2)
            && cell.split([separator, '\n', '\r']).filter(is_part).count() >= choice.vector.len()
    }
}

/// Copies the text without the rows that go. Later shards lose their header.
pub(super) fn keep(sources: &[Source], options: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    let mut first = None;
    for source in sources {
        let text = read_text(source)?;
        let table = Table::new(&source.name, &text);
        let Some(layout) = Layout::find(&table, options)? else { return keeper.put(text.as_bytes()) };
        let (form, mut copied) = ((table.separator, layout.names.clone()), first.is_none().then_some(0));
        if *first.get_or_insert_with(|| form.clone()) != form {
            return Err(source
                .error("its columns differ from those of the first shard, so the two cannot share a file"));
        }
        for record in table.records() {
            let record = record?;
            if layout.is_row(&table, &record) {
                let from = *copied.get_or_insert(record.span.start);
                if !keeper.takes_next() {
                    keeper.put(&text.as_bytes()[from..record.span.start])?;
                    copied = Some(record.span.end);
                }
            }
        }
        let rest = &text[copied.unwrap_or(text.len())..];
        keeper.put(rest.as_bytes())?;
        if !rest.is_empty() && !rest.ends_with(['\n', '\r']) {
            keeper.put(b"\n")?;
        }
    }
    Ok(())
}
