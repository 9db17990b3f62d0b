//! What a reader found in one file.

use rangeann_core::{Columns, Element, Rounding, Rows, Vectors};

use crate::table::{Collected, Preference};

pub(crate) struct Contents {
    pub(crate) rows: Box<dyn Rows + Send>,
    /// False if it has no rows, and so no dimension either.
    pub(crate) has_shape: bool,
    pub(crate) labels: Option<Vec<String>>,
    pub(crate) has_text_ids: bool,
    pub(crate) texts: Option<Vec<String>>,
    /// The extension that it was read by.
    pub(crate) read_as: String,
    pub(crate) preferences: Option<Vec<Preference>>,
    pub(crate) rounding: Rounding,
    pub(crate) notes: Vec<String>,
    /// The names of the columns that the vectors came from, and the same if they are all that tells their order.
    pub(crate) names: Vec<String>,
    pub(crate) loose: Option<Columns>,
    /// For a list of ids in text, the line of each, and whether a header was found above them.
    pub(crate) lines: Option<(Vec<u64>, bool)>,
    /// The line from which only rows of empty cells follow.
    pub(crate) last_gap: Option<u64>,
    /// Some record holds several vectors, so the rows of the file are not those of the vectors.
    pub(crate) has_several: bool,
    /// It is text of nothing but numbered columns, which are out of order.
    pub(crate) is_reordered: bool,
}

impl Contents {
    pub(crate) fn new(rows: impl Rows + Send + 'static) -> Self {
        let (labels, preferences, rounding, notes, names, loose, lines, last_gap, has_several, is_reordered) =
            Default::default();
        Self {
            rows: Box::new(rows),
            has_shape: true,
            labels,
            has_text_ids: false,
            texts: None,
            read_as: String::new(),
            preferences,
            rounding,
            notes,
            names,
            loose,
            lines,
            last_gap,
            has_several,
            is_reordered,
        }
    }

    pub(crate) fn nothing() -> Self {
        Self { has_shape: false, ..Self::new(Vectors::zeroed(Element::F32, 0, 1)) }
    }
}

impl From<Collected> for Contents {
    fn from(
        Collected { vectors, rounding, labels, has_text_ids, texts, preferences, choice }: Collected,
    ) -> Self {
        let (has_shape, notes, names, loose) =
            (!vectors.is_empty(), choice.notes, choice.names, choice.loose);
        Self {
            has_shape,
            labels,
            has_text_ids,
            texts,
            preferences,
            rounding,
            notes,
            names,
            loose,
            ..Self::new(vectors)
        }
    }
}
