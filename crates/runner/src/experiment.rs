//! An experiment's TOML file: parsed into private types, then checked before any work starts.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rangeann_core::{Result, ensure, files};
use rangeann_datasets::catalog::{Catalog, Dataset, RowCount};
use rangeann_formats::toml_file::{TomlFile, has_key};
use rangeann_measurements::Kind;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::builds::{Build, BuildTable, Recipe};
use crate::needs::Needs;
use crate::trial::Trial;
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
        "lambda",
        "doubling-forms",
        "build-effect",
        "auto"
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
    paper_sizes: Option<Spanned<BTreeMap<String, Vec<RowCount>>>>,
    radius: Option<Spanned<f64>>,
    mean_matches: Option<Spanned<Vec<f64>>>,
    time_budget: Option<Spanned<toml::Value>>,
    repetitions: Option<Spanned<toml::Value>>,
    stop_at: Option<Spanned<f64>>,
    targets: Option<Spanned<Vec<Target>>>,
    compare_at: Option<Spanned<Vec<f64>>>,
    beam: Option<Spanned<usize>>,
    step: Option<Spanned<usize>>,
    min_precision: Option<Spanned<f64>>,
    build: Option<Spanned<BuildTable>>,
    #[serde(default)]
    variants: Vec<Spanned<Variant>>,
}

/// An accuracy at which variants are compared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { average_precision = 0.99 }")]
pub(crate) struct Target {
    pub(crate) average_precision: Option<f64>,
    pub(crate) query_recall: Option<f64>,
}

impl Target {
    pub(crate) fn is_reached_by(&self, trial: &Trial) -> bool {
        // With no true match a measure is undefined, and so reaches nothing.
        let meets = |measured: Option<f64>, wanted: Option<f64>| wanted.is_none() || measured >= wanted;
        meets(trial.average_precision, self.average_precision) && meets(trial.query_recall, self.query_recall)
    }
}

/// What decides an experiment's measurements, apart from its data and its variants.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Method {
    pub(crate) radius: Option<f64>,
    pub(crate) mean_matches: Vec<f64>,
    /// Seconds for the timed runs of one variant on one dataset.
    pub(crate) time_budget: f64,
    pub(crate) repetitions: usize,
    pub(crate) stop_at: f64,
    /// Those of `targets`, or of `compare_at`.
    pub(crate) targets: Vec<Target>,
    /// Whether every setting is timed, and not only those that reach a target.
    pub(crate) has_curves: bool,
    pub(crate) beam: usize,
    pub(crate) step: usize,
    pub(crate) min_precision: Option<f64>,
    pub(crate) builds: Vec<Build>,
}

pub struct Experiment {
    /// The stem of its file, and of its CSV.
    pub name: String,
    pub(crate) source: TomlFile,
    pub(crate) kind: Kind,
    pub(crate) title: String,
    pub(crate) caption: String,
    /// A suite without a list runs whole.
    pub(crate) datasets: BySuite<Vec<String>>,
    pub(crate) sizes: Vec<usize>,
    pub(crate) size_shares: Vec<f64>,
    pub(crate) paper_sizes: BTreeMap<String, Vec<RowCount>>,
    pub(crate) method: Method,
    pub(crate) variants: Vec<Variant>,
}

/// A value, or a table with a value for each suite.
pub(crate) enum BySuite<T> {
    Same(T),
    Each(BTreeMap<String, T>),
}

