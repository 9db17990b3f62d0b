//! Works out the stages of a run, what is cached and what each needs, before any of it starts.

use rangeann_core::text::{show_bytes, show_rows};
use rangeann_core::{Element, Result, Shard, ensure, machine};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::{Dataset, Origin};
use rangeann_datasets::fetch::Fetcher;
use rangeann_datasets::truth;
use rangeann_index::BuildOptions;
use serde::Serialize;

use crate::cost::{Cost, MODEL, Shape};
use crate::site::Identity;
use crate::units::Unit;
use crate::{Experiment, Settings};

/// The size of the paper's main experiments.
const PAPER_SCALE: usize = 1_000_000;

/// One dataset at one size, and the experiments that run on it and share its truth and indexes.
pub(crate) struct Stop<'a> {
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
    pub(crate) stops: Vec<Stop<'a>>,
}

impl Experiment {
    /// The index that it takes from the cache, if any, with its number of shards.
    pub(crate) fn shared_index(&self, dataset: &Dataset) -> Option<(BuildOptions, usize)> {
        let (kind, build) = (self.kind, self.method.build);
        (kind.takes.contains(&"build") && !kind.builds_afresh)
            .then(|| (build.options(Some(dataset)), build.shard_count()))
    }

    fn datasets<'a>(&self, settings: &'a Settings) -> Result<Vec<&'a Dataset>> {
        let named = |names: &[String]| {
            names.iter().map(|name| settings.catalog.get(name)).collect::<Result<Vec<_>>>()
        };
        let only = named(&settings.only)?;
        match &self.datasets {
            Some(names) => Ok(named(names)?
                .into_iter()
                .filter(|d| only.is_empty() || only.iter().any(|o| o.name == d.name))
                .collect()),
            None if only.is_empty() => settings.catalog.suite(&settings.suite),
            None => Ok(only),
        }
    }

    fn sizes(&self, dataset: &Dataset, settings: &Settings) -> Result<Vec<Option<usize>>> {
        let fetcher = Fetcher::new(dataset, None, &settings.fetch)?;
        let all = dataset.base.take.or(dataset.base.rows).or_else(|| fetcher.rows_on_disk());
        let scale = settings.scale.or((dataset.suite.as_deref() == Some("paper")).then_some(PAPER_SCALE));
        let full = scale.into_iter().chain(all).min();
        Ok(match full {
            _ if !self.sizes.is_empty() => self.sizes.iter().map(|&rows| Some(rows)).collect(),
            Some(full) if !self.size_shares.is_empty() => self
                .size_shares
                .iter()
                .map(|share| Some(((full as f64 * share).round() as usize).max(1)))
                .collect(),
            _ => vec![full],
        })
    }
}

impl<'a> Plan<'a> {
    pub fn new(experiments: &'a [Experiment], settings: &'a Settings) -> Result<Self> {
        let mut stops: Vec<Stop<'a>> = Vec::new();
        for (place, experiment) in experiments.iter().enumerate() {
            let name = &experiment.name;
            ensure!(
                experiments[..place].iter().all(|other| other.name != *name),
                "two experiments are called {name}, and would write the same CSV"
            );
            ensure!(!name.ends_with(".about"), "the name {name} is kept for the file that describes a run");
            for dataset in experiment.datasets(settings)? {
                for rows in experiment.sizes(dataset, settings)? {
                    match stops.iter_mut().find(|stop| stop.dataset.name == dataset.name && stop.rows == rows)
                    {
                        Some(stop) if stop.experiments.last().is_some_and(|last| last.name == *name) => {}
                        Some(stop) => stop.experiments.push(experiment),
                        None => stops.push(Stop { dataset, rows, experiments: vec![experiment] }),
                    }
                }
            }
        }
        ensure!(!stops.is_empty(), "none of these experiments runs on {}", settings.only.join(", "));
        let order = |stop: &Stop<'_>| {
            settings.catalog.datasets.iter().position(|dataset| dataset.name == stop.dataset.name)
        };
        // The allocator keeps some of what a larger size freed, which would count against a smaller one.
        let measures_memory = experiments.iter().any(|experiment| experiment.kind.name == "growth");
        stops.sort_by_key(|stop| {
            let rows = stop.rows.unwrap_or(usize::MAX);
            (order(stop), if measures_memory { rows } else { usize::MAX - rows })
        });
        Ok(Self { experiments, settings, stops })
    }

    /// Whether anything in the plan can go on without the network.
    pub(crate) fn has_data_at_hand(&self) -> bool {
        self.stops.iter().any(|stop| {
            matches!(stop.dataset.base.origin, Origin::Builtin(_))
                || Fetcher::new(stop.dataset, stop.rows, &self.settings.fetch)
                    .is_ok_and(|fetcher| fetcher.peek().is_some())
        })
    }

    pub fn stages(&self) -> Vec<PlannedStage> {
        let mut stages = Vec::new();
        for (place, stop) in self.stops.iter().enumerate() {
            let mut own = stop.stages(self.settings);
            if place > 0 && self.stops[place - 1].dataset.name == stop.dataset.name {
                own.retain(|stage| stage.stage != "data");
            }
            stages.extend(own);
        }
        stages
    }
}

