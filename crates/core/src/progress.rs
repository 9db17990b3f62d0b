use crate::{Error, Result};

/// What a stage of work counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Rows, queries or other things.
    Items,
    /// Bytes.
    Bytes,
}

/// Hears how long work is going, and can stop it. Any thread may call it.
pub trait Progress: Sync {
    /// A stage of `total` units starts, and the one before it ends.
    fn begin(&self, _stage: &str, _total: u64, _unit: Unit) {}

    /// The current stage has done `units` more.
    fn advance(&self, _units: u64) {}

    /// Something that the user should read.
    fn note(&self, _message: &str) {}

    /// Return true to end the work with [`Error::Cancelled`].
    fn cancelled(&self) -> bool {
        false
    }

    /// Advances, then fails if the work was cancelled.
    fn step(&self, units: usize) -> Result<()> {
        self.advance(units as u64);
        if self.cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

/// Reports nothing and never cancels.
#[derive(Clone, Copy, Debug)]
pub struct Silent;

impl Progress for Silent {}
