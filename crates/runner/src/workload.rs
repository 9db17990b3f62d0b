//! One dataset at one size, with its ground truth and indexes from the cache.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use rangeann_core::{Error, Progress, RangeResults, Result, RowRange, Rows, Shard, Vectors, files};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::Dataset;
use rangeann_datasets::fetch::{Data, Fetcher};
use rangeann_datasets::truth::{self, Truths};
use rangeann_index::{Index, OpenOptions, Residence};

use crate::builds::Recipe;
use crate::settings::Settings;
use crate::trial::{Trial, round};
use crate::variant::Rule;

/// Early stops are chosen on the queries past the measured ones if there are this many.
const LEAST_SPARE_QUERIES: usize = 500;

/// A single early-stop radius is chosen from no more queries than this.
const MOST_SPARE_QUERIES: usize = 5000;

/// What identifies a workload's data in the keys of the cache.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Identity {
    pub(crate) base: String,
    pub(crate) queries: String,
    metric: rangeann_core::Metric,
}

impl Identity {
    pub(crate) fn of(data: &Data, dataset: &Dataset, cache: &Cache) -> Result<Self> {
        Ok(Self {
            base: cache.checksum(&data.base)?,
            queries: cache.checksum(&data.queries)?,
            metric: dataset.metric,
        })
    }

    pub(crate) fn truth_directory(&self, cache: &Cache) -> PathBuf {
        cache.path("truth", &cache::key(&(env!("RANGEANN_SOURCE_OF_TRUTH"), self)))
    }

    /// How the names of all that is built from this base start.
    pub(crate) fn prefix(&self) -> String {
        format!("{}-{}-", self.base, self.metric)
    }

    pub(crate) fn index_path(&self, cache: &Cache, recipe: &Recipe, shard: Shard) -> PathBuf {
        let key = cache::key(&(env!("RANGEANN_SOURCE_OF_INDEX"), recipe.key(), shard));
        cache.path("indexes", &format!("{}{key}.rangeann", self.prefix()))
    }
}

pub(crate) struct Workload<'a> {
    pub(crate) dataset: &'a Dataset,
    pub(crate) data: &'a Data,
    pub(crate) queries: Vectors<'a>,
    pub(crate) identity: Identity,
    pub(crate) cache: Cache,
    pub(crate) settings: &'a Settings,
    pub(crate) progress: &'a dyn Progress,
    /// The index that was used last, which the next experiment probably wants too.
    index: RefCell<Option<(PathBuf, Arc<Index>)>>,
    /// The untimed runs of our algorithms, which experiments share.
    pub(crate) trials: RefCell<HashMap<String, Trial>>,
    /// The early stops that have been tuned, which they share too.
    pub(crate) rules: RefCell<HashMap<String, Rule>>,
}

impl<'a> Workload<'a> {
    pub(crate) fn new(
        dataset: &'a Dataset,
        data: &'a Data,
        settings: &'a Settings,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let cache = Cache::new(&settings.fetch.data_dir);
        let (identity, queries) = (Identity::of(data, dataset, &cache)?, data.queries.load()?);
        queries.check_queries(data.base.dim())?;
        let (index, trials, rules) = Default::default();
        Ok(Self { dataset, data, queries, identity, cache, settings, progress, index, trials, rules })
    }

    pub(crate) fn rows(&self) -> usize {
        self.data.base.count()
    }

    /// Up to `most` of the queries past the measured ones, and what to call them. Without enough of those,
    /// rows of the base must stand in.
    pub(crate) fn unmeasured_queries(&self, most: usize) -> Result<(Option<Vectors<'_>>, String)> {
        let spare = self.data.queries.spare_rows(most)?;
        Ok(match spare.len() {
            ..LEAST_SPARE_QUERIES => (None, "rows of the base".into()),
            count => (Some(spare), format!("{count} further queries")),
        })
    }

    /// The catalog's early-stop radius, kept as far from `radius` as it is from the catalog's radius.
    /// Without one it is chosen from queries that are not measured, and comes with a line that says so.
    pub(crate) fn early_stop_radius(&self, radius: f64, recipe: &Recipe) -> Result<(f64, Option<String>)> {
        if let Some(cutoff) = self.dataset.early_stop_radius {
            return Ok((round(cutoff + (radius - self.dataset.radius)), None));
        }
        let (sample, source) = self.unmeasured_queries(MOST_SPARE_QUERIES)?;
        let index = self.index(recipe, Shard::new(0, recipe.shards)?)?;
        let cutoff = round(index.choose_early_stop(sample.as_ref(), radius)?.cutoff);
        Ok((cutoff, Some(format!("{cutoff} at radius {radius}, chosen from {source}"))))
    }

