use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_core::{Progress, files};
use rangeann_formats::results::{self, part};
use serde_json::json;

use crate::outputs::{check_output, truncation_note};
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Merge {
    /// Every part, in any order, each with its .shard file beside it
    #[arg(value_name = "PART", required = true)]
    parts: Vec<PathBuf>,
    /// .rangeres, .rangeids, .parquet, .csv, .jsonl or -
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Merge {
    pub(super) fn run(mut self, context: &Context) -> Result<Summary> {
        // A pattern such as part-* also catches the labels.
        self.parts.retain(|part| files::extension(part) != "shard");
        results::Format::of_output(&self.out)?;
        check_output(&self.out, self.parts.iter().map(PathBuf::as_path))?;
        let (merged, truncated) = part::merge(&self.parts)?;
        results::write(&self.out, &merged)?;
        truncation_note(&truncated).into_iter().for_each(|note| context.terminal.note(&note));
        let json = json!({ "out": self.out.to_string_lossy(), "parts": self.parts.len(), "queries": merged.len(), "matches": merged.total(), "truncated_queries": truncated });
        Ok(Summary::new(
            format!(
                "{} matches from {} parts, written to {}",
                merged.total(),
                self.parts.len(),
                self.out.display()
            ),
            json,
        )
        .beside([&self.out]))
    }
}
