//! An experiment's TOML file: parsed into private types, then checked before any work starts.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rangeann_core::{MAX_DIM, Result, ensure, files};
use rangeann_datasets::catalog::{Catalog, Dataset, RowCount};
use rangeann_formats::toml_file::{TomlFile, has_key};
use rangeann_measurements::{Kind, Plot};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::builds::{Build, BuildTable, Recipe};
use crate::keys::{BySuite, MAX_LIST, Swept, checked, list};
use crate::needs::Needs;
use crate::target::Target;
use crate::variant::Variant;

/// In a list of datasets, this before a name stands for those of the suite that resemble the named one.
pub(crate) const LIKE: &str = "like:";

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
        "learned-stop",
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
    sizes: Option<Spanned<toml::Value>>,
    size_shares: Option<Spanned<Swept<f64>>>,
    paper_sizes: Option<Spanned<BTreeMap<String, Vec<RowCount>>>>,
    dimensions: Option<Spanned<Swept<usize>>>,
    radius: Option<Spanned<Swept<f64>>>,
    mean_matches: Option<Spanned<Swept<f64>>>,
    time_budget: Option<Spanned<toml::Value>>,
    repetitions: Option<Spanned<toml::Value>>,
    stop_at: Option<Spanned<f64>>,
    targets: Option<Spanned<Swept<Target>>>,
    compare_at: Option<Spanned<Swept<f64>>>,
    beam: Option<Spanned<Swept<usize>>>,
    step: Option<Spanned<Swept<usize>>>,
    export_steps: Option<Spanned<bool>>,
    min_precision: Option<Spanned<f64>>,
    build: Option<Spanned<BuildTable>>,
    plot: Option<Spanned<Plot>>,
    #[serde(default)]
    variants: Vec<Spanned<Variant>>,
}

/// What decides an experiment's measurements, apart from its data and its variants.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Method {
    /// These five are swept, and a case of the experiment has at most one value of each.
    pub(crate) dimensions: Swept<usize>,
    pub(crate) radius: Swept<f64>,
    pub(crate) mean_matches: Swept<f64>,
    pub(crate) beam: Swept<usize>,
    pub(crate) step: Swept<usize>,
    /// Seconds for the timed runs of one variant on one dataset.
    pub(crate) time_budget: f64,
    pub(crate) repetitions: usize,
    pub(crate) stop_at: f64,
    /// Those of `targets`, or of `compare_at`.
    pub(crate) targets: Vec<Target>,
    /// Whether every setting is timed, and not only those that reach a target.
    pub(crate) has_curves: bool,
    pub(crate) min_precision: Option<f64>,
    pub(crate) builds: Vec<Build>,
}

impl Method {
    /// By default that of the paper's histograms, as is the step.
    pub(crate) fn beam(&self) -> usize {
        self.beam.one().unwrap_or(100)
    }

    pub(crate) fn step(&self) -> usize {
        self.step.one().unwrap_or(20)
    }
}

#[derive(Clone)]
pub struct Experiment {
    /// The stem of its file, and of its CSV.
    pub name: String,
    pub(crate) source: Arc<TomlFile>,
    pub(crate) kind: Kind,
    pub(crate) title: String,
    pub(crate) caption: String,
    /// A suite without a list runs whole.
    pub(crate) datasets: BySuite<Vec<String>>,
    /// A table goes by the suite that a dataset belongs to.
    pub(crate) sizes: BySuite<Swept<RowCount>>,
    pub(crate) size_shares: Vec<f64>,
    pub(crate) paper_sizes: BTreeMap<String, Vec<RowCount>>,
    pub(crate) export_steps: bool,
    pub(crate) plot: Option<Plot>,
    pub(crate) method: Method,
    pub(crate) variants: Vec<Variant>,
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

    /// Of several, the largest.
    pub(crate) fn radius(&self, dataset: &Dataset) -> f64 {
        self.method.radius.0.iter().copied().reduce(f64::max).unwrap_or(dataset.radius)
    }

