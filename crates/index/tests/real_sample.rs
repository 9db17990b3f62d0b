//! Recall on real SIFT descriptors.
#![allow(clippy::unwrap_used)]

use std::sync::LazyLock;

use rangeann_core::scan::Scan;
use rangeann_core::{RangeResults, Score, score};
use rangeann_index::{
    Algorithm, BuildOptions, EarlyStop, Index, Metric, SearchOptions, Silent, Technique, Vectors,
};

fn read(part: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../datasets/sample/photo-sift.{part}.u8bin", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
        .split_off(8)
}

fn indexed(values: Vec<u8>) -> (Vectors<'static>, Index) {
    let base = Vectors::new(values, 128).unwrap();
    let index = Index::build(&base, Metric::SqEuclidean, &BuildOptions::default()).unwrap();
    (base, index)
}

static SAMPLE: LazyLock<(Vectors, Index)> = LazyLock::new(|| indexed(read("base")));
static QUERIES: LazyLock<Vectors> = LazyLock::new(|| Vectors::new(read("query"), 128).unwrap());

fn scored(
    (base, index): &(Vectors, Index),
    queries: &Vectors,
    radius: f64,
    options: &SearchOptions,
) -> Score {
    let truth = Scan::range(Metric::SqEuclidean, radius).run(base, queries, &Silent).unwrap();
    let score = score(&truth, &index.search(queries, radius, options).unwrap()).unwrap();
    assert_eq!((score.wrong, score.repeated), (0, 0));
    score
}

fn least(score: &Score) -> f64 {
    score.average_precision.unwrap().min(score.query_recall.unwrap())
}

#[test]
fn exact_copies_cost_no_precision() {
    let mut values = read("base");
    let (mut rng, mut places) = (fastrand::Rng::with_seed(1), Vec::from_iter(0..50_000));
    rng.shuffle(&mut places);
    // A tenth of the rows become copies, each group of a row that some query matches.
    let truth = Scan::range(Metric::SqEuclidean, 15_000.0).run(&SAMPLE.0, &QUERIES, &Silent).unwrap();
    let mut originals = (0..truth.len()).filter_map(|query| truth.ids(query).first().map(|&id| id as usize));
    for copies in [3000, 1000, 400, 200, 100].into_iter().chain([20; 10]).chain([2; 50]) {
        let original = SAMPLE.0.row(originals.next().unwrap()).bytes();
        places.drain(..copies).for_each(|place| values[128 * place..][..128].copy_from_slice(original));
    }
    let copied = indexed(values);
    for algorithm in [Algorithm::Greedy, Algorithm::Doubling] {
        let mut options = SearchOptions::default();
        (options.algorithm, options.beam, options.early_stop) =
            (algorithm, 40, Some(EarlyStop::new(60_000.0)));
        let score = scored(&copied, &QUERIES, 15_000.0, &options);
        assert!(score.true_matches > truth.total() + 3000 && least(&score) > 0.999, "{algorithm}: {score:?}");
    }
}

#[test]
fn auto_misses_at_most_half_again_what_was_allowed() {
    // Queries unlike the base: floats, with each descriptor's contrast lowered and noise added.
    let mut rng = fastrand::Rng::with_seed(2);
    let unlike = read("query").into_iter().map(|x| 0.8 * f32::from(x) + 12.0 * rng.f32()).collect::<Vec<_>>();
    let (unlike, mut shortfalls) = (Vectors::new(unlike, 128).unwrap(), Vec::new());
    for (queries, radii) in
        [(&*QUERIES, &[3000.0, 10_000.0, 40_000.0, 110_000.0][..]), (&unlike, &[25_000.0, 60_000.0])]
    {
        for (&radius, recall) in
            radii.iter().flat_map(|radius| [0.9, 0.99, 0.999].map(|recall| (radius, recall)))
        {
            let mut options = SearchOptions::default();
            options.recall = recall;
            let score = scored(&SAMPLE, queries, radius, &options);
            let missed = 1.0 - least(&score);
            shortfalls
                .extend((missed > 1.5 * (1.0 - recall)).then(|| format!("{radius} {recall}: {score:?}")));
        }
    }
    assert!(shortfalls.is_empty(), "{shortfalls:#?}");
}

#[test]
fn own_cells_without_spills_keep_the_recall_and_repeat_no_match() {
    let mut options = SearchOptions::default();
    options.without = Some(Technique::Spills);
    for radius in [20_000.0, 60_000.0] {
        let score = scored(&SAMPLE, &QUERIES, radius, &options);
        assert!((0.985..1.0).contains(&least(&score)), "{radius}: {score:?}");
    }
}

