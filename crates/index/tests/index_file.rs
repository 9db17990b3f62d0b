//! The index file: the same bytes however it was built, and a clear error when it is damaged.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rangeann_index::{Algorithm, BuildOptions, Error, Index, Metric, Progress, SearchOptions, Vectors};
use rangeann_testing::cloud;

fn base(rows: usize) -> Vectors<'static> {
    Vectors::new(cloud(rows, 20, 1), 20).unwrap()
}

fn with_graph() -> BuildOptions {
    let mut options = BuildOptions::default();
    options.with_graph = true;
    options
}

fn bytes_of(index: &Index, dir: &Path) -> Vec<u8> {
    index.save(dir.join("index")).unwrap();
    fs::read(dir.join("index")).unwrap()
}

#[test]
fn an_index_is_send_and_sync() {
    fn shareable<T: Send + Sync>(index: T) -> T {
        index
    }
    assert_eq!(shareable(Index::build(&base(5), Metric::Ip, &BuildOptions::default()).unwrap()).len(), 5);
}

#[test]
fn the_bytes_depend_on_the_seed_and_not_on_the_threads() {
    let dir = tempfile::tempdir().unwrap();
    for metric in [Metric::Cosine, Metric::Ip] {
        let build = |threads, seed| {
            let (pool, mut options) =
                (rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap(), with_graph());
            options.seed = seed;
            bytes_of(&pool.install(|| Index::build(&base(6000), metric, &options)).unwrap(), dir.path())
        };
        let first = build(1, 0);
        assert!(first == build(5, 0) && first != build(5, 1));
    }
}

/// Cancels once a number of units is done, and keeps the notes.
#[derive(Default)]
struct Watcher {
    done: AtomicU64,
    limit: u64,
    notes: Mutex<String>,
}

impl Progress for Watcher {
    fn advance(&self, units: u64) {
        self.done.fetch_add(units, Ordering::Relaxed);
    }

    fn note(&self, message: &str) {
        self.notes.lock().unwrap().push_str(message);
    }

    fn cancelled(&self) -> bool {
        self.done.load(Ordering::Relaxed) > self.limit
    }
}

#[test]
fn an_interrupted_build_resumes_to_the_same_bytes() {
    let (dir, mut options) = (tempfile::tempdir().unwrap(), with_graph());
    let whole = bytes_of(&Index::build(&base(3000), Metric::Euclidean, &options).unwrap(), dir.path());
    (options.checkpoint, options.checkpoint_interval) = (Some(dir.path().join("checkpoint")), Duration::ZERO);
    let build = |rows, limit| {
        let watcher = Watcher { limit, ..Watcher::default() };
        (
            rangeann_index::with_progress(&watcher, || {
                Index::build(&base(rows), Metric::Euclidean, &options)
            }),
            watcher.notes.into_inner().unwrap(),
        )
    };
    // Arranging counts each row twice, so this stops halfway through the graph.
    assert!(matches!(build(3000, 7500).0, Err(Error::Cancelled)));
    let (index, notes) = build(3000, u64::MAX);
    assert!(notes.contains("resuming") && bytes_of(&index.unwrap(), dir.path()) == whole);
    assert!(build(200, u64::MAX).1.contains("other data or settings"));
}

#[test]
fn damage_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let (path, whole) = (
        dir.path().join("bad"),
        bytes_of(&Index::build(&base(500), Metric::Euclidean, &BuildOptions::default()).unwrap(), dir.path()),
    );
    let changed = |at: usize, byte: u8| [&whole[..at], &[byte], &whole[at + 1..]].concat();
    for (bytes, words) in [
        (Vec::new(), "not a rangeann index"),
        (whole[..12].to_vec(), "within its header"),
        (whole[..whole.len() - 1].to_vec(), "where its header says"),
        (changed(8, 7), "version 7 is newer"),
        (changed(4095, !whole[4095]), "root fails its checksum"),
        ([&changed(8, 2)[..], &[0]].concat(), "where its header says"),
        (changed(8, 1), "edges are missing"),
        (changed(40, b'x'), "header fails its checksum"),
        (changed(5000, !whole[5000]), "vectors fail their checksum"),
    ] {
        fs::write(&path, bytes).unwrap();
        for error in [
            Index::load(&path).unwrap_err(),
            Index::open(&path).and_then(|index| index.verify()).unwrap_err(),
        ] {
            assert!(error.to_string().contains(words), "{error}");
        }
    }
}

#[test]
fn searching_a_damaged_file_without_verifying_it_never_panics() {
    let (dir, base, mut rng) = (tempfile::tempdir().unwrap(), base(300), fastrand::Rng::with_seed(1));
    let whole = bytes_of(&Index::build(&base, Metric::Cosine, &with_graph()).unwrap(), dir.path());
    let mut searched = 0;
    for _ in 0..300 {
        let mut bytes = whole.clone();
        // Arrays start on pages, and most are short.
        (0..20).for_each(|_| {
            bytes[4096 * rng.usize(1..whole.len() / 4096) + rng.usize(..64) * rng.usize(1..64)] = rng.u8(..)
        });
        fs::write(dir.path().join("bad"), bytes).unwrap();
        let Ok(index) = Index::open(dir.path().join("bad")) else { continue };
        for (algorithm, max_results) in [
            (Algorithm::Auto, None),
            (Algorithm::Auto, Some(3)),
            (Algorithm::Greedy, None),
            (Algorithm::Doubling, None),
        ] {
            let mut options = SearchOptions::default();
            (options.algorithm, options.beam, options.max_results) = (algorithm, 4, max_results);
            searched += usize::from(index.search(&base.slice(0..20), 0.5, &options).is_ok());
        }
    }
    assert!(searched > 100);
}
