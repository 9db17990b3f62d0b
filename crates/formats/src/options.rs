//! What the user says about how to read a file.

use crate::numbers::{Number, Precision};

/// What a file's name and contents leave open.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// An extension to go by instead of the file's own.
    pub format: Option<String>,
    /// The type of the values in a plain `.bin`, and in packed bytes.
    pub number: Option<Number>,
    /// The column, the columns or the array that holds the vectors.
    pub column: Option<String>,
    /// The column that holds the user's ids.
    pub id_column: Option<String>,
    /// The column that says how good each row is.
    pub preference_column: Option<String>,
    /// A further column to read as text, such as the language of each row. Queries may lack it.
    pub text_column: Option<String>,
    pub precision: Precision,
    /// Whether a CSV file has a header.
    pub header: Option<bool>,
    /// A row of empty cells in a CSV file is no row, and not a row without a vector.
    pub skip_empty_rows: bool,
    /// The vectors are queries: `test` is read instead of `train`, one axis is one vector, and the id column may
    /// be absent.
    pub queries: bool,
    /// The table is a list of ids, and has no vectors.
    pub only_ids: bool,
}
