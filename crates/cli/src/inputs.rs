//! The arguments that several commands share: files of vectors, and the radius.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use rangeann_core::text::parse_rows;
use rangeann_core::{Aligned, Columns, Element, Metric, Progress, Radii, Rounding, RowRange, Rows, Shard};
use rangeann_datasets::cache;
use rangeann_formats::{Number, Precision, ReadOptions, VectorFile, read_radii};
use rangeann_index::{Index, IndexRows, OpenOptions, RadiusHint};

#[derive(Args)]
#[command(next_help_heading = "Reading vectors")]
pub(crate) struct ReadArgs {
    /// The format, as an extension such as csv or fbin, where neither a file's name nor its content tells it
    #[arg(long, value_name = "EXTENSION")]
    format: Option<String>,
    /// The type of the values in packed bytes, base64 or a plain .bin file: f32, f16, bf16, f64, i8 or u8
    #[arg(long = "type", value_name = "TYPE")]
    number: Option<Number>,
    /// The column or array that holds the vectors, or a column for each dimension, as in x,y,z or 'e*' or e0:e383
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The column with your own ids, which tables of results then use. Of word vectors it is `word`
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// Whether a CSV file has a header, where that cannot be told
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// Take a CSV row of empty cells for no row, and not for one whose vector is missing
    #[arg(long)]
    skip_empty_rows: bool,
    /// Round the vectors to f32 even where that can change which of them match
    #[arg(long)]
    pub(crate) allow_rounding: bool,
    /// A further column that a command wants as text.
    #[arg(skip)]
    pub(crate) text_column: Option<String>,
}

fn is_index(paths: &[PathBuf]) -> bool {
    paths.first().is_some_and(|path| {
        Index::is_index_file(path) || cache::children(path).iter().any(Index::is_index_file)
    })
}

/// The rows of an index, under the ids that it has for them.
fn open_index(paths: &[PathBuf], options: &ReadOptions) -> Result<VectorFile> {
    let mut opening = OpenOptions::default();
    opening.verify = true;
    let index = Index::open_with(paths, &opening)?;
    let (ids, files) = (index.ids(), Vec::from_iter(index.files().into_iter().map(Path::to_owned)));
    let (has_gaps, has_text_ids) =
        (ids.last().is_some_and(|&last| last as usize >= ids.len()), !index.has_integer_labels());
    let labels = || ids.iter().map(|&id| index.label(id).map(String::from)).collect::<Result<Vec<_>, _>>();
    let labels = (has_gaps || index.has_labels()).then(labels).transpose()?;
    let mut file = VectorFile::of_index(&paths[0], &files, IndexRows::new(index), options)?;
    (file.labels, file.has_gaps, file.has_text_ids) = (labels, has_gaps, has_text_ids);
    Ok(file)
}

fn open(paths: &[PathBuf], options: &ReadOptions, progress: &dyn Progress) -> Result<VectorFile> {
    if is_index(paths) {
        return open_index(paths, options);
    }
    let file = VectorFile::open_all(paths, options)?;
    let name = file.path.display();
    file.notes.iter().for_each(|note| progress.note(&format!("note: {name}: {note}")));
    if let Some(column) = options.id_column.as_ref().filter(|_| file.labels.is_none()) {
        progress.note(&format!("note: {name} has no column {column:?}, so its vectors go by row number"));
    }
    Ok(file)
}

impl ReadArgs {
    pub(crate) fn options(&self, queries: bool) -> ReadOptions {
        ReadOptions {
            format: self.format.clone(),
            number: self.number,
            column: self.column.clone(),
            id_column: self.id_column.clone(),
            preference_column: None,
            text_column: self.text_column.clone(),
            precision: Precision::AtMostSingle,
            header: self.header,
            skip_empty_rows: self.skip_empty_rows,
            queries,
            only_ids: false,
        }
    }

    pub(crate) fn open(
        &self,
        paths: &[PathBuf],
        queries: bool,
        progress: &dyn Progress,
    ) -> Result<VectorFile> {
        open(paths, &self.options(queries), progress)
    }

    /// Opens queries, and refuses them unless they suit the base called `other`, with its dimension and its columns.
    pub(crate) fn open_queries(
        &self,
        paths: &[PathBuf],
        (dim, columns): (usize, Option<&Columns>),
        other: &Path,
        progress: &dyn Progress,
    ) -> Result<VectorFile> {
        let file = self.open(paths, true, progress)?;
        let (path, other) = (file.path.display(), other.display());
        ensure!(
            file.dim() == dim || file.count() == 0,
            "{path} has {} dimensions but {other} has {dim}; use vectors from the same model{}",
            file.dim(),
            if file.dim().abs_diff(dim) == 1 {
                ". If one starts with a column of row numbers, pass --id-column 0"
            } else {
                ""
            }
        );
        Aligned::new(&file, columns)?;
        Ok(file)
    }

    /// The same for a `base` that is open.
    pub(crate) fn open_queries_of(
        &self,
        paths: &[PathBuf],
        base: &VectorFile,
        progress: &dyn Progress,
    ) -> Result<VectorFile> {
        match base.count() {
            0 => self.open(paths, true, progress),
            _ => self.open_queries(paths, (base.dim(), base.columns()), &base.path, progress),
        }
    }

    /// Reads a base again as f64, if rounding it to f32 could change what matches.
    pub(crate) fn keep_precision(&self, base: &mut VectorFile, metric: Metric) -> Result<()> {
        base.suit(metric)?;
        Ok(if base.rounding().is_coarse(metric, base.dim()) && !self.allow_rounding {
            base.widen()
        } else {
            Ok(())
        }?)
    }