impl<T: DeserializeOwned> BySuite<T> {
    fn read(
        toml: &TomlFile,
        value: Option<Spanned<toml::Value>>,
        catalog: &Catalog,
        check: impl Fn(&T) -> Result<()>,
    ) -> Result<Self> {
        let Some(value) = value else { return Ok(Self::Each(BTreeMap::new())) };
        let read = |item: &toml::Value| {
            let item: T = item
                .clone()
                .try_into()
                .map_err(|error: toml::de::Error| toml.explain(value.span(), error.message()))?;
            check(&item).map(|()| item).map_err(|error| toml.error(value.span(), error))
        };
        let Some(table) = value.get_ref().as_table() else { return read(value.get_ref()).map(Self::Same) };
        let entry = |(name, item): (&String, _)| {
            catalog.suite(name).map_err(|error| toml.error(value.span(), error))?;
            Ok((name.clone(), read(item)?))
        };
        table.iter().map(entry).collect::<Result<_>>().map(Self::Each)
    }

    pub(crate) fn get(&self, suite: Option<&str>) -> Option<&T> {
        match self {
            Self::Same(value) => Some(value),
            Self::Each(values) => values.get(suite?),
        }
    }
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

fn check_budget(seconds: &f64) -> Result<()> {
    ensure!(*seconds > 0.0 && seconds.is_finite(), "the time budget must be a positive number of seconds");
    Ok(())
}

impl Experiment {
    pub fn load(path: &Path, catalog: &Catalog, suite: &str) -> Result<Self> {
        Self::parse(TomlFile::read(path)?, catalog, suite)
    }

    /// Where the relative paths in its commands start.
    pub(crate) fn directory(&self) -> PathBuf {
        files::parent(&self.source.path).to_owned()
    }

    /// Replaces the file's own.
    pub fn set_time_budget(&mut self, seconds: f64) -> Result<()> {
        self.method.time_budget = seconds;
        check_budget(&seconds)
    }

    pub(crate) fn needs(&self) -> Needs {
        Needs::of(self.kind)
    }

    pub(crate) fn radius(&self, dataset: &Dataset) -> f64 {
        self.method.radius.unwrap_or(dataset.radius)
    }

    /// The indexes that it searches, if any.
    pub(crate) fn recipes(&self, dataset: &Dataset) -> Vec<Recipe> {
        let builds = self.method.builds.iter().filter(|_| self.needs().takes("build"));
        builds.map(|build| build.recipe(Some(dataset))).collect()
    }

    /// The indexes that it takes from the cache.
    pub(crate) fn shared_recipes(&self, dataset: &Dataset) -> Vec<Recipe> {
        if self.needs().fresh_index { Vec::new() } else { self.recipes(dataset) }
    }

