//! What a [table](super::table) holds, and where it goes.

use std::borrow::Cow;
use std::io::{self, Write};

use rangeann_core::files::AtomicFile;
use rangeann_core::text::as_integer;
use rangeann_core::{Element, Result, Vectors};

/// The user's own ids of some rows.
pub trait Labels: Sync {
    fn label(&self, row: u32) -> Result<Cow<'_, str>>;

    /// Whether they were given as integers, and are written as such.
    fn are_integers(&self) -> bool;
}

/// Labels that a file of vectors gave.
pub struct Listed<'a> {
    labels: &'a [String],
    are_integers: bool,
}

impl<'a> Listed<'a> {
    pub fn new(labels: &'a [String], are_text: bool) -> Self {
        Self { labels, are_integers: !are_text && labels.iter().all(|label| as_integer(label).is_some()) }
    }
}

impl Labels for Listed<'_> {
    fn label(&self, row: u32) -> Result<Cow<'_, str>> {
        Ok(self.labels[row as usize].as_str().into())
    }

    fn are_integers(&self) -> bool {
        self.are_integers
    }
}

/// What a column holds.
#[derive(Clone, Copy)]
pub enum Holds<'a> {
    Numbers,
    Labels(&'a dyn Labels),
    Distances,
    Vectors(Element),
}

impl<'a> Holds<'a> {
    /// Rows go by their `labels`, or else by their numbers.
    pub fn rows(labels: Option<&'a dyn Labels>) -> Self {
        labels.map_or(Self::Numbers, Self::Labels)
    }
}

/// Some values of a column. Labels are given as the numbers of their rows.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    Numbers(&'a [u32]),
    Distances(&'a [f32]),
    Vectors(&'a Vectors<'a>),
}

/// A file that appears when it is finished, or standard output.
pub(super) enum Destination {
    File(AtomicFile),
    Standard,
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.write(bytes),
            Self::Standard => io::stdout().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::File(file) => file.flush(),
            Self::Standard => io::stdout().flush(),
        }
    }
}

pub(super) type Columns<'a> = Vec<(&'static str, Holds<'a>)>;
