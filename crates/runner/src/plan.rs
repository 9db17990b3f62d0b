//! Works out the stages of a run, what is cached and what each needs, before any of it starts.

use rangeann_core::text::{show_bytes, show_rows};
use rangeann_core::{Element, Result, Shard, ensure, machine};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::{Dataset, Origin};
use rangeann_datasets::fetch::Fetcher;
use rangeann_datasets::truth;
use rangeann_measurements::{Algorithm, Data, Kind};
use serde::Serialize;

use crate::builds::Recipe;
use crate::cost::{Cost, MODEL, Shape};
use crate::experiment::{Experiment, LIKE};
use crate::keys::BySuite;
use crate::settings::{Scale, Settings};
use crate::stage::{Stage, stages_of};
use crate::variant::Variant;
use crate::workload::Identity;

/// The size of the paper's main experiments.
const PAPER_SCALE: usize = 1_000_000;

/// One workload, which is a dataset at one size, and the experiments that run on it and share its truth and
/// indexes.
pub(crate) struct Visit<'a> {
    pub(crate) dataset: &'a Dataset,
    /// Nothing means all of a base whose size is not known yet.
    pub(crate) rows: Option<usize>,
    pub(crate) experiments: Vec<&'a Experiment>,
}

/// One line of a dry run.
#[derive(Clone, Debug, Serialize)]
pub struct PlannedStage {
    pub data: String,
    pub stage: String,
    pub cached: bool,
    /// For data that is not there yet and cannot be downloaded, the command that makes it.
    pub made_by: Option<String>,
    pub download_bytes: u64,
    pub disk_bytes: u64,
    pub memory_bytes: u64,
    pub core_hours: f64,
    /// Why it cannot run here.
    pub refusal: Option<String>,
}

pub struct Plan<'a> {
    pub(crate) experiments: &'a [Experiment],
    pub(crate) settings: &'a Settings,
    /// For each dataset the largest size comes first as a rule, so that one download serves the rest.
    pub(crate) visits: Vec<Visit<'a>>,
}

/// The datasets that an experiment runs on. One that `--only` names is held to the experiment's list for
/// its own suite, so a user's dataset, which has none, runs every experiment that has a list by suite.
fn datasets_of<'a>(experiment: &Experiment, settings: &'a Settings) -> Result<Vec<&'a Dataset>> {
    let is_named = |name: &String, dataset: &Dataset| match name.strip_prefix(LIKE) {
        Some(name) => dataset.resembles.iter().any(|like| like.eq_ignore_ascii_case(name)),
        None => name.eq_ignore_ascii_case(&dataset.name),
    };
    let named = |names: &[String]| {
        let mut datasets = Vec::new();
        for name in names {
            if name.starts_with(LIKE) {
                let suite = settings.catalog.suite(&settings.suite)?;
                datasets.extend(suite.into_iter().filter(|dataset| is_named(name, dataset)));
            } else {
                datasets.push(settings.catalog.get(name)?);
            }
        }
        Ok(datasets)
    };
    if settings.only.is_empty() {
        let listed = experiment.datasets.get(Some(&settings.suite));
        return listed.map_or_else(|| settings.catalog.suite(&settings.suite), |names| named(names));
    }
    let lists = |suite: Option<&str>, dataset: &Dataset| {
        experiment.datasets.get(suite).map(|names| names.iter().any(|name| is_named(name, dataset)))
    };
    let runs = |dataset: &&Dataset| {
        lists(Some(&settings.suite), dataset) == Some(true)
            || lists(dataset.suite.as_deref(), dataset) != Some(false)
    };
    Ok(named(&settings.only)?.into_iter().filter(runs).collect())
}

fn sizes_of(experiment: &Experiment, dataset: &Dataset, settings: &Settings) -> Result<Vec<Option<usize>>> {
    let fetcher = Fetcher::new(dataset, None, &settings.fetch)?;
    let all = dataset.base.take.or(dataset.base.rows).or_else(|| fetcher.rows_on_disk());
    let scale = match (settings.scale, experiment.paper_sizes.get(&dataset.name)) {
        (Some(Scale::Paper), Some(sizes)) => return Ok(sizes.iter().map(|rows| Some(rows.0)).collect()),
        (Some(Scale::Rows(rows)), _) => Some(rows),
        _ => (dataset.suite.as_deref() == Some(Data::PAPER)).then_some(PAPER_SCALE),
    };
    let share_of = |full: usize, share: f64| Some(((full as f64 * share).round() as usize).max(1));
    if let Some(sizes) = experiment.sizes.get(dataset.suite.as_deref()) {
        // A suite's sizes are held to the scale. Those that a file gives for all data are taken as they are.
        let most = scale.filter(|_| matches!(experiment.sizes, BySuite::Each(_))).unwrap_or(usize::MAX);
        return Ok(sizes.0.iter().map(|rows| Some(rows.0.min(most))).collect());
    }
    Ok(match scale.into_iter().chain(all).min() {
        Some(full) if !experiment.size_shares.is_empty() => {
            experiment.size_shares.iter().map(|&share| share_of(full, share)).collect()
        }
        full => vec![full],
    })
}

