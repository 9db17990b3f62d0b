//! Cached ground truth, its checkpoints, and the files that hold it.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rangeann_core::scan::Scan;
use rangeann_core::{Error, Metric, Progress, RangeResults, Silent, Vectors};
use rangeann_datasets::cache::{children, rows_checksum};
use rangeann_datasets::truth::{Checkpoint, Truths, compare_with_strict};
use rangeann_formats::results;
use rangeann_testing::{BruteForce, cloud};

/// Counts the rows scanned, and cancels past a limit.
struct Rows(AtomicU64, u64);

impl Progress for Rows {
    fn advance(&self, rows: u64) {
        self.0.fetch_add(rows, Ordering::Relaxed);
    }

    fn cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed) > self.1
    }
}

fn vectors(rows: usize, seed: u64) -> Vectors<'static> {
    Vectors::new(cloud(rows, 8, seed), 8).unwrap()
}

#[test]
fn one_pass_serves_every_smaller_radius_exactly() {
    let (dir, base, queries) = (tempfile::tempdir().unwrap(), vectors(2000, 1), vectors(30, 2));
    let truths =
        Truths { base: &base, queries: &queries, metric: Metric::Euclidean, directory: dir.path().into() };
    let (brute, scanned) = (BruteForce::new(&base, &queries, Metric::Euclidean), Rows(0.into(), u64::MAX));
    let boundary = brute.radius_for(5.0);
    // The two radii around the boundary point round to the same f32.
    for radius in [brute.radius_for(50.0), boundary, boundary.next_down(), 0.0] {
        assert!(truths.within(radius, &scanned).unwrap() == brute.within(radius));
    }
    assert_eq!(scanned.0.load(Ordering::Relaxed), 2000);

    let stored = &children(dir.path())[0];
    let mut bytes = fs::read(stored).unwrap();
    bytes[200] ^= 1;
    fs::write(stored, bytes).unwrap();
    assert!(truths.within(boundary, &scanned).unwrap() == brute.within(boundary));
    assert_eq!(scanned.0.into_inner(), 4000, "a damaged entry is computed again");
}

#[test]
fn the_checksum_follows_content_shape_and_type() {
    let bytes = |values: Vec<u8>, dim| rows_checksum(&Vectors::new(values, dim).unwrap()).unwrap();
    let signed = rows_checksum(&Vectors::new(vec![1i8, 2, 3, 4], 2).unwrap()).unwrap();
    for other in [bytes(vec![1, 2, 3, 5], 2), bytes(vec![1, 2, 3, 4], 4), signed] {
        assert_ne!(bytes(vec![1, 2, 3, 4], 2), other);
    }
}

#[test]
fn an_interrupted_scan_resumes_to_the_same_answer() {
    let (dir, base, queries) = (tempfile::tempdir().unwrap(), vectors(200_000, 1), vectors(20, 2));
    let scan = Scan::range(Metric::SqEuclidean, 0.5);
    let run = |progress: &Rows| {
        let mut checkpoint = Checkpoint::new(dir.path().into(), Duration::ZERO, progress);
        scan.run_with_journal(&base, &queries, Some(&mut checkpoint), progress)
    };
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    assert!(matches!(one_thread.install(|| run(&Rows(0.into(), 140_000))), Err(Error::Cancelled)));
    assert!(children(dir.path())[0].to_str().unwrap().contains("1.31072e5_"));
    let whole = scan.run(&base, &queries, &Silent).unwrap();
    assert!(whole.total() > 100 && run(&Rows(0.into(), u64::MAX)).unwrap() == whole);
}

fn example() -> RangeResults {
    RangeResults::from_counts([2, 0, 1].into_iter(), vec![7, 3, 9], vec![0.5, 2.0, 1.25]).unwrap()
}

#[test]
fn each_result_layout_is_as_documented() {
    let dir = tempfile::tempdir().unwrap();
    let ids: &[u8] = bytemuck::cast_slice(&[3i32, 3, 2, 0, 1, 7, 3, 9]);
    let with_distances = [ids, bytemuck::cast_slice(&[0.5f32, 2.0, 1.25])].concat();
    let csv = b"query,id,distance\n0,7,0.5\n0,3,2\n2,9,1.25\n";
    for (name, bytes) in [("a.rangeres", &with_distances[..]), ("a.rangeids", ids), ("a.csv", csv)] {
        let path = dir.path().join(name);
        results::write(&path, &example()).unwrap();
        assert_eq!(fs::read(&path).unwrap(), bytes);
        let read = results::read(&path, None).unwrap();
        assert_eq!((read.len(), read.ids(0), read.ids(2)), (3, &[7, 3][..], &[9][..]));
        assert_eq!(read.distances(2)[0] == 1.25, name != "a.rangeids");
    }
}

#[test]
fn a_published_truth_may_lack_only_the_boundary() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("published.rangeres");
    results::write(
        &path,
        &RangeResults::from_counts([1, 0, 1].into_iter(), vec![7, 9], vec![0.5, 1.25]).unwrap(),
    )
    .unwrap();
    assert_eq!(compare_with_strict(&example(), &path, 2.0).unwrap(), 1);
    assert!(
        compare_with_strict(&example(), &path, 2.5).unwrap_err().to_string().contains("differs at query 0")
    );
}
