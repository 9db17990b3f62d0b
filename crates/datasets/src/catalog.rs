//! The datasets that are known by name: the built-in `datasets.toml`, and the user's own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rangeann_core::text::parse_rows;
use rangeann_core::{Element, Error, MAX_DIM, MAX_ROWS, Metric, Result, ensure, files};
use rangeann_formats::big_ann;
use rangeann_formats::text::suggest;
use rangeann_formats::toml_file::TomlFile;
use serde::Deserialize;
use toml::Spanned;

pub use crate::builtin::Builtin;

/// A number of rows in a TOML file: `50000` or `"1M"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(try_from = "toml::Value")]
pub struct RowCount(pub usize);

impl TryFrom<toml::Value> for RowCount {
    type Error = Error;

    fn try_from(value: toml::Value) -> Result<Self> {
        parse_rows(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)).map(Self)
    }
}

/// One entry as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawEntry {
    title: Option<String>,
    suite: Option<String>,
    #[serde(default)]
    resembles: Vec<Spanned<String>>,
    #[serde(default)]
    synthetic: bool,
    source: Option<String>,
    licence: Option<String>,
    directory: Option<String>,
    made_by: Option<String>,
    element: Option<Element>,
    dim: Option<usize>,
    metric: Metric,
    radius: f64,
    early_stop_radius: Option<f64>,
    degree: Option<usize>,
    build_beam: Option<usize>,
    alpha: Option<f64>,
    base: Spanned<toml::Value>,
    queries: Spanned<toml::Value>,
    archive: Option<Archive>,
    faiss: Option<Spanned<toml::Value>>,
    #[serde(default)]
    published_counts: BTreeMap<RowCount, Vec<u64>>,
    counts_caveat: Option<String>,
    #[serde(default)]
    published_matches: BTreeMap<RowCount, u64>,
    #[serde(default)]
    published_truth: BTreeMap<RowCount, String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct RawFile {
    url: Option<String>,
    path: Option<PathBuf>,
    member: Option<String>,
    builtin: Option<Builtin>,
    file: Option<String>,
    rows: Option<RowCount>,
    take: Option<RowCount>,
    sha256: Option<String>,
    column: Option<String>,
}

/// A `.tar.gz` that holds both files of a dataset.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Archive {
    pub url: String,
    pub bytes: Option<u64>,
    pub sha256: Option<String>,
}

/// Where a file of vectors comes from.
#[derive(Clone, Debug)]
pub enum Origin {
    Url(String),
    Path(PathBuf),
    /// A name within the dataset's archive.
    Member(String),
    Builtin(Builtin),
    /// Some other command puts it in the dataset's directory.
    Made,
}

