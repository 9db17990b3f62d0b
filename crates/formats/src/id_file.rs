//! A file that names some rows. It is read as any table is, or is text with an id on each line, or a 1-d `.npy`.

use std::path::{Path, PathBuf};

use rangeann_core::text::excerpt;
use rangeann_core::{Error, Result};

use crate::format::Format;
use crate::options::ReadOptions;
use crate::table::{is_id_header, is_plain_id_header};

pub struct IdFile {
    path: PathBuf,
    /// As they are written.
    cells: Vec<String>,
    /// The line of each, if it is text.
    lines: Vec<u64>,
    /// It is bare lines of text, so some may be a title, a header or a comment.
    is_bare: bool,
    /// Whether each row is meant, if the file says that instead.
    pub flags: Option<Vec<bool>>,
}

/// What the cells of a file stand for.
pub struct Named<T> {
    /// The place of each cell that is an id, with what it names.
    pub ids: Vec<(usize, T)>,
    pub notes: Vec<String>,
}

fn flag(cell: &str) -> Option<bool> {
    cell.trim().to_ascii_lowercase().parse().ok()
}

/// Also as pandas and `numpy.savetxt` write one, such as 5.0 or 5.0e+00.
fn whole_number(cell: &str) -> Option<i128> {
    let cell = cell.trim();
    let float = || cell.parse().ok().filter(|number: &f64| number.fract() == 0.0 && number.abs() < 9e15);
    cell.parse().ok().or_else(|| float().map(|number| number as i128))
}

impl IdFile {
    /// `column` names the one with the ids, where that is not called so.
    pub fn read(path: &Path, column: Option<&str>) -> Result<Self> {
        let options =
            ReadOptions { id_column: column.map(str::to_owned), only_ids: true, ..ReadOptions::default() };
        let is_empty = path.metadata().is_ok_and(|file| file.is_file() && file.len() == 0);
        let contents = (!is_empty)
            .then(|| Format::open(path, false, &options))
            .transpose()?
            .map(|(.., contents)| contents);
        if contents.as_ref().is_some_and(|contents| contents.has_shape) {
            return Err(Error::format(
                path,
                "it holds vectors; ids are read from text, CSV, JSON, Parquet, Arrow or .npy",
            ));
        }
        let (cells, lines) = contents.map(|contents| (contents.labels, contents.lines)).unwrap_or_default();
        let (cells, (lines, has_header)) = (cells.unwrap_or_default(), lines.unwrap_or((Vec::new(), true)));
        let header = usize::from(!has_header && cells.first().is_some_and(|first| flag(first).is_none()));
        let flags: Option<Vec<bool>> = cells[header..].iter().map(|cell| flag(cell)).collect();
        // One or two words in text may as well be ids.
        let flags = flags.filter(|flags| flags.len() > if lines.is_empty() { 0 } else { 2 });
        Ok(Self { path: path.to_owned(), cells, lines, is_bare: !has_header, flags })
    }

    /// An error about the cell at `place`.
    pub fn error(&self, place: usize, problem: impl std::fmt::Display) -> Error {
        let line = self.lines.get(place).map(|line| format!("line {line}: ")).unwrap_or_default();
        Error::format(&self.path, format!("{line}{problem}"))
    }

    pub fn cell(&self, place: usize) -> &str {
        &self.cells[place]
    }

    /// Whether a lone 0 comes first, which may be the header of a column without a name.
    pub fn starts_with_zero(&self) -> bool {
        self.is_bare && matches!(&self.cells[..], [first, _, ..] if first == "0")
    }

    /// The places of the cells that are ids. Comments, and a header with the titles above it, are not, if they are no
    /// ids that the index `knows`. `notes` gets what is skipped, unless that is only a plain name such as `id`.
    fn places(
        &self,
        knows: impl Fn(usize) -> bool,
        is_title: impl Fn(&str) -> bool,
        notes: &mut Vec<String>,
    ) -> Vec<usize> {
        let leading = (0..self.cells.len()).take_while(|&place| self.is_bare && !knows(place));
        let is_heading = |&place: &usize| {
            is_id_header(&self.cells[place]) || (is_title(&self.cells[place]) && place + 1 < self.cells.len())
        };
        let first = leading.filter(is_heading).last().map_or(0, |header| header + 1);
        let is_id = |&place: &usize| {
            place >= first && !(self.is_bare && self.cells[place].starts_with('#') && !knows(place))
        };
        let (ids, mut skipped): (Vec<usize>, Vec<usize>) = (0..self.cells.len()).partition(is_id);
        skipped.retain(|&place| !is_plain_id_header(&self.cells[place]));
        notes.extend(skipped.first().map(|&place| {
            let (cell, count) = (excerpt(&self.cells[place]), skipped.len());
            self.error(place, format!("{cell} is skipped as a header or a comment. Such lines: {count}"))
                .to_string()
        }));
        ids
    }

