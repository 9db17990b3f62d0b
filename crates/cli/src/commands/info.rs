use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_core::{Metric, Rows, files, kernels, sample_rows};
use rangeann_datasets::results;
use rangeann_datasets::vectors::is_vector_file;
use rangeann_index::Index;
use serde_json::{Value, json};

use crate::inputs::ReadArgs;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Info {
    /// A file of vectors, an index or a directory of its shards, or a file of results
    file: PathBuf,
    /// Read all of it: an index's checksums, or every vector for NaN and infinity
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    read: ReadArgs,
}

impl Info {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let path = &self.file;
        let (kind, mut facts) = if Index::is_index_file(path)
            || path.is_dir()
            || files::extension(path) == "rangeann"
        {
            let index = Index::open(path)?;
            ("index", if self.verify { index.verify().map(|()| index.describe())? } else { index.describe() })
        } else if is_vector_file(path) && !files::starts_with(path, b"query,id,") {
            ("vectors", self.vectors(context)?)
        } else {
            let results = results::read(path, None)?;
            let counts = || (0..results.len()).map(|query| results.ids(query).len());
            let has_distances = !(0..results.len())
                .any(|query| results.distances(query).iter().any(|distance| distance.is_nan()));
            let facts = json!({
                "queries": results.len(), "matches": results.total(), "queries_with_matches": counts().filter(|&count| count > 0).count(),
                "most_matches": counts().max(), "has_distances": has_distances,
            });
            ("results", facts)
        };
        facts["verified"] = (self.verify || kind == "results").into();
        let show = |(name, value): (&String, &Value)| {
            format!(
                "\n  {:22}{}",
                name.replace('_', " "),
                value.as_str().map_or_else(|| value.to_string(), str::to_owned)
            )
        };
        // `sketch_width` is the older name of `pca_width`, and is there for programs.
        let is_shown = |(name, value): &(&String, &Value)| !value.is_null() && *name != "sketch_width";
        let lines: String = facts.as_object().into_iter().flatten().filter(is_shown).map(show).collect();
        facts["kind"] = kind.into();
        Ok(Summary::new(format!("{}: {kind}{lines}", path.display()), facts))
    }

    fn vectors(&self, context: &Context) -> Result<Value> {
        let file = self.read.open(&self.file, false, &context.terminal)?;
        for first in (0..file.count()).step_by(4096).filter(|_| self.verify) {
            file.read_checked(first..file.count().min(first + 4096), Metric::Euclidean)?;
        }
        let (sample, mut row) = (sample_rows(&file, 1000, Metric::Euclidean)?, Vec::new());
        let length = |index: usize| {
            sample.row(index).copy_to(&mut row);
            kernels::active().products(&row, &row).0.sqrt()
        };
        let mut lengths: Vec<f64> = (0..sample.len()).map(length).collect();
        lengths.sort_by(f64::total_cmp);
        Ok(json!({
            "format": file.format, "rows": file.count(), "dim": file.dim(), "element": file.element(),
            "least_sampled_length": lengths.first(), "most_sampled_length": lengths.last(),
        }))
    }
}
