//! The graph is built when it is first needed, and is the one that a build would have made.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rangeann_index::{
    Algorithm, BuildOptions, Error, GraphFormat, Index, Metric, Progress, RangeResults, Report,
    SearchOptions, Unit, Vectors,
};
use rangeann_testing::cloud;
use rayon::prelude::*;

fn rows(count: usize, seed: u64) -> Vectors<'static> {
    Vectors::new(cloud(count, 20, seed), 20).unwrap()
}

fn build(with_graph: bool) -> Index {
    let mut options = BuildOptions::default();
    (options.with_graph, options.seed) = (with_graph, 5);
    Index::build(&rows(1500, 1), Metric::Cosine, &options).unwrap()
}

fn saved(index: &Index, directory: &Path, name: &str) -> PathBuf {
    index.save(directory.join(name)).unwrap();
    directory.join(name)
}

/// A narrow beam, so that another graph would give other answers.
fn greedy() -> SearchOptions {
    let mut options = SearchOptions::default();
    (options.algorithm, options.beam) = (Algorithm::Greedy, 2);
    options
}

/// Keeps the notes, and does something once the graph's build has begun.
struct Watcher<F>(Mutex<String>, F);

impl<F: Fn() + Sync> Progress for Watcher<F> {
    fn begin(&self, stage: &str, _: u64, _: Unit) {
        if stage == "building the graph" {
            self.1();
        }
    }

    fn note(&self, message: &str) {
        self.0.lock().unwrap().push_str(message);
    }
}

fn search(index: &Index, meanwhile: impl Fn() + Sync) -> (RangeResults, Report, String) {
    let watcher = Watcher(Mutex::default(), meanwhile);
    let (results, report) = index.search_with_report(&rows(50, 2), 0.2, &greedy(), &watcher).unwrap();
    (results, report, watcher.0.into_inner().unwrap())
}

#[test]
fn only_a_parameter_of_the_graph_builds_it_at_once() {
    let dir = tempfile::tempdir().unwrap();
    let has_graph = |change: &dyn Fn(&mut BuildOptions)| {
        let mut options = BuildOptions::default();
        change(&mut options);
        Index::build(&rows(50, 1), Metric::Ip, &options).unwrap().has_graph()
    };
    assert!(!has_graph(&|_| {}) && !has_graph(&|options| options.seed = 1));
    assert!(has_graph(&|options| options.with_graph = true) && has_graph(&|options| options.plain = true));
    assert!(has_graph(&|options| options.degree = 8) && has_graph(&|options| options.build_beam = 8));
    assert!(has_graph(&|options| options.alpha = 1.0));
    assert!(has_graph(&|options| options.checkpoint = Some(dir.path().join("checkpoint"))));
}

#[test]
fn the_first_search_of_the_graph_leaves_the_file_that_a_build_with_it_writes() {
    let (dir, eager) = (tempfile::tempdir().unwrap(), build(true));
    let (path, expected) = (saved(&build(false), dir.path(), "lazy"), search(&eager, || {}));
    let (index, before) = (Index::open(&path).unwrap(), fs::read(&path).unwrap());
    let calibration = index.calibrate(None, 0.2, &SearchOptions::default()).unwrap();
    index.search(&rows(50, 2), 0.2, &SearchOptions::default()).unwrap();
    assert!(!index.has_graph() && fs::read(&path).unwrap() == before);

    let (results, report, notes) = search(&index, || {});
    assert!(results == expected.0 && report.distance_computations == expected.1.distance_computations);
    assert!(notes.contains("no graph yet") && notes.contains("now stored") && !report.graph_time.is_zero());
    assert!(fs::read(&path).unwrap() == fs::read(saved(&eager, dir.path(), "eager")).unwrap());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);

    let again = Index::load(&path).unwrap();
    let (results, report, notes) = search(&again, || panic!("it is built twice"));
    assert!(results == expected.0 && notes.is_empty() && report.graph_time.is_zero());
    assert_eq!(again.calibrate(None, 0.2, &SearchOptions::default()).unwrap(), calibration);
}

