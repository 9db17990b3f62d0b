//! One dataset at one size, with its ground truth and indexes from the cache.

use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use rangeann_core::{Progress, RangeResults, Result, RowRange, Rows, Shard, Vectors, files};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::Dataset;
use rangeann_datasets::fetch::{Data, Fetcher};
use rangeann_datasets::truth::{self, Truths};
use rangeann_index::{BuildOptions, Index};

use crate::Settings;
use crate::variant::round;

/// What identifies a site's data in the keys of the cache.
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
        cache.path("truth", &cache::key(self))
    }

    pub(crate) fn index_path(&self, cache: &Cache, options: &BuildOptions, shard: Shard) -> PathBuf {
        let BuildOptions { degree, build_beam, alpha, seed, .. } = options;
        let key = cache::key(&(
            env!("CARGO_PKG_VERSION"),
            &self.base,
            self.metric,
            degree,
            build_beam,
            alpha,
            seed,
            shard,
        ));
        cache.path("indexes", &format!("{key}.rangeann"))
    }
}

pub(crate) struct Site<'a> {
    pub(crate) dataset: &'a Dataset,
    pub(crate) data: &'a Data,
    pub(crate) queries: Vectors<'a>,
    pub(crate) identity: Identity,
    pub(crate) cache: Cache,
    pub(crate) settings: &'a Settings,
    pub(crate) progress: &'a dyn Progress,
    /// The index that was used last, which the next experiment probably wants too.
    index: RefCell<Option<(PathBuf, Arc<Index>)>>,
}

impl<'a> Site<'a> {
    pub(crate) fn new(
        dataset: &'a Dataset,
        data: &'a Data,
        settings: &'a Settings,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let cache = Cache::new(&settings.fetch.data_dir);
        let (identity, queries) = (Identity::of(data, dataset, &cache)?, data.queries.load(dataset.metric)?);
        queries.check_queries(dataset.metric, data.base.dim())?;
        Ok(Self { dataset, data, queries, identity, cache, settings, progress, index: RefCell::default() })
    }

    pub(crate) fn rows(&self) -> usize {
        self.data.base.count()
    }

    /// The catalog's early-stop radius, kept as far from `radius` as it is from the catalog's radius.
    pub(crate) fn early_stop_radius(&self, radius: f64) -> Option<f64> {
        self.dataset.early_stop_radius.map(|cutoff| round(cutoff + (radius - self.dataset.radius)))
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

    pub(crate) fn index(&self, options: &BuildOptions, shard: Shard) -> Result<Arc<Index>> {
        let path = self.identity.index_path(&self.cache, options, shard);
        if let Some((_, index)) = self.index.take().filter(|(held, _)| *held == path) {
            return Ok(self.hold(path, index));
        }
        match Index::load(&path) {
            Ok(index) => Ok(self.hold(path, index.into())),
            Err(error) => {
                if path.exists() {
                    self.progress.note(&format!("building the index again: {error}"));
                }
                Ok(self.build(options, shard)?.0)
            }
        }
    }

    /// Builds an index even if it is cached, and returns it with the seconds that took.
    pub(crate) fn build(&self, options: &BuildOptions, shard: Shard) -> Result<(Arc<Index>, f64)> {
        self.release_index();
        let (path, mut options) = (self.identity.index_path(&self.cache, options, shard), options.clone());
        let checkpoint = options.checkpoint.insert(files::with_suffix(&path, ".checkpoint")).clone();
        let started = Instant::now();
        let index =
            Index::build_with_progress(&self.shard(shard), self.dataset.metric, &options, self.progress)?;
        let seconds = started.elapsed().as_secs_f64();
        index.save(&path)?;
        let _ = std::fs::remove_file(checkpoint);
        Ok((self.hold(path, index.into()), seconds))
    }

    pub(crate) fn release_index(&self) {
        self.index.take();
    }

    fn hold(&self, path: PathBuf, index: Arc<Index>) -> Arc<Index> {
        self.index.replace(Some((path, Arc::clone(&index))));
        index
    }
}
