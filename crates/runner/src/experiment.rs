//! An experiment's TOML file: parsed into private types, then checked before any work starts.

use std::path::{Path, PathBuf};

use rangeann_core::{Error, Result, Shard, ensure, files};
use rangeann_datasets::catalog::{Catalog, RowCount};
use rangeann_datasets::text_file::{TomlFile, suggest};
use rangeann_index::BuildOptions;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::kinds::{KINDS, Kind};
use crate::variant::Variant;

/// The most entries in any list of an experiment.
const MAX_LIST: usize = 100;

macro_rules! embedded {
    ($($name:literal),*) => {
        [$((concat!($name, ".toml"), include_str!(concat!("../experiments/", $name, ".toml")))),*]
    };
}

/// The experiments that reproduce the paper, as the program carries them.
pub fn paper_experiments(catalog: &Catalog, suite: &str) -> Result<Vec<Experiment>> {
    let files = embedded!(
        "datasets",
        "radius-sweep",
        "result-counts",
        "early-stop-metrics",
        "qps-precision",
        "size-scaling",
        "phase-times",
        "radius-effect",
        "early-stop-effect",
        "top-k",
        "lambda"
    );
    files
        .into_iter()
        .map(|(name, text)| {
            Experiment::parse(TomlFile { path: name.into(), text: text.into() }, catalog, suite)
        })
        .collect()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Raw {
    kind: Spanned<String>,
    title: Option<String>,
    caption: Option<String>,
    datasets: Option<Spanned<toml::Value>>,
    sizes: Option<Spanned<Vec<RowCount>>>,
    size_shares: Option<Spanned<Vec<f64>>>,
    radius: Option<Spanned<f64>>,
    mean_matches: Option<Spanned<Vec<f64>>>,
    time_budget: Option<Spanned<toml::Value>>,
    repetitions: Option<Spanned<usize>>,
    stop_at: Option<Spanned<f64>>,
    targets: Option<Spanned<Vec<Target>>>,
    beam: Option<Spanned<usize>>,
    step: Option<Spanned<usize>>,
    min_precision: Option<Spanned<f64>>,
    build: Option<Spanned<Build>>,
    #[serde(default)]
    variants: Vec<Spanned<Variant>>,
}

/// An accuracy at which variants are compared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Target {
    pub(crate) average_precision: Option<f64>,
    pub(crate) query_recall: Option<f64>,
}

/// Overrides of a dataset's build parameters.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Build {
    degree: Option<usize>,
    build_beam: Option<usize>,
    alpha: Option<f64>,
    seed: Option<u64>,
    shards: Option<usize>,
}

impl Build {
    pub(crate) fn shard_count(&self) -> usize {
        self.shards.unwrap_or(1)
    }

    fn check(&self, kind: &Kind) -> Result<()> {
        Shard::new(0, self.shard_count())?;
        ensure!(
            self.shards.is_none() || kind.takes.contains(&"time_budget"),
            "the kind {:?} needs one whole index; remove `shards`",
            kind.name
        );
        self.options(None).check()
    }

    pub(crate) fn options(&self, dataset: Option<&rangeann_datasets::catalog::Dataset>) -> BuildOptions {
        let mut options = BuildOptions::default();
        options.degree = self.degree.or(dataset.and_then(|d| d.degree)).unwrap_or(options.degree);
        options.build_beam =
            self.build_beam.or(dataset.and_then(|d| d.build_beam)).unwrap_or(options.build_beam);
        options.alpha = self.alpha.or(dataset.and_then(|d| d.alpha)).unwrap_or(options.alpha);
        options.seed = self.seed.unwrap_or(options.seed);
        options
    }
}

/// What decides an experiment's measurements, apart from its data and its variants.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Method {
    pub(crate) radius: Option<f64>,
    pub(crate) mean_matches: Vec<f64>,
    /// Seconds for all the runs of one variant on one dataset.
    pub(crate) time_budget: f64,
    pub(crate) repetitions: usize,
    pub(crate) stop_at: f64,
    pub(crate) targets: Vec<Target>,
    pub(crate) beam: usize,
    pub(crate) step: usize,
    pub(crate) min_precision: Option<f64>,
    pub(crate) build: Build,
}

