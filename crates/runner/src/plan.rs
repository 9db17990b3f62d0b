//! Works out the stages of a run, what is cached and what each needs, before any of it starts.

use std::path::PathBuf;

use rangeann_core::text::{show_bytes, show_rows};
use rangeann_core::{Element, Result, Rows, ensure, kernels, machine};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::Dataset;
use rangeann_datasets::fetch::{Data, Fetcher};
use rangeann_datasets::truth;
use rangeann_index::BuildOptions;
use serde::Serialize;

use crate::site::Identity;
use crate::variant::Variant;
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
    /// Why it cannot run here.
    pub refusal: Option<String>,
}

pub struct Plan<'a> {
    pub(crate) experiments: &'a [Experiment],
    pub(crate) settings: &'a Settings,
    /// For each dataset the largest size comes first, so that one download serves the rest.
    pub(crate) stops: Vec<Stop<'a>>,
}

impl Experiment {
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

    /// The variants that are measured and stored apart. Nothing stands for all of them together.
    pub(crate) fn units(&self) -> Vec<Option<&Variant>> {
        if self.kind.by_variant { self.variants.iter().map(Some).collect() } else { vec![None] }
    }

    /// Where a unit's rows are kept, by everything that decides them.
    pub(crate) fn unit_path(
        &self,
        unit: Option<&Variant>,
        dataset: &Dataset,
        identity: &Identity,
        settings: &Settings,
    ) -> PathBuf {
        let variants: Vec<_> = unit.map_or_else(|| self.variants.iter().collect(), |variant| vec![variant]);
        // A program that is edited or supplied anew must be measured anew.
        let programs: Vec<_> =
            variants.iter().map(|variant| crate::contestants::fingerprint(variant, self, settings)).collect();
        let names: Vec<_> =
            self.variants.iter().filter(|_| unit.is_none()).map(|variant| &variant.name).collect();
        let BuildOptions { degree, build_beam, alpha, .. } = self.method.build.options(Some(dataset));
        let Dataset { radius, early_stop_radius, faiss, published_counts, counts_caveat, .. } = dataset;
        let entry = format!(
            "{radius} {early_stop_radius:?} {degree} {build_beam} {alpha} {faiss:?} {published_counts:?} {counts_caveat:?}"
        );
        let machine = (machine::cpu_name(), rayon::current_num_threads(), kernels::active().name());
        let key = cache::key(&(
            env!("CARGO_PKG_VERSION"),
            self.kind.name,
            &self.method,
            variants,
            names,
            programs,
            entry,
            identity,
            machine,
        ));
        Cache::new(&settings.fetch.data_dir).path("stages", &format!("{key}.json"))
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
        stops.sort_by_key(|stop| (order(stop), std::cmp::Reverse(stop.rows.unwrap_or(usize::MAX))));
        Ok(Self { experiments, settings, stops })
    }

    pub fn stages(&self) -> Result<Vec<PlannedStage>> {
        let mut stages = Vec::new();
        for (place, stop) in self.stops.iter().enumerate() {
            let mut own = stop.stages(self.settings)?;
            if place > 0 && self.stops[place - 1].dataset.name == stop.dataset.name {
                own.retain(|stage| stage.stage != "data");
            }
            stages.extend(own);
        }
        Ok(stages)
    }
}

/// The size of an index, from the sizes of its arrays with the widest sketch that it may get.
fn index_bytes(rows: usize, dim: usize, element: Element, degree: usize) -> u64 {
    let (codes, sketch) = if element == Element::F32 {
        (dim.next_multiple_of(32), (48 + dim * 15 / 32).min(256))
    } else {
        (0, (48 + dim * 7 / 32).min(256))
    };
    let sketch = (sketch / 32 * 32).min(dim.next_multiple_of(8));
    rows as u64 * (dim * element.size() + codes + 4 * degree + 8 + (sketch + 8) * 21 / 10) as u64
}

