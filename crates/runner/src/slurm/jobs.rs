//! The stages of one workload as jobs. The host that submits and the nodes that work derive the same list.

use rangeann_core::{Error, RangeResults, Result, Shard};
use rangeann_datasets::cache;
use rangeann_datasets::truth::{self, Truths};

use crate::builds::Recipe;
use crate::cluster::Cluster;
use crate::cost::{Cost, MODEL, Shape};
use crate::experiment::Experiment;
use crate::plan::Visit;
use crate::stage::{self, Stage, stages_of};
use crate::workload::Workload;

pub(super) enum Work<'a> {
    Scan { radius: f64, shards: usize },
    Merge { radius: f64, shards: usize },
    Build(Recipe),
    Measure(&'a Experiment),
}

/// An array of tasks, one for each shard.
pub(super) struct Job<'a> {
    workload: &'a Workload<'a>,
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

pub(super) fn jobs_of<'a>(visit: &Visit<'a>, workload: &'a Workload<'a>, cluster: &Cluster) -> Vec<Job<'a>> {
    let (shape, cpus, mut jobs) = (Shape::of(workload.data), cluster.cpus(), Vec::new());
    let mut add = |work, (verb, title): (&str, &str), key: String, cost, needs| {
        let data_dir = std::path::absolute(&workload.settings.fetch.data_dir).unwrap_or_default();
        let name = format!(
            "rangeann-{verb}-{}",
            cache::key(&(data_dir.as_os_str(), &workload.identity, env!("RANGEANN_SOURCE_OF_ROWS"), key))
        );
        jobs.push(Job { workload, work, title: format!("{}: {title}", visit.label()), name, cost, needs });
        jobs.len() - 1
    };
    let truth = visit.truth_radius().map(|radius| {
        let shards = workload.rows().div_ceil(cluster.truth_rows).clamp(1, 1000);
        let (key, cost) = (format!("{radius} {shards}"), MODEL.truth(shape.shard(shards), cpus));
        let scan = add(Work::Scan { radius, shards }, ("scan", "truth"), key.clone(), cost, Vec::new());
        add(Work::Merge { radius, shards }, ("merge", "merging the truth"), key, cost, vec![scan])
    });
    let mut built = Vec::new();
    for recipe in visit.recipes() {
        let (title, cost) = (recipe.name(), MODEL.build(shape.shard(recipe.shards), &recipe.options));
        let key = cache::key(&recipe.key());
        built.push((recipe.clone(), add(Work::Build(recipe), ("build", &title), key, cost, Vec::new())));
    }
    for &experiment in &visit.experiments {
        let stages = stages_of(experiment, workload.dataset, &workload.identity, workload.settings);
        if stages.is_empty() {
            continue;
        }
        let recipes = experiment.shared_recipes(workload.dataset);
        let indexes = built.iter().filter(|(recipe, _)| recipes.contains(recipe)).map(|(_, job)| *job);
        let needs = truth.filter(|_| experiment.shares_truth()).into_iter().chain(indexes).collect();
        let key = cache::key(&stages.iter().map(|stage| stage.path().as_os_str()).collect::<Vec<_>>());
        let cost =
            MODEL.measuring(shape, experiment, &Vec::from_iter(&experiment.variants), workload.dataset, cpus);
        add(Work::Measure(experiment), ("measure", &experiment.name), key, cost, needs);
    }
    jobs
}

impl Job<'_> {
    fn part_directory(&self, radius: f64, shard: Shard) -> std::path::PathBuf {
        self.workload
            .truths()
            .directory
            .join(format!("shards {radius:e} {}", shard.count()))
            .join(shard.index().to_string())
    }

    fn truth_part(&self, radius: f64, shard: Shard) -> Result<RangeResults> {
        let (workload, directory) = (self.workload, self.part_directory(radius, shard));
        Truths { base: &workload.shard(shard), directory, ..workload.truths() }
            .within(radius, workload.progress)
    }

    pub(super) fn stages(&self) -> Vec<Stage<'_>> {
        let Work::Measure(experiment) = self.work else { return Vec::new() };
        stages_of(experiment, self.workload.dataset, &self.workload.identity, self.workload.settings)
    }

    /// The tasks whose outcome is not in the cache.
    pub(super) fn missing(&self) -> Vec<usize> {
        let Workload { identity, cache, .. } = self.workload;
        let lacking = |shards, is_there: &dyn Fn(Shard) -> bool| {
            Shard::all(shards).filter(|&shard| !is_there(shard)).map(Shard::index).collect()
        };
        let has_truth = |radius| truth::is_cached(&identity.truth_directory(cache), radius);
        match self.work {
            Work::Scan { radius, shards } => lacking(shards, &|shard| {
                has_truth(radius) || truth::is_cached(&self.part_directory(radius, shard), radius)
            }),
            Work::Merge { radius, .. } => lacking(1, &|_| has_truth(radius)),
            Work::Build(ref recipe) => {
                lacking(recipe.shards, &|shard| identity.index_path(cache, recipe, shard).exists())
            }
            Work::Measure(_) => lacking(1, &|_| self.stages().iter().all(Stage::is_done)),
        }
    }

    pub(super) fn work_on(&self, part: usize) -> Result<()> {
        match self.work {
            Work::Scan { radius, shards } => self.truth_part(radius, Shard::new(part, shards)?).map(drop),
            Work::Merge { radius, shards } => {
                let parts: Vec<_> =
                    Shard::all(shards).map(|shard| self.truth_part(radius, shard)).collect::<Result<_>>()?;
                self.workload.truths().store(radius, &RangeResults::merge(&parts, None))?;
                let directory = self.part_directory(radius, Shard::new(0, shards)?);
                let directory = rangeann_core::files::parent(&directory);
                std::fs::remove_dir_all(directory).map_err(Error::io(directory))
            }
            Work::Build(ref recipe) => {
                self.workload.index(recipe, Shard::new(part, recipe.shards)?).map(drop)
            }
            Work::Measure(experiment) => {
                let stages = self.stages();
                stage::measure(
                    self.workload,
                    experiment,
                    &Vec::from_iter(stages.iter().filter(|stage| !stage.is_done())),
                )
            }
        }
    }
}