    /// Reads `queries` again as f64 if the base called `name` needs that, and refuses a search in which rounding could
    /// still change what matches.
    pub(crate) fn match_precision(
        &self,
        (element, base, name): (Element, Rounding, &Path),
        queries: &mut VectorFile,
        metric: Metric,
        radii: Radii<'_>,
    ) -> Result<()> {
        queries.suit(metric)?;
        if queries.rounding().must_be_undone((element, base), metric, radii)
            && (element == Element::F64 || !self.allow_rounding)
        {
            queries.widen()?;
        }
        self.check_rounding((base, name), queries, metric, radii)
    }

    /// Refuses a search in which the rounding of the base, or of the queries, could change what matches.
    pub(crate) fn check_rounding(
        &self,
        (base, name): (Rounding, &Path),
        queries: &VectorFile,
        metric: Metric,
        radii: Radii<'_>,
    ) -> Result<()> {
        let name = if base.error >= queries.rounding().error { name } else { &queries.path };
        match base.problem(queries.rounding(), metric, radii).filter(|_| !self.allow_rounding) {
            Some(problem) => {
                bail!("{}: {problem}. To search them as they are, pass --allow-rounding", name.display())
            }
            None => Ok(()),
        }
    }
}

#[derive(Args)]
pub(crate) struct BaseArgs {
    /// The vectors to search among: .npy, .npz, .safetensors, .parquet, .arrow, .jsonl, .csv, .hdf5, word vectors,
    /// .fbin, .fvecs and their kin. A folder or a pattern reads shards, and - reads standard input. An index gives its rows
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    base: Vec<PathBuf>,
    /// sqeuclidean, euclidean, ip (the negated inner product), cosine (1 - similarity) or hamming (on packed bits).
    /// Needed unless the base is an index
    #[arg(long)]
    metric: Option<Metric>,
    /// Use only the first rows of the base, such as 10K or 1M
    #[arg(long, value_name = "N", value_parser = parse_rows)]
    rows: Option<usize>,
}

impl BaseArgs {
    pub(crate) fn metric(&self) -> Result<Metric> {
        match self.metric {
            Some(metric) => Ok(metric),
            None if is_index(&self.base) => {
                Ok(Index::open_with(&self.base, &OpenOptions::default())?.metric())
            }
            None => bail!("pass --metric with sqeuclidean, euclidean, ip, cosine or hamming"),
        }
    }

    pub(crate) fn open(&self, read: &ReadArgs, progress: &dyn Progress) -> Result<VectorFile> {
        self.open_with(read, None, progress)
    }

    pub(crate) fn open_with(
        &self,
        read: &ReadArgs,
        preference_column: Option<String>,
        progress: &dyn Progress,
    ) -> Result<VectorFile> {
        let metric = self.metric()?;
        let mut file = open(&self.base, &ReadOptions { preference_column, ..read.options(false) }, progress)?;
        self.rows.map_or(Ok(()), |rows| file.truncate(rows))?;
        read.keep_precision(&mut file, metric).map(|()| file)
    }
}

/// What the precision of queries for `base` depends on.
pub(crate) fn precision_of(base: &VectorFile) -> (Element, Rounding, &Path) {
    (base.element(), base.rounding(), &base.path)
}

/// An index needs a dimension, which a table without rows does not give.
pub(crate) fn check_has_shape(base: &VectorFile) -> Result<()> {
    ensure!(base.has_shape, "{}: it holds no rows, so their dimension is unknown", base.path.display());
    Ok(())
}

/// Up to version 4 an index holds such columns in the order of their file, and does not say so.
pub(crate) fn check_order(file: &VectorFile, index: &Index) -> Result<()> {
    ensure!(
        !file.is_reordered || index.format_version() > 4,
        "{}: its numbered columns are out of order, and the index may hold them so; build the index again, or list the \
         columns in its order with --column",
        file.path.display()
    );
    Ok(())
}

/// A shard's rows of `base`, or all of them.
pub(crate) fn shard_of(base: &VectorFile, shard: Option<Shard>) -> RowRange<'_> {
    RowRange { whole: base, rows: shard.unwrap_or(Shard::WHOLE).rows(base.count()) }
}

#[derive(Args)]
#[group(id = "how_far", required = true, multiple = false)]
pub(crate) struct RadiusArgs {
    /// A point matches when its distance is at most this. Under ip it is usually negative
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    radius: Option<f64>,
    /// Under cosine or ip: match points that are at least this similar
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    min_similarity: Option<f64>,
    /// A file with a radius for each query: one number a line, or a 1-d .npy
    #[arg(long, value_name = "FILE")]
    pub(crate) radii: Option<PathBuf>,
}

pub(crate) enum Radius {
    Same(f64),
    PerQuery(Vec<f64>),
}

impl Radius {
    pub(crate) fn radii(&self) -> Radii<'_> {
        match self {
            Self::Same(radius) => (*radius).into(),
            Self::PerQuery(radii) => radii.as_slice().into(),
        }
    }
}

impl RadiusArgs {
    pub(crate) fn resolve(&self, metric: Metric, queries: usize) -> Result<Radius> {
        let radius = match (&self.radii, self.min_similarity) {
            (Some(path), _) => Radius::PerQuery(read_radii(path)?),
            (_, Some(similarity)) => Radius::Same(metric.radius_for_similarity(similarity)?),
            _ => Radius::Same(self.radius.unwrap_or(f64::INFINITY)),
        };
        let named = |error| {
            self.radii.as_ref().map_or_else(
                || anyhow::anyhow!("{error}"),
                |path| anyhow::anyhow!("{}: {error}", path.display()),
            )
        };
        radius.radii().check(metric, queries).map_err(named)?;
        Ok(radius)
    }
}

pub(crate) fn hint_note(hint: RadiusHint) -> String {
    format!("hint: {}. `rangeann radius` helps to choose", hint.message("--min-similarity "))
}
