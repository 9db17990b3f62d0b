use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use rangeann_core::{Metric, Progress, Radii, RangeResults, Rows, machine};
use rangeann_datasets::cache::{self, rows_checksum};
use rangeann_formats::results::part::{self, Job};
use rangeann_formats::results::table::TableWriter;
use rangeann_formats::results::{Format, Style};
use rangeann_index::{
    Algorithm, Calibration, EarlyStop, IdSet, Index, OpenOptions, RadiusHint, Report, SearchOptions,
    StopMetric,
};
use serde_json::json;

use crate::ids::{Absent, rows_named};
use crate::inputs::{RadiusArgs, ReadArgs, check_order, hint_note};
use crate::outputs::{
    Stored, Written, as_labels, check_output, guard_note, labels_of, stream, truncation_note, zeros,
};
use crate::{Context, Summary};

#[derive(Args)]
#[command(mut_group("how_far", |group| group.required(false)), mut_arg("radius", |radius| radius.required_unless_present_any(["min_similarity", "radii", "top_k"])))]
pub(crate) struct Search {
    /// An index, or all the shards of one, or a directory of them. Shards are searched one at a time
    #[arg(long, value_name = "INDEX", required = true, num_args = 1..)]
    index: Vec<PathBuf>,
    /// The query vectors
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    queries: Vec<PathBuf>,
    #[command(flatten)]
    radius: RadiusArgs,
    /// A table: .parquet, .csv, .jsonl, or - for CSV on standard output. Or .rangeres (big-ann, with distances), or
    /// .rangeids (ParlayANN and DiskANN)
    #[arg(
        long,
        value_name = "FILE",
        required = false,
        required_unless_present = "count",
        default_value_if("count", "true", "-")
    )]
    out: PathBuf,
    /// Find the K nearest rows. With a radius, only those within it
    #[arg(long, value_name = "K", conflicts_with = "max_results")]
    top_k: Option<usize>,
    /// Write only each query's number of matches, as a table of query and count [default --out: -]
    #[arg(long)]
    count: bool,
    #[arg(long, default_value_t = Algorithm::Auto, help = algorithms())]
    algorithm: Algorithm,
    /// Keep each query's nearest N, and report the queries that had more
    #[arg(long, value_name = "N")]
    max_results: Option<usize>,
    /// Search only these rows: text with an id on each line, a table with a column of ids, or a 1-d .npy of ids or booleans
    #[arg(long, value_name = "IDS")]
    allow: Option<PathBuf>,
    /// The column of IDS that has the ids, if it is not named like id
    #[arg(long, value_name = "NAME", requires = "allow")]
    allow_column: Option<String>,
    /// Read IDS as row numbers, though the index has ids of your own
    #[arg(long, requires = "allow")]
    row_numbers: bool,
    /// Leave out the matches that are this near or nearer, so that R < distance <= radius
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    inner_radius: Option<f64>,
    /// Skip the index's checksums, so that only the parts that are needed are read
    #[arg(long)]
    no_verify: bool,
    /// The share of matches to find. 1 is exact [default: 0.99]
    #[arg(long, help_heading = "auto")]
    recall: Option<f64>,
    /// Start from the settings in this file, or save them if there is no such file. An index seldom needs one
    #[arg(long, value_name = "FILE", help_heading = "auto")]
    calibration: Option<PathBuf>,
    /// The width of the first beam [default: 64]
    #[arg(long, value_name = "N", help_heading = "The paper's algorithms")]
    beam: Option<usize>,
    /// Go on when this share of the beam matches [default: 1]
    #[arg(long, help_heading = "The paper's algorithms")]
    lambda: Option<f64>,
    /// Start each round of doubling search afresh, as the paper does, instead of going on from the last
    #[arg(long, help_heading = "The paper's algorithms")]
    restart: bool,
    /// Give up on a query with no match so far once its metric is past this
    #[arg(long, value_name = "R", allow_hyphen_values = true, help_heading = "The paper's algorithms")]
    early_stop_radius: Option<f64>,
    /// visited, top1, top10 or top10-over-start [default: visited]
    #[arg(long, value_name = "METRIC", requires = "early_stop_radius", value_parser = stop_metric, help_heading = "The paper's algorithms")]
    early_stop_metric: Option<StopMetric>,
    /// Visits before a query may stop early [default: a quarter of the beam, at least 10]
    #[arg(long, value_name = "N", requires = "early_stop_radius", help_heading = "The paper's algorithms")]
    visit_limit: Option<usize>,
    #[command(flatten)]
    read: ReadArgs,
}

