//! One colour and marker for each algorithm, everywhere. The colours are Okabe and Ito's, which
//! people with any common colour blindness can tell apart.

use plotters::style::RGBColor;

use crate::results::{Row, group};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Marker {
    Circle,
    Square,
    Triangle,
    Diamond,
    Wedge,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Style {
    pub(crate) colour: RGBColor,
    pub(crate) marker: Marker,
    /// 0 is a solid line with filled markers. Other variants of an algorithm get dashes and hollow ones.
    pub(crate) pattern: usize,
}

const PALETTE: [(&str, RGBColor, Marker); 8] = [
    ("greedy", RGBColor(0, 114, 178), Marker::Circle),
    ("doubling", RGBColor(230, 159, 0), Marker::Square),
    ("auto", RGBColor(0, 158, 115), Marker::Diamond),
    ("faiss", RGBColor(213, 94, 0), Marker::Wedge),
    ("beam", RGBColor(40, 40, 40), Marker::Triangle),
    ("parlayann", RGBColor(204, 121, 167), Marker::Square),
    ("symphonyqg", RGBColor(86, 180, 233), Marker::Triangle),
    ("external", RGBColor(130, 130, 130), Marker::Circle),
];

impl Style {
    /// For series that are not algorithms.
    pub(crate) fn nth(place: usize) -> Self {
        let (_, colour, marker) = PALETTE[place % PALETTE.len()];
        Self { colour, marker, pattern: place / PALETTE.len() }
    }

    /// The style of the variant of `row`, among all the rows of its experiment.
    pub(crate) fn of(row: &Row, all: &[&Row]) -> Self {
        let place =
            PALETTE.iter().position(|(name, ..)| *name == row.text("algorithm")).unwrap_or(PALETTE.len() - 1);
        let mut variants = group(all, |row| (row.text("algorithm"), row.text("variant")));
        variants.retain(|((algorithm, _), _)| *algorithm == row.text("algorithm"));
        // The paper's own form of an algorithm is the one that stops early.
        variants.sort_by_key(|(_, rows)| rows[0].text("early_stop_cutoff").is_empty());
        Self {
            pattern: variants
                .iter()
                .position(|((_, variant), _)| *variant == row.text("variant"))
                .unwrap_or(0),
            ..Self::nth(place)
        }
    }

    /// The lengths of a dash and of the gap after it.
    pub(crate) fn dashes(&self) -> Option<(f64, f64)> {
        (self.pattern > 0)
            .then(|| [(16.0, 9.0), (4.0, 7.0), (30.0, 8.0), (9.0, 16.0)][(self.pattern - 1) % 4])
    }
}
