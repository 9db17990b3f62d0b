use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use rangeann_core::scan::Scan;
use rangeann_core::{Progress, Rows, Shard};
use rangeann_datasets::cache::{self, Cache, rows_checksum};
use rangeann_datasets::truth::{Resumable, checkpoints_of};
use rangeann_formats::results::part::{self, Job};
use rangeann_formats::results::{Format, Style};
use rangeann_index::RadiusHint;
use serde_json::json;

use crate::inputs::{BaseArgs, RadiusArgs, ReadArgs, hint_note, precision_of, shard_of};
use crate::outputs::{as_labels, check_output, guard_note, labels_of, stream, truncation_note, zeros};
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Truth {
    #[command(flatten)]
    base: BaseArgs,
    /// The query vectors
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    queries: Vec<PathBuf>,
    #[command(flatten)]
    radius: RadiusArgs,
    /// A table: .parquet, .csv, .jsonl, or - for CSV on standard output. Or .rangeres (big-ann, with distances), or
    /// .rangeids (ParlayANN and DiskANN)
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Keep each query's nearest N. With --radius inf this is the exact top N
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_results: Option<u32>,
    /// Scan only this share of the base, counting from 0, for `merge` to join
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Seconds between checkpoints, from which the same command resumes
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    checkpoint_every: u64,
    #[command(flatten)]
    read: ReadArgs,
}

impl Truth {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, metric) = (&context.terminal, self.base.metric()?);
        let format = Format::of_output(&self.out)?;
        let base = self.base.open(&self.read, progress)?;
        let mut query_file = self.read.open_queries_of(&self.queries, &base, progress)?;
        check_output(&self.out, base.files().chain(query_file.files()).chain(self.radius.radii.as_deref()))?;
        let radius = self.radius.resolve(metric, query_file.count())?;
        self.read.match_precision(precision_of(&base), &mut query_file, metric, radius.radii())?;
        let loaded = query_file.load()?;
        let queries =
            if base.count() > 0 { loaded.aligned(base.dim(), base.columns())? } else { loaded.clone() };
        let labels = [&query_file, &base].map(labels_of);
        let style = Style { queries: as_labels(&labels[0]), base: as_labels(&labels[1]), only_counts: false };
        ensure!(
            self.shard.is_none() || style.is_readable(&self.out),
            "a part needs row numbers and distances; write it as .rangeres"
        );
        ensure!(
            !base.has_gaps || format == Format::Table,
            "{} has lost rows, and only a table can name the others by their ids; write .parquet, .csv or .jsonl",
            base.path.display()
        );

        let (rows, nearest) = (shard_of(&base, self.shard), self.max_results.map(|most| most as usize));
        let settings = cache::key(&format!("{metric} {:?}", radius.radii()));
        let (queries_checksum, started) = (rows_checksum(&queries)?, Instant::now());
        let identity = (base.stamp()?, base.selector(), &rows.rows, &queries_checksum, &settings, nearest);
        let resumable = Resumable {
            scan: Scan::range(metric, radius.radii())
                .keeping(nearest)
                .allowing_rounding(self.read.allow_rounding),
            directory: checkpoints_of(&self.out),
            identity: cache::key(&identity),
            interval: Duration::from_secs(self.checkpoint_every),
        };
        let (written, ()) =
            stream(&self.out, queries.len(), style, |sink| resumable.run(&rows, &queries, progress, sink))?;
        let seconds = started.elapsed().as_secs_f64();
        resumable.finish();
        if let Some(shard) = self.shard {
            let base_checksum = Cache::new(context.data_dir()).checksum(&base)?;
            let job = Job {
                command: "truth".into(),
                base_checksum,
                queries_checksum,
                queries: queries.len(),
                settings,
                max_results: nearest,
            };
            part::label(&self.out, shard, job, written.truncated.clone())?;
        }
        let hint = RadiusHint::for_search(written.matches, &rows, &queries, metric).map(hint_note);
        hint.into_iter()
            .chain(truncation_note(&written.truncated))
            .chain(guard_note(written.guarded))
            .for_each(|note| progress.note(&note));
        let zero_queries = queries.zero_rows(metric).count();
        let json = json!({
            "out": self.out.to_string_lossy(), "rows": rows.count(), "queries": queries.len(), "matches": written.matches,
            "queries_with_matches": written.queries_with_matches, "truncated_queries": written.truncated, "seconds": seconds, "zero_queries": zero_queries,
            "guarded_ids": written.guarded, "peak_memory_bytes": rangeann_core::machine::peak_memory(),
        });
        Ok(Summary::new(
            format!(
                "{} in {seconds:.2} s{}",
                written.describe(queries.len(), &self.out),
                zeros(zero_queries, "queries")
            ),
            json,
        )
        .beside([&self.out]))
    }
}
