//! The arguments that several commands share: files of vectors, and the radius.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use rangeann_core::text::{parse_rows, show_number};
use rangeann_core::{Element, Metric, Progress, Radii, RowRange, Rows, Shard};
use rangeann_datasets::vectors::{ReadOptions, VectorFile, read_radii};
use rangeann_index::RadiusHint;

#[derive(Args)]
#[command(next_help_heading = "Reading vectors")]
pub(crate) struct ReadArgs {
    /// The element type of a plain .bin file: u8, i8 or f32
    #[arg(long = "type", value_name = "TYPE")]
    element: Option<Element>,
    /// The Parquet or CSV column, or the HDF5 dataset, that holds the vectors
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The Parquet or CSV column with your own ids, which CSV output then uses
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// Whether a CSV file has a header, where that cannot be told
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
}

impl ReadArgs {
    pub(crate) fn open(&self, path: &Path, queries: bool, progress: &dyn Progress) -> Result<VectorFile> {
        let options = ReadOptions {
            element: self.element,
            column: self.column.clone(),
            id_column: self.id_column.clone(),
            header: self.header,
            queries,
        };
        let file = VectorFile::open(path, &options)?;
        file.notes.iter().for_each(|note| progress.note(&format!("note: {}: {note}", path.display())));
        if let Some(column) = self.id_column.as_ref().filter(|_| file.labels.is_none()) {
            progress.note(&format!(
                "note: {} has no column {column:?}, so its queries go by row number",
                path.display()
            ));
        }
        Ok(file)
    }

    /// Opens queries, and refuses them unless they have `dim` dimensions as `other` does.
    pub(crate) fn open_queries(
        &self,
        path: &Path,
        dim: usize,
        other: &Path,
        progress: &dyn Progress,
    ) -> Result<VectorFile> {
        let file = self.open(path, true, progress)?;
        let (path, other) = (path.display(), other.display());
        ensure!(
            file.dim() == dim,
            "{path} has {} dimensions but {other} has {dim}; use vectors from the same model",
            file.dim()
        );
        Ok(file)
    }
}

#[derive(Args)]
pub(crate) struct BaseArgs {
    /// The vectors to search among: .u8bin, .i8bin, .fbin, .bin, .fvecs, .bvecs, .npy, .parquet, .hdf5, .csv or .tsv
    #[arg(long, value_name = "FILE")]
    pub(crate) base: PathBuf,
    /// sqeuclidean, euclidean, ip (the negated inner product) or cosine (1 - similarity)
    #[arg(long)]
    pub(crate) metric: Metric,
    /// Use only the first rows of the base, such as 10K or 1M
    #[arg(long, value_name = "N", value_parser = parse_rows)]
    rows: Option<usize>,
}

impl BaseArgs {
    pub(crate) fn open(&self, read: &ReadArgs, progress: &dyn Progress) -> Result<VectorFile> {
        let mut file = read.open(&self.base, false, progress)?;
        self.rows.map_or(Ok(()), |rows| file.truncate(rows))?;
        Ok(file)
    }
}

/// A shard's rows of `base`, or all of them.
pub(crate) fn shard_of(base: &VectorFile, shard: Option<Shard>) -> RowRange<'_> {
    RowRange { whole: base, rows: shard.unwrap_or(Shard::WHOLE).rows(base.count()) }
}

#[derive(Args)]
#[group(required = true, multiple = false)]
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
            _ => Radius::Same(self.radius.unwrap_or(f64::NAN)),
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

/// Says what may be wrong with the radius.
pub(crate) fn hint_note(RadiusHint { metric, is_too_wide, typical_nearest, .. }: RadiusHint) -> String {
    let problem = if is_too_wide { "most of the vectors matched" } else { "nothing matched" };
    let typical = show_number(typical_nearest.into());
    let meaning = match metric {
        Metric::SqEuclidean => {
            "sqeuclidean distances are squared, so square a plain radius or use the metric euclidean"
        }
        Metric::Euclidean => {
            "euclidean distances are not squared, unlike FAISS's L2, which is the metric sqeuclidean"
        }
        Metric::Ip => {
            "an ip distance is the negated inner product, so a similarity of s is the radius -s, or --min-similarity s"
        }
        _ => {
            "a cosine distance is 1 - similarity, so a similarity of 0.9 is the radius 0.1, or --min-similarity 0.9"
        }
    };
    format!(
        "hint: {problem}. The typical nearest distance is {typical}; {meaning}. `rangeann radius` helps to choose"
    )
}