pub struct Experiment {
    /// The stem of its file, and of its CSV.
    pub name: String,
    pub(crate) source: TomlFile,
    pub(crate) kind: &'static Kind,
    pub(crate) title: String,
    pub(crate) caption: String,
    /// Nothing means the whole suite.
    pub(crate) datasets: Option<Vec<String>>,
    pub(crate) sizes: Vec<usize>,
    pub(crate) size_shares: Vec<f64>,
    pub(crate) method: Method,
    pub(crate) variants: Vec<Variant>,
}

/// A value, or a table with a value for each suite.
fn for_suite<T: DeserializeOwned>(
    toml: &TomlFile,
    value: Option<Spanned<toml::Value>>,
    catalog: &Catalog,
    suite: &str,
    check: impl Fn(&T) -> Result<()>,
) -> Result<Option<T>> {
    let Some(value) = value else { return Ok(None) };
    let read = |item: &toml::Value| {
        let item: T = item
            .clone()
            .try_into()
            .map_err(|error: toml::de::Error| toml.explain(value.span(), error.message()))?;
        check(&item).map(|()| item).map_err(|error| toml.error(value.span(), error))
    };
    let Some(table) = value.get_ref().as_table() else { return read(value.get_ref()).map(Some) };
    for (name, item) in table {
        catalog.suite(name).map_err(|error| toml.error(value.span(), error))?;
        read(item)?;
    }
    table.get(suite).map(read).transpose()
}

fn checked<T>(
    toml: &TomlFile,
    value: Option<Spanned<T>>,
    rule: &str,
    holds: impl Fn(&T) -> bool,
) -> Result<Option<T>> {
    value
        .map(|value| {
            if holds(value.get_ref()) { Ok(value.into_inner()) } else { Err(toml.error(value.span(), rule)) }
        })
        .transpose()
}

fn list<T>(
    toml: &TomlFile,
    values: Option<Spanned<Vec<T>>>,
    rule: &str,
    holds: impl Fn(&T) -> bool,
) -> Result<Vec<T>> {
    let rule = format!("the list must have 1 to {MAX_LIST} entries, {rule}");
    Ok(checked(toml, values, &rule, |values| {
        (1..=MAX_LIST).contains(&values.len()) && values.iter().all(&holds)
    })?
    .unwrap_or_default())
}

impl Experiment {
    pub fn load(path: &Path, catalog: &Catalog, suite: &str) -> Result<Self> {
        Self::parse(TomlFile::read(path)?, catalog, suite)
    }

    /// Where the relative paths in its commands start.
    pub(crate) fn directory(&self) -> PathBuf {
        files::parent(&self.source.path).to_owned()
    }

