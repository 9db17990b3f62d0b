//! Gets a dataset's files into the data directory, or finds them there.
//!
//! | Event | What happens |
//! |---|---|
//! | A dropped connection, a kill, or 30 seconds of silence | It resumes, guarded by `If-Range`. If the server has no strong validator, 4 KiB are fetched again and compared |
//! | 408, 425, 429, 500, 502, 503 or 504 | It backs off or follows `Retry-After`, and gives up after six attempts that get no further |
//! | The server ignores `Range` | It is read only as far as the slice |
//! | A wrong header, length or checksum, or an HTML page | It is refused. Only a verified file gets its final name |
//! | No checksum is known | One is recorded, and verified when the file changes or is fetched again |
//! | Two processes fetch one dataset | One waits for the other |
//! | A dead address | The message says where to put the file by hand |

mod archive;
mod download;
mod http;
mod receipt;
mod transfer;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rangeann_core::text::{show_bytes, show_rows};
use rangeann_core::{Error, Progress, Result, Rows, ensure};
use rangeann_formats::{Number, ReadOptions, VectorFile, big_ann, format_extension};

use self::download::{Download, Shape, check_length, crop_path, partial_path};
use self::receipt::Receipt;
use crate::cache::{self, children, disk_usage};
use crate::catalog::{DataFile, Dataset, Origin, RowCount, last_segment};

#[derive(Clone, Debug)]
pub struct FetchOptions {
    pub data_dir: PathBuf,
    /// Read `https://host/path` from `mirror/host/path`.
    pub mirror: Option<String>,
    pub offline: bool,
    /// Hash files that are already there even if they have not been touched.
    pub thorough: bool,
    /// A transfer that is silent for this long is started again.
    pub stall_timeout: Duration,
    /// The first wait after a failure. It doubles with each further one.
    pub back_off: Duration,
}

impl FetchOptions {
    pub fn new(data_dir: impl Into<PathBuf>) -> Self {
        let (stall_timeout, back_off) = (Duration::from_secs(30), Duration::from_millis(500));
        Self {
            data_dir: data_dir.into(),
            mirror: None,
            offline: false,
            thorough: false,
            stall_timeout,
            back_off,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("cannot fetch {address}: {cause}. To get it by hand, put it at {}; or name a mirror with --mirror", by_hand.display())]
    Download { address: String, cause: String, by_hand: PathBuf, unreachable: bool },
    #[error(transparent)]
    Other(#[from] Error),
}

fn check_disk(path: &Path, bytes: u64) -> Result<()> {
    match cache::free_disk(path).filter(|&free| free < bytes) {
        Some(free) => {
            let sizes = format!(
                "{} of disk space is needed, but only {} is free",
                show_bytes(bytes),
                show_bytes(free)
            );
            Err(Error::format(
                rangeann_core::files::parent(path),
                format!("{sizes}; choose a smaller size or another --data-dir"),
            ))
        }
        None => Ok(()),
    }
}

/// A dataset's vectors, open and cut to the size that was asked for.
pub struct Data {
    pub base: VectorFile,
    pub queries: VectorFile,
}

/// One file of a dataset, at one size.
struct Part<'a> {
    dataset: &'a Dataset,
    file: &'a DataFile,
    is_queries: bool,
    /// Where the whole file is or would be.
    whole: PathBuf,
    /// Nothing means all of them.
    rows: Option<usize>,
}

impl Part<'_> {
    /// Known only for a big-ann file that the catalog describes in full. Only those can be sliced.
    fn shape(&self) -> Option<Shape> {
        let (rows, dim, element) = (self.file.rows?, self.dataset.dim?, self.dataset.element?);
        big_ann::is_big_ann(&self.whole).then_some(Shape { rows, dim, row_bytes: dim * element.size() })
    }