    /// The cells as row numbers. Lines of words may come before them.
    pub fn numbers(&self) -> Result<Named<i128>> {
        let (numbers, mut notes) =
            (Vec::from_iter(self.cells.iter().map(|cell| whole_number(cell))), Vec::new());
        // A line that starts with a digit is a number that is written wrongly.
        let is_like_number = |place: usize| {
            numbers[place].is_some() || self.cells[place].starts_with(|c: char| c.is_ascii_digit())
        };
        let places = self.places(
            is_like_number,
            |cell| {
                cell.contains(' ') && cell.starts_with(char::is_alphabetic)
                    || !cell.contains(|c: char| c.is_ascii_digit())
            },
            &mut notes,
        );
        let number = |place: usize| {
            let problem = || {
                format!(
                    "{} is not a row number; write one on each line, and nothing else",
                    excerpt(&self.cells[place])
                )
            };
            Ok((place, numbers[place].ok_or_else(|| self.error(place, problem()))?))
        };
        Ok(Named { ids: places.into_iter().map(number).collect::<Result<_>>()?, notes })
    }

    /// The cells as the user's own ids, each with the rows that `find` gives for it, which may be none.
    pub fn labels(&self, find: impl Fn(&[String]) -> Result<Vec<Vec<u32>>>) -> Result<Named<Vec<u32>>> {
        // pandas writes 5 as 5.0 in a column that has gaps, and a spreadsheet may align numbers with blanks.
        let plain = |cell: &String| {
            whole_number(cell)
                .filter(|_| cell.contains('.'))
                .map_or_else(|| cell.trim().to_owned(), |number| number.to_string())
        };
        let plain = Vec::from_iter(self.cells.iter().map(plain));
        let (mut rows, mut notes) = (find(&self.cells)?, Vec::new());
        for (place, near) in find(&plain)?.into_iter().enumerate().filter(|(_, near)| !near.is_empty()) {
            match (rows[place].is_empty(), whole_number(&plain[place])) {
                (false, _) => {}
                (true, Some(_)) => rows[place] = near,
                (true, None) => {
                    let (cell, plain) = (&self.cells[place], &plain[place]);
                    return Err(self.error(place, format!("no row has the id {cell:?}, but one has {plain:?}; if that is meant, delete the blanks")));
                }
            }
        }
        let places = self.places(|place| !rows[place].is_empty(), |_| false, &mut notes);
        let is_table =
            |&place: &usize| self.cells[place].contains([',', ';', '\t', '|']) && rows[place].is_empty();
        if self.is_bare
            && places.len() > 1
            && rows.iter().all(Vec::is_empty)
            && places.last().is_some_and(is_table)
        {
            let problem = "it has several columns and none is called id; name the one with the ids with --id-column in remove, or --allow-column";
            return Err(Error::format(&self.path, problem));
        }
        Ok(Named {
            ids: places.into_iter().map(|place| (place, std::mem::take(&mut rows[place]))).collect(),
            notes,
        })
    }

    /// Whether the cell at `place` is a usual name for a column of ids, and stands where a header would.
    pub fn may_be_header(&self, place: usize) -> bool {
        self.is_bare && place == 0 && self.cells.len() > 1 && is_plain_id_header(&self.cells[0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: impl AsRef<[u8]>) -> IdFile {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), text).unwrap();
        IdFile::read(file.path(), None).unwrap()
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
            "Report 2026,,\n\nwhy,id,when\nold,3,\n,10,\n",
            "Report 2026\nid\n3\n10\n",
            "{\"id\": 3, \"why\": 1}\n{\"id\": 10}\n",
            "# id\n3.0e+00\n10.0\n",
        ];
        for text in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain([utf16]) {
            assert_eq!(
                Vec::from_iter(read(text).numbers().unwrap().ids.into_iter().map(|(_, id)| id)),
                [3, 10]
            );
        }
        assert_eq!(read("id\n").numbers().unwrap().ids, []);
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
                read(text).numbers().err().unwrap().to_string().contains(&format!("line {line}: ")),
                "{text}"
            );
        }
    }

    #[test]
    fn labels_lose_the_quotes_and_guards_of_csv() {
        let file = read("doc_id\r\n\"a, \"\"b\"\"\"\r\n'=c\r\n007\r\n");
        assert_eq!(file.cells, ["doc_id", "a, \"b\"", "=c", "007"]);
        let named = file.labels(|labels| Ok(vec![Vec::new(); labels.len()])).unwrap();
        assert_eq!(Vec::from_iter(named.ids.iter().map(|(place, _)| *place)), [1, 2, 3]);
    }
}
