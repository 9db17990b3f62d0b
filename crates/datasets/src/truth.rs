//! Ground truth that is cached, survives a kill, and can be compared with a published one.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rangeann_core::exact::{ExactQuery, widened};
use rangeann_core::scan::{Journal, Scan};
use rangeann_core::{
    Error, Metric, Neighbor, Progress, RangeResults, Result, Rows, Unit, Vectors, files, in_batches,
};
use rangeann_formats::results;

use crate::cache::{self, children, file_checksum};

/// A directory of result files, each named by a number and its own checksum.
struct Shelf<'a>(&'a Path);

impl Shelf<'_> {
    fn list(&self) -> Vec<(f64, PathBuf)> {
        let number = |path: &Path| path.file_name()?.to_str()?.split_once('_')?.0.parse().ok();
        children(self.0).into_iter().filter_map(|path| Some((number(&path)?, path))).collect()
    }

    /// Nothing, if the file is damaged.
    fn read(path: &Path) -> Option<RangeResults> {
        let sound = path.file_name()?.to_str()?.contains(&file_checksum(path).ok()?);
        sound.then(|| results::read(path, None).ok())?
    }

    fn write(&self, number: f64, results: &RangeResults) -> Result<PathBuf> {
        let unnamed = self.0.join(format!("{}.rangeres", std::process::id()));
        results::write(&unnamed, results)?;
        let path = self.0.join(format!("{number:e}_{}.rangeres", file_checksum(&unnamed)?));
        fs::rename(&unnamed, &path).map_err(Error::io(&path))?;
        Ok(path)
    }
}

/// Saves a scan's matches now and then, in a directory that is its own.
pub struct Checkpoint<'a> {
    /// Named after everything that decides the answer, so that no other scan resumes from it.
    directory: PathBuf,
    interval: Duration,
    last: Instant,
    progress: &'a dyn Progress,
}

impl<'a> Checkpoint<'a> {
    pub fn new(directory: PathBuf, interval: Duration, progress: &'a dyn Progress) -> Self {
        Self { directory, interval, last: Instant::now(), progress }
    }

    /// Call this once the answer is safely stored.
    pub fn remove(self) {
        let _ = fs::remove_dir_all(&self.directory);
    }
}

/// A scan of any size that goes on from its checkpoints after a kill.
pub struct Resumable<'a> {
    pub scan: Scan<'a>,
    pub directory: PathBuf,
    /// Everything that decides the answer.
    pub identity: String,
    pub interval: Duration,
}

impl Resumable<'_> {
    /// Hands the results to `sink` in as few batches as memory allows.
    pub fn run(
        &self,
        base: &dyn Rows,
        queries: &Vectors<'_>,
        progress: &dyn Progress,
        sink: impl FnMut(RangeResults) -> Result<()>,
    ) -> Result<()> {
        let answer = |batch: std::ops::Range<usize>, budget| {
            let directory = self.directory.join(cache::key(&(&self.identity, &batch)));
            let (mut checkpoint, mut scan) =
                (Checkpoint::new(directory, self.interval, progress), self.scan.with_budget(budget));
            scan.radii = scan.radii.slice(batch.clone());
            progress.begin("scanning", base.count() as u64, Unit::Items);
            scan.run_with_journal(base, &queries.slice(batch), Some(&mut checkpoint), progress)
        };
        in_batches((queries.len(), usize::MAX), answer, sink)
    }

    /// Call this once the answer is safely stored.
    pub fn finish(self) {
        let _ = fs::remove_dir_all(&self.directory);
    }
}

impl Journal for Checkpoint<'_> {
    fn restore(&mut self) -> Option<(usize, RangeResults)> {
        let mut saved = Shelf(&self.directory).list();
        saved.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (rows, matches) =
            saved.iter().find_map(|(rows, path)| Some((*rows as usize, Shelf::read(path)?)))?;
        self.progress.note(&format!("resuming from {}, after {rows} rows", self.directory.display()));
        Some((rows, matches))
    }

    fn save(&mut self, rows: usize, matches: &dyn Fn() -> RangeResults) -> Result<()> {
        if self.last.elapsed() >= self.interval {
            let shelf = Shelf(&self.directory);
            let newest = shelf.write(rows as f64, &matches())?;
            shelf
                .list()
                .into_iter()
                .filter(|(_, path)| *path != newest)
                .for_each(|(_, path)| drop(fs::remove_file(path)));
            self.last = Instant::now();
        }
        Ok(())
    }
}

/// The exact answers of one set of queries on one base, at any radius.
pub struct Truths<'a> {
    pub base: &'a dyn Rows,
    pub queries: &'a Vectors<'a>,
    pub metric: Metric,
    /// Named after the content of the base and the queries, and the metric.
    pub directory: PathBuf,
}