impl<'a> Plan<'a> {
    pub fn new(experiments: &'a [Experiment], settings: &'a Settings) -> Result<Self> {
        let mut visits: Vec<Visit<'a>> = Vec::new();
        for (place, experiment) in experiments.iter().enumerate() {
            let name = &experiment.name;
            ensure!(
                experiments[..place].iter().all(|other| other.name != *name),
                "two experiments are called {name}, and would write the same CSV"
            );
            ensure!(!name.ends_with(".about"), "the name {name} is kept for the file that describes a run");
            for dataset in datasets_of(experiment, settings)? {
                for rows in sizes_of(experiment, dataset, settings)? {
                    match visits
                        .iter_mut()
                        .find(|visit| visit.dataset.name == dataset.name && visit.rows == rows)
                    {
                        Some(visit) if visit.runs(experiment) => {}
                        Some(visit) => visit.experiments.push(experiment),
                        None => visits.push(Visit { dataset, rows, experiments: vec![experiment] }),
                    }
                }
            }
            let own = visits.iter().filter(|visit| visit.runs(experiment));
            ensure!(
                own.count() <= 1 || experiment.method.builds.iter().all(|build| build.graph.is_none()),
                "{name}: a `graph` belongs to one dataset at one size; name that one in `datasets`"
            );
        }
        ensure!(
            !visits.is_empty(),
            "the `datasets` of these experiments leave out {}",
            if settings.only.is_empty() {
                format!("the suite {}", settings.suite)
            } else {
                settings.only.join(", ")
            }
        );
        // The allocator keeps some of what a larger size freed, which would count against a smaller one.
        let measures_memory = experiments.iter().any(|experiment| experiment.kind == Kind::Growth);
        visits.sort_by_key(|visit| {
            let rows = visit.rows.unwrap_or(usize::MAX);
            (settings.place_of(&visit.dataset.name), if measures_memory { rows } else { usize::MAX - rows })
        });
        Ok(Self { experiments, settings, visits })
    }

    /// Whether anything in the plan can go on without the network.
    pub(crate) fn has_data_at_hand(&self) -> bool {
        self.visits.iter().any(|visit| {
            matches!(visit.dataset.base.origin, Origin::Builtin(_))
                || Fetcher::new(visit.dataset, visit.rows, &self.settings.fetch)
                    .is_ok_and(|fetcher| fetcher.peek().is_some())
        })
    }

    /// Says so if those of `stages` that each fit on the disk do not fit together.
    pub fn lack_of_disk(&self, stages: &[PlannedStage]) -> Option<String> {
        // A workload that has a refused stage is skipped whole, and takes no room.
        let workloads = stages.chunk_by(|a, b| a.data == b.data);
        let running = workloads.filter(|own| own.iter().all(|stage| stage.refusal.is_none()));
        let (needed, directory) =
            (running.flatten().map(|stage| stage.disk_bytes).sum(), &self.settings.fetch.data_dir);
        let free = cache::free_disk(directory).filter(|&free| free < needed)?;
        Some(format!(
            "the run needs {} of disk in all, but only {} is free under {}; choose fewer datasets, a smaller scale or another --data-dir",
            show_bytes(needed),
            show_bytes(free),
            directory.display()
        ))
    }

    pub fn stages(&self) -> Vec<PlannedStage> {
        let mut stages = Vec::new();
        for (place, visit) in self.visits.iter().enumerate() {
            let mut own = visit.stages(self.settings);
            if place > 0 && self.visits[place - 1].dataset.name == visit.dataset.name {
                own.retain(|stage| stage.stage != "data");
            }
            stages.extend(own);
        }
        stages
    }
}

