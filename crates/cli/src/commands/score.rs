use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::Args;
use rangeann_core::text::show_number;
use rangeann_core::{Mismatch, Progress};
use rangeann_formats::results::read_pair;

use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Score {
    /// The exact matches: a range file with or without distances, or a table
    #[arg(long, value_name = "FILE")]
    truth: PathBuf,
    /// The matches to score
    #[arg(long, value_name = "FILE")]
    results: PathBuf,
}

impl Score {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (truth, results) = read_pair(&self.truth, &self.results)?;
        let score = rangeann_core::score(&truth, &results)
            .with_context(|| format!("{} against {}", self.results.display(), self.truth.display()))?;
        let show = |share: Option<f64>| {
            share.map_or_else(|| "undefined (no true match)".to_owned(), |share| format!("{share:.6}"))
        };
        let mut text = format!(
            "average precision  {}\nquery recall       {}\nfound              {} of {}\nnot in the truth   {}\nrepeated ids       {}",
            show(score.average_precision),
            show(score.query_recall),
            score.found,
            score.true_matches,
            score.wrong,
            score.repeated
        );
        let (bands, mut json) =
            (rangeann_core::score_by_distance(&truth, &results)?, serde_json::to_value(score)?);
        for (place, band) in bands.iter().filter(|band| band.recall.is_some()).enumerate() {
            let span = format!("{} to {}", show_number(band.from), show_number(band.to));
            text += if place == 0 { "\n\nrecall by distance" } else { "" };
            text += &format!("\n{span:<18} {}  ({} of {})", show(band.recall), band.found, band.true_matches);
        }
        json["bands"] = serde_json::to_value(bands)?;
        let warning = Mismatch::find(&truth, &results).map(|mismatch| mismatch.to_string());
        warning.iter().for_each(|warning| context.terminal.note(&format!("warning: {warning}")));
        json["warning"] = warning.into();
        Ok(Summary::new(text, json))
    }
}
