use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use rangeann_core::Progress;
use rangeann_core::text::{show_bytes, show_number};
use rangeann_runner::{
    Cluster, Experiment, Plan, PlannedStage, Scale, Settings, basis_of_projections, execute, work_on_job,
};
use serde_json::json;

use crate::terminal::aligned;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Run {
    /// Experiment files. docs/experiments.md describes them
    #[arg(value_name = "EXPERIMENT.toml", required = true)]
    experiments: Vec<PathBuf>,
    /// The datasets to run on: paper, standins, demo, or a suite of your own catalog
    #[arg(long, default_value = "paper")]
    suite: String,
    /// At most this many rows of each base, or `paper` for the sizes at which the paper runs each
    /// experiment. Rows of other scales stay in the CSV [default: 1M for the paper's datasets, otherwise all]
    #[arg(long, value_name = "N")]
    scale: Option<Scale>,
    /// Only these datasets. The rows of the others stay in the CSV
    #[arg(long, value_name = "DATASET", value_delimiter = ',')]
    only: Vec<String>,
    /// Where the CSV files go [default: results/SUITE]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// List the stages, what is cached and what they need, and do nothing
    #[arg(long)]
    dry_run: bool,
    /// Take nothing from the cache: compute the truth, build the indexes and measure again
    #[arg(long)]
    fresh: bool,
    /// Seconds for the timed runs of one variant on one dataset, instead of each file's `time_budget`
    #[arg(long, value_name = "SECONDS")]
    time_budget: Option<f64>,
    /// A Python that has faiss-cpu and rabitqlib. Without one those peers are reported as missing
    #[arg(long, env = "RANGEANN_PYTHON", value_name = "PATH")]
    python: Option<PathBuf>,
    /// The `range` program of ParlayANN, built from its branch rangetest2
    #[arg(long, env = "RANGEANN_PARLAYANN", value_name = "PATH")]
    parlayann: Option<PathBuf>,
    /// Where the work is done
    #[arg(long, value_enum, default_value_t = Executor::Local)]
    executor: Executor,
    /// The partition, account and other settings of Slurm [default: slurm.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    slurm_config: Option<PathBuf>,
    /// What a job script adds to the command that submitted it: a job's name, and its place in its array
    #[arg(long, hide = true, num_args = 2)]
    job: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Executor {
    /// In this process
    Local,
    /// As Slurm jobs, which must see this program and the data directory at the same paths
    Slurm,
}

impl Run {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let Self { suite, scale, only, fresh, python, parlayann, .. } = self;
        let (catalog, out) =
            (context.catalog()?, self.out.unwrap_or_else(|| Path::new("results").join(&suite)));
        catalog.suite(&suite)?;
        parlayann.iter().try_for_each(|path| rangeann_core::files::open(path).map(drop))?;
        let mut experiments: Vec<_> = self
            .experiments
            .iter()
            .map(|path| Experiment::load(path, &catalog, &suite))
            .collect::<Result<_, _>>()?;
        if let Some(seconds) = self.time_budget {
            experiments.iter_mut().try_for_each(|experiment| experiment.set_time_budget(seconds))?;
        }
        let on_slurm = self.executor == Executor::Slurm;
        ensure!(on_slurm || self.slurm_config.is_none(), "--slurm-config needs --executor slurm");
        let config =
            self.slurm_config.or_else(|| Some("slurm.toml".into()).filter(|path: &PathBuf| path.exists()));
        let cluster =
            on_slurm.then(|| Cluster::load(config.as_deref(), context.global.threads.map(usize::from)));
        let settings = Settings {
            cluster: cluster.transpose()?,
            catalog,
            fetch: context.fetch_options(),
            suite,
            scale,
            only,
            out,
            fresh,
            python,
            parlayann,
        };
        let plan = Plan::new(&experiments, &settings)?;
        if let [name, part] = &self.job[..] {
            work_on_job(&plan, name, part.parse()?, &context.terminal)?;
            return Ok(Summary::new("done", json!({ "job": name })));
        }
        if self.dry_run { Ok(describe(&plan, &settings)) } else { carry_out(&plan, &settings, context) }
    }
}

pub(super) fn carry_out(plan: &Plan<'_>, settings: &Settings, context: &Context) -> Result<Summary> {
    if cfg!(debug_assertions) {
        context
            .terminal
            .note("warning: this is a debug build, so its timings mean nothing; build with --release");
    }
    let outcome = execute(plan, &context.terminal)?;
    outcome.missing.iter().for_each(|missing| context.terminal.note(&format!("missing: {missing}")));
    let text = format!(
        "stages measured: {}, reused: {}; results are in {}",
        outcome.measured,
        outcome.reused,
        settings.out.display()
    );
    let failure = (!outcome.failures.is_empty())
        .then(|| format!("some of the run failed:\n  {}", outcome.failures.join("\n  ")));
    Ok(Summary { failure, ..Summary::new(text, serde_json::to_value(&outcome)?) })
}

fn describe(plan: &Plan<'_>, settings: &Settings) -> Summary {
    let stages = &plan.stages();
    let size = |bytes: u64| if bytes == 0 { "-".to_owned() } else { show_bytes(bytes) };
    let cells = |stage: &PlannedStage| {
        let state = if stage.cached {
            "cached"
        } else if stage.made_by.is_some() {
            "not made"
        } else if stage.refusal.is_some() {
            "does not fit"
        } else {
            "to do"
        };
        vec![
            stage.data.clone(),
            stage.stage.clone(),
            state.into(),
            size(stage.download_bytes),
            size(stage.disk_bytes),
            size(stage.memory_bytes),
            if stage.core_hours > 0.0 { show_number(stage.core_hours) } else { "-".into() },
        ]
    };
    let (download, disk) = stages
        .iter()
        .fold((0, 0), |(download, disk), stage| (download + stage.download_bytes, disk + stage.disk_bytes));
    let memory =
        stages.iter().filter(|stage| !stage.cached).map(|stage| stage.memory_bytes).max().unwrap_or(0);
    let table = aligned(
        &["data", "stage", "state", "download", "disk", "memory", "core-hours"],
        stages.iter().map(cells),
    );
    let (core_hours, basis) =
        (stages.iter().map(|stage| stage.core_hours).sum::<f64>(), basis_of_projections());
    let mut totals = format!(
        "In all: {} to download, {} of disk, {} of memory at most, {} core-hours. The matches that are found take memory and disk besides.\n{basis}",
        show_bytes(download),
        show_bytes(disk),
        show_bytes(memory),
        show_number(core_hours)
    );
    if settings.python.is_none() {
        totals += "\nFAISS is not counted, since it runs only with --python.";
    }
    let unmade = Vec::from_iter(stages.iter().filter_map(|stage| stage.made_by.as_ref()));
    if let Some(command) = unmade.first() {
        totals += &format!(
            "\nDatasets that are not made yet: {}. Their stages are listed, but the totals are too low until `{command}` has made them.",
            unmade.len()
        );
    }
    totals.extend(plan.lack_of_disk(stages).map(|lack| format!("\nIt would not start: {lack}.")));
    let refused: Vec<_> =
        stages.iter().filter_map(|stage| Some((&stage.data, stage.refusal.as_ref()?))).collect();
    if let Some((data, refusal)) = refused.first() {
        totals +=
            &format!("\nStages that cannot run here: {}. The first is on {data}: {refusal}.", refused.len());
    }
    Summary::new(
        table + &totals,
        json!({ "stages": stages, "datasets_not_made": unmade.len(), "download_bytes": download, "disk_bytes": disk, "memory_bytes": memory, "core_hours": core_hours, "basis": basis }),
    )
}
