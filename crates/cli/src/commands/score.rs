use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::Args;
use rangeann_datasets::results::read_pair;

use crate::Summary;

#[derive(Args)]
pub(crate) struct Score {
    /// The exact matches: a range file with or without distances, or CSV
    #[arg(long, value_name = "FILE")]
    truth: PathBuf,
    /// The matches to score
    #[arg(long, value_name = "FILE")]
    results: PathBuf,
}

impl Score {
    pub(super) fn run(self) -> Result<Summary> {
        let (truth, results) = read_pair(&self.truth, &self.results)?;
        let score = rangeann_core::score(&truth, &results)
            .with_context(|| format!("{} against {}", self.results.display(), self.truth.display()))?;
        let show = |share: Option<f64>| {
            share.map_or_else(|| "undefined (no true match)".to_owned(), |share| format!("{share:.6}"))
        };
        let text = format!(
            "average precision  {}\nquery recall       {}\nfound              {} of {}\nnot in the truth   {}\nrepeated ids       {}",
            show(score.average_precision),
            show(score.query_recall),
            score.found,
            score.true_matches,
            score.wrong,
            score.repeated
        );
        Ok(Summary::new(text, serde_json::to_value(score)?))
    }
}
