use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result};
use clap::Args;
use rangeann_core::{Element, Error, Metric, Progress, Rows, ensure};
use rangeann_index::Index;

use crate::inputs::{ReadArgs, check_has_shape, check_order, warn_of_rounding};
use crate::outputs::{changed, vectors};
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Add {
    /// The index to add to
    #[arg(long, value_name = "INDEX")]
    index: PathBuf,
    /// The vectors to add, in any form that `build` reads. They get the next ids, in their order
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    base: Vec<PathBuf>,
    /// Start an index with this metric if there is none yet
    #[arg(long)]
    metric: Option<Metric>,
    #[command(flatten)]
    read: ReadArgs,
}

impl Add {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, path, name) = (&context.terminal, &self.index, self.index.display());
        let base = self.read.open(&self.base, false, progress)?;
        if !path.exists() {
            let metric = self
                .metric
                .with_context(|| format!("{name}: there is no such index; to start one, pass --metric"))?;
            check_has_shape(&base)?;
            Index::create(path, base.dim(), metric)?;
        }
        let started = Instant::now();
        let (ids, facts) = Index::update(path, progress, |index| {
            let (metric, element) = (index.metric(), index.element());
            ensure!(
                self.metric.is_none_or(|given| given == metric),
                "{name} was built for the metric {metric}"
            );
            ensure!(
                base.labels.is_some() || !index.has_labels() || base.count() == 0,
                "{name} has ids of your own, so the new rows need them too; pass --id-column"
            );
            check_order(&base, index).map_err(|error| Error::Invalid(error.to_string()))?;
            warn_of_rounding(&base, metric, progress);
            if !index.is_empty() && base.count() > 0 && element != Element::F32 && base.element() != element {
                progress.note(&format!("note: {name} holds {element} and these rows are {}, so it will come to hold f32, which is larger", base.element()));
            }
            if base.labels.is_some() && !index.has_labels() && !index.is_empty() {
                progress.note(&format!(
                    "note: the earlier rows of {name} have no ids of your own, and go by their numbers"
                ));
            }
            Ok((index.add_with_progress(&base, base.labels.as_deref(), progress)?, index.describe()))
        })?;
        let range = match ids.len() {
            0 => String::new(),
            1 => format!(" as row {}", ids.start),
            _ => format!(" as rows {} to {}", ids.start, ids.end - 1),
        };
        let mut summary = changed(&format!("added {}{range}", vectors(ids.len())), path, facts, started);
        (summary.json["added"], summary.json["first_added"]) = (ids.len().into(), ids.start.into());
        Ok(summary)
    }
}
