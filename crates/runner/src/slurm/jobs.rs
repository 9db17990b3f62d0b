//! The stages of one site as jobs. The host that submits and the nodes that work derive the same list.

use rangeann_core::{Error, RangeResults, Result, Shard};
use rangeann_datasets::cache;
use rangeann_datasets::truth::{self, Truths};
use rangeann_index::BuildOptions;

use super::Cluster;
use crate::Experiment;
use crate::cost::{Cost, MODEL, Shape};
use crate::plan::{Stop, index_name};
use crate::site::Site;
use crate::units::Unit;

pub(super) enum Work<'a> {
    Scan { radius: f64, shards: usize },
    Merge { radius: f64, shards: usize },
    Build { options: BuildOptions, shards: usize },
    Measure(&'a Experiment),
}

/// An array of tasks, one for each shard.
pub(super) struct Job<'a> {
    site: &'a Site<'a>,
    pub(super) work: Work<'a>,
    /// For people.
    pub(super) title: String,
    /// For Slurm. It changes with anything that changes the job's outcome.
    pub(super) name: String,
    /// Of one task.
    pub(super) cost: Cost,
    /// The places in the list of the jobs that must succeed first.
    pub(super) needs: Vec<usize>,
}

pub(super) fn jobs_of<'a>(stop: &Stop<'a>, site: &'a Site<'a>, cluster: &Cluster) -> Vec<Job<'a>> {
    let (shape, cpus, mut jobs) = (Shape::of(site.data), cluster.cpus(), Vec::new());
    let mut add = |work, (verb, title): (&str, &str), key: String, cost, needs| {
        let data_dir = std::path::absolute(&site.settings.fetch.data_dir).unwrap_or_default();
        let name = format!("rangeann-{verb}-{}", cache::key(&(data_dir.as_os_str(), &site.identity, key)));
        jobs.push(Job { site, work, title: format!("{}: {title}", stop.label()), name, cost, needs });
        jobs.len() - 1
    };
    let truth = stop.truth_radius().map(|radius| {
        let shards = site.rows().div_ceil(cluster.truth_rows).clamp(1, 1000);
        let (key, cost) = (format!("{radius} {shards}"), MODEL.truth(shape.shard(shards), cpus));
        let scan = add(Work::Scan { radius, shards }, ("scan", "truth"), key.clone(), cost, Vec::new());
        add(Work::Merge { radius, shards }, ("merge", "merging the truth"), key, cost, vec![scan])
    });
    let mut built = Vec::new();
    for (options, shards) in stop.indexes() {
        let (title, cost) = (index_name(&options, shards), MODEL.build(shape.shard(shards), &options));
        let work = Work::Build { options: options.clone(), shards };
        built.push(((options, shards), add(work, ("build", &title), title.clone(), cost, Vec::new())));
    }
    for &experiment in stop.experiments.iter().filter(|experiment| experiment.kind.measure.is_some()) {
        let options = experiment.method.build.options(Some(site.dataset));
        let mut cost = MODEL.measuring(shape, experiment, &options, cpus);
        // A peer's index is taken to cost as much as ours.
        let (peers, build) = (
            experiment.variants.iter().filter(|variant| !variant.is_ours()).count(),
            MODEL.build(shape, &options),
        );
        cost.core_seconds += peers as f64 * build.core_seconds;
        cost.memory_bytes += peers.min(1) as u64 * build.memory_bytes;
        let index =
            built.iter().find(|(index, _)| Some(index) == experiment.shared_index(site.dataset).as_ref());
        let needs = truth
            .filter(|_| experiment.kind.uses_truth)
            .into_iter()
            .chain(index.map(|(_, job)| *job))
            .collect();
        let units = experiment.units(site.dataset, &site.identity, site.settings);
        let key = cache::key(&units.iter().map(|unit| unit.path().as_os_str()).collect::<Vec<_>>());
        add(Work::Measure(experiment), ("measure", &experiment.name), key, cost, needs);
    }
    jobs
}

impl Job<'_> {
    fn part_directory(&self, radius: f64, shard: Shard) -> std::path::PathBuf {
        self.site
            .truths()
            .directory
            .join(format!("shards {radius:e} {}", shard.count()))
            .join(shard.index().to_string())
    }

    fn truth_part(&self, radius: f64, shard: Shard) -> Result<RangeResults> {
        let (site, directory) = (self.site, self.part_directory(radius, shard));
        Truths { base: &site.shard(shard), directory, ..site.truths() }.within(radius, site.progress)
    }

    pub(super) fn units(&self) -> Vec<Unit<'_>> {
        let Work::Measure(experiment) = self.work else { return Vec::new() };
        experiment.units(self.site.dataset, &self.site.identity, self.site.settings)
    }

    /// The tasks whose outcome is not in the cache.
    pub(super) fn missing(&self) -> Vec<usize> {
        let Site { identity, cache, .. } = self.site;
        let lacking = |shards, is_there: &dyn Fn(Shard) -> bool| {
            Shard::all(shards).filter(|&shard| !is_there(shard)).map(Shard::index).collect()
        };
        let has_truth = |radius| truth::is_cached(&identity.truth_directory(cache), radius);
        match self.work {
            Work::Scan { radius, shards } => lacking(shards, &|shard| {
                has_truth(radius) || truth::is_cached(&self.part_directory(radius, shard), radius)
            }),
            Work::Merge { radius, .. } => lacking(1, &|_| has_truth(radius)),
            Work::Build { ref options, shards } => {
                lacking(shards, &|shard| identity.index_path(cache, options, shard).exists())
            }
            Work::Measure(_) => lacking(1, &|_| self.units().iter().all(Unit::is_done)),
        }
    }

    pub(super) fn work_on(&self, part: usize) -> Result<()> {
        match self.work {
            Work::Scan { radius, shards } => self.truth_part(radius, Shard::new(part, shards)?).map(drop),
            Work::Merge { radius, shards } => {
                let parts: Vec<_> =
                    Shard::all(shards).map(|shard| self.truth_part(radius, shard)).collect::<Result<_>>()?;
                self.site.truths().store(radius, &RangeResults::merge(&parts, None))?;
                let directory = self.part_directory(radius, Shard::new(0, shards)?);
                let directory = rangeann_core::files::parent(&directory);
                std::fs::remove_dir_all(directory).map_err(Error::io(directory))
            }
            Work::Build { ref options, shards } => {
                self.site.index(options, Shard::new(part, shards)?).map(drop)
            }
            Work::Measure(experiment) => {
                let units = self.units();
                experiment
                    .measure(self.site, &units.iter().filter(|unit| !unit.is_done()).collect::<Vec<_>>())
            }
        }
    }
}
