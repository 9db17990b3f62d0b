//! Carries out a plan. Each finished unit is stored at once, and the CSV files are put together from
//! the stored units, so a run that is killed and started again neither loses nor doubles a row.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use rangeann_core::{Error, Progress, Result, Rows, files, kernels};
use rangeann_datasets::cache::Cache;
use rangeann_datasets::fetch::{FetchError, Fetcher};

use crate::kinds;
use crate::plan::{Plan, Stop};
use crate::sheet::{self, Row};
use crate::site::Site;
use crate::units::{Machine, Record};
use crate::{Experiment, Settings, slurm};

#[derive(Debug, Default, serde::Serialize)]
pub struct Outcome {
    pub files: Vec<PathBuf>,
    pub measured: usize,
    pub reused: usize,
    /// Each names its dataset.
    pub failures: Vec<String>,
    /// Contestants that could not run here, and why.
    pub missing: Vec<String>,
    /// The jobs that a cluster was given.
    pub submitted: Vec<String>,
}

/// What one experiment has yielded so far.
#[derive(Default)]
struct Harvest {
    rows: Vec<Row>,
    /// Lines of the file that describes the run.
    about: Vec<Row>,
    machine: Option<Machine>,
}

fn fact(key: &str, dataset: &str, value: impl ToString) -> Row {
    Row::default().with("key", key).with("dataset", dataset).with("value", value)
}

struct Run<'a> {
    settings: &'a Settings,
    progress: &'a dyn Progress,
    harvests: HashMap<&'a str, Harvest>,
    outcome: Outcome,
}

pub fn execute(plan: &Plan<'_>, progress: &dyn Progress) -> Result<Outcome> {
    kernels::checked()?;
    let settings = plan.settings;
    let _lock = Cache::new(&settings.fetch.data_dir).lock(progress)?;
    let outcome = settings
        .cluster
        .as_ref()
        .map(|cluster| slurm::submit_and_wait(plan, cluster, progress))
        .transpose()?;
    let mut run = Run { settings, progress, harvests: HashMap::new(), outcome: outcome.unwrap_or_default() };
    for (place, stop) in plan.stops.iter().enumerate() {
        match run.visit(stop) {
            Ok(()) => {}
            Err(FetchError::Other(Error::Cancelled)) => return Err(Error::Cancelled),
            Err(error @ FetchError::Download { unreachable: true, .. })
                if place == 0 && !plan.has_data_at_hand() =>
            {
                let others =
                    "`make reproduce SUITE=standins` (--suite standins) and `make demo` (--suite demo)";
                return Err(Error::Invalid(format!(
                    "{error}.\nThese run the same experiments without that host: {others}"
                )));
            }
            Err(error) => stop.experiments.iter().for_each(|experiment| run.fail(experiment, stop, &error)),
        }
    }
    for experiment in plan.experiments {
        if let Some(harvest) = run.harvests.remove(experiment.name.as_str()) {
            run.outcome.files.push(publish(experiment, harvest, settings)?);
        }
    }
    for list in [&mut run.outcome.failures, &mut run.outcome.missing] {
        list.sort();
        list.dedup();
    }
    Ok(run.outcome)
}

impl<'a> Run<'a> {
    fn harvest(&mut self, experiment: &'a Experiment) -> &mut Harvest {
        self.harvests.entry(&experiment.name).or_default()
    }

    fn fail(&mut self, experiment: &'a Experiment, stop: &Stop<'_>, error: &dyn std::fmt::Display) {
        let message = format!("{}: {error}", stop.label());
        if !self.outcome.failures.contains(&message) {
            self.progress.note(&format!("failed: {message}"));
        }
        self.harvest(experiment).about.push(fact("failure", &stop.dataset.name, &message));
        self.outcome.failures.push(message);
    }

    fn visit(&mut self, stop: &Stop<'a>) -> Result<(), FetchError> {
        if let Some(refusal) = stop.stages(self.settings).into_iter().find_map(|stage| stage.refusal) {
            return Err(Error::Invalid(refusal).into());
        }
        let data = Fetcher::new(stop.dataset, stop.rows, &self.settings.fetch)?.fetch(self.progress)?;
        let site = Site::new(stop.dataset, &data, self.settings, self.progress)?;
        for experiment in &stop.experiments {
            let checksums = format!(
                "{} rows: base {}, queries {}",
                site.rows(),
                site.identity.base,
                site.identity.queries
            );
            self.harvest(experiment).about.push(fact("checksum", &stop.dataset.name, checksums));
            match self.measure(experiment, stop, &site) {
                Err(Error::Cancelled) => return Err(Error::Cancelled.into()),
                Err(error) => self.fail(experiment, stop, &error),
                Ok(()) => {}
            }
        }
        Ok(())
    }