    pub(crate) fn shard(&self, shard: Shard) -> RowRange<'_> {
        RowRange { whole: &self.data.base, rows: shard.rows(self.rows()) }
    }

    pub(crate) fn truths(&self) -> Truths<'_> {
        Truths {
            base: &self.data.base,
            queries: &self.queries,
            metric: self.dataset.metric,
            directory: self.identity.truth_directory(&self.cache),
        }
    }

    /// The exact answers, checked against a published truth where one is on disk.
    pub(crate) fn truth(&self, radius: f64) -> Result<RangeResults> {
        self.dataset.metric.check_radius(radius)?;
        let truth = self.truths().within(radius, self.progress)?;
        let fetcher = Fetcher::new(self.dataset, None, &self.settings.fetch)?;
        if let Some((_, path)) = fetcher
            .published_truth(self.rows())
            .filter(|(_, path)| radius == self.dataset.radius && path.exists())
        {
            let boundary = truth::compare_with_strict(&truth, &path, radius)?;
            self.progress.note(&format!(
                "our truth agrees with {}, which leaves out {boundary} points at exactly the radius",
                path.display()
            ));
        }
        Ok(truth)
    }

    pub(crate) fn index(&self, recipe: &Recipe, shard: Shard) -> Result<Arc<Index>> {
        let path = self.identity.index_path(&self.cache, recipe, shard);
        if let Some((_, index)) = self.index.take().filter(|(held, _)| *held == path) {
            return Ok(self.hold(path, index));
        }
        match Index::load(&path) {
            Ok(index) => Ok(self.hold(path, index.into())),
            Err(error) => {
                if path.exists() {
                    self.progress.note(&format!("building the index again: {error}"));
                }
                Ok(self.build(recipe, shard)?.0)
            }
        }
    }

    /// All the shards of `recipe` as one index. Unless they are `held_together`, a search loads them in turn.
    pub(crate) fn all_shards(&self, recipe: &Recipe, held_together: bool) -> Result<Arc<Index>> {
        if recipe.shards == 1 {
            return self.index(recipe, Shard::WHOLE);
        }
        let ready = |shard| {
            let path = self.identity.index_path(&self.cache, recipe, shard);
            Index::open(&path)
                .and_then(|index| index.verify())
                .or_else(|_| self.index(recipe, shard).map(drop))?;
            Ok(path)
        };
        let paths: Vec<_> = Shard::all(recipe.shards).map(ready).collect::<Result<_>>()?;
        self.release_index();
        let mut options = OpenOptions::default();
        (options.residence, options.one_at_a_time) = (Residence::Loaded, !held_together);
        Index::open_with(&paths, &options).map(Arc::new)
    }

    /// Builds an index even if it is cached, and returns it with the seconds that took.
    pub(crate) fn build(&self, recipe: &Recipe, shard: Shard) -> Result<(Arc<Index>, f64)> {
        self.release_index();
        let (path, mut options) =
            (self.identity.index_path(&self.cache, recipe, shard), recipe.options.clone());
        let checkpoint = files::with_suffix(&path, ".checkpoint");
        options.checkpoint = options.with_graph.then(|| checkpoint.clone());
        let started = Instant::now();
        let (rows, metric) = (self.shard(shard), self.dataset.metric);
        let mut index = match &recipe.graph {
            Some(graph) => Index::import_graph(&rows, metric, &graph.path, self.progress)?,
            None => rangeann_index::with_progress(self.progress, || Index::build(&rows, metric, &options))?,
        };
        let seconds = started.elapsed().as_secs_f64();
        if shard != Shard::WHOLE {
            index.set_shard(shard, self.identity.base.clone());
        }
        index.overwrite(&path)?;
        let _ = fs::remove_file(checkpoint);
        Ok((self.hold(path, index.into()), seconds))
    }

    /// Removes this workload's truth, indexes and peers' indexes from the cache.
    pub(crate) fn forget(&self) -> Result<()> {
        let prefix = self.identity.prefix();
        let built = ["indexes", "peers"].map(|kind| cache::children(&self.cache.path(kind, ""))).concat();
        let is_own =
            |path: &PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(&prefix));
        for path in built.into_iter().filter(is_own).chain([self.identity.truth_directory(&self.cache)]) {
            if path.exists() {
                let removed = if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
                removed.map_err(Error::io(&path))?;
            }
        }
        Ok(())
    }

    pub(crate) fn release_index(&self) {
        self.index.take();
    }

    fn hold(&self, path: PathBuf, index: Arc<Index>) -> Arc<Index> {
        self.index.replace(Some((path, Arc::clone(&index))));
        index
    }
}
