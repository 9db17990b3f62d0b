//! Shards that are opened together answer as one index.
#![allow(clippy::unwrap_used)]

use std::path::{Path, PathBuf};

use rangeann_index::{
    Algorithm, BuildOptions, Calibration, Error, Index, Metric, OpenOptions, RangeResults, RowRange,
    SearchOptions, Shard, Silent, Vectors, score,
};
use rangeann_testing::{BruteForce, cloud};

const DIM: usize = 12;

/// Its last rows repeat its first, so that ties span the shards.
fn base(rows: usize) -> Vectors<'static> {
    Vectors::new([cloud(rows - 100, DIM, 1), cloud(100, DIM, 1)].concat(), DIM).unwrap()
}

fn save(base: usize, rows: std::ops::Range<usize>, shard: Shard, whole: &str, path: PathBuf) -> PathBuf {
    let mut index = Index::build(
        &RowRange { whole: &self::base(base), rows: rows.clone() },
        Metric::Euclidean,
        &BuildOptions::default(),
    )
    .unwrap();
    index.set_labels(&Vec::from_iter(rows.map(|row| format!("row {row}")))).unwrap();
    index.set_shard(shard, whole.into());
    index.save(&path).map(|()| path).unwrap()
}

/// Their names sort against their rows.
fn shards(rows: usize, directory: &Path) -> Vec<PathBuf> {
    let each = |shard: Shard| {
        save(rows, shard.rows(rows), shard, "base", directory.join(format!("{}", 9 - shard.index())))
    };
    Shard::all(3).map(each).collect()
}

#[test]
fn every_way_to_search_them_agrees_with_brute_force() {
    let (dir, values) = (tempfile::tempdir().unwrap(), cloud(120, DIM, 1));
    let (paths, queries) = (shards(6000, dir.path()), Vectors::new(&values[..], DIM).unwrap());
    let brute = BruteForce::new(&base(6000), &queries, Metric::Euclidean);
    let (radius, in_turn) = (brute.radius_for(6.0), OpenOptions::for_one_batch(5000));
    let truth = brute.within(radius);
    for index in [
        Index::open_with(&paths, &in_turn).unwrap(),
        Index::open(dir.path()).unwrap(),
        Index::load(dir.path()).unwrap(),
    ] {
        assert!(index.len() == 6000 && index.files() == paths && index.shard().is_none());
        assert_eq!(index.labels().unwrap().unwrap()[4567], "row 4567");
        for (algorithm, limit) in
            Algorithm::all().flat_map(|algorithm| [None, Some(3)].map(|limit| (algorithm, limit)))
        {
            let mut options = SearchOptions::default();
            (options.algorithm, options.max_results) = (algorithm, limit);
            match algorithm {
                Algorithm::Auto => options.recall = 1.0,
                _ => options.per_query_stats = true,
            }
            let (found, report) = index.search_with_report(&queries, radius, &options, &Silent).unwrap();
            let cut = (0..truth.len()).filter(|&query| truth.ids(query).len() > limit.unwrap_or(usize::MAX));
            assert_eq!(found.truncated(), Vec::from_iter(cut), "{algorithm}");
            assert!(
                found.clone().into_parts()
                    == brute.matches(|_| radius, limit.unwrap_or(usize::MAX)).into_parts(),
                "{algorithm}"
            );
            let saturated = report.per_query.iter().filter(|stats| stats.saturated).count();
            assert_eq!(report.saturated_queries, saturated as u64);
            let each: u64 = report.per_query.iter().map(|stats| stats.distance_computations).sum();
            assert_eq!(each, if algorithm == Algorithm::Auto { 0 } else { report.distance_computations });

            let (mut streamed, mut alone) = (RangeResults::default(), RangeResults::default());
            let sink = |results| {
                streamed.append(results);
                Ok(())
            };
            index.search_in_batches(&queries, radius, &options, &Silent, sink).unwrap();
            let opened = Index::open_with(&paths, &in_turn).unwrap();
            let mut searcher = opened.searcher(radius, &options).unwrap();
            values.chunks(DIM).for_each(|query| alone.append(searcher.search(query).unwrap()));
            assert!(streamed == found && alone == found, "{algorithm}");
        }
        assert!(index.has_graph());
    }
}

