//! Whatever can be timed on a task. A new peer is a file here and a line in `enter`.

mod external;
mod ours;
mod parlayann;

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::time::Duration;

use rangeann_core::{Error, RangeResults, Result, Rows, Vectors, files, score};
use rangeann_datasets::cache;
use rangeann_formats::{VectorFile, big_ann};
use rangeann_measurements::Algorithm;

use self::external::External;
use self::parlayann::ParlayAnn;
use crate::builds::Recipe;
use crate::experiment::Experiment;
use crate::machine::Machine;
use crate::resample::Resampled;
use crate::settings::Settings;
use crate::trial::Trial;
use crate::variant::{Setting, Variant};
use crate::workload::Workload;

/// Queries with their exact answers: all of a workload's, or some of them.
pub(crate) struct Queries<'a> {
    pub(crate) vectors: Vectors<'a>,
    pub(crate) truth: RangeResults,
    /// How many queries the workload has.
    all: usize,
}

impl<'a> Queries<'a> {
    pub(crate) fn all(workload: &'a Workload<'a>, truth: RangeResults) -> Self {
        Self { vectors: workload.queries.slice(0..truth.len()), all: truth.len(), truth }
    }

    pub(crate) fn select(&self, picks: &[usize]) -> Queries<'static> {
        let mut truth = RangeResults::default();
        picks.iter().for_each(|&query| truth.push(&Vec::from_iter(self.truth.neighbors(query)), None));
        Queries { vectors: self.vectors.select(picks.iter().copied()), truth, all: self.all }
    }

    /// The queries that have a match, and at most `most` of the others, evenly spread.
    fn matched_and_sample(&self, most: usize) -> (Vec<usize>, Vec<usize>) {
        let (matched, others): (_, Vec<_>) =
            (0..self.len()).partition(|&query| !self.truth.ids(query).is_empty());
        (matched, others.iter().copied().step_by(others.len().div_ceil(most).max(1)).collect())
    }

    /// Both of those together, in order. Only the queries that have a match decide the accuracy.
    pub(crate) fn probes(&self, most: usize) -> Vec<usize> {
        let (mut picks, sample) = self.matched_and_sample(most);
        picks.extend(sample);
        picks.sort_unstable();
        picks
    }

    pub(crate) fn len(&self) -> usize {
        self.vectors.len()
    }

    /// Scores by id. The truth is exact, so a result that it lacks is outside the radius.
    fn score(&self, results: &RangeResults, trial: Trial) -> Result<Trial> {
        let score = score(&self.truth, results)?;
        let found = |query: usize| {
            let (returned, matches) = (results.ids(query), self.truth.ids(query));
            if score.found == results.total() {
                return returned.len();
            }
            let returned = BTreeSet::from_iter(returned);
            matches.iter().filter(|id| returned.contains(id)).count()
        };
        // A program that counts only the work of all its queries is taken to spread it evenly.
        let resampled = trial.distance_computations.and_then(|total| {
            let mean = total as f64 / self.len() as f64;
            let work = |query: usize| trial.work_of_each.get(query).map_or(mean, |&work| work as f64);
            Resampled::new(&self.truth, self.all, found, work)
        });
        Ok(Trial {
            resampled,
            work_of_each: Vec::new(),
            average_precision: score.average_precision,
            query_recall: score.query_recall,
            results: Some(score.found),
            outside_radius: Some(score.wrong + trial.outside_radius.unwrap_or(0)),
            ..trial
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) workload: &'a Workload<'a>,
    pub(crate) experiment: &'a Experiment,
    pub(crate) variant: &'a Variant,
    pub(crate) recipe: &'a Recipe,
    pub(crate) radius: f64,
    pub(crate) queries: &'a Queries<'a>,
}

/// One setting on some of a task's queries.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub(crate) setting: &'a Setting,
    pub(crate) queries: &'a Queries<'a>,
}