#[test]
fn a_file_that_is_read_only_or_replaced_or_gone_is_left_alone() {
    let (dir, expected) = (tempfile::tempdir().unwrap(), search(&build(true), || {}).0);
    let path = saved(&build(false), dir.path(), "index");
    let (before, writable) = (fs::read(&path).unwrap(), fs::metadata(&path).unwrap().permissions());
    let mut read_only = writable.clone();
    read_only.set_readonly(true);
    fs::set_permissions(&path, read_only).unwrap();
    let (results, _, notes) = search(&Index::open(&path).unwrap(), || {});
    assert!(results == expected && notes.contains("read-only") && fs::read(&path).unwrap() == before);
    fs::set_permissions(&path, writable).unwrap();

    let other = Index::build(&rows(9, 3), Metric::Ip, &BuildOptions::default()).unwrap();
    let (results, _, notes) = search(&Index::open(&path).unwrap(), || other.save(&path).unwrap());
    assert!(results == expected && notes.contains("replaced") && Index::open(&path).unwrap().len() == 9);

    let index = Index::open(saved(&build(false), dir.path(), "index")).unwrap();
    assert!(search(&index, || fs::remove_file(&path).unwrap()).0 == expected);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn damage_and_unsaved_ids_never_reach_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let path = saved(&build(false), dir.path(), "index");
    let (mut bytes, mut index) = (fs::read(&path).unwrap(), Index::open(&path).unwrap());
    index.set_labels(&vec![String::new(); 1500]).unwrap();
    assert!(search(&index, || {}).0.total() > 0 && fs::read(&path).unwrap() == bytes);

    bytes[5000] ^= 1;
    fs::write(dir.path().join("bad"), &bytes).unwrap();
    let error = Index::open(dir.path().join("bad")).unwrap().searcher(0.2, &greedy()).err().unwrap();
    assert!(
        error.to_string().contains("fail their checksum")
            && fs::read(dir.path().join("bad")).unwrap() == bytes
    );
}

#[test]
fn many_tasks_of_one_pool_share_one_build() {
    let (index, expected) = (build(false), search(&build(true), || {}).0);
    let (pool, builds) = (rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap(), Mutex::new(0));
    let same = |_| search(&index, || *builds.lock().unwrap() += 1).0 == expected;
    assert!(pool.install(|| (0..64).into_par_iter().with_max_len(1).all(same)));
    assert_eq!(builds.into_inner().unwrap(), 1);
}

#[test]
fn two_who_opened_one_file_share_one_build() {
    let (dir, expected) = (tempfile::tempdir().unwrap(), search(&build(true), || {}).0);
    let path = saved(&build(false), dir.path(), "index");
    let (opened, builds) = ([(); 3].map(|()| Index::open(&path).unwrap()), Mutex::new(0));
    let same = |index: &Index| assert!(search(index, || *builds.lock().unwrap() += 1).0 == expected);
    std::thread::scope(|scope| opened[..2].iter().for_each(|index| drop(scope.spawn(|| same(index)))));
    same(&opened[2]);
    assert_eq!(builds.into_inner().unwrap(), 1);

    let error = opened[0].export_graph(&path, GraphFormat::DiskAnn).unwrap_err();
    assert!(error.to_string().contains("would be overwritten") && Index::load(&path).unwrap().has_graph());
}

#[test]
fn a_cancelled_build_can_be_tried_again() {
    struct Cancels;
    impl Progress for Cancels {
        fn cancelled(&self) -> bool {
            true
        }
    }
    let index = build(false);
    assert!(matches!(index.build_graph(&Cancels), Err(Error::Cancelled)) && !index.has_graph());
    assert!(search(&index, || {}).0 == search(&build(true), || {}).0);
}
