//! What the writer of a format is given, to copy a file with only some of its rows.

use std::io::Write;
use std::path::Path;

use rangeann_core::{Error, Result};

/// Says of each row in turn whether it stays.
pub(crate) struct Verdicts<'a> {
    pub(crate) is_kept: &'a [bool],
    pub(crate) asked: usize,
}

impl Verdicts<'_> {
    pub(crate) fn takes_next(&mut self) -> bool {
        self.asked += 1;
        self.is_kept.get(self.asked - 1) == Some(&true)
    }
}

/// What a format's writer is given.
pub(crate) struct Keeper<'a> {
    /// The file, folder or pattern that was read.
    pub(crate) input: &'a Path,
    pub(crate) path: &'a Path,
    pub(crate) out: &'a mut (dyn Write + Send),
    pub(crate) rows: Verdicts<'a>,
}

impl Keeper<'_> {
    /// The number of rows that stay.
    pub(crate) fn count(&self) -> usize {
        self.rows.is_kept.iter().filter(|&&is_kept| is_kept).count()
    }

    pub(crate) fn takes_next(&mut self) -> bool {
        self.rows.takes_next()
    }

    pub(crate) fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes).map_err(Error::io(self.path))
    }
}