    fn parse(toml: TomlFile, catalog: &Catalog, suite: &str) -> Result<Self> {
        let raw: Raw = toml.parse_with(place_of)?;
        let kind: Kind = raw.kind.get_ref().parse().map_err(|error| toml.error(raw.kind.span(), error))?;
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
        let builds = |table: &BuildTable| {
            ensure!(
                !table.has_shards() || Needs::of(kind).sweeps(),
                "the kind \"{kind}\" needs one whole index; remove `shards`"
            );
            table.builds(files::parent(&toml.path))
        };
        let builds = match &raw.build {
            Some(table) => builds(table.get_ref()).map_err(|error| toml.error(table.span(), error))?,
            None => vec![Build::default()],
        };
        let is_share = |share: &f64| *share > 0.0 && *share <= 1.0;
        let is_target = |target: &Target| {
            let shares = [target.average_precision, target.query_recall];
            shares.iter().any(Option::is_some) && shares.iter().flatten().all(is_share)
        };
        let repeats = |count: &usize| {
            ensure!((1..=100).contains(count), "repetitions must be 1 to 100");
            Ok(())
        };
        let has_curves = raw.targets.is_none();
        let compared =
            list(&toml, raw.compare_at, "each an average precision above 0 and at most 1", is_share)?;
        let mut method = Method {
            has_curves,
            radius: checked(&toml, raw.radius, "the radius must be a finite number", |radius| {
                radius.is_finite()
            })?,
            mean_matches: list(&toml, raw.mean_matches, "each above 0 and at most 100000", |&mean| {
                mean > 0.0 && mean <= 1e5
            })?,
            time_budget: *BySuite::read(&toml, raw.time_budget, catalog, check_budget)?
                .get(Some(suite))
                .unwrap_or(&60.0),
            repetitions: *BySuite::read(&toml, raw.repetitions, catalog, repeats)?
                .get(Some(suite))
                .unwrap_or(&5),
            stop_at: checked(&toml, raw.stop_at, "stop_at must be above 0 and at most 1, or inf", |stop| {
                is_share(stop) || *stop == f64::INFINITY
            })?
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
            builds,
        };
        let at_precision = |precision| Target { average_precision: Some(precision), query_recall: None };
        method.targets.extend(compared.into_iter().map(at_precision));
        let paper_sizes = checked(
            &toml,
            raw.paper_sizes,
            "`paper_sizes` must give a list of sizes to datasets of the catalog",
            |sizes| {
                let is_known = |name: &String| catalog.datasets.iter().any(|dataset| dataset.name == *name);
                sizes.iter().all(|(name, sizes)| is_known(name) && (1..=MAX_LIST).contains(&sizes.len()))
            },
        )?;
        let known = |names: &Vec<String>| {
            ensure!(!names.is_empty(), "the list of datasets is empty");
            names.iter().try_for_each(|name| catalog.get(name).map(drop))
        };
        let name = toml.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self {
            title: raw.title.unwrap_or_else(|| name.clone()),
            caption: raw.caption.unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" "),
            datasets: BySuite::read(&toml, raw.datasets, catalog, known)?,
            paper_sizes: paper_sizes.unwrap_or_default(),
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

/// Where a key belongs that was written in another table.
fn place_of(key: &str) -> Option<&'static str> {
    let places = [
        (has_key::<Raw>(key), "at the top, above the first [table]"),
        (has_key::<BuildTable>(key), "in the table `build`"),
        (has_key::<Variant>(key), "under a [[variants]]"),
    ];
    places.into_iter().find_map(|(has, place)| has.then_some(place))
}

/// Refuses a key that this kind would ignore, and the lack of one that it needs.
fn check_keys(toml: &TomlFile, raw: &Raw, kind: Kind) -> Result<()> {
    let needs = Needs::of(kind);
    let spans = [
        ("variants", raw.variants.first().map(Spanned::span)),
        ("radius", raw.radius.as_ref().map(Spanned::span)),
        ("mean_matches", raw.mean_matches.as_ref().map(Spanned::span)),
        ("time_budget", raw.time_budget.as_ref().map(Spanned::span)),
        ("repetitions", raw.repetitions.as_ref().map(Spanned::span)),
        ("stop_at", raw.stop_at.as_ref().map(Spanned::span)),
        ("targets", raw.targets.as_ref().map(Spanned::span)),
        ("compare_at", raw.compare_at.as_ref().map(Spanned::span)),
        ("beam", raw.beam.as_ref().map(Spanned::span)),
        ("step", raw.step.as_ref().map(Spanned::span)),
        ("min_precision", raw.min_precision.as_ref().map(Spanned::span)),
        ("build", raw.build.as_ref().map(Spanned::span)),
    ];
    for (key, span) in spans {
        match span {
            Some(span) if !needs.takes(key) => {
                return Err(
                    toml.error(span, format!("`{key}` has no meaning for the kind \"{kind}\"; remove it"))
                );
            }
            None if needs.keys.contains(&key) => {
                return Err(toml.error(raw.kind.span(), format!("the kind \"{kind}\" needs `{key}`")));
            }
            _ => {}
        }
    }
    if let Some(compared) = raw.targets.as_ref().and(raw.compare_at.as_ref()) {
        return Err(toml.error(compared.span(), "give `targets` or `compare_at`, not both"));
    }
    match raw.sizes.as_ref().and(raw.size_shares.as_ref()) {
        Some(shares) => Err(toml.error(shares.span(), "give `sizes` or `size_shares`, not both")),
        None => Ok(()),
    }
}
