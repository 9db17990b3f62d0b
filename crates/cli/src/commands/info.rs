use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_core::{RangeResults, Rows, files, kernels, sample_rows};
use rangeann_datasets::cache;
use rangeann_formats::results;
use rangeann_formats::{format_extension, is_vector_file};
use rangeann_index::Index;
use serde_json::{Value, json};

use crate::inputs::ReadArgs;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Info {
    /// A file of vectors, an index, a directory of the shards of either, or a file of results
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
        let has_index = || cache::children(path).iter().any(Index::is_index_file);
        let (kind, mut facts) = if Index::is_index_file(path)
            || has_index()
            || files::extension(path) == "rangeann"
        {
            let index = Index::open(path)?;
            if self.verify {
                index.verify()?;
            }
            ("index", json!(index.describe()))
        } else if let Some(results) = self.results()? {
            let counts = || (0..results.len()).map(|query| results.ids(query).len());
            let has_distances = !(0..results.len())
                .any(|query| results.distances(query).iter().any(|distance| distance.is_nan()));
            let facts = json!({
                "queries": results.len(), "matches": results.total(), "queries_with_matches": counts().filter(|&count| count > 0).count(),
                "most_matches": counts().max(), "has_distances": has_distances,
            });
            ("results", facts)
        } else {
            ("vectors", self.vectors(context)?)
        };
        facts["verified"] = (self.verify || kind == "results").into();
        let show = |(name, value): (&String, &Value)| {
            format!(
                "\n  {:22}{}",
                name.replace('_', " "),
                value.as_str().map_or_else(|| value.to_string(), str::to_owned)
            )
        };
        let is_shown = |(_, value): &(&String, &Value)| !value.is_null();
        let lines: String = facts.as_object().into_iter().flatten().filter(is_shown).map(show).collect();
        facts["kind"] = kind.into();
        Ok(Summary::new(format!("{}: {kind}{lines}", path.display()), facts))
    }

    /// Nothing, if the file is to be read as vectors. A range file may have any name.
    fn results(&self) -> Result<Option<RangeResults>> {
        let path = &self.file;
        if files::starts_with(path, b"query,id,") || files::extension(path).starts_with("range") {
            return Ok(Some(results::read(path, None)?));
        }
        let options = self.read.options(false);
        let is_typed_table =
            results::table::is_table(path) && files::extension(path) != "csv" && path.is_file();
        Ok(((!is_vector_file(path) || is_typed_table) && options.format.or(options.column).is_none())
            .then(|| results::read(path, None).ok())
            .flatten())
    }

    fn vectors(&self, context: &Context) -> Result<Value> {
        let open = |queries| self.read.open(std::slice::from_ref(&self.file), queries, &context.terminal);
        // An array of one axis is one query, and no base.
        let is_array = ["npy", "npz", "safetensors"].contains(&format_extension(&self.file).as_str());
        let file = open(false).or_else(|error| {
            is_array.then(|| open(true).ok()).flatten().filter(|file| file.count() == 1).ok_or(error)
        })?;
        for first in (0..file.count()).step_by(4096).filter(|_| self.verify) {
            file.read_checked(first..file.count().min(first + 4096))?;
        }
        let (sample, mut row) = (sample_rows(&file, 1000)?, Vec::new());
        let length = |index: usize| kernels::squared_length(sample.row(index).as_doubles(&mut row)).sqrt();
        let mut lengths: Vec<f64> = (0..sample.len()).map(length).collect();
        lengths.sort_by(f64::total_cmp);
        Ok(json!({
            "format": file.format, "rows": file.count(), "dim": file.has_shape.then(|| file.dim()), "element": file.element(),
            "least_sampled_length": lengths.first(), "most_sampled_length": lengths.last(),
            "files": file.files().count(), "rounding_error": file.rounding().error,
        }))
    }
}