impl Stop<'_> {
    pub(crate) fn label(&self) -> String {
        format!(
            "{}{}",
            self.dataset.name,
            self.rows.map_or_else(String::new, |rows| format!("-{}", show_rows(rows)))
        )
    }

    pub(crate) fn stages(&self, settings: &Settings) -> Result<Vec<PlannedStage>> {
        let (cache, dataset) = (Cache::new(&settings.fetch.data_dir), self.dataset);
        let stage = |stage: String, cached: bool, download_bytes, disk_bytes: u64, memory_bytes: u64| {
            let lacks = |what: &str, needed: u64, free: Option<u64>| {
                let free = free.filter(|&free| !cached && free < needed)?;
                Some(format!(
                    "{stage} needs {} of {what}, but only {} is free; choose a smaller scale",
                    show_bytes(needed),
                    show_bytes(free)
                ))
            };
            let refusal = lacks("memory", memory_bytes, machine::available_memory());
            let refusal =
                refusal.or_else(|| lacks("disk", disk_bytes, cache::free_disk(&settings.fetch.data_dir)));
            PlannedStage {
                data: self.label(),
                cached,
                download_bytes,
                disk_bytes: if cached { 0 } else { disk_bytes },
                memory_bytes,
                refusal,
                stage,
            }
        };
        let fetcher = match Fetcher::new(dataset, self.rows, &settings.fetch) {
            Ok(fetcher) => fetcher,
            Err(error) => {
                return Ok(vec![PlannedStage {
                    refusal: Some(error.to_string()),
                    ..stage("data".into(), false, 0, 0, 0)
                }]);
            }
        };
        let data = fetcher.peek();
        let identity = data.as_ref().and_then(|data| Identity::of(data, dataset, &cache).ok());
        let (rows, dim, element, queries) = match &data {
            Some(Data { base, queries }) => (base.count(), base.dim(), base.element(), queries.count()),
            None => (
                self.rows.unwrap_or(0),
                dataset.dim.unwrap_or(0),
                dataset.element.unwrap_or(Element::F32),
                dataset.queries.rows.unwrap_or(0),
            ),
        };
        let download = fetcher.download_bytes(true);
        let mut stages = vec![stage("data".into(), data.is_some(), download, download, 0)];
        let truth_cached = identity
            .as_ref()
            .is_some_and(|identity| truth::is_cached(&identity.truth_directory(&cache), dataset.radius));
        // Matches come on top of this, and cannot be known before the scan.
        let truth_memory =
            (queries * (8 * dim + 512)) as u64 + (16 << 20) * rayon::current_num_threads() as u64;
        if self.experiments.iter().any(|experiment| experiment.kind.uses_truth) {
            stages.push(stage("truth".into(), truth_cached, 0, 0, truth_memory));
        }
        for experiment in self.experiments.iter().filter(|experiment| experiment.kind.measure.is_some()) {
            let (options, mut memory) = (experiment.method.build.options(Some(dataset)), truth_memory);
            if experiment.kind.takes.contains(&"build") {
                let name = format!(
                    "index (R={}, L={}, alpha={}, seed {})",
                    options.degree, options.build_beam, options.alpha, options.seed
                );
                let bytes = index_bytes(rows, dim, element, options.degree);
                if stages.iter().all(|stage| stage.stage != name) {
                    let cached = identity
                        .as_ref()
                        .is_some_and(|identity| identity.index_path(&cache, &options).exists());
                    stages.push(stage(name, cached, 0, bytes, bytes / 10 * 13));
                }
                memory += bytes;
            }
            let is_done = |identity: &Identity| {
                experiment
                    .units()
                    .into_iter()
                    .all(|unit| experiment.unit_path(unit, dataset, identity, settings).exists())
            };
            stages.push(stage(
                experiment.name.clone(),
                !settings.fresh && identity.as_ref().is_some_and(is_done),
                0,
                0,
                memory,
            ));
        }
        Ok(stages)
    }
}
