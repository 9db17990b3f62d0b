//! One colour and marker for each algorithm, everywhere. The colours are Okabe and Ito's, which
//! people with any common colour blindness can tell apart.

use plotters::style::RGBColor;
use rangeann_measurements::{Algorithm, group};

use crate::points::{Timed, matching, series};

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

const PALETTE: [(Algorithm, RGBColor, Marker); 8] = [
    (Algorithm::Greedy, RGBColor(0, 114, 178), Marker::Circle),
    (Algorithm::Doubling, RGBColor(230, 159, 0), Marker::Square),
    (Algorithm::Auto, RGBColor(0, 158, 115), Marker::Diamond),
    (Algorithm::Faiss, RGBColor(213, 94, 0), Marker::Wedge),
    (Algorithm::Beam, RGBColor(40, 40, 40), Marker::Triangle),
    (Algorithm::Parlayann, RGBColor(204, 121, 167), Marker::Square),
    (Algorithm::Symphonyqg, RGBColor(86, 180, 233), Marker::Triangle),
    (Algorithm::External, RGBColor(130, 130, 130), Marker::Circle),
];

/// These take the colours of the paper's searches, which they are not drawn beside.
const FURTHER: [(Algorithm, RGBColor, Marker); 3] = [
    (Algorithm::IvfRabitq, PALETTE[1].1, Marker::Diamond),
    (Algorithm::Scann, PALETTE[0].1, Marker::Wedge),
    (Algorithm::NgtQg, PALETTE[4].1, Marker::Square),
];

impl Style {
    pub(crate) const GREY: Self =
        Self { colour: RGBColor(110, 110, 110), marker: Marker::Circle, pattern: 0 };

    /// For series that are not algorithms.
    pub(crate) fn nth(place: usize) -> Self {
        let (_, colour, marker) = PALETTE[place % PALETTE.len()];
        Self { colour, marker, pattern: place / PALETTE.len() }
    }

    /// The style of the variant of `row`, among all the rows of its experiment.
    pub(crate) fn of(row: Timed<'_>, all: &[Timed<'_>]) -> Self {
        // Added searches share the last place with outside programs, and differ by their patterns.
        let styles = [&FURTHER[..], &PALETTE].concat();
        let place_of = |row: Timed<'_>| {
            styles.iter().position(|(algorithm, ..)| *algorithm == row.algorithm).unwrap_or(styles.len() - 1)
        };
        let place = place_of(row);
        let mut variants = group(&matching(all, |other| place_of(other) == place), series);
        // The paper's own form of an algorithm stops early and starts afresh.
        variants.sort_by_key(|(_, rows)| (rows[0].stop_rule().is_none(), rows[0].restart == Some(false)));
        let (_, colour, marker) = styles[place];
        Self {
            colour,
            marker,
            pattern: variants.iter().position(|(name, _)| *name == series(row)).unwrap_or(0),
        }
    }

    /// The lengths of a dash and of the gap after it.
    pub(crate) fn dashes(&self) -> Option<(f64, f64)> {
        (self.pattern > 0)
            .then(|| [(16.0, 9.0), (4.0, 7.0), (30.0, 8.0), (9.0, 16.0)][(self.pattern - 1) % 4])
    }
}