    /// The slices on disk, smallest first.
    fn crops(&self) -> Vec<(usize, PathBuf)> {
        let prefix = format!("{}.crop_nb_", self.file.name);
        let rows = |path: &Path| path.file_name()?.to_str()?.strip_prefix(&prefix)?.parse().ok();
        let siblings = children(rangeann_core::files::parent(&self.whole));
        let mut crops: Vec<_> = siblings.into_iter().filter_map(|path| Some((rows(&path)?, path))).collect();
        crops.sort();
        crops
    }

    /// The smallest file on disk that has the rows.
    fn find(&self, options: &FetchOptions) -> Option<PathBuf> {
        let mut crops = self.crops();
        let enough = crops
            .iter()
            .position(|&(rows, _)| self.rows.or(self.file.rows).is_some_and(|wanted| rows >= wanted));
        let found = enough
            .map(|place| crops.remove(place).1)
            .or_else(|| self.whole.exists().then(|| self.whole.clone()));
        // A mirror may have had fewer queries than the catalog says.
        found.or_else(|| {
            crops.pop().filter(|_| self.is_queries && options.mirror.is_some()).map(|crop| crop.1)
        })
    }

    fn open(&self, path: &Path) -> Result<VectorFile> {
        let Dataset { element, dim, .. } = *self.dataset;
        let options = ReadOptions {
            number: element.map(Number::of),
            column: self.file.column.clone(),
            queries: self.is_queries,
            ..ReadOptions::default()
        };
        let mut file = VectorFile::open(path, &options)?;
        if dim.is_some_and(|dim| dim != file.dim())
            || (!self.is_queries && element.is_some_and(|element| element != file.element()))
        {
            let found = format!("it holds {}-dimensional {} vectors", file.dim(), file.element());
            return Err(Error::format(
                path,
                format!("{found}, which is not what the catalog says of {}", self.dataset.name),
            ));
        }
        if let Some(rows) = self.rows {
            file.truncate(if self.is_queries { rows.min(file.count()) } else { rows })?;
        }
        Ok(file)
    }
}

/// A dataset at one size, in one data directory.
pub struct Fetcher<'a> {
    dataset: &'a Dataset,
    parts: [Part<'a>; 2],
    directory: PathBuf,
    options: &'a FetchOptions,
}

