use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_index::{GraphFormat, Index};

use crate::outputs::check_output;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Export {
    /// The index whose graph to write, which is built first if need be. `build --graph` goes the other way
    #[arg(long, value_name = "INDEX")]
    index: PathBuf,
    /// parlayann or diskann
    #[arg(long, default_value = "parlayann")]
    format: GraphFormat,
    /// The graph file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Export {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let index = Index::open(&self.index)?;
        check_output(&self.out, index.files())?;
        rangeann_index::with_progress(&context.terminal, || index.export_graph(&self.out, self.format))?;
        let json = serde_json::json!({ "out": self.out.to_string_lossy(), "vertices": index.len() });
        Ok(Summary::new(
            format!("a graph of {} vertices, written to {}", index.len(), self.out.display()),
            json,
        ))
    }
}
