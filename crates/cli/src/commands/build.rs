use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use rangeann_core::text::show_bytes;
use rangeann_core::{Error, Rows, Shard, machine};
use rangeann_datasets::cache::Cache;
use rangeann_datasets::truth::checkpoints_of;
use rangeann_formats::results::table::is_standard_output;
use rangeann_index::{BuildOptions, Index};

use crate::inputs::{BaseArgs, ReadArgs, check_has_shape, shard_of};
use crate::outputs::{check_output, vectors, zeros};
use crate::{Context, Summary};

const GRAPH: &str = "The graph, which only the paper's algorithms and `export` need";

#[derive(Args)]
pub(crate) struct Build {
    #[command(flatten)]
    base: BaseArgs,
    /// The index file to write. It holds the vectors too
    #[arg(long, value_name = "INDEX")]
    out: PathBuf,
    /// Replace --out even if it is not an index, or is one that rows have been added to or removed from
    #[arg(long)]
    force: bool,
    /// The same data, options and seed give the same file at any thread count
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Index only this share of the base, counting from 0
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Build the graph now, as every flag below does too. Otherwise the first search that needs it builds it
    #[arg(long, help_heading = GRAPH)]
    with_graph: bool,
    /// The paper's R: the most edges that leave a point [default: 64]
    #[arg(long, value_name = "R", help_heading = GRAPH)]
    degree: Option<usize>,
    /// The paper's L: the beam that finds a point's neighbours [default: 128]
    #[arg(long, value_name = "L", help_heading = GRAPH)]
    build_beam: Option<usize>,
    /// How readily an edge is kept. The paper uses 1 for ip [default: 1.15]
    #[arg(long, help_heading = GRAPH)]
    alpha: Option<f64>,
    /// Build Vamana as it was published, with none of rangeann's changes
    #[arg(long, help_heading = GRAPH)]
    plain: bool,
    /// Take the graph from this ParlayANN or DiskANN file instead of building one
    #[arg(long, value_name = "FILE", help_heading = GRAPH, conflicts_with_all = ["degree", "build_beam", "alpha", "seed", "plain", "shard"])]
    graph: Option<PathBuf>,
    /// The least seconds between checkpoints, from which the same command resumes [default: 120]
    #[arg(long, value_name = "SECONDS", help_heading = GRAPH)]
    checkpoint_every: Option<u64>,
    #[command(flatten)]
    read: ReadArgs,
}

fn advised(error: Error) -> anyhow::Error {
    match error {
        Error::Overwrite { .. } => anyhow::anyhow!("{error}; choose another name, or pass --force"),
        error => error.into(),
    }
}

impl Build {
    fn options(&self) -> Result<BuildOptions> {
        let mut options = BuildOptions::default();
        options.degree = self.degree.unwrap_or(options.degree);
        options.build_beam = self.build_beam.unwrap_or(options.build_beam);
        options.alpha = self.alpha.unwrap_or(options.alpha);
        (options.seed, options.plain) = (self.seed, self.plain);
        options.with_graph = self.with_graph
            || self.plain
            || self.degree.or(self.build_beam).is_some()
            || self.alpha.is_some()
            || self.checkpoint_every.is_some();
        options.checkpoint = options.with_graph.then(|| checkpoints_of(&self.out));
        options.checkpoint_interval =
            self.checkpoint_every.map_or(options.checkpoint_interval, Duration::from_secs);
        options.check()?;
        Ok(options)
    }

    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, metric, options) = (&context.terminal, self.base.metric()?, self.options()?);
        ensure!(!is_standard_output(&self.out), "an index is a file, so --out cannot be -");
        let base = self.base.open(&self.read, progress)?;
        check_output(&self.out, base.files().chain(self.graph.as_deref()))?;
        check_has_shape(&base)?;
        if !self.force {
            Index::check_replaceable(&self.out, shard_of(&base, self.shard).count()).map_err(advised)?;
        }

        let (rows, started) = (shard_of(&base, self.shard), Instant::now());
        ensure!(
            rows.count() > 0 || self.shard.is_none(),
            "{}: this shard has no vectors to index",
            base.path.display()
        );
        let mut index = match &self.graph {
            Some(graph) => Index::import_graph(&rows, metric, graph, progress)?,
            None => rangeann_index::with_progress(progress, || Index::build(&rows, metric, &options))?,
        };
        let seconds = started.elapsed().as_secs_f64();
        if let Some(labels) = &base.labels {
            index.set_labels(&labels[rows.rows.clone()])?;
            if base.has_text_ids {
                index.keep_labels_as_text();
            }
        }
        if let Some(shard) = self.shard {
            index.set_shard(shard, Cache::new(context.data_dir()).checksum(&base)?);
        }
        if self.force {
            index.overwrite(&self.out)
        } else {
            rangeann_index::with_progress(progress, || index.save(&self.out))
        }
        .map_err(advised)?;
        options.checkpoint.iter().for_each(|checkpoint| drop(std::fs::remove_file(checkpoint)));

        let mut json = serde_json::json!(index.describe());
        (json["out"], json["build_seconds"], json["peak_memory_bytes"]) =
            (self.out.to_string_lossy().into(), seconds.into(), machine::peak_memory().into());
        Ok(Summary::new(
            format!(
                "indexed {} in {seconds:.1} s: {} ({}){}",
                vectors(index.len()),
                self.out.display(),
                show_bytes(self.out.metadata()?.len()),
                zeros(index.zero_rows(), "rows")
            ),
            json,
        ))
    }
}
