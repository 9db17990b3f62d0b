//! Files of vectors. Each format has a file here, and `formats` lists them.

mod arrays;
mod collector;
mod columns;
mod formats;
mod keep;
mod lines;
mod numbers;
mod preference;
mod shards;
mod source;
mod strided;

mod arrow;
pub mod big_ann;
mod delimited;
mod hdf5;
mod json_lines;
pub(crate) mod npy;
mod npz;
mod parquet;
mod safetensors;
mod vecs;
mod word_vectors;

use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::{Element, Error, MAX_DIM, MAX_ROWS, Result, Rounding, Rows, Vectors, machine};

use self::formats::{Format, Shard};
pub use self::formats::{format_extension, is_vector_file};
use self::preference::Preference;
use self::shards::Joined;
use self::source::Source;
use crate::disk;
pub use crate::number_file::read_numbers;

/// Of more shards than this, none is held open.
const MOST_OPEN: usize = 64;

/// What a file's name and contents leave open.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// An extension to go by instead of the file's own.
    pub format: Option<String>,
    /// The element type of a plain `.bin`.
    pub element: Option<Element>,
    /// The column, the columns or the array that holds the vectors.
    pub column: Option<String>,
    /// The column that holds the user's ids.
    pub id_column: Option<String>,
    /// The column that says how good each row is.
    pub preference_column: Option<String>,
    /// Whether a CSV file has a header.
    pub header: Option<bool>,
    /// A row of empty cells in a CSV file is no row, and not a row without a vector.
    pub skip_empty_rows: bool,
    /// The vectors are queries: `test` is read instead of `train`, one axis is one vector, and the id column may
    /// be absent.
    pub queries: bool,
}

/// What a reader found in one file.
struct Contents {
    rows: Box<dyn Rows + Send>,
    /// False if it has no rows, and so no dimension either.
    has_shape: bool,
    labels: Option<Vec<String>>,
    preferences: Option<Vec<Preference>>,
    rounding: Rounding,
    notes: Vec<String>,
    /// The names of the columns that the vectors came from.
    columns: Vec<String>,
    /// The line from which only rows of empty cells follow.
    last_gap: Option<u64>,
}

impl Contents {
    fn new(rows: impl Rows + Send + 'static) -> Self {
        let (labels, preferences, rounding, notes, columns, last_gap) = Default::default();
        Self {
            rows: Box::new(rows),
            has_shape: true,
            labels,
            preferences,
            rounding,
            notes,
            columns,
            last_gap,
        }
    }

    fn nothing() -> Self {
        Self { has_shape: false, ..Self::new(Vectors::zeroed(Element::F32, 0, 1)) }
    }
}

/// An open file of vectors, or several shards as one. Arrays are read on demand, and tables are held in memory.
pub struct VectorFile {
    /// What messages call it.
    pub path: PathBuf,
    pub format: &'static str,
    /// The user's own id for each row.
    pub labels: Option<Vec<String>>,
    /// The names of the columns that the vectors come from, in their order.
    pub columns: Vec<String>,
    /// What the user should know about how the file was read.
    pub notes: Vec<String>,
    preferences: Option<Vec<Preference>>,
    rounding: Rounding,
    kind: &'static Format,
    options: ReadOptions,
    sources: Vec<Source>,
    /// Of the sources as they were when they had been read.
    first_stamp: String,
    rows: Joined,
    count: usize,
}

/// Reads the files that have rows, or else one that has a dimension.
fn read_shards(files: &[PathBuf], options: &ReadOptions, notes: &mut Vec<String>) -> Result<Vec<Shard>> {
    let mut shards = Vec::<Shard>::new();
    for (place, path) in files.iter().enumerate() {
        let (format, source, contents) = Format::open(path, files.len() > MOST_OPEN, options)?;
        if let Some(line) = contents.last_gap {
            if place + 1 < files.len() {
                return Err(
                    source.error(format!("line {line}: {}", delimited::gap_problem(contents.rows.count())))
                );
            }
            notes.push(format!("the rows from line {line} on have only empty cells, and are left out"));
        }
        if contents.has_shape && (contents.rows.count() > 0 || shards.is_empty() && place + 1 == files.len())
        {
            shards.push((format, source, contents));
        }
    }
    Ok(shards)
}

