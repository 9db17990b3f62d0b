//! What is known of a table's columns before its rows are read.

use rangeann_core::text::show_names;

use crate::numbers::Number;

/// How the cells of a column of vectors are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// As a list, stored or printed.
    List,
    /// As the bytes of their values.
    Bytes,
    /// As those bytes in base64 or in PostgreSQL's hex.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lists {
    pub encoding: Encoding,
    /// Nothing, if they are packed and their type cannot be told.
    pub number: Option<Number>,
    /// The most values that one has. It is 0 for what is more likely a hash or a word than a vector.
    pub length: usize,
    /// They differ in length, as token ids do.
    pub is_ragged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holds {
    Numbers {
        number: Number,
        /// They are whole, and no two are equal.
        are_like_ids: bool,
    },
    Lists(Lists),
    /// Bytes or a structure that cannot be read, and may be a vector all the same.
    Opaque,
    Other,
}

pub struct Column {
    /// A field of a struct is `outer.inner`. Without a header it is the column's number.
    pub name: String,
    pub holds: Holds,
}

/// Where the names of the columns come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Names {
    Given,
    /// Text with no header.
    Positions,
}

/// Why the vectors cannot be told.
#[derive(Debug)]
pub struct Doubt {
    pub problem: String,
    /// Values of `--column` that would each settle it.
    pub choices: Vec<String>,
}

impl From<String> for Doubt {
    fn from(problem: String) -> Self {
        Self { problem, choices: Vec::new() }
    }
}

impl std::fmt::Display for Doubt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // In single quotes a shell runs nothing that a column's name holds.
        let flag = |choice: &String| format!("--column '{}'", choice.replace('\'', r"'\''"));
        match Vec::from_iter(self.choices.iter().take(4).map(flag)).join(" or ") {
            flags if flags.is_empty() => f.write_str(&self.problem),
            flags => {
                write!(f, "{}. If you know which are the vectors, name them, as in {flags}", self.problem)
            }
        }
    }
}

/// What a column of ids tends to be called. The first few are never a coordinate, and the others may be one.
const ID_NAMES: [&str; 11] =
    ["id", "ids", "uuid", "docid", "index", "idx", "row", "rows", "key", "label", "word"];
const SURE_ID_NAMES: usize = 6;

/// The row labels that pandas, R and Polars write.
pub(super) fn is_row_label(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: 0") || name.starts_with("__index_level_")
}

/// Whether a table's column of this name is its id, such as `id`, `doc_id` or `docId`.
pub(super) fn is_id(name: &str) -> bool {
    let is_camel = ["Id", "ID"]
        .iter()
        .any(|end| name.strip_suffix(end).is_some_and(|stem| stem.ends_with(char::is_lowercase)));
    let name = name.to_lowercase();
    is_camel
        || ID_NAMES[..SURE_ID_NAMES].contains(&name.as_str())
        || name.ends_with("_id")
        || name.ends_with(" id")
}

/// Whether a column, or a struct that it is in, is named like an embedding. That never chooses it, and only keeps
/// another from being chosen.
pub(super) fn is_embedding(name: &str) -> bool {
    let is_usual = |word: &str| ["embedding", "emb", "vector", "vec"].contains(&word.trim_end_matches('s'));
    name.to_lowercase().split('.').any(|field| field.rsplit(['_', ' ']).next().is_some_and(is_usual))
}

pub(crate) fn is_plain_id_header(name: &str) -> bool {
    ID_NAMES.contains(&name.trim().to_lowercase().as_str())
}

/// Whether a list of ids may be headed so.
pub(crate) fn is_id_header(name: &str) -> bool {
    is_id(name.trim()) || name.trim().rsplit(['_', ' ', '.', '-']).next().is_some_and(is_plain_id_header)
}

/// `e12` as `e` and 12.
pub(super) fn numbered(name: &str) -> Option<(&str, usize)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}

/// Some of a table's columns, among which the vectors are sought.
pub(super) struct Among<'a> {
    pub(super) columns: &'a [Column],
    pub(super) places: Vec<usize>,
}

impl Among<'_> {
    pub(super) fn name(&self, at: usize) -> &str {
        &self.columns[at].name
    }

    pub(super) fn only(&self, keep: impl Fn(&Column) -> bool) -> Self {
        Self {
            columns: self.columns,
            places: self.places.iter().copied().filter(|&at| keep(&self.columns[at])).collect(),
        }
    }

    pub(super) fn numbers(&self) -> Self {
        self.only(|column| matches!(column.holds, Holds::Numbers { .. }))
    }

    pub(super) fn show(&self, places: &[usize]) -> String {
        show_names(places.iter().map(|&at| self.name(at)))
    }

    /// The other field of the struct that holds the column at `at`, if that is called `own`.
    pub(super) fn sibling(&self, at: usize, own: &str, other: &str) -> Option<usize> {
        let outer =
            self.name(at).strip_suffix(own).filter(|outer| outer.is_empty() || outer.ends_with('.'))?;
        self.columns.iter().position(|column| column.name.strip_prefix(outer) == Some(other))
    }

    /// The size, the indices and the values of Spark's vectors, if the column at `at` is the last of those.
    pub(super) fn sparse_parts(&self, at: usize) -> Option<[usize; 3]> {
        Some([self.sibling(at, "values", "size")?, self.sibling(at, "values", "indices")?, at])
    }
}
