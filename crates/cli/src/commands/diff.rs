use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_runner::diff::{Ratio, diff};

use crate::Summary;
use crate::terminal::aligned;

const SHOWN: usize = 30;

#[derive(Args)]
pub(crate) struct Diff {
    /// The results to compare with
    #[arg(value_name = "RESULTS_DIR")]
    first: PathBuf,
    /// The results whose times are divided by the first's
    #[arg(value_name = "RESULTS_DIR")]
    second: PathBuf,
}

impl Diff {
    pub(super) fn run(self) -> Result<Summary> {
        let found = diff(&self.first, &self.second)?;
        let cells = |Ratio { experiment, series, ratio, low, high }: &Ratio| {
            vec![experiment.clone(), series.clone(), format!("{ratio:.2}"), format!("{low:.2} to {high:.2}")]
        };
        let mut text =
            String::from_iter(found.setup.iter().map(|difference| format!("Note that {difference}.\n")));
        text += &aligned(&["experiment", "series", "time ratio", "spread"], found.ratios.iter().map(cells));
        text += &format!(
            "\nMeasurements compared: {}. Further settings of their series, timed in only one run: {}.\n",
            found.compared, found.unpaired_settings
        );
        text.extend(found.differences.iter().take(SHOWN).map(|difference| format!("{difference}\n")));
        let (lone, cells) = (found.in_one_run, found.differences.len() - found.in_one_run);
        let failure = (lone + cells > 0).then(|| {
            let setup = String::from_iter(found.setup.iter().filter_map(|note| Some(format!(", and {}", note.split_once(": ")?.0))));
            format!("the runs differ{setup}. Exact cells that disagree: {cells}. Experiments or rows in only one run: {lone}")
        });
        text += if failure.is_none() { "The exact columns agree." } else { "" };
        Ok(Summary { failure, ..Summary::new(text, serde_json::to_value(&found)?) })
    }
}
