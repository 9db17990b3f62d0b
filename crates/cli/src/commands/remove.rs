use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use rangeann_index::Index;

use crate::ids::{Absent, rows_named};
use crate::outputs::{changed, vectors};
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Remove {
    /// The index to remove rows from
    #[arg(long, value_name = "INDEX")]
    index: PathBuf,
    /// Text with an id on each line, a table with a column of ids, or a 1-d .npy of ids or booleans. If one is unknown, nothing changes
    #[arg(long, value_name = "IDS")]
    ids: PathBuf,
    /// The column of IDS that has the ids, if it is not named like id
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// Read IDS as row numbers, though the index has ids of your own
    #[arg(long)]
    row_numbers: bool,
}

impl Remove {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, started) = (&context.terminal, Instant::now());
        let (count, facts) = Index::update(&self.index, progress, |index| {
            let (before, ids) = (
                index.len(),
                rows_named(
                    (&self.ids, self.id_column.as_deref()),
                    index,
                    self.row_numbers,
                    Absent::Refuse,
                    progress,
                )?,
            );
            index.remove(&ids).map(|()| (before - index.len(), serde_json::json!(index.describe())))
        })?;
        let mut summary = changed(&format!("removed {}", vectors(count)), &self.index, facts, started);
        summary.json["removed"] = count.into();
        Ok(summary)
    }
}
