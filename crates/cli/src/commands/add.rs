use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result};
use clap::Args;
use rangeann_core::{Element, Error, Metric, Progress, Rows, ensure};
use rangeann_index::Index;

use crate::inputs::{ReadArgs, check_has_shape, check_order};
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
    /// Remove the row that already has the id of a new one, in the same step
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    read: ReadArgs,
}

impl Add {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, path, name) = (&context.terminal, &self.index, self.index.display());
        let mut base = self.read.open(&self.base, false, progress)?;
        anyhow::ensure!(
            !self.replace || base.labels.is_some(),
            "--replace goes by your own ids; pass --id-column"
        );
        if !path.exists() {
            let metric = self
                .metric
                .with_context(|| format!("{name}: there is no such index; to start one, pass --metric"))?;
            check_has_shape(&base)?;
            base.suit(metric)?;
            Index::create(path, base.dim(), metric)?;
        }
        let started = Instant::now();
        let (ids, replaced, facts) = Index::update(path, progress, |index| {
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
            base.suit(metric)?;
            if index.needs_doubles(base.rounding()) && (element == Element::F64 || !self.read.allow_rounding)
            {
                base.widen()?;
            }
            let (given, both) = (base.element(), element.with(base.element()));
            if !index.is_empty() && base.count() > 0 && both != element && metric != Metric::Hamming {
                progress.note(&format!("note: {name} holds {element} and these rows are {given}, so it will come to hold {both}, which is larger"));
            }
            if base.labels.is_some() && !index.has_labels() && !index.is_empty() && !self.replace {
                progress.note(&format!(
                    "note: the earlier rows of {name} have no ids of your own, and go by their numbers"
                ));
            }
            let before = index.len();
            let ids = match base.labels.as_deref() {
                Some(labels) if self.replace => {
                    rangeann_index::with_progress(progress, || index.upsert(&base, labels))
                }
                labels => index.add_with_progress(&base, labels, progress),
            }?;
            if base.has_text_ids && !ids.is_empty() {
                index.keep_labels_as_text();
            }
            Ok((ids.clone(), before + ids.len() - index.len(), serde_json::json!(index.describe())))
        })?;
        let range = match ids.len() {
            0 => String::new(),
            1 => format!(" as row {}", ids.start),
            _ => format!(" as rows {} to {}", ids.start, ids.end - 1),
        };
        let instead = if self.replace { format!(", in the place of {replaced},") } else { String::new() };
        let mut summary =
            changed(&format!("added {}{range}{instead}", vectors(ids.len())), path, facts, started);
        (summary.json["added"], summary.json["first_added"]) = (ids.len().into(), ids.start.into());
        summary.json["replaced"] = replaced.into();
        Ok(summary)
    }
}