    /// Whether it searches the data cut to fewer dimensions, whose truth and indexes are its own.
    pub(crate) fn is_reduced(&self) -> bool {
        !self.method.dimensions.0.is_empty()
    }

    /// Whether it takes the dataset's truth from the cache.
    pub(crate) fn shares_truth(&self) -> bool {
        self.needs().truth && !self.is_reduced()
    }

    pub(crate) fn builds_its_indexes(&self) -> bool {
        self.needs().fresh_index || self.is_reduced()
    }

    /// The indexes that it searches, if any.
    pub(crate) fn recipes(&self, dataset: &Dataset) -> Vec<Recipe> {
        let builds = self.method.builds.iter().filter(|_| self.needs().takes("build"));
        let mut recipes = Vec::from_iter(builds.map(|build| build.recipe(Some(dataset))));
        // On millions of rows the graph would take most of the run.
        if self.kind == Kind::Speed && !self.variants.iter().any(Variant::takes_beams) {
            recipes.iter_mut().for_each(|recipe| recipe.options = recipe.without_graph());
        }
        recipes
    }

    /// The indexes that it takes from the cache.
    pub(crate) fn shared_recipes(&self, dataset: &Dataset) -> Vec<Recipe> {
        if self.builds_its_indexes() { Vec::new() } else { self.recipes(dataset) }
    }

    fn parse(toml: TomlFile, catalog: &Catalog, suite: &str) -> Result<Self> {
        let raw: Raw = toml.parse_with(place_of)?;
        let kind: Kind = raw.kind.get_ref().parse().map_err(|error| toml.error(raw.kind.span(), error))?;
        check_keys(&toml, &raw, kind)?;
        let variants = variants_of(&toml, &raw.variants)?;
        let built_in = raw.variants.iter().find(|own| own.get_ref().command.is_empty());
        if let Some(variant) = built_in.filter(|_| kind == Kind::Script) {
            return Err(
                toml.error(variant.span(), "a script needs `algorithm = \"external\"` and a `command`")
            );
        }
        if let Some(plot) = &raw.plot {
            let only_curves = Needs::of(kind).sweeps() && raw.targets.is_none() && raw.compare_at.is_none();
            check_plot(plot.get_ref(), kind, &variants, only_curves)
                .map_err(|error| toml.error(plot.span(), error))?;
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
            let shares = target.shares();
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
            dimensions: Swept(list(&toml, raw.dimensions, "each a number of dimensions", |dim| {
                (1..=MAX_DIM).contains(dim)
            })?),
            radius: Swept(list(&toml, raw.radius, "each a finite radius", |radius| radius.is_finite())?),
            mean_matches: Swept(list(&toml, raw.mean_matches, "each above 0 and at most 100000", |&mean| {
                mean > 0.0 && mean <= 1e5
            })?),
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
            beam: Swept(list(&toml, raw.beam, "each a beam of 1 to 100000", |beam| {
                (1..=100_000).contains(beam)
            })?),
            step: Swept(list(&toml, raw.step, "each a step of at most 100000", |&step| step <= 100_000)?),
            min_precision: checked(
                &toml,
                raw.min_precision,
                "min_precision must be above 0 and at most 1",
                is_share,
            )?,
            builds,
        };
        method.targets.extend(compared.into_iter().map(Target::precision));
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
            names.iter().try_for_each(|name| catalog.get(name.strip_prefix(LIKE).unwrap_or(name)).map(drop))
        };
        let name = toml.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self {
            title: raw.title.unwrap_or_else(|| name.clone()),
            caption: raw.caption.unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" "),
            datasets: BySuite::read(&toml, raw.datasets, catalog, known)?,
            paper_sizes: paper_sizes.unwrap_or_default(),
            sizes: BySuite::read(&toml, raw.sizes, catalog, |sizes: &Swept<_>| {
                ensure!(sizes.0.len() <= MAX_LIST, "the list must have 1 to {MAX_LIST} entries");
                Ok(())
            })?,
            size_shares: list(&toml, raw.size_shares, "each above 0 and at most 1", is_share)?,
            export_steps: raw.export_steps.is_some_and(Spanned::into_inner),
            plot: raw.plot.map(Spanned::into_inner),
            source: Arc::new(toml),
            name,
            kind,
            method,
            variants,
        })
    }
}