    fn parse(toml: TomlFile, catalog: &Catalog, suite: &str) -> Result<Self> {
        let raw: Raw = toml.parse()?;
        let kind = KINDS.iter().find(|kind| kind.name == raw.kind.get_ref()).ok_or_else(|| {
            let name = raw.kind.get_ref();
            toml.error(
                raw.kind.span(),
                format!("unknown kind {name:?}{}", suggest(name, KINDS.iter().map(|kind| kind.name))),
            )
        })?;
        check_keys(&toml, &raw, kind)?;
        let mut variants: Vec<Variant> = Vec::new();
        for variant in raw.variants {
            let check = |variant: &Variant| {
                ensure!(variants.len() < MAX_LIST, "an experiment has at most {MAX_LIST} variants");
                ensure!(
                    variants.iter().all(|other| other.name != variant.name),
                    "two variants have this name"
                );
                variant.check()
            };
            check(variant.get_ref()).map_err(|error| {
                toml.error(variant.span(), format!("in the variant {:?}: {error}", variant.get_ref().name))
            })?;
            variants.push(variant.into_inner());
        }
        if let Some(build) = &raw.build {
            build.get_ref().check(kind).map_err(|error| toml.error(build.span(), error))?;
        }
        let is_share = |share: &f64| *share > 0.0 && *share <= 1.0;
        let is_target = |target: &Target| {
            let shares = [target.average_precision, target.query_recall];
            shares.iter().any(Option::is_some) && shares.iter().flatten().all(is_share)
        };
        let positive = |budget: &f64| {
            if *budget > 0.0 && budget.is_finite() {
                Ok(())
            } else {
                Err(Error::Invalid("the time budget must be a positive number of seconds".into()))
            }
        };
        let method = Method {
            radius: checked(&toml, raw.radius, "the radius must be a finite number", |radius| {
                radius.is_finite()
            })?,
            mean_matches: list(&toml, raw.mean_matches, "each above 0 and at most 100000", |&mean| {
                mean > 0.0 && mean <= 1e5
            })?,
            time_budget: for_suite(&toml, raw.time_budget, catalog, suite, positive)?.unwrap_or(60.0),
            repetitions: checked(&toml, raw.repetitions, "repetitions must be 1 to 100", |count| {
                (1..=100).contains(count)
            })?
            .unwrap_or(5),
            stop_at: checked(&toml, raw.stop_at, "stop_at must be above 0 and at most 1", is_share)?
                .unwrap_or(0.999),
            targets: list(
                &toml,
                raw.targets,
                "each with an average_precision or a query_recall above 0 and at most 1",
                is_target,
            )?,
            beam: checked(&toml, raw.beam, "the beam must be 1 to 100000", |beam| {
                (1..=100_000).contains(beam)
            })?
            .unwrap_or(100),
            step: checked(&toml, raw.step, "the step must be at most 100000", |&step| step <= 100_000)?
                .unwrap_or(20),
            min_precision: checked(
                &toml,
                raw.min_precision,
                "min_precision must be above 0 and at most 1",
                is_share,
            )?,
            build: raw.build.map(Spanned::into_inner).unwrap_or_default(),
        };
        let known = |names: &Vec<String>| {
            ensure!(!names.is_empty(), "the list of datasets is empty");
            names.iter().try_for_each(|name| catalog.get(name).map(drop))
        };
        let name = toml.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self {
            title: raw.title.unwrap_or_else(|| name.clone()),
            caption: raw.caption.unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" "),
            datasets: for_suite(&toml, raw.datasets, catalog, suite, known)?,
            sizes: list(&toml, raw.sizes, "each a number of rows", |_| true)?
                .into_iter()
                .map(|rows| rows.0)
                .collect(),
            size_shares: list(&toml, raw.size_shares, "each above 0 and at most 1", is_share)?,
            source: toml,
            name,
            kind,
            method,
            variants,
        })
    }
}

/// Refuses a key that this kind would ignore, and the lack of one that it needs.
fn check_keys(toml: &TomlFile, raw: &Raw, kind: &Kind) -> Result<()> {
    let spans = [
        ("variants", raw.variants.first().map(Spanned::span)),
        ("radius", raw.radius.as_ref().map(Spanned::span)),
        ("mean_matches", raw.mean_matches.as_ref().map(Spanned::span)),
        ("time_budget", raw.time_budget.as_ref().map(Spanned::span)),
        ("repetitions", raw.repetitions.as_ref().map(Spanned::span)),
        ("stop_at", raw.stop_at.as_ref().map(Spanned::span)),
        ("targets", raw.targets.as_ref().map(Spanned::span)),
        ("beam", raw.beam.as_ref().map(Spanned::span)),
        ("step", raw.step.as_ref().map(Spanned::span)),
        ("min_precision", raw.min_precision.as_ref().map(Spanned::span)),
        ("build", raw.build.as_ref().map(Spanned::span)),
    ];
    for (key, span) in spans {
        match span {
            Some(span) if !kind.takes.contains(&key) && !kind.needs.contains(&key) => {
                return Err(toml
                    .error(span, format!("`{key}` has no meaning for the kind {:?}; remove it", kind.name)));
            }
            None if kind.needs.contains(&key) => {
                return Err(toml.error(raw.kind.span(), format!("the kind {:?} needs `{key}`", kind.name)));
            }
            _ => {}
        }
    }
    match raw.sizes.as_ref().and(raw.size_shares.as_ref()) {
        Some(shares) => Err(toml.error(shares.span(), "give `sizes` or `size_shares`, not both")),
        None => Ok(()),
    }
}
