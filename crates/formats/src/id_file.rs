//! A file that names some rows: text with an id on each line, or a 1-d `.npy` of ids or of booleans.

use std::path::{Path, PathBuf};

use rangeann_core::text::unguard_cell;
use rangeann_core::{Error, Result, files};

use crate::csv_text::{Record, Table};
use crate::text::{MAX_TEXT_BYTES, read_text};
use crate::vectors::npy;

/// What a column of ids tends to be called. A longer name may end with one.
const HEADERS: [&str; 10] = ["id", "ids", "uuid", "docid", "index", "row", "rows", "label", "key", "word"];

/// An id as it is written, after its line if it has one.
type Cell = (Option<usize>, String);

pub struct IdFile {
    path: PathBuf,
    cells: Vec<Cell>,
    /// Whether each row is meant, if the file says that instead.
    pub flags: Option<Vec<bool>>,
}

/// A line's one cell, without the quotes and separators that a spreadsheet puts around it. Blanks may be part of an id.
fn cell_of(line: &str) -> String {
    let cell = line.trim_end_matches([',', ';', '\t']);
    match cell.trim().strip_prefix('"').and_then(|cell| cell.strip_suffix('"')) {
        Some(quoted) => unguard_cell(&quoted.replace("\"\"", "\"")).to_owned(),
        None => unguard_cell(cell).to_owned(),
    }
}

fn is_header(cell: &str) -> bool {
    cell.trim().to_lowercase().rsplit(['_', ' ', '.', '-']).next().is_some_and(|last| HEADERS.contains(&last))
}

/// The cells under the one header that names ids, if the text is a table of several columns that has one.
fn column_of(path: &Path, text: &str) -> Result<Option<Vec<Cell>>> {
    let first = text.lines().next().unwrap_or_default();
    let Some(separator) = [';', '\t', ','].into_iter().find(|&separator| first.contains(separator)) else {
        return Ok(None);
    };
    let mut table = Table::new(path, text);
    table.separator = separator as u8;
    let mut records = table.records();
    let header = records.next().transpose()?.map(|record| record.cells).unwrap_or_default();
    let named = Vec::from_iter((0..header.len()).filter(|&at| is_header(&header[at])));
    let (&[at], 2..) = (&named[..], header.len()) else { return Ok(None) };
    if header.iter().any(|name| name == "group") {
        return Err(table.error(
            1,
            "these are groups, which list the rows that stay too; keep only the ids that you mean",
        ));
    }
    let cell = |record: Record| (Some(record.line as usize), unguard_cell(record.cell(at)).to_owned());
    records.map(|record| record.map(cell)).collect::<Result<_>>().map(Some)
}

fn flag(cell: &str) -> Option<bool> {
    cell.trim().to_ascii_lowercase().parse().ok()
}

/// Also as pandas and `numpy.savetxt` write one, such as 5.0 or 5.0e+00.
pub fn whole_number(cell: &str) -> Option<i128> {
    let cell = cell.trim();
    let float = || cell.parse().ok().filter(|number: &f64| number.fract() == 0.0 && number.abs() < 9e15);
    cell.parse().ok().or_else(|| float().map(|number| number as i128))
}

impl IdFile {
    pub fn read(path: &Path) -> Result<Self> {
        let mut file = Self { path: path.to_owned(), cells: Vec::new(), flags: None };
        if files::extension(path) == "npy" || files::starts_with(path, b"\x93NUMPY") {
            match npy::read_whole_numbers(path)? {
                (numbers, true) => file.flags = Some(numbers.into_iter().map(|number| number != 0).collect()),
                (numbers, false) => {
                    file.cells.extend(numbers.into_iter().map(|number| (None, number.to_string())))
                }
            }
            return Ok(file);
        }
        if ["parquet", "arrow", "feather", "npz"].contains(&files::extension(path).as_str()) {
            return Err(Error::format(
                path,
                "ids are read from text, CSV or .npy; write its column of ids as one of those",
            ));
        }
        let text = read_text(path, MAX_TEXT_BYTES)?;
        if let Some(cells) = column_of(path, &text)? {
            return Ok(Self { cells, ..file });
        }
        let lines = text.lines().zip(1..).filter(|(line, _)| !line.trim_matches('"').starts_with("sep="));
        file.cells.extend(
            lines.map(|(line, at)| (Some(at), cell_of(line))).filter(|(_, cell)| !cell.trim().is_empty()),
        );
        let header = usize::from(file.cells.first().is_some_and(|(_, first)| flag(first).is_none()));
        let flags: Option<Vec<bool>> = file.cells[header..].iter().map(|(_, cell)| flag(cell)).collect();
        file.flags = flags.filter(|flags| flags.len() > 2);
        Ok(file)
    }

