//! Whatever can be timed on a task. A new peer is a file here and a line in `enter`.

mod external;
mod ours;
mod parlayann;

use std::ops::ControlFlow;
use std::path::PathBuf;

use rangeann_core::{Error, RangeResults, Result, Rows, score};
use rangeann_datasets::cache;
use rangeann_datasets::catalog::{Dataset, RowCount};
use rangeann_datasets::vectors::{VectorFile, big_ann};

use self::external::External;
use self::parlayann::ParlayAnn;
use crate::site::Site;
use crate::variant::{Method, Setting, Variant};
use crate::{Experiment, Settings};

#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) site: &'a Site<'a>,
    pub(crate) experiment: &'a Experiment,
    pub(crate) variant: &'a Variant,
    pub(crate) radius: f64,
    pub(crate) truth: &'a RangeResults,
}

/// One run of all the queries. What a contestant does not tell is left out.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trial {
    pub(crate) seconds: f64,
    pub(crate) average_precision: Option<f64>,
    pub(crate) query_recall: Option<f64>,
    /// Results within the radius, and results that were filtered out for being outside it.
    pub(crate) results: Option<u64>,
    pub(crate) outside_radius: Option<u64>,
    pub(crate) distance_computations: Option<u64>,
    /// Seconds in the first and the second phase, added over all queries.
    pub(crate) phases: Option<[f64; 2]>,
    /// The median and the 99th percentile, in seconds.
    pub(crate) latency: Option<[f64; 2]>,
    pub(crate) calibration_seconds: Option<f64>,
}

pub(crate) trait Contestant {
    /// Runs each setting once.
    fn run(&mut self, settings: &[Setting]) -> Result<Vec<Trial>>;

    /// Comes right before a timed [`run`](Self::run). Other programs warm themselves up within it.
    fn warm_up(&mut self, _: &Setting) -> Result<()> {
        Ok(())
    }

    /// Runs a series from its start until `seen` has had enough.
    fn explore(
        &mut self,
        series: &[Setting],
        seen: &mut dyn FnMut(&Setting, Trial) -> ControlFlow<()>,
    ) -> Result<()> {
        for setting in series {
            if self
                .run(std::slice::from_ref(setting))?
                .into_iter()
                .try_for_each(|trial| seen(setting, trial))
                .is_break()
            {
                break;
            }
        }
        Ok(())
    }

    /// Whether `explore` gave `setting` for `series`.
    fn same_series(&self, series: &[Setting], setting: &Setting) -> bool {
        series.contains(setting)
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
        Method::Parlayann => entry(ParlayAnn::prepare(task, false)?.map(|(contestant, _)| contestant)),
        Method::Faiss | Method::Symphonyqg | Method::External => {
            entry(External::prepare(task, false)?.map(|(contestant, _)| contestant))
        }
        Method::Auto | Method::Beam | Method::Doubling | Method::Greedy => {
            entry(Ok(ours::Ours::prepare(task)?))
        }
    })
}

/// Builds a peer's index afresh. Gives the seconds that took, or why it cannot run here.
pub(crate) fn time_build(task: Task<'_>) -> Result<Result<f64, String>> {
    Ok(match task.variant.algorithm {
        Method::Parlayann => ParlayAnn::prepare(task, true)?.map(|(_, seconds)| seconds),
        _ if task.variant.is_ours() => Err("our own build is always timed".into()),
        _ => External::prepare(task, true)?.map(|(_, seconds)| seconds),
    })
}

/// Changes when the program behind a variant does.
pub(crate) fn fingerprint(variant: &Variant, experiment: &Experiment, settings: &Settings) -> String {
    let checksum = |path: &PathBuf| cache::file_checksum(path).ok();
    match variant.algorithm {
        Method::Parlayann => cache::key(&settings.parlayann.as_ref().map(checksum)),
        Method::Faiss | Method::Symphonyqg => cache::key(&(external::ADAPTER, settings.python.is_some())),
        _ => cache::key(
            &variant
                .command
                .iter()
                .map(|word| checksum(&experiment.directory().join(word)))
                .collect::<Vec<_>>(),
        ),
    }
}