impl<'a> Fetcher<'a> {
    /// `rows` is how many rows of the base are wanted, if not all.
    pub fn new(dataset: &'a Dataset, rows: Option<usize>, options: &'a FetchOptions) -> Result<Self> {
        if let Some((rows, all)) = rows.zip(dataset.base.rows) {
            ensure!(
                rows <= all,
                "{} has only {} rows, fewer than the {} asked for",
                dataset.name,
                show_rows(all),
                show_rows(rows)
            );
        }
        let directory = options.data_dir.join(&dataset.directory);
        let part = |file: &'a DataFile, rows: Option<usize>, is_queries| {
            let whole =
                if let Origin::Path(path) = &file.origin { path.clone() } else { directory.join(&file.name) };
            Part { dataset, file, is_queries, whole, rows: rows.or(file.take) }
        };
        Ok(Self {
            dataset,
            parts: [part(&dataset.base, rows, false), part(&dataset.queries, None, true)],
            directory,
            options,
        })
    }

    /// The data, if it is on disk already. Nothing is written or verified.
    pub fn peek(&self) -> Option<Data> {
        let [base, queries] = self.parts.each_ref().map(|part| part.open(&part.find(self.options)?).ok());
        Some(Data { base: base?, queries: queries? })
    }

    /// The rows of the largest copy of the base on disk.
    pub fn rows_on_disk(&self) -> Option<usize> {
        let part = Part { whole: self.parts[0].whole.clone(), rows: None, ..self.parts[0] };
        let paths = part.crops().into_iter().map(|crop| crop.1).chain([part.whole.clone()]);
        paths.filter_map(|path| part.open(&path).ok()).map(|file| file.count()).max()
    }

    /// The bytes to download: all of them, or only those that are not on disk. Unknown sizes count as 0.
    pub fn download_bytes(&self, only_missing: bool) -> u64 {
        let wanted = self.parts.iter().filter(|part| !only_missing || part.find(self.options).is_none());
        let (mut archive, mut slices) = (0, 0);
        for part in wanted {
            match (&part.file.origin, part.shape()) {
                (Origin::Member(_), _) => {
                    archive = self.dataset.archive.as_ref().and_then(|archive| archive.bytes).unwrap_or(0)
                }
                (Origin::Url(_), Some(shape)) => {
                    let held = part
                        .crops()
                        .pop()
                        .map_or(0, |crop| disk_usage(&crop.1))
                        .max(disk_usage(&partial_path(&part.whole)));
                    slices += shape.bytes(part.rows.unwrap_or(shape.rows)).saturating_sub(if only_missing {
                        held
                    } else {
                        0
                    });
                }
                _ => {}
            }
        }
        archive + slices
    }

    /// Makes sure that both files are there and sound, and opens them.
    pub fn fetch(&self, progress: &dyn Progress) -> Result<Data, FetchError> {
        let [base, queries] = &self.parts;
        let (base, queries) = (self.fetch_part(base, progress)?, self.fetch_part(queries, progress)?);
        if base.columns().zip(queries.columns()).is_some_and(|(own, other)| own.names != other.names) {
            let problem = "its columns are not those of the base in their order; list them with `column` in the catalog";
            return Err(Error::format(&queries.path, problem).into());
        }
        match base.rounding().problem(queries.rounding(), self.dataset.metric, self.dataset.radius.into()) {
            Some(problem) => Err(Error::format(&base.path, format!("{problem}, or save them as f32")).into()),
            None => Ok(Data { base, queries }),
        }
    }

    fn fetch_part(&self, part: &Part<'_>, progress: &dyn Progress) -> Result<VectorFile, FetchError> {
        let mut found = part.find(self.options);
        let _lock = found.is_none().then(|| self.lock(part, progress)).transpose()?;
        // Another process may have fetched it while this one waited.
        found = found.or_else(|| part.find(self.options));
        let thorough = self.options.thorough && found.is_some();
        let path = found.map_or_else(|| self.obtain(part, progress), Ok)?;
        let file = part.open(&path)?;
        let known = part.file.sha256.as_deref().filter(|_| path == part.whole);
        if matches!(part.file.origin, Origin::Url(_) | Origin::Member(_)) || known.is_some() {
            Receipt::verify(&path, file.bytes_used(), known, thorough, progress)?;
        }
        Ok(file)
    }

    fn lock(&self, part: &Part<'_>, progress: &dyn Progress) -> Result<fs::File> {
        let advice = match (&part.file.origin, &self.dataset.made_by) {
            (Origin::Made, Some(command)) => format!("`{command}` makes it"),
            (Origin::Made | Origin::Path(_), _) => {
                format!("put it there, or correct the entry of {}", self.dataset.name)
            }
            _ => return cache::lock(&self.directory.join(".lock"), progress),
        };
        Err(Error::format(&part.whole, format!("no such file; {advice}")))
    }

    fn obtain(&self, part: &Part<'_>, progress: &dyn Progress) -> Result<PathBuf, FetchError> {
        let sha256 = part.file.sha256.as_deref();
        let download = |url| Download { url, whole: &part.whole, sha256, options: self.options, progress };
        match (&part.file.origin, part.shape(), self.dataset.element) {
            (Origin::Url(url), Some(shape), _) => {
                let smaller = part.crops().pop().map(|crop| crop.1);
                return download(url).slice(
                    shape,
                    part.rows.unwrap_or(shape.rows),
                    part.is_queries,
                    smaller.as_deref(),
                );
            }
            (Origin::Url(url), ..) => download(url).whole(None)?,
            (Origin::Builtin(builtin), Some(shape), Some(element)) => {
                big_ann::write(&part.whole, &builtin.make(element, shape.rows, shape.dim)?)?;
            }
            _ => self.unpack(progress)?,
        }
        Ok(part.find(self.options).unwrap_or_else(|| part.whole.clone()))
    }

    fn unpack(&self, progress: &dyn Progress) -> Result<(), FetchError> {
        let Some(source) = &self.dataset.archive else { return Ok(()) };
        let (path, sha256) = (self.directory.join(last_segment(&source.url)), source.sha256.as_deref());
        if !path.exists() {
            Download { url: &source.url, whole: &path, sha256, options: self.options, progress }
                .whole(source.bytes)?;
        }
        Receipt::verify(&path, None, sha256, false, progress)?;
        let mut wanted = Vec::new();
        for part in self.parts.iter().filter(|part| part.find(self.options).is_none()) {
            let Origin::Member(member) = &part.file.origin else { continue };
            // Rows of a vecs file stand alone, so a prefix of one is whole.
            let row_bytes =
                self.dataset.dim.zip(self.dataset.element).map(|(dim, element)| 4 + dim * element.size());
            let take =
                part.file.take.zip(row_bytes).filter(|_| format_extension(&part.whole).ends_with("vecs"));
            let destination =
                take.map_or_else(|| part.whole.clone(), |(rows, _)| crop_path(&part.whole, rows));
            Receipt::forget(&destination);
            wanted.push(archive::Wanted {
                member,
                destination,
                limit: take.map(|(rows, bytes)| (rows * bytes) as u64),
            });
        }
        archive::extract(&path, wanted, progress)?;
        // An archive that the user supplied is theirs to delete.
        if Receipt::read(&path).is_some_and(|receipt| receipt.source.is_some()) {
            fs::remove_file(&path).map_err(Error::io(&path))?;
            Receipt::forget(&path);
        }
        Ok(())
    }

    /// The address and the place on disk of the published truth for a base of `rows`, if there is one.
    pub fn published_truth(&self, rows: usize) -> Option<(&str, PathBuf)> {
        let url = self.dataset.published_truth.get(&RowCount(rows))?;
        Some((url, self.directory.join(last_segment(url))))
    }

    pub fn fetch_published_truth(&self, rows: usize, progress: &dyn Progress) -> Result<(), FetchError> {
        if let Some((url, whole)) = self.published_truth(rows) {
            let _lock = cache::lock(&self.directory.join(".lock"), progress)?;
            if !whole.exists() {
                Download { url, whole: &whole, sha256: None, options: self.options, progress }.whole(None)?;
            }
        }
        Ok(())
    }

    /// Tries each of the dataset's addresses by reading only its first bytes. Gives each address with
    /// what was found there or what is wrong.
    pub fn check(&self) -> Vec<(String, Result<String, String>)> {
        let files = self.parts.iter().filter_map(|part| match &part.file.origin {
            Origin::Url(url) => Some((url, part.shape(), None)),
            _ => None,
        });
        let archive = self.dataset.archive.iter().map(|archive| (&archive.url, None, archive.bytes));
        let truths = self.dataset.published_truth.values().map(|url| (url, None, None));
        let try_one = |address: &str, shape: Option<Shape>, bytes| {
            let client = http::client(self.options.stall_timeout.min(Duration::from_secs(10)))?;
            let mut answer =
                http::get(&client, address, 0, Some(transfer::HEAD as u64), &Default::default())?;
            let (head, length) = (transfer::read_head(&mut answer.body)?, answer.version.length);
            check_length(length, bytes).map_err(http::Failure::Final)?;
            let rows =
                shape.map(|shape| shape.check(head, length, self.options.mirror.is_some())).transpose();
            let rows = rows
                .map_err(http::Failure::Final)?
                .map_or_else(String::new, |rows| format!("{} rows, ", show_rows(rows)));
            let ranges = if answer.end.is_some() { "" } else { ", no range requests" };
            Ok(format!("{rows}{}{ranges}", length.map_or_else(|| "size unknown".into(), show_bytes)))
        };
        let outcome = |(url, shape, bytes): (&String, _, _)| {
            let address = http::mirrored(url, self.options.mirror.as_deref());
            let outcome = try_one(&address, shape, bytes).map_err(http::Failure::into_cause);
            (address, outcome)
        };
        files.chain(archive).chain(truths).map(outcome).collect()
    }
}