impl Stop<'_> {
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
        let stage = |name: &str, cached, cost| self.stage(name.to_owned(), cached, cost, settings);
        let fetcher = match Fetcher::new(dataset, self.rows, &settings.fetch) {
            Ok(fetcher) => fetcher,
            Err(error) => {
                return vec![PlannedStage {
                    refusal: Some(error.to_string()),
                    ..stage("data", false, Cost::default())
                }];
            }
        };
        let (data, threads) = (fetcher.peek(), settings.threads());
        let identity = data.as_ref().and_then(|data| Identity::of(data, dataset, &cache).ok());
        let is_cached = |holds: &dyn Fn(&Identity) -> bool| identity.as_ref().is_some_and(holds);
        let listed = Shape {
            rows: self.rows.unwrap_or(0),
            dim: dataset.dim.unwrap_or(0),
            element: dataset.element.unwrap_or(Element::F32),
            queries: dataset.queries.rows.unwrap_or(0),
        };
        let (shape, download_bytes) = (data.as_ref().map_or(listed, Shape::of), fetcher.download_bytes(true));
        let download = stage("data", data.is_some(), Cost { disk_bytes: download_bytes, ..Cost::default() });
        let mut stages = vec![PlannedStage { download_bytes, ..download }];
        if let Some(radius) = self.truth_radius() {
            let cached = is_cached(&|identity| truth::is_cached(&identity.truth_directory(&cache), radius));
            stages.push(stage("truth", cached, MODEL.truth(shape, threads)));
        }
        for (options, shards) in self.indexes() {
            let is_built = |identity: &Identity| {
                Shard::all(shards).all(|shard| identity.index_path(&cache, &options, shard).exists())
            };
            let each = MODEL.build(shape.shard(shards), &options);
            let all = Cost {
                core_seconds: each.core_seconds * shards as f64,
                disk_bytes: each.disk_bytes * shards as u64,
                ..each
            };
            stages.push(stage(&index_name(&options, shards), is_cached(&is_built), all));
        }
        for experiment in self.experiments.iter().filter(|experiment| experiment.kind.measure.is_some()) {
            let is_done =
                |identity: &Identity| experiment.units(dataset, identity, settings).iter().all(Unit::is_done);
            let cost =
                MODEL.measuring(shape, experiment, &experiment.method.build.options(Some(dataset)), threads);
            stages.push(stage(&experiment.name, !settings.fresh && is_cached(&is_done), cost));
        }
        stages
    }

    /// The largest radius that is known beforehand to need its truth.
    pub(crate) fn truth_radius(&self) -> Option<f64> {
        let needing = self.experiments.iter().filter(|experiment| experiment.kind.uses_truth);
        needing.map(|experiment| experiment.method.radius.unwrap_or(self.dataset.radius)).reduce(f64::max)
    }

    /// The distinct indexes that the experiments share, each with its number of shards.
    pub(crate) fn indexes(&self) -> Vec<(BuildOptions, usize)> {
        let mut indexes = Vec::new();
        for index in self.experiments.iter().filter_map(|experiment| experiment.shared_index(self.dataset)) {
            if !indexes.contains(&index) {
                indexes.push(index);
            }
        }
        indexes
    }
}

pub(crate) fn index_name(options: &BuildOptions, shards: usize) -> String {
    let BuildOptions { degree, build_beam, alpha, seed, .. } = options;
    let sharded = if shards > 1 { format!(", {shards} shards") } else { String::new() };
    format!("index (R={degree}, L={build_beam}, alpha={alpha}, seed {seed}{sharded})")
}
