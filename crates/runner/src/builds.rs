//! The `build` table of an experiment, and the indexes that it stands for.

use std::path::{Path, PathBuf};

use rangeann_core::{Result, Shard, ensure};
use rangeann_datasets::cache::file_checksum;
use rangeann_datasets::catalog::Dataset;
use rangeann_index::BuildOptions;
use rangeann_measurements as columns;
use serde::{Deserialize, Serialize};

use crate::keys::{MAX_LIST, Swept};

/// Each key has a value, or a list of values to sweep.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct BuildTable {
    degree: Swept<usize>,
    build_beam: Swept<usize>,
    alpha: Swept<f64>,
    seed: Swept<u64>,
    shards: Swept<usize>,
    plain: Swept<bool>,
    graph: Swept<String>,
}

/// Another program's graph.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct GraphFile {
    #[serde(skip)]
    pub(crate) path: PathBuf,
    /// As the experiment spells it.
    name: String,
    pub(crate) checksum: String,
}

/// Overrides of a dataset's build parameters.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Build {
    degree: Option<usize>,
    build_beam: Option<usize>,
    alpha: Option<f64>,
    seed: Option<u64>,
    shards: Option<usize>,
    plain: bool,
    pub(crate) graph: Option<GraphFile>,
    /// The swept keys with their values.
    labels: Vec<String>,
}

/// One index of one dataset.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Recipe {
    pub(crate) options: BuildOptions,
    pub(crate) shards: usize,
    pub(crate) graph: Option<GraphFile>,
}

impl BuildTable {
    pub(crate) fn has_shards(&self) -> bool {
        !self.shards.0.is_empty()
    }

    /// Every combination of the values. A graph's path starts at `directory`, and an empty one stands for
    /// the builds that the other keys describe.
    pub(crate) fn builds(&self, directory: &Path) -> Result<Vec<Build>> {
        let mut own = vec![(Build::default(), Vec::new())];
        self.degree.cross(&mut own, "degree", |build, value| build.degree = Some(value))?;
        self.build_beam.cross(&mut own, "build_beam", |build, value| build.build_beam = Some(value))?;
        self.alpha.cross(&mut own, "alpha", |build, value| build.alpha = Some(value))?;
        self.seed.cross(&mut own, "seed", |build, value| build.seed = Some(value))?;
        self.shards.cross(&mut own, "shards", |build, value| build.shards = Some(value))?;
        self.plain.cross(&mut own, "plain", |build, value| build.plain = value)?;
        let own = Vec::from_iter(own.into_iter().map(|(build, labels)| Build { labels, ..build }));
        for recipe in own.iter().map(|build| build.recipe(None)) {
            Shard::new(0, recipe.shards).and(recipe.options.check())?;
        }
        let graphs = &self.graph.0;
        let builds_own = graphs.is_empty() || graphs.iter().any(String::is_empty);
        ensure!(
            builds_own || own == [Build::default()],
            "a `graph` is built already, so the other keys of `build` have no meaning; to have both, add \"\" to its list"
        );
        let mut builds = if builds_own { own } else { Vec::new() };
        for name in graphs.iter().filter(|name| !name.is_empty()).take(MAX_LIST) {
            let path = directory.join(name);
            let graph = Some(GraphFile { checksum: file_checksum(&path)?, name: name.clone(), path });
            let labels = Vec::from_iter((graphs.len() > 1).then(|| format!("graph={name}")));
            builds.push(Build { graph, labels, ..Build::default() });
        }
        Ok(builds)
    }
}

impl Build {
    pub(crate) fn recipe(&self, dataset: Option<&Dataset>) -> Recipe {
        let mut options = BuildOptions::default();
        options.degree = self.degree.or(dataset.and_then(|d| d.degree)).unwrap_or(options.degree);
        options.build_beam =
            self.build_beam.or(dataset.and_then(|d| d.build_beam)).unwrap_or(options.build_beam);
        options.alpha = self.alpha.or(dataset.and_then(|d| d.alpha)).unwrap_or(options.alpha);
        (options.seed, options.plain) = (self.seed.unwrap_or(options.seed), self.plain);
        // One index serves every variant, and no search is to be timed while it builds a graph.
        options.with_graph = true;
        Recipe { options, shards: self.shards.unwrap_or(1), graph: self.graph.clone() }
    }

    pub(crate) fn columns(&self, dataset: &Dataset) -> columns::Build {
        let Recipe { options, shards, graph } = self.recipe(Some(dataset));
        let common =
            columns::Build { shards: Some(shards), build: self.labels.join(" "), ..Default::default() };
        match graph {
            Some(graph) => columns::Build { graph: graph.name, ..common },
            None => columns::Build {
                degree: Some(options.degree),
                build_beam: Some(options.build_beam),
                alpha: Some(options.alpha),
                seed: Some(options.seed),
                plain: Some(options.plain),
                ..common
            },
        }
    }
}

/// The columns of a row that no index of ours decides.
pub(crate) fn no_index() -> columns::Build {
    columns::Build { shards: Some(1), ..Default::default() }
}

impl Recipe {
    /// Its options for an index that only `auto` searches.
    pub(crate) fn without_graph(&self) -> BuildOptions {
        let mut options = BuildOptions::default();
        (options.seed, options.plain, options.with_graph) =
            (self.options.seed, self.options.plain, self.options.plain);
        options
    }

    pub(crate) fn name(&self) -> String {
        let BuildOptions { degree, build_beam, alpha, seed, plain, .. } = self.options;
        let sharded = if self.shards > 1 { format!(", {} shards", self.shards) } else { String::new() };
        let plain = if plain { ", plain" } else { "" };
        match &self.graph {
            Some(graph) => format!("index (graph {})", graph.name),
            None if !self.options.with_graph => format!("index (no graph, seed {seed}{sharded})"),
            None => format!("index (R={degree}, L={build_beam}, alpha={alpha}, seed {seed}{plain}{sharded})"),
        }
    }

    /// Everything that decides the index besides its data.
    pub(crate) fn key(&self) -> impl Serialize {
        (self.name(), self.graph.as_ref().map(|graph| graph.checksum.clone()))
    }
}