pub(crate) trait Contestant {
    /// Runs and scores one setting. Its seconds are only a rough guide.
    fn try_out(&mut self, run: Run<'_>) -> Result<Trial>;

    /// Times each run once, after a warm-up of at most about `warm_up`. Accuracy may be left out.
    fn time(&mut self, runs: &[Run<'_>], warm_up: Duration) -> Result<Vec<Trial>>;

    /// Whether a run on some of the queries can stand for one on all.
    fn takes_samples(&self) -> bool {
        true
    }

    /// Where a peer keeps its index.
    fn workspace(&self) -> Option<&Path> {
        None
    }

    /// Tries a series from its start until `seen` has had enough.
    fn walk(
        &mut self,
        series: &[Setting],
        queries: &Queries<'_>,
        seen: &mut dyn FnMut(&Setting, Trial) -> ControlFlow<()>,
    ) -> Result<()> {
        for setting in series {
            if seen(setting, self.try_out(Run { setting, queries })?).is_break() {
                break;
            }
        }
        Ok(())
    }
}

pub(crate) enum Entry<'a> {
    Ready(Box<dyn Contestant + 'a>),
    /// Why it cannot run here.
    Missing(String),
}

/// Gets a contestant ready, building its index unless that is cached.
pub(crate) fn enter(task: Task<'_>) -> Result<Entry<'_>> {
    fn entry<'a>(prepared: Result<impl Contestant + 'a, String>) -> Entry<'a> {
        prepared.map_or_else(Entry::Missing, |contestant| Entry::Ready(Box::new(contestant)))
    }
    Ok(match task.variant.algorithm {
        Algorithm::Parlayann => entry(ParlayAnn::prepare(task, false)?.map(|(contestant, _)| contestant)),
        _ if task.variant.is_ours() => entry(Ok(ours::Ours::prepare(task)?)),
        _ => entry(External::prepare(task, false)?.map(|(contestant, _)| contestant)),
    })
}

/// The seconds that a peer's build takes on this machine, or why it cannot run here. It is built unless those are cached.
pub(crate) fn time_build(task: Task<'_>) -> Result<Result<f64, String>> {
    Ok(match task.variant.algorithm {
        Algorithm::Parlayann => ParlayAnn::prepare(task, true)?.map(|(_, seconds)| seconds),
        _ if task.variant.is_ours() => Err("our own build is always timed".into()),
        _ => External::prepare(task, true)?.map(|(_, seconds)| seconds),
    })
}

/// Each has a name, a unit and a value.
type Quantities = Vec<(String, String, f64)>;

/// What an outside program measures by itself, or why it cannot run here.
pub(crate) fn quantities(task: Task<'_>) -> Result<Result<Quantities, String>> {
    External::new(task)?.measure()
}

/// The file in a peer's workspace that says that its index is complete, and where and how quickly it was built.
struct Built(PathBuf);

impl Built {
    fn of(workspace: &Path) -> Self {
        Self(workspace.join("built.json"))
    }

    /// Nothing, if it has to be built. A time that `is_wanted` must be this machine's.
    fn seconds(&self, is_wanted: bool) -> Option<f64> {
        let (machine, seconds): (Machine, f64) =
            serde_json::from_slice(&std::fs::read(&self.0).ok()?).ok()?;
        (!is_wanted || machine == Machine::this()).then_some(seconds)
    }

    fn record(&self, seconds: f64) -> Result<f64> {
        files::write(&self.0, serde_json::json!([Machine::this(), seconds]).to_string()).map(|()| seconds)
    }
}

/// Changes when the program behind a variant does.
pub(crate) fn fingerprint(variant: &Variant, experiment: &Experiment, settings: &Settings) -> String {
    let checksum = |path: &PathBuf| cache::file_checksum(path).ok();
    match variant.algorithm {
        Algorithm::Parlayann => cache::key(&settings.parlayann.as_ref().map(checksum)),
        ref peer if peer.is_python_library() => {
            cache::key(&(external::ADAPTER, settings.python.as_deref().map(library_versions)))
        }
        _ => cache::key(
            &variant
                .command
                .iter()
                .map(|word| checksum(&experiment.directory().join(word)))
                .collect::<Vec<_>>(),
        ),
    }
}

/// The versions of the peers' libraries that a Python has. A run has one Python, so it is asked once.
fn library_versions(python: &Path) -> &'static [u8] {
    const SCRIPT: &str = "import importlib.metadata as m; print(sorted((d.name, d.version) for d in \
        m.distributions() if d.name.startswith(('faiss', 'rabitqlib', 'scann', 'ngt', 'semhash', 'usearch', 'vicinity', 'numpy'))))";
    static VERSIONS: OnceLock<Vec<u8>> = OnceLock::new();
    VERSIONS.get_or_init(|| {
        let output = Command::new(python).args(["-c", SCRIPT]).stdin(Stdio::null()).output();
        output.map(|output| output.stdout).unwrap_or_default()
    })
}

impl Task<'_> {
    pub(crate) fn threads(&self) -> usize {
        self.variant.threads.one().unwrap_or_else(rayon::current_num_threads)
    }

    /// The base and the queries as big-ann files that hold exactly their rows.
    fn files(&self) -> Result<[PathBuf; 2]> {
        let exact = |file: &VectorFile, checksum: &str| {
            let bytes = big_ann::HEADER + (file.count() * file.dim() * file.element().size()) as u64;
            let mut path = file.path.clone();
            if !big_ann::is_big_ann(&path)
                || file.files().ne([&path])
                || std::fs::metadata(&path).is_ok_and(|file| file.len() != bytes)
            {
                path = self
                    .workload
                    .cache
                    .path("peers", &format!("{checksum}.{}", big_ann::extension(file.element())));
                if !path.exists() {
                    big_ann::write(&path, file)?;
                }
            }
            std::path::absolute(&path).map_err(Error::io(&path))
        };
        Ok([
            exact(&self.workload.data.base, &self.workload.identity.base)?,
            exact(&self.workload.data.queries, &self.workload.identity.queries)?,
        ])
    }

    /// A directory in the cache for what a peer builds from this base and `recipe`.
    fn workspace(&self, recipe: &impl serde::Serialize) -> Result<PathBuf> {
        let program = fingerprint(self.variant, self.experiment, self.workload.settings);
        let path = self
            .workload
            .cache
            .path("peers", &(self.workload.identity.prefix() + &cache::key(&(program, recipe))));
        std::fs::create_dir_all(&path).and_then(|()| std::path::absolute(&path)).map_err(Error::io(&path))
    }
}

pub(crate) fn thread_pool(threads: usize) -> Result<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| Error::Invalid(error.to_string()))
}