fn algorithms() -> String {
    let others = Vec::from_iter(Algorithm::all().skip(1).map(Algorithm::name)).join(", ");
    format!("auto, or a search of the graph, which is built first if need be: {others}")
}

fn stop_metric(name: &str) -> serde_json::Result<StopMetric> {
    serde_json::from_value(name.into())
}

impl Search {
    fn options(&self) -> Result<SearchOptions> {
        // A flag that is given with its default value would be ignored all the same.
        self.algorithm.check_takes([
            ("--recall", self.recall.is_some()),
            ("--calibration", self.calibration.is_some()),
            ("--beam", self.beam.is_some()),
            ("--lambda", self.lambda.is_some()),
            ("--restart", self.restart),
            ("--early-stop-radius", self.early_stop_radius.is_some()),
        ])?;
        let mut options = SearchOptions::default();
        (options.restart, options.inner_radius) = (self.restart, self.inner_radius);
        (options.algorithm, options.max_results) = (self.algorithm, self.max_results);
        options.allow_rounding = self.read.allow_rounding;
        options.recall = self.recall.unwrap_or(options.recall);
        options.beam = self.beam.unwrap_or(options.beam);
        options.lambda = self.lambda.unwrap_or(options.lambda);
        options.early_stop = self.early_stop_radius.map(|cutoff| {
            let mut stop = EarlyStop::new(cutoff);
            (stop.metric, stop.visit_limit) = (self.early_stop_metric.unwrap_or_default(), self.visit_limit);
            stop
        });
        let options = self.top_k.into_iter().try_fold(options, SearchOptions::for_top_k)?;
        options.check()?;
        Ok(options)
    }