    fn measure(&mut self, experiment: &'a Experiment, stop: &Stop<'_>, site: &Site<'_>) -> Result<()> {
        let lead = Row::default()
            .with("kind", experiment.kind.name)
            .with("suite", site.dataset.suite.as_deref().unwrap_or("own"))
            .with("dataset", &site.dataset.name)
            .with("title", &site.dataset.title)
            .with("rows", site.rows())
            .with("dim", site.data.base.dim())
            .with("queries", site.queries.len())
            .with("metric", site.dataset.metric);
        if experiment.kind.measure.is_none() {
            self.harvest(experiment).rows.push(lead.join(&kinds::describe(site)));
            return Ok(());
        }
        let lead = lead.with("shards", experiment.method.build.shard_count());
        let units = experiment.units(site.dataset, &site.identity, self.settings);
        // On a cluster the jobs have measured all that will be.
        if self.settings.cluster.is_none() {
            let wanted: Vec<_> = units.iter().filter(|unit| self.settings.fresh || !unit.is_done()).collect();
            if !wanted.is_empty() {
                self.progress.note(&format!("{}: {}", stop.label(), experiment.name));
            }
            experiment.measure(site, &wanted)?;
            self.outcome.reused += units.len() - wanted.len();
            self.outcome.measured += wanted.iter().filter(|unit| unit.is_done()).count();
        }
        for (unit, record) in units.iter().map(|unit| (unit.variant, unit.record())) {
            let Some(Record { measured, machine }) = record else {
                self.fail(experiment, stop, &format!("{} was not measured", experiment.name));
                continue;
            };
            self.harvest(experiment).machine = Some(machine);
            let lead = unit.iter().fold(lead.clone(), |lead, variant| lead.with("variant", &variant.name));
            self.harvest(experiment).rows.extend(measured.rows.iter().map(|row| lead.clone().join(row)));
            let named = |text: &String| {
                unit.map_or_else(|| text.clone(), |variant| format!("{}: {text}", variant.name))
            };
            for missing in measured.missing.iter().map(named) {
                self.harvest(experiment).about.push(fact("missing", &site.dataset.name, &missing));
                self.outcome.missing.push(missing);
            }
            measured.failures.iter().for_each(|failure| self.fail(experiment, stop, &named(failure)));
        }
        Ok(())
    }
}

/// Writes an experiment's CSV, its TOML, and the facts of the run.
fn publish(experiment: &Experiment, mut harvest: Harvest, settings: &Settings) -> Result<PathBuf> {
    let path = |suffix: &str| settings.out.join(format!("{}{suffix}", experiment.name));
    // A run of only some datasets leaves the rows of the others as they are.
    for (rows, path) in [(&mut harvest.rows, path(".csv")), (&mut harvest.about, path(".about.csv"))] {
        if !settings.only.is_empty() && path.exists() {
            let is_other = |row: &Row| {
                !row.get("dataset").is_empty()
                    && !settings.only.iter().any(|name| name.eq_ignore_ascii_case(row.get("dataset")))
            };
            rows.extend(sheet::read(&path)?.into_iter().filter(is_other));
        }
        let order = |row: &Row| {
            settings.catalog.datasets.iter().position(|dataset| dataset.name == row.get("dataset"))
        };
        rows.sort_by_key(|row| (order(row), row.number("rows").map(|rows| rows as u64)));
    }
    let variants: Vec<_> = experiment.variants.iter().map(|variant| (&variant.name, variant)).collect();
    let configuration =
        serde_json::json!({ "scale": settings.scale, "method": experiment.method, "variants": variants });
    let machine = harvest.machine.unwrap_or_else(Machine::this);
    let facts = [
        ("kind", experiment.kind.name.to_owned()),
        ("title", experiment.title.clone()),
        ("caption", experiment.caption.clone()),
        ("suite", settings.suite.clone()),
        ("version", env!("CARGO_PKG_VERSION").to_owned()),
        ("commit", env!("RANGEANN_COMMIT").to_owned()),
        ("cpu", machine.cpu),
        ("threads", machine.threads.to_string()),
        ("kernel", machine.kernel),
        ("optimised", (!cfg!(debug_assertions)).to_string()),
        ("seed", experiment.method.build.options(None).seed.to_string()),
        ("configuration", configuration.to_string()),
    ];
    let about: Vec<Row> =
        facts.into_iter().map(|(key, value)| fact(key, "", value)).chain(harvest.about).collect();
    sheet::write(&path(".about.csv"), &about)?;
    if fs::canonicalize(path(".toml"))
        .ok()
        .is_none_or(|copy| Some(copy) != fs::canonicalize(&experiment.source.path).ok())
    {
        files::write(&path(".toml"), &experiment.source.text)?;
    }
    sheet::write(&path(".csv"), &harvest.rows)?;
    Ok(path(".csv"))
}