impl Visit<'_> {
    pub(crate) fn runs(&self, experiment: &Experiment) -> bool {
        self.experiments.iter().any(|own| own.name == experiment.name)
    }

    pub(crate) fn label(&self) -> String {
        format!(
            "{}{}",
            self.dataset.name,
            self.rows.map_or_else(String::new, |rows| format!("-{}", show_rows(rows)))
        )
    }

    fn stage(&self, stage: String, cached: bool, cost: Cost, settings: &Settings) -> PlannedStage {
        let lacks = |what: &str, needed: u64, free: Option<u64>| {
            let (needed, free) =
                (show_bytes(needed), show_bytes(free.filter(|&free| !cached && free < needed)?));
            Some(format!("{stage} needs {needed} of {what}, but only {free} is free; choose a smaller scale"))
        };
        // A cluster's nodes have their own memory.
        let memory = machine::available_memory().filter(|_| settings.cluster.is_none());
        let refusal = lacks("memory", cost.memory_bytes, memory)
            .or_else(|| lacks("disk", cost.disk_bytes, cache::free_disk(&settings.fetch.data_dir)));
        PlannedStage {
            data: self.label(),
            cached,
            made_by: None,
            download_bytes: 0,
            disk_bytes: if cached { 0 } else { cost.disk_bytes },
            memory_bytes: cost.memory_bytes,
            core_hours: if cached { 0.0 } else { cost.core_seconds / 3600.0 },
            refusal,
            stage,
        }
    }

    pub(crate) fn stages(&self, settings: &Settings) -> Vec<PlannedStage> {
        let (cache, dataset) = (Cache::new(&settings.fetch.data_dir), self.dataset);
        let fetcher = match Fetcher::new(dataset, self.rows, &settings.fetch) {
            Ok(fetcher) => fetcher,
            Err(error) => {
                return vec![PlannedStage {
                    refusal: Some(error.to_string()),
                    ..self.stage("data".into(), false, Cost::default(), settings)
                }];
            }
        };
        let (data, threads) = (fetcher.peek(), settings.threads());
        let identity = data.as_ref().and_then(|data| Identity::of(data, dataset, &cache).ok());
        let is_cached =
            |holds: &dyn Fn(&Identity) -> bool| !settings.fresh && identity.as_ref().is_some_and(holds);
        let listed = Shape {
            rows: self.rows.unwrap_or(0),
            dim: dataset.dim.unwrap_or(0),
            element: dataset.element.unwrap_or(Element::F32),
            queries: dataset.queries.take.or(dataset.queries.rows).unwrap_or(0),
        };
        let (shape, download_bytes) = (data.as_ref().map_or(listed, Shape::of), fetcher.download_bytes(true));
        let is_unmade = data.is_none() && matches!(dataset.base.origin, Origin::Made);
        let stage = |name: &str, cached, cost| {
            // Without its number of rows, no cost of a dataset is known.
            let cost = if is_unmade && shape.rows == 0 { Cost::default() } else { cost };
            self.stage(name.to_owned(), cached, cost, settings)
        };
        let unpacked = (shape.rows + shape.queries) * (4 + shape.dim * shape.element.size());
        let disk_bytes = download_bytes + if dataset.archive.is_some() { unpacked as u64 } else { 0 };
        let download = stage("data", data.is_some(), Cost { disk_bytes, ..Cost::default() });
        let made_by = dataset.made_by.clone().filter(|_| is_unmade);
        let mut stages = vec![PlannedStage { download_bytes, made_by, ..download }];
        if let Some(radius) = self.truth_radius() {
            let cached = is_cached(&|identity| truth::is_cached(&identity.truth_directory(&cache), radius));
            stages.push(stage("truth", cached, MODEL.truth(shape, threads)));
        }
        for recipe in self.recipes() {
            let is_built = |identity: &Identity| {
                Shard::all(recipe.shards).all(|shard| identity.index_path(&cache, &recipe, shard).exists())
            };
            let each = MODEL.build(shape.shard(recipe.shards), &recipe.options);
            let all = Cost {
                core_seconds: each.core_seconds * recipe.shards as f64,
                disk_bytes: each.disk_bytes * recipe.shards as u64,
                ..each
            };
            stages.push(stage(&recipe.name(), is_cached(&is_built), all));
        }
        for experiment in self.experiments.iter().filter(|experiment| experiment.kind != Kind::Datasets) {
            let is_done = |identity: &Identity| {
                stages_of(experiment, dataset, identity, settings).iter().all(Stage::is_done)
            };
            let can_run = |variant: &&Variant| match variant.algorithm {
                ref peer if peer.is_python_library() => settings.python.is_some(),
                Algorithm::Parlayann => settings.parlayann.is_some(),
                _ => true,
            };
            let variants: Vec<_> = experiment.variants.iter().filter(can_run).collect();
            let cost = MODEL.measuring(shape, experiment, &variants, dataset, threads);
            stages.push(stage(&experiment.name, is_cached(&is_done), cost));
        }
        stages
    }

    /// The largest radius that is known beforehand to need its truth.
    pub(crate) fn truth_radius(&self) -> Option<f64> {
        let needing = self.experiments.iter().filter(|experiment| experiment.shares_truth());
        needing.map(|experiment| experiment.radius(self.dataset)).reduce(f64::max)
    }

    /// The distinct indexes that the experiments share.
    pub(crate) fn recipes(&self) -> Vec<Recipe> {
        let mut recipes = Vec::new();
        for recipe in self.experiments.iter().flat_map(|experiment| experiment.shared_recipes(self.dataset)) {
            if !recipes.contains(&recipe) {
                recipes.push(recipe);
            }
        }
        recipes
    }
}
