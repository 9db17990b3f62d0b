use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use rangeann_index::Index;

use crate::outputs::changed;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Compact {
    /// The index to build again from the rows that it still has. They keep their ids
    #[arg(long, value_name = "INDEX")]
    index: PathBuf,
}

impl Compact {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, started) = (&context.terminal, Instant::now());
        let facts = Index::update(&self.index, progress, |index| {
            rangeann_index::with_progress(progress, || index.compact())
                .map(|()| serde_json::json!(index.describe()))
        })?;
        Ok(changed("compacted", &self.index, facts, started))
    }
}