#[test]
fn one_calibration_and_one_budget_serve_them_all() {
    let (dir, queries) = (tempfile::tempdir().unwrap(), Vectors::new(cloud(1000, DIM, 2), DIM).unwrap());
    let (paths, brute) =
        (shards(27_000, dir.path()), BruteForce::new(&base(27_000), &queries, Metric::Euclidean));
    let (index, radius, file) =
        (Index::open(dir.path()).unwrap(), brute.radius_for(9.0), dir.path().join("calibration.json"));
    let (truth, mut options) = (brute.within(radius), SearchOptions::default());
    options.recall = 0.9;
    let made = index.load_or_calibrate(&file, &queries, radius, &options, &Silent).unwrap();
    assert!(!made.is_exact() && made == Calibration::load(&file).unwrap());
    let alone = |path| Index::open(path).unwrap().calibrate(Some(&queries), radius, &options).unwrap();
    assert_eq!(made.audited_queries, paths.iter().map(|path| alone(path).audited_queries).sum::<usize>());
    assert_eq!(Some(made.matched_queries), paths.iter().map(|path| alone(path).matched_queries).max());
    let expected_recall = made.query_recall.low..=made.query_recall.high;

    // Each shard is searched by its own rule.
    let by_itself = |path| {
        let mut options = options.clone();
        options.calibration = Some(alone(path));
        Index::open(path).unwrap().search(&queries, radius, &options).unwrap()
    };
    let expected = RangeResults::merge(&Vec::from_iter(paths.iter().map(by_itself)), None);
    options.calibration = Some(made);
    let found = index.search(&queries, radius, &options).unwrap();
    assert!(found == expected && (0.9..1.0).contains(&score(&truth, &found).unwrap().query_recall.unwrap()));
    assert!(expected_recall.contains(&score(&truth, &found).unwrap().query_recall.unwrap()));
    let error = Index::open(&paths[0]).unwrap().search(&queries, radius, &options).unwrap_err();
    assert!(error.to_string().contains("another index"));

    options.match_budget = Some(found.total());
    assert!(index.search(&queries, radius, &options).unwrap() == found);
    options.match_budget = Some(found.total() - 1);
    let error = index.search(&queries, radius, &options).unwrap_err();
    assert!(matches!(error, Error::TooManyMatches { budget } if budget == found.total() - 1));
}

#[test]
fn files_that_are_not_one_index_are_refused() {
    let (dir, last) = (tempfile::tempdir().unwrap(), Shard::new(2, 3).unwrap());
    let (paths, other) = (shards(6000, dir.path()), dir.path().join("other"));
    let with_last = |last: &[PathBuf]| {
        Index::open_with(&[&paths[..2], last].concat(), &OpenOptions::default()).unwrap_err().to_string()
    };
    assert!(with_last(&[]).contains("missing: 2/3"));
    assert!(with_last(&paths[1..]).contains("1/3 is repeated"));
    assert!(
        with_last(&[save(6000, 4000..6000, last, "another", other.clone())])
            .contains("not shards of the same base")
    );
    assert!(with_last(&[save(6000, 3999..6000, last, "base", other.clone())]).contains("both hold row 3999"));

    let checkpoint = dir.path().join("9.graph.checkpoint");
    std::fs::write(&checkpoint, "RANGECKP").unwrap();
    let index =
        Index::open_with(&[&paths[..], &[checkpoint]].concat(), &OpenOptions::for_one_batch(1)).unwrap();
    let (mut narrow, queries) = (SearchOptions::default(), base(6000).select(0..5));
    (narrow.algorithm, narrow.beam) = (Algorithm::Beam, 1);
    let report = index.search_with_report(&queries, 99.0, &narrow, &Silent).unwrap().1;
    assert_eq!(report.saturated_queries, 5, "a query counts once, however many shards fill its beam");
    assert!(index.save(dir.path().join("all")).unwrap_err().to_string().contains("several shards"));
    std::fs::rename(other, &paths[2]).unwrap();
    let error = index.search(&base(6000).slice(0..1), 1.0, &SearchOptions::default()).unwrap_err();
    assert!(error.to_string().contains("has taken its place"));
}