fn check_alike((_, first, known): &Shard, (_, source, contents): &Shard) -> Result<()> {
    let describe = |Contents { rows, columns, labels, .. }: &Contents| {
        let columns = columns.first().map(|first| format!(" from {first:?}")).unwrap_or_default();
        format!(
            "{}-dimensional {} vectors{columns}{}",
            rows.dim(),
            rows.element(),
            if labels.is_some() { " with ids" } else { "" }
        )
    };
    let (own, other, first) = (describe(contents), describe(known), first.name.display());
    match own == other {
        true if contents.columns == known.columns => Ok(()),
        true => {
            Err(source.error(format!("its columns differ from those of {first}; name them with --column")))
        }
        false => {
            Err(source
                .error(format!("it has {own}, but {first} has {other}; choose like shards with a pattern")))
        }
    }
}

impl VectorFile {
    /// Opens a file, a folder of shards, a pattern such as `part-*.npy`, or `-` for standard input.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        Self::open_all(&[path.to_owned()], options)
    }

    /// Opens several of those as one set of rows.
    pub fn open_all(paths: &[PathBuf], options: &ReadOptions) -> Result<Self> {
        rangeann_core::ensure!(!paths.is_empty(), "no file of vectors was named");
        let mut notes = Vec::new();
        let files = shards::list(paths, options, &mut notes)?;
        let shards = read_shards(&files, options, &mut notes)?;
        shards.iter().try_for_each(|shard| check_alike(&shards[0], shard))?;
        let mut shards = shards.into_iter();
        let (kind, source, first) =
            shards.next().ok_or_else(|| Error::format(&paths[0], "it holds no rows of numbers"))?;
        let Contents { rows, labels, preferences, rounding, columns, .. } = first;
        notes.extend(first.notes);
        let mut file = Self {
            path: match paths {
                [path] if *path == files[0] => source.name.clone(),
                [path] => path.clone(),
                _ => format!("{} and the files after it", files[0].display()).into(),
            },
            format: kind.name,
            columns,
            labels,
            preferences,
            rounding,
            notes,
            kind,
            options: options.clone(),
            sources: vec![source],
            first_stamp: String::new(),
            rows: Joined::new(rows),
            count: 0,
        };
        shards.for_each(|(_, source, contents)| file.append(source, contents));
        file.count = check_shape(&file.sources[0], file.rows.count() as u64, file.dim() as u64)?.0;
        file.first_stamp = file.stamp()?;
        if let [first, .., last] = &file.sources[..] {
            let (count, first, last) = (file.sources.len(), first.name.display(), last.name.display());
            file.notes.push(format!("its rows are numbered through {count} files, from {first} to {last}"));
        }
        file.check_columns().map(|()| file)
    }

    fn append(&mut self, source: Source, contents: Contents) {
        self.labels.iter_mut().zip(contents.labels).for_each(|(labels, more)| labels.extend(more));
        self.preferences
            .iter_mut()
            .zip(contents.preferences)
            .for_each(|(preferences, more)| preferences.extend(more));
        self.rounding = self.rounding.with(contents.rounding);
        self.rows.push(contents.rows);
        self.sources.push(source);
    }

    /// Refuses a column that was asked of a format without columns.
    fn check_columns(&self) -> Result<()> {
        let id = self.options.id_column.as_ref().filter(|_| self.labels.is_none() && !self.options.queries);
        let preference = self.options.preference_column.as_ref().filter(|_| self.preferences.is_none());
        let Some(column) = id.or(preference) else { return Ok(()) };
        let advice = match id {
            Some(_) => "ids come from Parquet, Arrow, JSON Lines, CSV or word vectors",
            None => "--prefer also takes a file with a number for each row",
        };
        Err(Error::format(
            &self.path,
            format!("it is {}, and has no column {column:?}; {advice}", self.format),
        ))
    }

    /// The rank of each row in the preference column, from the lowest up, with NaN where it has no value.
    pub fn preferences(&self) -> Option<Vec<f64>> {
        self.preferences.as_deref().map(Preference::ranks)
    }

    /// What chose these vectors among others in the same file.
    pub fn selector(&self) -> String {
        format!("{:?}", self.options)
    }

    /// The files that the rows come from.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.sources.iter().map(|source| source.name.as_path())
    }

    /// Changes whenever one of the files does. What came through a pipe has another in each process.
    pub fn stamp(&self) -> Result<String> {
        static PROCESS: std::sync::LazyLock<u128> = std::sync::LazyLock::new(|| fastrand::u128(..));
        let stamp = |source: &Source| {
            if source.is_piped { Ok(PROCESS.to_string()) } else { disk::stamp(&source.name) }
        };
        Ok(disk::key(&self.sources.iter().map(stamp).collect::<Result<Vec<_>>>()?))
    }

    /// Keeps only the first `rows`.
    pub fn truncate(&mut self, rows: usize) -> Result<()> {
        if rows > self.count {
            return Err(Error::format(
                &self.path,
                format!("it has {} rows, fewer than the {rows} asked for", self.count),
            ));
        }
        self.count = rows;
        self.labels.iter_mut().for_each(|labels| labels.truncate(rows));
        self.preferences.iter_mut().for_each(|preferences| preferences.truncate(rows));
        Ok(())
    }

    /// Up to `most` of the rows that [`truncate`](Self::truncate) left out.
    pub fn spare_rows(&self, most: usize, metric: rangeann_core::Metric) -> Result<Vectors<'_>> {
        self.read_checked(self.count..self.rows.count().min(self.count + most), metric)
    }

    /// All the rows, if they fit in memory and have a distance under `metric`.
    pub fn load(&self, metric: rangeann_core::Metric) -> Result<Vectors<'_>> {
        check_memory(&self.sources[0], (self.count * self.dim() * self.element().size()) as u64)?;
        self.read_checked(0..self.count, metric)
    }
}