/// Whether a directory of [`Truths`] can serve `radius` without a scan.
pub fn is_cached(directory: &Path, radius: f64) -> bool {
    Shelf(directory).list().iter().any(|&(stored, _)| stored >= radius)
}

impl Truths<'_> {
    /// Narrows the smallest stored answer that covers `radius`, or else scans and stores one.
    pub fn within(&self, radius: f64, progress: &dyn Progress) -> Result<RangeResults> {
        let mut stored = Shelf(&self.directory).list();
        stored.retain(|&(stored, _)| stored >= radius);
        stored.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some(wider) = stored.iter().find_map(|(_, path)| Shelf::read(path)) {
            return self.narrow(&wider, radius);
        }
        let directory = self.directory.join(format!("unfinished {radius:e}"));
        let mut checkpoint = Checkpoint::new(directory, Duration::from_secs(120), progress);
        progress.begin("exact ground truth", self.base.count() as u64, Unit::Items);
        // The cache's format counts matches in 32 bits.
        let memory = rangeann_core::machine::available_memory().unwrap_or(u64::MAX);
        let scan = Scan::range(self.metric, radius).with_budget(Some((memory / 32).min(i32::MAX as u64)));
        let truth = scan.run_with_journal(self.base, self.queries, Some(&mut checkpoint), progress)?;
        self.store(radius, &truth)?;
        checkpoint.remove();
        Ok(truth)
    }

    pub fn store(&self, radius: f64, truth: &RangeResults) -> Result<()> {
        Shelf(&self.directory).write(radius, truth).map(drop)
    }

    /// The `k` nearest rows of each query.
    pub fn nearest(&self, k: usize, progress: &dyn Progress) -> Result<RangeResults> {
        let directory = self.directory.join("nearest");
        if let Some(known) = Shelf(&directory)
            .list()
            .iter()
            .find_map(|(count, path)| Shelf::read(path).filter(|_| *count == k as f64))
        {
            return Ok(known);
        }
        progress.begin("exact nearest neighbours", self.base.count() as u64, Unit::Items);
        let nearest = Scan::top_k(self.metric, k).run(self.base, self.queries, progress)?;
        Shelf(&directory).write(k as f64, &nearest)?;
        Ok(nearest)
    }

    /// The exact distance from a query to a row, if it is within `radius`.
    pub fn distance(&self, query: usize, id: u32, radius: f64) -> Result<Option<f32>> {
        let exact = ExactQuery::of(self.metric, self.base.element(), self.queries.row(query));
        Ok(exact.within(self.base.read(id as usize..id as usize + 1)?.row(0), widened(radius)))
    }

    fn narrow(&self, wider: &RangeResults, radius: f64) -> Result<RangeResults> {
        let (mut narrowed, mut kept) = (RangeResults::default(), Vec::<Neighbor>::new());
        for query in 0..wider.len() {
            kept.clear();
            for found in wider.neighbors(query).take_while(|found| found.distance() <= radius as f32) {
                // A stored distance is rounded, so one that rounds to the radius must be computed again.
                if found.distance() < radius as f32 || self.distance(query, found.id(), radius)?.is_some() {
                    kept.push(found);
                }
            }
            narrowed.push(&kept, None);
        }
        Ok(narrowed)
    }
}

/// Checks `ours` against a published truth that left out the points at exactly `radius`. Returns how
/// many those are.
pub fn compare_with_strict(ours: &RangeResults, published: &Path, radius: f64) -> Result<u64> {
    let theirs = results::read(published, None)?;
    if theirs.len() < ours.len() {
        return Err(Error::format(
            published,
            format!("it answers {} queries, but ours answers {}", theirs.len(), ours.len()),
        ));
    }
    let mut on_boundary = 0;
    for query in 0..ours.len() {
        let mut inside: Vec<u32> = ours
            .neighbors(query)
            .filter(|found| found.distance() < radius as f32)
            .map(Neighbor::id)
            .collect();
        on_boundary += (ours.ids(query).len() - inside.len()) as u64;
        let mut expected = theirs.ids(query).to_vec();
        inside.sort_unstable();
        expected.sort_unstable();
        if inside != expected {
            let counts = format!(
                "it has {} matches strictly within {radius}, and we find {}",
                expected.len(),
                inside.len()
            );
            return Err(Error::format(published, format!("our truth differs at query {query}: {counts}")));
        }
    }
    Ok(on_boundary)
}

/// Where [`Checkpoint`]s of a command that writes `out` are kept.
pub fn checkpoints_of(out: &Path) -> PathBuf {
    files::with_suffix(out, ".checkpoint")
}