/// The catalog's factory string or a flat IVF, with no more cells than `rows` rows can train.
pub(crate) fn faiss_factory(dataset: &Dataset, rows: usize, flat: bool) -> Option<String> {
    let power_below = |cells: usize| 1usize << cells.max(1).ilog2();
    if flat {
        return Some(format!("IVF{}_HNSW32,Flat", power_below((8 * rows.isqrt()).min(rows / 39))));
    }
    let factory = dataset.faiss_factory(rows)?;
    let Some((before, rest)) = factory.split_once("IVF") else { return Some(factory.to_owned()) };
    let after = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    let cells: usize = rest[..rest.len() - after.len()].parse().ok()?;
    let is_small = dataset.faiss.keys().next().is_some_and(|&RowCount(listed)| rows < listed) || rows < cells;
    Some(format!("{before}IVF{}{after}", if is_small { cells.min(power_below(rows / 39)) } else { cells }))
}

impl Task<'_> {
    fn threads(&self) -> usize {
        self.variant.threads.unwrap_or_else(rayon::current_num_threads)
    }

    /// Scores by id. The truth is exact, so a result that it lacks is outside the radius.
    fn trial(&self, results: &RangeResults, seconds: f64) -> Result<Trial> {
        let score = score(self.truth, results)?;
        let (average_precision, query_recall) = (score.average_precision, score.query_recall);
        Ok(Trial {
            seconds,
            average_precision,
            query_recall,
            results: Some(score.found),
            outside_radius: Some(score.wrong),
            ..Trial::default()
        })
    }

    /// The base and the queries as big-ann files that hold exactly their rows.
    fn files(&self) -> Result<[PathBuf; 2]> {
        let exact = |file: &VectorFile, checksum: &str| {
            let bytes = big_ann::HEADER + (file.count() * file.dim() * file.element().size()) as u64;
            let mut path = file.path.clone();
            if !big_ann::is_big_ann(&path) || std::fs::metadata(&path).is_ok_and(|file| file.len() != bytes) {
                path = self
                    .site
                    .cache
                    .path("peers", &format!("{checksum}.{}", big_ann::extension(file.element())));
                if !path.exists() {
                    big_ann::write(&path, file)?;
                }
            }
            std::path::absolute(&path).map_err(rangeann_core::Error::io(&path))
        };
        Ok([
            exact(&self.site.data.base, &self.site.identity.base)?,
            exact(&self.site.data.queries, &self.site.identity.queries)?,
        ])
    }

    /// A directory in the cache for what a peer builds from this base and `recipe`.
    fn workspace(&self, recipe: &impl serde::Serialize) -> Result<PathBuf> {
        let program = fingerprint(self.variant, self.experiment, self.site.settings);
        let path = self.site.cache.path(
            "peers",
            &cache::key(&(&self.site.identity.base, self.site.dataset.metric, program, recipe)),
        );
        std::fs::create_dir_all(&path)
            .and_then(|()| std::path::absolute(&path))
            .map_err(rangeann_core::Error::io(&path))
    }
}

pub(crate) fn thread_pool(threads: usize) -> Result<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| Error::Invalid(error.to_string()))
}

#[cfg(test)]
mod tests {
    use rangeann_datasets::catalog::Catalog;

    #[test]
    fn factories_follow_the_paper_and_shrink_for_small_data() {
        let catalog = Catalog::load(&[]).unwrap();
        let factory = |rows, flat| super::faiss_factory(catalog.get("bigann").unwrap(), rows, flat).unwrap();
        assert_eq!(factory(1_000_000, false), "OPQ32_64,IVF65536_HNSW32,PQ64x4fsr");
        assert_eq!(factory(100_000_000, false), "OPQ64_128,IVF1048576_HNSW32,PQ128x4fsr");
        assert_eq!(factory(10_000, false), "OPQ32_64,IVF256_HNSW32,PQ64x4fsr");
        assert_eq!(factory(1_000_000, true), "IVF4096_HNSW32,Flat");
    }
}