/// Each `[[variants]]`, once for each combination of its lists.
fn variants_of(toml: &TomlFile, written: &[Spanned<Variant>]) -> Result<Vec<Variant>> {
    let mut variants: Vec<Variant> = Vec::new();
    for table in written {
        let mut add = || -> Result<()> {
            for variant in table.get_ref().expanded()? {
                ensure!(variants.len() < MAX_LIST, "an experiment has at most {MAX_LIST} variants");
                ensure!(
                    variants.iter().all(|other| other.name != variant.name),
                    "two variants have this name"
                );
                variant.check()?;
                variants.push(variant);
            }
            Ok(())
        };
        add().map_err(|error| {
            toml.error(table.span(), format!("in the variant {:?}: {error}", table.get_ref().name))
        })?;
    }
    Ok(variants)
}

fn check_plot(plot: &Plot, kind: Kind, variants: &[Variant], only_curves: bool) -> Result<()> {
    let names = Vec::from_iter(variants.iter().map(|variant| variant.name.as_str()));
    ensure!(
        plot.relative_to.as_deref().is_none_or(|name| names.contains(&name)),
        "`relative_to` must name a variant; there are {names:?}"
    );
    ensure!(
        plot.relative_to.is_none() || !only_curves || ["beam", "setting"].contains(&plot.x.as_str()),
        "`relative_to` needs a common point on the curves; give `targets`, or plot against `beam`"
    );
    plot.check(kind)
}

/// Where a key belongs that was written in another table.
fn place_of(key: &str) -> Option<&'static str> {
    let places = [
        (has_key::<Raw>(key), "at the top, above the first [table]"),
        (has_key::<BuildTable>(key), "in the table `build`"),
        (has_key::<Variant>(key), "under a [[variants]]"),
        (has_key::<Plot>(key), "in the table `plot`"),
    ];
    places.into_iter().find_map(|(has, place)| has.then_some(place))
}

/// Refuses a key that this kind would ignore, and the lack of one that it needs.
fn check_keys(toml: &TomlFile, raw: &Raw, kind: Kind) -> Result<()> {
    let needs = Needs::of(kind);
    let spans = [
        ("variants", raw.variants.first().map(Spanned::span)),
        ("time_budget", raw.time_budget.as_ref().map(Spanned::span)),
        ("repetitions", raw.repetitions.as_ref().map(Spanned::span)),
        ("stop_at", raw.stop_at.as_ref().map(Spanned::span)),
        ("targets", raw.targets.as_ref().map(Spanned::span)),
        ("compare_at", raw.compare_at.as_ref().map(Spanned::span)),
        ("beam", raw.beam.as_ref().map(Spanned::span)),
        ("step", raw.step.as_ref().map(Spanned::span)),
        ("export_steps", raw.export_steps.as_ref().map(Spanned::span)),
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
    match (&raw.radius, &raw.mean_matches, &raw.dimensions) {
        (Some(_), Some(means), _) => {
            return Err(toml.error(means.span(), "give `radius` or `mean_matches`, not both"));
        }
        (None, None, Some(dimensions)) => {
            let problem =
                "fewer dimensions change every distance, so `dimensions` needs `mean_matches` or `radius`";
            return Err(toml.error(dimensions.span(), problem));
        }
        (None, None, None) if kind == Kind::RadiusEffect => {
            return Err(
                toml.error(raw.kind.span(), format!("the kind \"{kind}\" needs `mean_matches` or `radius`"))
            );
        }
        _ => {}
    }
    match raw.sizes.as_ref().filter(|sizes| !sizes.get_ref().is_table()).and(raw.size_shares.as_ref()) {
        Some(shares) => Err(toml.error(shares.span(), "give `sizes` or `size_shares`, not both")),
        None => Ok(()),
    }
}