    /// An error about the cell at `place`.
    pub fn error(&self, place: usize, problem: impl std::fmt::Display) -> Error {
        let line = self.cells[place].0.map(|line| format!("line {line}: ")).unwrap_or_default();
        Error::format(&self.path, format!("{line}{problem}"))
    }

    /// Whether a lone 0 comes first, which may be the header of a column without a name.
    pub fn starts_with_zero(&self) -> bool {
        matches!(&self.cells[..], [(Some(1), first), _, ..] if first == "0")
    }

    /// Whether the first line is just a usual name for a column of ids, and more lines follow.
    pub fn starts_with_name(&self) -> bool {
        matches!(&self.cells[..], [(Some(1), first), _, ..] if HEADERS.contains(&first.trim().to_lowercase().as_str()))
    }

    /// What to say of the cells that are not at the places of `ids`, unless they are only such a name.
    pub fn skipped(&self, ids: &[usize]) -> Option<Error> {
        let places = usize::from(self.starts_with_name())..self.cells.len();
        let skipped = Vec::from_iter(places.filter(|place| ids.binary_search(place).is_err()));
        let (&first, count) = (skipped.first()?, skipped.len());
        let cell = &self.cells[first].1;
        Some(
            self.error(first, format!("{cell:.60} is skipped as a header or a comment. Such lines: {count}")),
        )
    }

    /// The cells as they are written.
    pub fn labels(&self) -> Vec<String> {
        self.cells.iter().map(|(_, cell)| cell.clone()).collect()
    }

    /// Whether the cell at `place`, which names no row, is a comment or a header.
    pub fn is_remark(&self, place: usize) -> bool {
        let is_comment = |(line, cell): &Cell| line.is_some() && cell.starts_with('#');
        is_comment(&self.cells[place])
            || (is_header(&self.cells[place].1) && self.cells[..place].iter().all(is_comment))
    }

    /// The cells as numbers, each with its place. Lines of words may come before them.
    pub fn numbers(&self) -> Result<Vec<(usize, i128)>> {
        let mut numbers = Vec::new();
        for (place, (_, cell)) in self.cells.iter().enumerate() {
            let is_title = || {
                numbers.is_empty()
                    && place + 1 < self.cells.len()
                    && !cell.contains(|c: char| c.is_ascii_digit())
            };
            match whole_number(cell) {
                Some(number) => numbers.push((place, number)),
                None if is_title() || self.is_remark(place) => {}
                None => {
                    return Err(self.error(
                        place,
                        format!("{cell:.60} is not a row number; write one on each line, and nothing else"),
                    ));
                }
            }
        }
        Ok(numbers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: impl AsRef<[u8]>) -> IdFile {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), text).unwrap();
        IdFile::read(file.path()).unwrap()
    }

    #[test]
    fn numbers_read_alike_however_they_were_saved() {
        let utf16 = Vec::from_iter("\u{feff}3\r\n10\r\n".encode_utf16().flat_map(u16::to_le_bytes));
        let texts = [
            "3 \n 10",
            ",id\n0,3\n1,10\n",
            "Row ID;Why\n3;\"a;\nb\"\n10;\n",
            "\u{feff}id\r\n3\r\n\r\n10\r\n",
            "sep=;\nTo go;;\n\"3\";;\n;;\n 10 ;;\n",
            "# id\n3.0e+00\n10.0\n",
        ];
        for text in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain([utf16]) {
            assert_eq!(Vec::from_iter(read(text).numbers().unwrap().into_iter().map(|(_, id)| id)), [3, 10]);
        }
        assert_eq!(read("id\n").numbers().unwrap(), []);
        assert_eq!(read("keep\nTrue\nFalse\nTRUE\n").flags, Some(vec![true, false, true]));
    }

    #[test]
    fn what_is_no_list_of_numbers_is_refused_with_its_line() {
        for (text, line) in [
            ("a,b\n3,1\n", 2),
            ("3\n\n4.5\n", 3),
            ("1,234\n", 1),
            ("3\nNA\n", 2),
            ("ann\nbob\n", 2),
            ("3 4\n", 1),
        ] {
            assert!(
                read(text).numbers().unwrap_err().to_string().contains(&format!("line {line}: ")),
                "{text}"
            );
        }
    }

    #[test]
    fn labels_lose_the_quotes_and_guards_of_csv() {
        let file = read("doc_id\r\n\"a, \"\"b\"\"\"\r\n'=c\r\n007\r\n");
        assert_eq!(file.labels(), ["doc_id", "a, \"b\"", "=c", "007"]);
        assert!(file.is_remark(0) && !file.is_remark(1));
    }
}
