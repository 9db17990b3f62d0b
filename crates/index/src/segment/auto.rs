//! The `auto` search of one segment: which table it goes by.

use std::sync::{Arc, PoisonError};

use rangeann_core::{Progress, Result};

use super::Segment;
use crate::recall::{self, Serves, Start, Table};
use crate::search::{Part, Purpose, SearchOptions, Technique};

/// From this many queries on, calibrating an older index takes less time than scanning it for them all.
const WORTH_CALIBRATING: usize = 2000;

impl Segment {
    /// Whether a search need not calibrate first.
    pub(crate) fn is_calibrated(&self) -> bool {
        self.header.table.is_some() || !self.ivf().needs_table()
    }

    /// It makes a table if one is wanted and none is stored. `given` is this segment's part of an earlier calibration.
    pub(crate) fn start(
        &self,
        (purpose, given): (Purpose, Option<&Part>),
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Start> {
        let queries = if let Purpose::Call(queries) = purpose { queries } else { usize::MAX };
        if options.recall >= 1.0 || !self.ivf().needs_table() {
            return Ok(Start::default());
        }
        // The other two techniques change how a batch is searched, and not what a width finds.
        let without =
            options.without.filter(|own| ![Technique::Batching, Technique::RadiusThresholds].contains(own));
        let table = match &self.header.table {
            Some(table) if without.is_none() => Some(Arc::clone(table)),
            _ => self.late_table(without, queries, progress)?,
        };
        Ok(Start { table, given: given.and_then(|part| part.tuning.clone()).unwrap_or_default() })
    }

    /// A table that the file lacks. It is kept for as long as the segment is open.
    fn late_table(
        &self,
        without: Option<Technique>,
        queries: usize,
        progress: &dyn Progress,
    ) -> Result<Option<Arc<Table>>> {
        let made = || self.late_tables.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, table)) = made().iter().find(|(own, _)| *own == without) {
            return Ok(table.clone());
        }
        if without.is_none() {
            self.warned.call_once(|| {
                progress.note(
                    "note: this index is from an older rangeann, so a small batch scans it in full and a large one \
                    calibrates it first; compact it for faster searches",
                );
            });
            if queries < WORTH_CALIBRATING {
                return Ok(None);
            }
        }
        self.inspect()?;
        let table = recall::calibrate((self.ivf(), Serves::AnySearch), without, progress)?.map(Arc::new);
        made().push((without, table.clone()));
        Ok(table)
    }
}