    fn open(&self, mut options: OpenOptions) -> Result<Index> {
        if self.no_verify {
            options = OpenOptions::default();
        }
        options.one_at_a_time = true;
        Ok(Index::open_with(&self.index, &options)?)
    }

    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, mut options) = (&context.terminal, self.options()?);
        if self.count { TableWriter::check(&self.out) } else { Format::of_output(&self.out).map(drop) }?;
        // Only the headers, until the number of queries says how to open it.
        let headers = self.open(OpenOptions::default())?;
        let mut query_file = self.read.open_queries(
            &self.queries,
            (headers.dim(), headers.columns()),
            headers.files()[0],
            progress,
        )?;
        check_order(&query_file, &headers)?;
        let others =
            self.radius.radii.iter().chain(&self.calibration).chain(&self.allow).map(PathBuf::as_path);
        check_output(&self.out, others.chain(query_file.files()).chain(headers.files()))?;
        let (metric, base) = (headers.metric(), (headers.element(), headers.rounding(), headers.files()[0]));
        let radius = self.radius.resolve(metric, query_file.count())?;
        self.read.match_precision(base, &mut query_file, metric, radius.radii())?;
        let queries = query_file.load()?;
        drop(headers);

        let index = self.open(OpenOptions::for_one_batch(queries.len()))?;
        let lone_shard = index.shard().filter(|_| index.is_lone_shard());
        let labels = (labels_of(&query_file), Stored::of(&index));
        let style =
            Style { queries: as_labels(&labels.0), base: as_labels(&labels.1), only_counts: self.count };
        ensure!(
            lone_shard.is_none() || style.is_readable(&self.out),
            "a part needs row numbers and distances; write it as .rangeres"
        );

        let allowed = |path: &PathBuf| {
            rows_named((path, self.allow_column.as_deref()), &index, self.row_numbers, Absent::Skip, progress)
        };
        options.allow = self.allow.as_ref().map(allowed).transpose()?.map(IdSet::from_iter);

        let started = Instant::now();
        let reused = |path| index.load_or_calibrate(path, &queries, radius.radii(), &options, progress);
        options.calibration = self.calibration.as_ref().map(reused).transpose()?;
        let reuse_time = options.calibration.as_ref().map(|_| started.elapsed()).unwrap_or_default();
        let (written, mut report) = stream(&self.out, queries.len(), style, |sink| {
            let sink =
                |results: RangeResults| sink(if self.top_k.is_some() { results.uncut() } else { results });
            index.search_in_batches(&queries, radius.radii(), &options, progress, sink)
        })?;
        report.calibration_time += reuse_time;

        let mut notes = Vec::from_iter(
            truncation_note(&written.truncated).into_iter().chain(guard_note(written.guarded)),
        );
        if let Some((shard, base_checksum)) = lone_shard {
            let job = Job {
                command: "search".into(),
                base_checksum: base_checksum.to_owned(),
                queries_checksum: rows_checksum(&queries)?,
                queries: queries.len(),
                settings: settings_key(
                    metric,
                    radius.radii(),
                    &options,
                    self.allow.as_deref().map(cache::file_checksum).transpose()?,
                ),
                max_results: options.max_results,
            };
            part::label(&self.out, shard, job, written.truncated.clone())?;
            notes.push(format!(
                "note: this index is only shard {shard}, so the results are a part for `rangeann merge`"
            ));
        }
        if self.algorithm == Algorithm::Beam && report.saturated_queries > 0 {
            notes.push(format!("note: matches filled the beam for {} of the queries, which may have more; widen --beam or use another algorithm", report.saturated_queries));
        }
        if options.allow.as_ref().is_some_and(IdSet::is_empty) || index.is_empty() {
            notes.push(match self.allow.as_deref().filter(|_| !index.is_empty()) {
                Some(allow) => {
                    format!("note: {} allows no row of the index, so nothing can match", allow.display())
                }
                None => format!("note: {} has no rows, so nothing can match", index.files()[0].display()),
            });
        } else if options.allow.is_none() && options.inner_radius.is_none() && self.top_k.is_none() {
            notes.extend(RadiusHint::for_index(written.matches, &index, &queries).map(hint_note));
        }
        notes.iter().for_each(|note| progress.note(note));
        Ok(self.summary(queries.len(), index.files().len(), &written, &report).beside([&self.out]))
    }

    fn summary(&self, queries: usize, shards: usize, written: &Written, report: &Report) -> Summary {
        let [seconds, calibration_seconds, graph_seconds] =
            [report.search_time, report.calibration_time, report.graph_time].map(|time| time.as_secs_f64());
        let calibration = report.calibration.as_ref();
        let json = json!({
            "out": self.out.to_string_lossy(), "algorithm": self.algorithm, "queries": queries, "matches": written.matches,
            "queries_with_matches": written.queries_with_matches, "truncated_queries": written.truncated, "shards": shards,
            "search_seconds": seconds, "calibration_seconds": calibration_seconds, "graph_seconds": graph_seconds,
            "distance_computations": report.distance_computations,
            "guarded_ids": written.guarded, "zero_queries": report.zero_queries, "saturated_queries": report.saturated_queries, "exact": calibration.is_some_and(Calibration::is_exact),
            "cautious": calibration.is_some_and(|calibration| calibration.cautious),
            "audited_queries": calibration.map(|calibration| calibration.audited_queries),
            "widened": calibration.is_some_and(|calibration| calibration.widened),
            "expected_average_precision": calibration.map(|calibration| calibration.average_precision),
            "expected_query_recall": calibration.map(|calibration| calibration.query_recall),
            "kernel": rangeann_core::kernels::active().name(), "peak_memory_bytes": machine::peak_memory(),
        });
        let more = match calibration {
            Some(calibration) if calibration_seconds >= 0.005 => {
                format!(", after {calibration_seconds:.2} s to calibrate\n{calibration}")
            }
            Some(calibration) => format!("\n{calibration}"),
            None if graph_seconds > 0.0 => format!(", after {graph_seconds:.1} s to build the graph"),
            None => String::new(),
        };
        Summary::new(
            format!(
                "{} in {seconds:.3} s{more}{}",
                written.describe(queries, &self.out),
                zeros(report.zero_queries, "queries")
            ),
            json,
        )
    }
}

/// What the parts of one search must agree on. Parts of every release merge, so this text never changes, and
/// an option that is newer than it appears only when it is set.
fn settings_key(metric: Metric, radii: Radii<'_>, options: &SearchOptions, filter: Option<String>) -> String {
    let SearchOptions { algorithm, max_results, recall, beam, lambda, early_stop, .. } = options;
    let early_stop = early_stop.map_or("None".into(), |EarlyStop { cutoff, metric, visit_limit, .. }| {
        format!("Some(EarlyStop {{ cutoff: {cutoff:?}, metric: {metric:?}, visit_limit: {visit_limit:?} }})")
    });
    let restart = if options.restart { " restart: true," } else { "" };
    let filter = filter.map(|checksum| format!(" allow: {checksum}")).unwrap_or_default();
    let ring = options.inner_radius.map(|inner| format!(" inner_radius: {inner:?}")).unwrap_or_default();
    cache::key(&format!(
        "{metric} {radii:?} SearchOptions {{ algorithm: {algorithm:?}, max_results: {max_results:?}, \
         recall: {recall:?}, calibration: None, beam: {beam}, lambda: {lambda:?},{restart} \
         early_stop: {early_stop}, per_query_stats: false, match_budget: None, without: None }}{filter}{ring}"
    ))
}