#[test]
fn queries_that_come_alone_keep_the_recall() {
    let (base, index) = &*SAMPLE;
    let (sample, queries) = (QUERIES.slice(0..5000), QUERIES.slice(5000..10_000));
    for (radius, recall) in [(20_000.0, 0.9), (20_000.0, 0.99), (60_000.0, 0.99)] {
        let mut options = SearchOptions::default();
        options.recall = recall;
        options.calibration = Some(index.calibrate(Some(&sample), radius, &options).unwrap());
        let (mut searcher, mut found) = (index.searcher(radius, &options).unwrap(), RangeResults::default());
        (0..queries.len())
            .for_each(|query| found.append(searcher.search(queries.row(query).bytes()).unwrap()));
        let truth = Scan::range(Metric::SqEuclidean, radius).run(base, &queries, &Silent).unwrap();
        let score = score(&truth, &found).unwrap();
        assert!(
            score.wrong == 0 && 1.0 - least(&score) <= 1.5 * (1.0 - recall),
            "{radius} {recall}: {score:?}"
        );
    }
}

#[test]
fn rare_near_copies_keep_the_recall() {
    // Nearly all such copies lie in their query's nearest cell, so a sample of 100 may show no other.
    let ((base, index), mut rng) = (&*SAMPLE, fastrand::Rng::with_seed(3));
    let mut near_copies = |count: usize| -> Vec<u8> {
        let rows: Vec<usize> = (0..count).map(|_| rng.usize(..base.len())).collect();
        rows.iter()
            .flat_map(|&row| base.row(row).bytes())
            .map(|x| x.saturating_add_signed(rng.i8(-9..=9)))
            .collect()
    };
    let (radius, queries) = (4500.0, Vectors::new(near_copies(10_000), 128).unwrap());
    let truth = Scan::range(Metric::SqEuclidean, radius).run(base, &QUERIES, &Silent).unwrap();
    let unmatched = (0..QUERIES.len()).filter(|&query| truth.ids(query).is_empty());
    let unmatched: Vec<u8> =
        unmatched.take(3000).flat_map(|query| QUERIES.row(query).bytes()).copied().collect();
    for round in 0..10 {
        let sample = Vectors::new([near_copies(100), unmatched.clone()].concat(), 128).unwrap();
        let mut options = SearchOptions::default();
        options.recall = 0.995;
        options.calibration = Some(index.calibrate(Some(&sample), radius, &options).unwrap());
        let score = scored(&SAMPLE, &queries, radius, &options);
        assert!(1.0 - least(&score) <= 1.5 * 0.005, "{round}: {score:?}");
    }
}

#[test]
fn auto_says_what_it_does() {
    let (index, mut options) = (&SAMPLE.1, SearchOptions::default());
    let report = |queries: &Vectors, radius: f64, options: &SearchOptions| {
        index.search_with_report(queries, radius, options, &Silent).map(|found| found.1)
    };
    let usual = report(&QUERIES, 20_000.0, &options).unwrap();
    assert!(usual.distance_computations < 10_000 * 5000, "it must look at under a tenth of the base");
    let few = report(&QUERIES.slice(0..50), 20_000.0, &options).unwrap();
    assert!(few.distance_computations < 50 * 10_000 && few.calibration.unwrap().cautious);
    let unmatched = report(&QUERIES, 100.0, &options).unwrap().calibration.unwrap();
    assert!(unmatched.query_recall.low < 0.9 && unmatched.to_string().contains("the intervals are wide"));

    // A batch of one part ends with the settings that it began with, so they do the same work again.
    let (part, mut again) = (QUERIES.slice(0..1500), options.clone());
    let first = report(&part, 20_000.0, &options).unwrap();
    again.calibration = first.calibration;
    assert_eq!(report(&part, 20_000.0, &again).unwrap().distance_computations, first.distance_computations);

    let (dir, calibration) = (tempfile::tempdir().unwrap(), usual.calibration.unwrap());
    let expected = calibration.query_recall;
    assert!(!calibration.cautious && expected.low < expected.value && expected.value <= expected.high);
    calibration.save(dir.path().join("saved.json")).unwrap();
    options.calibration = Some(calibration.clone());
    let resumed = report(&QUERIES, 20_000.0, &options).unwrap();
    let work = resumed.distance_computations;
    assert!(work.abs_diff(usual.distance_computations) < work / 5, "it starts where the first search ended");
    options.calibration = Some(rangeann_index::Calibration::load(dir.path().join("saved.json")).unwrap());
    assert_eq!(options.calibration, Some(calibration));
    let loaded = report(&QUERIES, 20_000.0, &options).unwrap();
    assert_eq!((loaded.distance_computations, loaded.calibration), (work, resumed.calibration));
    assert!(report(&QUERIES, 30_000.0, &options).unwrap_err().to_string().contains("calibrate again"));
}