#[derive(Clone, Debug)]
pub struct DataFile {
    pub origin: Origin,
    /// Its name in the dataset's directory.
    pub name: String,
    /// The rows that the whole file has.
    pub rows: Option<usize>,
    /// Only this many of its first rows are used.
    pub take: Option<usize>,
    pub sha256: Option<String>,
    pub column: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Dataset {
    pub name: String,
    pub title: String,
    pub suite: Option<String>,
    /// The paper's datasets whose claims it is judged by.
    pub resembles: Vec<String>,
    /// Made-up vectors, whatever its name and suite.
    pub synthetic: bool,
    pub source: String,
    pub licence: Option<String>,
    /// Under the data directory. For the paper's datasets it is the one that big-ann-benchmarks uses.
    pub directory: String,
    pub made_by: Option<String>,
    pub element: Option<Element>,
    pub dim: Option<usize>,
    pub metric: Metric,
    pub radius: f64,
    pub early_stop_radius: Option<f64>,
    pub degree: Option<usize>,
    pub build_beam: Option<usize>,
    pub alpha: Option<f64>,
    pub base: DataFile,
    pub queries: DataFile,
    pub archive: Option<Archive>,
    /// FAISS factory strings, by the size that each was chosen for.
    pub faiss: BTreeMap<RowCount, String>,
    pub published_counts: BTreeMap<RowCount, Vec<u64>>,
    pub counts_caveat: Option<String>,
    /// The matches of all queries, by the logs of the paper's authors.
    pub published_matches: BTreeMap<RowCount, u64>,
    pub published_truth: BTreeMap<RowCount, String>,
}

impl Dataset {
    /// The factory string for the largest listed size that `rows` reaches, or else the smallest.
    pub fn faiss_factory(&self, rows: usize) -> Option<&str> {
        let reached = self.faiss.range(..=RowCount(rows)).next_back();
        reached.or(self.faiss.first_key_value()).map(|(_, factory)| factory.as_str())
    }
}

/// The last part of an address, without its query string.
pub fn last_segment(address: &str) -> &str {
    address.split(['?', '#']).next().and_then(|path| path.rsplit('/').next()).unwrap_or(address)
}

/// Names become paths under the data directory, so each must stay one plain component.
fn check_name(name: &str) -> Result<()> {
    let plain = !name.is_empty()
        && !name.starts_with('.')
        && !name.contains(|c: char| c == '/' || c == '\\' || c.is_control());
    ensure!(
        plain && name.len() <= 150,
        "{name:?} cannot name a file: use up to 150 bytes, with no slash and no dot at the start"
    );
    Ok(())
}

fn check_url(url: &str) -> Result<()> {
    let parsed = reqwest::Url::parse(url).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
    ensure!(parsed.is_some(), "{url:?} is not an http or https address");
    Ok(())
}

fn data_file(
    toml: &TomlFile,
    value: &Spanned<toml::Value>,
    entry: &RawEntry,
    default_name: &str,
) -> Result<DataFile> {
    let raw = match value.get_ref() {
        toml::Value::String(url) if url.contains("://") => {
            RawFile { url: Some(url.clone()), ..RawFile::default() }
        }
        toml::Value::String(path) => RawFile { path: Some(path.into()), ..RawFile::default() },
        table => table
            .clone()
            .try_into()
            .map_err(|error: toml::de::Error| toml.explain(value.span(), error.message()))?,
    };
    let resolve = || {
        let (origin, name) = match (raw.url, raw.path, raw.member, raw.builtin) {
            (Some(url), None, None, None) => {
                check_url(&url).map(|()| (Origin::Url(url.clone()), last_segment(&url).to_owned()))?
            }
            (None, Some(path), None, None) => {
                (Origin::Path(files::parent(&toml.path).join(path)), default_name.to_owned())
            }
            (None, None, Some(member), None) => {
                ensure!(entry.archive.is_some(), "a `member` needs an `archive` to come from");
                (Origin::Member(member.clone()), last_segment(&member).to_owned())
            }
            (None, None, None, Some(builtin)) => {
                let element = entry.element.filter(|_| entry.dim.is_some() && raw.rows.is_some());
                let element = element
                    .ok_or_else(|| Error::Invalid("`builtin` needs `rows`, `dim` and `element`".into()))?;
                ensure!(
                    element.is_byte() || element == Element::F32,
                    "`builtin` makes u8, i8 or f32, and not {element}"
                );
                (Origin::Builtin(builtin), format!("{default_name}.{}", big_ann::extension(element)))
            }
            (None, None, None, None) if raw.file.is_some() => (Origin::Made, String::new()),
            _ => {
                return Err(Error::Invalid(
                    "give exactly one of `url`, `path`, `member` and `builtin`".into(),
                ));
            }
        };
        let name = raw.file.unwrap_or(name);
        check_name(&name)?;
        let (rows, take) = (raw.rows.map(|rows| rows.0), raw.take.map(|take| take.0));
        ensure!(take.unwrap_or(0) <= rows.unwrap_or(MAX_ROWS), "`take` is more than `rows`");
        Ok(DataFile { origin, name, rows, take, sha256: raw.sha256, column: raw.column })
    };
    resolve().map_err(|error| toml.error(value.span(), error))
}

fn dataset(toml: &TomlFile, name: &Spanned<String>, raw: RawEntry) -> Result<Dataset> {
    let (span, name) = (name.span(), name.get_ref().clone());
    let directory = raw.directory.clone().unwrap_or_else(|| name.clone());
    let check = || {
        [&name, &directory].into_iter().try_for_each(|name| check_name(name))?;
        ensure!(directory != crate::cache::DIRECTORY, "that directory holds the cache; choose another");
        ensure!(raw.dim.is_none_or(|dim| (1..=MAX_DIM).contains(&dim)), "`dim` must be 1 to {MAX_DIM}");
        raw.archive
            .iter()
            .try_for_each(|archive| check_url(&archive.url).and(check_name(last_segment(&archive.url))))?;
        raw.metric.check_radius(raw.radius)
    };
    check().map_err(|error| toml.error(span.clone(), format!("in [{name}]: {error}")))?;
    let base = data_file(toml, &raw.base, &raw, &format!("{name}.base"))?;
    let queries = data_file(toml, &raw.queries, &raw, &format!("{name}.query"))?;
    if let (Origin::Url(first), Origin::Url(second), true) =
        (&base.origin, &queries.origin, base.name == queries.name)
        && first != second
    {
        return Err(toml.error(
            span,
            format!("both files of [{name}] are called {}; rename one with `file`", base.name),
        ));
    }
    let faiss = match raw.faiss.map(|faiss| (faiss.span(), faiss.into_inner())) {
        None => BTreeMap::new(),
        Some((_, toml::Value::String(factory))) => BTreeMap::from([(RowCount(1), factory)]),
        Some((span, table)) => {
            table.try_into().map_err(|error: toml::de::Error| toml.explain(span, error.message()))?
        }
    };
    let RawEntry {
        suite,
        licence,
        made_by,
        element,
        dim,
        metric,
        radius,
        early_stop_radius,
        degree,
        build_beam,
        alpha,
        ..
    } = raw;
    Ok(Dataset {
        title: raw.title.unwrap_or_else(|| name.clone()),
        source: raw.source.unwrap_or_default(),
        resembles: raw.resembles.into_iter().map(Spanned::into_inner).collect(),
        synthetic: raw.synthetic,
        published_matches: raw.published_matches,
        archive: raw.archive,
        published_counts: raw.published_counts,
        counts_caveat: raw.counts_caveat,
        published_truth: raw.published_truth,
        name,
        suite,
        licence,
        directory,
        made_by,
        element,
        dim,
        metric,
        radius,
        early_stop_radius,
        degree,
        build_beam,
        alpha,
        base,
        queries,
        faiss,
    })
}

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    /// In the order in which they are written.
    pub datasets: Vec<Dataset>,
}