impl Rows for VectorFile {
    fn count(&self) -> usize {
        self.count
    }

    fn dim(&self) -> usize {
        self.rows.dim()
    }

    fn element(&self) -> Element {
        self.rows.element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.rows.read(rows)
    }

    fn origin(&self) -> String {
        self.path.display().to_string()
    }

    fn rounding(&self) -> Rounding {
        self.rounding
    }
}

/// A radius for each query: a 1-d `.npy`, or text with a number on each line under an optional header.
pub fn read_radii(path: &Path) -> Result<Vec<f64>> {
    read_numbers(path, "radius")
}

/// Refuses a shape past the limits, before anything is allocated for it.
fn check_shape(source: &Source, rows: u64, dim: u64) -> Result<(usize, usize)> {
    if !(1..=MAX_DIM as u64).contains(&dim) || rows > MAX_ROWS as u64 {
        let limits = format!("the limits are {MAX_ROWS} rows and 1 to {MAX_DIM} dimensions");
        return Err(source.error(format!(
            "it claims {rows} rows of {dim} dimensions, and {limits}; is it in this format?"
        )));
    }
    Ok((rows as usize, dim as usize))
}

fn check_memory(source: &Source, bytes: u64) -> Result<()> {
    if machine::fits_in_memory(bytes) { Ok(()) } else { Err(source.error(collector::too_large(bytes))) }
}

/// Runs another crate's parser, which may answer a damaged file with a panic.
fn contain_panics<T>(source: &Source, parse: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static PARSING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    static QUIET_HOOK: std::sync::Once = std::sync::Once::new();
    QUIET_HOOK.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !PARSING.get() {
                usual(panic)
            }
        }));
    });
    let was_parsing = PARSING.replace(true);
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse));
    PARSING.set(was_parsing);
    outcome.unwrap_or_else(|_| Err(source.error("the file is damaged; write it again")))
}
