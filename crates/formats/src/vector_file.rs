//! An open file of vectors, or several shards as one.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::{Columns, Element, Error, Metric, Result, Rounding, Rows, Vectors};

use crate::disk;
use crate::format::{Format, INDEX, Shard, delimited};
use crate::input::contents::Contents;
use crate::input::guards::{check_memory, check_shape};
use crate::input::source::Source;
use crate::numbers::Precision;
use crate::options::ReadOptions;
use crate::shards::{self, Joined};
use crate::table::Preference;

/// Of more shards than this, none is held open.
const MOST_OPEN: usize = 64;

/// An open file of vectors, or several shards as one. Arrays are read on demand, and tables are held in memory.
pub struct VectorFile {
    /// What messages call it.
    pub path: PathBuf,
    pub format: &'static str,
    /// The user's own id for each row.
    pub labels: Option<Vec<String>>,
    /// Some of those are of a type of text, so they stay text even if they look like integers.
    pub has_text_ids: bool,
    /// Those of [`ReadOptions::text_column`].
    pub texts: Option<Vec<String>>,
    /// It is an index that has lost rows, so its ids are not the numbers of its rows here.
    pub has_gaps: bool,
    /// False if it has no rows, and does not say how many dimensions they would have.
    pub has_shape: bool,
    /// It is text of nothing but numbered columns, which are out of order and are read by their numbers.
    pub is_reordered: bool,
    pub(crate) has_several: bool,
    loose: Option<Columns>,
    /// What the user should know about how the file was read.
    pub notes: Vec<String>,
    preferences: Option<Vec<Preference>>,
    rounding: Rounding,
    pub(crate) kind: &'static Format,
    pub(crate) options: ReadOptions,
    pub(crate) sources: Vec<Source>,
    /// The extension that each was read by.
    read_as: Vec<String>,
    /// Of the sources as they were when they had been read.
    pub(crate) first_stamp: String,
    pub(crate) rows: Joined,
    count: usize,
}

/// Reads the files that have rows, or else the last.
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
        if contents.rows.count() > 0 || shards.is_empty() && place + 1 == files.len() {
            shards.push((format, source, contents));
        }
    }
    Ok(shards)
}