impl Catalog {
    /// The built-in entries, added to or replaced by those of each of `extra` in turn.
    pub fn load(extra: &[&Path]) -> Result<Self> {
        let mut catalog = Self::default();
        catalog
            .add(&TomlFile { path: "datasets.toml".into(), text: include_str!("../datasets.toml").into() })?;
        extra.iter().try_for_each(|path| catalog.add(&TomlFile::read(path)?))?;
        Ok(catalog)
    }

    fn add(&mut self, toml: &TomlFile) -> Result<()> {
        let mut entries: Vec<_> = toml.parse::<BTreeMap<Spanned<String>, RawEntry>>()?.into_iter().collect();
        entries.sort_by_key(|(name, _)| name.span().start);
        for (name, raw) in entries {
            for like in &raw.resembles {
                let known = || self.datasets.iter().map(|dataset| dataset.name.as_str());
                if !known().any(|name| name == like.get_ref()) {
                    let advice = suggest(like.get_ref(), known());
                    return Err(
                        toml.error(like.span(), format!("no dataset is called {:?}{advice}", like.get_ref()))
                    );
                }
            }
            let dataset = dataset(toml, &name, raw)?;
            match self.datasets.iter_mut().find(|known| known.name == dataset.name) {
                Some(known) => *known = dataset,
                None => self.datasets.push(dataset),
            }
        }
        Ok(())
    }

    pub fn get(&self, name: &str) -> Result<&Dataset> {
        let exact = self.datasets.iter().find(|dataset| dataset.name == name);
        exact
            .or_else(|| self.datasets.iter().find(|dataset| dataset.name.eq_ignore_ascii_case(name)))
            .ok_or_else(|| {
                Error::Invalid(format!(
                    "no dataset is called {name:?}{}",
                    suggest(name, self.datasets.iter().map(|d| d.name.as_str()))
                ))
            })
    }

    pub fn suite(&self, suite: &str) -> Result<Vec<&Dataset>> {
        let members: Vec<_> =
            self.datasets.iter().filter(|dataset| dataset.suite.as_deref() == Some(suite)).collect();
        let suites: std::collections::BTreeSet<_> =
            self.datasets.iter().filter_map(|dataset| dataset.suite.as_deref()).collect();
        ensure!(!members.is_empty(), "no dataset is in a suite called {suite:?}{}", suggest(suite, suites));
        Ok(members)
    }
}