fn check_alike((_, first, known): &Shard, (_, source, contents): &Shard) -> Result<()> {
    let describe = |Contents { rows, labels, .. }: &Contents| {
        format!(
            "{}-dimensional {} vectors{}",
            rows.dim(),
            if rows.element().is_byte() { rows.element().to_string() } else { "float".into() },
            if labels.is_some() { " with ids" } else { "" }
        )
    };
    let (own, other, first) = (describe(contents), describe(known), first.name.display());
    match own == other {
        true if contents.names == known.names => Ok(()),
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
        let name = shards.first().map(|(_, source, _)| source.name.clone());
        let path = match paths {
            [path] if *path == files[0] => name.unwrap_or_else(|| path.clone()),
            [path] => path.clone(),
            _ => format!("{} and the files after it", files[0].display()).into(),
        };
        Self::of_shards(path, shards, options, notes)
    }

    /// The `rows` of an index at `path`, which is held in these `files`.
    pub fn of_index(
        path: &Path,
        files: &[PathBuf],
        rows: impl Rows + Send + 'static,
        options: &ReadOptions,
    ) -> Result<Self> {
        let (rounding, loose) = (rows.rounding(), rows.columns().cloned());
        let sources: Vec<_> =
            files.iter().map(|file| Source::open(file).map(Source::released)).collect::<Result<_>>()?;
        let shard = sources
            .first()
            .map(|first| (&INDEX, first.clone(), Contents { rounding, loose, ..Contents::new(rows) }));
        let options = &ReadOptions { id_column: None, ..options.clone() };
        let mut file = Self {
            sources,
            read_as: Vec::new(),
            ..Self::of_shards(path.to_owned(), Vec::from_iter(shard), options, Vec::new())?
        };
        file.first_stamp = file.stamp()?;
        Ok(file)
    }

    /// Refuses rows that `metric` cannot compare. Under hamming, whole numbers up to 255 become bytes, since text has no types.
    pub fn suit(&mut self, metric: Metric) -> Result<()> {
        if metric == Metric::Hamming && self.element() == Element::F32 {
            let bytes = self.load().map(|rows| {
                Some(rows.converted(Element::U8))
                    .filter(|bytes| bytes.converted(Element::F32).values().bytes() == rows.values().bytes())
            })?;
            bytes.into_iter().for_each(|bytes| self.rows = Joined::new(Box::new(bytes)));
        }
        metric.check_rows(self, || self.origin())
    }

    /// Reads the values again as f64, if they were wider than f32.
    pub fn widen(&mut self) -> Result<()> {
        if self.rounding == Rounding::default() || self.read_as.is_empty() {
            return Ok(());
        }
        let options = ReadOptions { precision: Precision::Full, ..self.options.clone() };
        let reopen = |(source, extension): (&Source, &String)| {
            Format::of_extension(extension).unwrap_or(self.kind).reopen(source, extension, &options)
        };
        let again: Vec<Contents> =
            self.sources.iter().zip(&self.read_as).map(reopen).collect::<Result<_>>()?;
        if self.stamp()? != self.first_stamp {
            return Err(Error::format(&self.path, "it has changed since it was read; run the command again"));
        }
        let mut parts = again.into_iter().map(|contents| contents.rows);
        if let Some(first) = parts.next() {
            (self.rows, self.rounding, self.options) = (Joined::new(first), Rounding::default(), options);
            parts.for_each(|part| self.rows.push(part));
        }
        Ok(())
    }

    fn of_shards(
        path: PathBuf,
        shards: Vec<Shard>,
        options: &ReadOptions,
        mut notes: Vec<String>,
    ) -> Result<Self> {
        shards.iter().try_for_each(|shard| check_alike(&shards[0], shard))?;
        let mut shards = shards.into_iter();
        let (kind, source, first) =
            shards.next().ok_or_else(|| Error::format(&path, "it holds no rows of numbers"))?;
        let Contents {
            rows,
            mut labels,
            mut texts,
            mut preferences,
            rounding,
            loose,
            has_shape,
            has_several,
            is_reordered,
            ..
        } = first;
        if !has_shape {
            labels = options.id_column.as_ref().map(|_| Vec::new());
            preferences = options.preference_column.as_ref().map(|_| Vec::new());
            texts = options.text_column.as_ref().map(|_| Vec::new());
            notes.push("it holds no rows".into());
        }
        notes.extend(first.notes);
        let mut file = Self {
            path,
            has_text_ids: first.has_text_ids,
            texts,
            has_gaps: false,
            read_as: vec![first.read_as],
            format: kind.name,
            has_shape,
            is_reordered,
            has_several,
            loose,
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
        self.texts = self.texts.take().zip(contents.texts).map(|(mut texts, more)| {
            texts.extend(more);
            texts
        });
        self.has_text_ids |= contents.has_text_ids;
        self.read_as.push(contents.read_as);
        self.rounding = self.rounding.with(contents.rounding);
        self.has_several |= contents.has_several;
        self.rows.push(contents.rows);
        self.sources.push(source);
    }

    /// Refuses a column that was asked of a format without columns.
    fn check_columns(&self) -> Result<()> {
        let id = self.options.id_column.as_ref().filter(|_| self.labels.is_none() && !self.options.queries);
        let preference = self.options.preference_column.as_ref().filter(|_| self.preferences.is_none());
        let text =
            self.options.text_column.as_ref().filter(|_| self.texts.is_none() && !self.options.queries);
        let Some(column) = id.or(preference).or(text) else { return Ok(()) };
        let advice = match (id, preference) {
            (Some(_), _) => "ids come from Parquet, Arrow, JSON Lines, CSV or word vectors",
            (_, Some(_)) => "--prefer also takes a file with a number for each row",
            _ => "Parquet, Arrow, JSON Lines and CSV have columns",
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
        self.labels.iter_mut().chain(&mut self.texts).for_each(|labels| labels.truncate(rows));
        self.preferences.iter_mut().for_each(|preferences| preferences.truncate(rows));
        Ok(())
    }

    /// How many of the file's first bytes hold the rows that are left, if it stores them one after another.
    pub fn bytes_used(&self) -> Option<u64> {
        let is_in_order =
            matches!(self.format, "big-ann" | "vecs") && self.sources.iter().all(Source::is_as_stored);
        // Each row of vecs has 4 bytes before it, and big-ann has 8 before all.
        is_in_order.then(|| 8 + (self.count * (4 + self.dim() * self.element().size())) as u64)
    }

    /// Up to `most` of the rows that [`truncate`](Self::truncate) left out.
    pub fn spare_rows(&self, most: usize) -> Result<Vectors<'_>> {
        self.read_checked(self.count..self.rows.count().min(self.count + most))
    }

    /// All the rows, if they fit in memory and are finite.
    pub fn load(&self) -> Result<Vectors<'_>> {
        check_memory(&self.sources[0], (self.count * self.dim() * self.element().size()) as u64)?;
        Ok(self.read_checked(0..self.count)?.read_from(self.rounding, self.loose.clone()))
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

    fn columns(&self) -> Option<&Columns> {
        self.loose.as_ref()
    }
}
