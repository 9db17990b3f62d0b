//! No default call loses a row, or answers wrongly in silence.
#![allow(clippy::unwrap_used)]

use std::fs;

use rangeann_index::{
    Algorithm, BuildOptions, Columns, DedupOptions, Error, Index, Metric, RadiusProfile, Rounding, Scan,
    SearchOptions, Silent, Vectors, dedup, dedup_against, score,
};
use rangeann_testing::{BruteForce, cloud, clusters};

fn build(base: &Vectors<'_>, metric: Metric) -> Index {
    Index::build(base, metric, &BuildOptions::default()).unwrap()
}

fn by(algorithm: Algorithm) -> SearchOptions {
    let mut options = SearchOptions::default();
    options.algorithm = algorithm;
    options
}

/// Every seventh row becomes zeros.
fn with_zeros(mut values: Vec<f32>, dim: usize) -> Vectors<'static> {
    values.chunks_mut(dim).step_by(7).for_each(|row| row.fill(0.0));
    Vectors::new(values, dim).unwrap()
}

#[test]
fn under_cosine_zeros_keep_their_ids_and_match_nothing() {
    let mut values = clusters(12_600, 48, (500, 1.0, 0.2), 1);
    let queries = with_zeros(values.split_off(12_000 * 48), 48);
    let base = with_zeros(values, 48);
    let (mut index, brute) =
        (build(&base.slice(0..11_000), Metric::Cosine), BruteForce::new(&base, &queries, Metric::Cosine));
    index.add(&base.slice(11_000..12_000)).unwrap();
    assert_eq!((index.len(), index.zero_rows()), (12_000, 1715));
    let radius = BruteForce(brute.0.iter().map(|row| row.iter().map(|x| x.min(2.0)).collect()).collect())
        .radius_for(8.0);
    let truth = brute.within(radius);
    assert!(Scan::range(Metric::Cosine, radius).run(&base, &queries, &Silent).unwrap() == truth);
    for algorithm in [Algorithm::Auto, Algorithm::Greedy, Algorithm::Doubling] {
        let (found, report) = index.search_with_report(&queries, radius, &by(algorithm), &Silent).unwrap();
        let score = score(&truth, &found).unwrap();
        assert!(score.wrong == 0 && score.average_precision >= Some(0.985), "{algorithm}: {score:?}");
        assert_eq!(report.zero_queries, 86);
        assert_eq!(index.searcher(9.0, &by(algorithm)).unwrap().search(&[0f32; 48]).unwrap().total(), 0);
    }
    let (few, mut options) = (queries.slice(0..9), SearchOptions::default());
    options.recall = 1.0;
    for limit in [None, Some(3)] {
        options.max_results = limit;
        let expected =
            BruteForce(brute.0[..9].to_vec()).matches(|_| f64::INFINITY, limit.unwrap_or(usize::MAX));
        let found = index.search(&few, f64::INFINITY, &options).unwrap();
        assert!((0..9).all(|query| found.ids(query) == expected.ids(query)));
        assert_eq!(found.truncated(), if limit.is_some() { &[1, 2, 3, 4, 5, 6, 8][..] } else { &[] });
    }
    index.remove(&[0, 1]).unwrap();
    index.compact().unwrap();
    assert_eq!((index.len(), index.zero_rows()), (11_998, 1714));

    let found = dedup(&base.slice(0..700), Metric::Cosine, 2.0, &DedupOptions::default()).unwrap();
    assert_eq!((found.zero_rows, found.is_kept.iter().filter(|&&is_kept| is_kept).count()), (100, 101));
    let found = dedup_against(&few, &base, Metric::Cosine, 2.0, &DedupOptions::default()).unwrap();
    assert_eq!((found.zero_rows, found.rows.len()), (2, 7));
    let nothing = build(&Vectors::new(vec![0u8; 48 * 3], 48).unwrap(), Metric::Cosine);
    for algorithm in [Algorithm::Auto, Algorithm::Greedy] {
        assert_eq!(nothing.search(&few, 2.0, &by(algorithm)).unwrap().total(), 0);
    }
}

#[test]
fn every_row_that_dedup_drops_has_a_duplicate_that_stays() {
    let chain =
        Vec::from_iter((0..40).flat_map(|step| [(0.1 * step as f32).cos(), (0.1 * step as f32).sin()]));
    let (chain, none) = (Vectors::new(chain, 2).unwrap(), Vectors::new(Vec::<f32>::new(), 5).unwrap());
    let options = &DedupOptions::default();
    assert_eq!(dedup(&chain, Metric::Euclidean, 0.11, options).unwrap().is_kept, [true, false].repeat(20));
    assert!(dedup(&none, Metric::Cosine, 0.1, options).unwrap().is_kept.is_empty());
    assert_eq!(dedup_against(&chain, &none, Metric::Cosine, 0.1, options).unwrap().is_kept, [true; 40]);
    assert!(dedup_against(&none, &chain, Metric::Cosine, 0.1, options).unwrap().is_kept.is_empty());
}

#[test]
fn loose_columns_go_by_their_names_through_changes_and_files() {
    let table = |names: [&str; 2], values: &[f32]| {
        let columns = Columns::new(names.map(str::to_owned).to_vec());
        Vectors::new(values.to_vec(), 2).unwrap().read_from(Rounding::default(), Some(columns))
    };
    let (xy, yx) = (table(["x", "y"], &[1.0, 5.0, 9.0, 2.0]), table(["Y", "X"], &[5.0, 1.0, 2.0, 9.0]));
    let (dir, mut index) = (tempfile::tempdir().unwrap(), build(&xy, Metric::Euclidean));
    index.add(&yx).unwrap();
    index.compact().unwrap();
    index.save(dir.path().join("index")).unwrap();
    let (index, options) = (Index::open(dir.path().join("index")).unwrap(), &SearchOptions::default());
    assert_eq!(index.search(&yx, 0.1, options).unwrap().ids(1), [1, 3]);
    assert_eq!(Scan::range(Metric::Euclidean, 0.1).run(&xy, &yx, &Silent).unwrap().ids(1), [1]);
    assert_eq!(
        dedup_against(&yx, &xy, Metric::Euclidean, 0.1, &DedupOptions::default()).unwrap().is_kept,
        [false; 2]
    );
    assert!(
        index
            .search(&table(["lon", "lat"], &[1.0, 5.0]), 0.1, options)
            .unwrap_err()
            .to_string()
            .contains("\"lon\"")
    );
}

#[test]
fn rounding_is_checked_by_every_search() {
    let metres = [500_000.0, 5_400_001.6, 500_000.6, 5_399_999.74];
    let plain = Vectors::new(metres.map(|x| x as f32).to_vec(), 2).unwrap();
    let rounded = plain.clone().read_from(Rounding::of(&metres, 2), None);
    let mut options = SearchOptions::default();
    for (base, queries) in [(&rounded, &plain), (&plain, &rounded)] {
        let index = build(base, Metric::Euclidean);
        options.allow_rounding = false;
        assert!(matches!(index.search(queries, 1.0, &options), Err(Error::Rounding(_))));
        assert!(matches!(
            Scan::range(Metric::Euclidean, 1.0).run(base, queries, &Silent),
            Err(Error::Rounding(_))
        ));
        assert_eq!(index.search(queries, 1e6, &options).unwrap().total(), 4);
        options.allow_rounding = true;
        assert_eq!(index.search(queries, 1.0, &options).unwrap().total(), 2);
    }
    let index = build(&rounded, Metric::Euclidean);
    assert!(matches!(index.searcher(1.0, &SearchOptions::default()), Err(Error::Rounding(_))));
    assert!(matches!(
        dedup(&rounded, Metric::Euclidean, 1.0, &DedupOptions::default()),
        Err(Error::Rounding(_))
    ));
}

#[test]
fn an_option_that_would_be_ignored_is_refused() {
    let base = Vectors::new(cloud(50, 4, 1), 4).unwrap();
    let index = build(&base, Metric::Euclidean);
    type Change = fn(&mut SearchOptions);
    let cases: [(Algorithm, Change, &str); 4] = [
        (Algorithm::Auto, |options| options.beam = 10, "beam needs"),
        (Algorithm::Beam, |options| options.lambda = 0.5, "lambda needs"),
        (Algorithm::Greedy, |options| options.restart = true, "restart needs"),
        (Algorithm::Greedy, |options| options.recall = 1.0, "recall needs"),
    ];
    for (algorithm, change, words) in cases {
        let mut options = by(algorithm);
        change(&mut options);
        assert!(index.search(&base, 1.0, &options).unwrap_err().to_string().contains(words));
        assert!(index.searcher(1.0, &options).is_err());
    }
}

#[test]
fn saving_replaces_only_what_a_build_can_give_again() {
    let (dir, base) = (tempfile::tempdir().unwrap(), Vectors::new(cloud(50, 4, 1), 4).unwrap());
    let (path, fresh) = (dir.path().join("index"), || build(&base, Metric::Euclidean));
    let is_refused = || {
        let before = fs::read(&path).unwrap();
        matches!(fresh().save(&path), Err(Error::Overwrite { .. })) && fs::read(&path).unwrap() == before
    };
    fs::write(&path, "1,2\n").unwrap();
    assert!(is_refused());
    fresh().overwrite(&path).unwrap();
    Index::update(&path, &Silent, Index::compact).unwrap();
    assert!(!is_refused());
    Index::update(&path, &Silent, |index| index.add(&base)).unwrap();
    assert!(is_refused());
    Index::update(&path, &Silent, Index::compact).unwrap();
    assert!(is_refused());
    assert!(fresh().export_graph(&path, rangeann_index::GraphFormat::DiskAnn).is_err());
    assert_eq!(Index::open(&path).unwrap().len(), 100);
}

#[test]
fn exact_copies_do_not_decide_the_radius() {
    let mut values = clusters(3000, 16, (300, 1.0, 0.2), 1);
    let distinct = Vectors::new(values.clone(), 16).unwrap();
    values.extend_from_within(..);
    let doubled = Vectors::new(values, 16).unwrap();
    for metric in [Metric::Cosine, Metric::Euclidean] {
        let [plain, with_copies] = [&distinct, &doubled]
            .map(|base| RadiusProfile::measure(base, None, metric, &Silent).unwrap().advice());
        let (suggested, least) = (with_copies.suggested_radius, with_copies.radii[0]);
        assert!((0.3..3.0).contains(&(suggested / plain.suggested_radius)), "{suggested}");
        assert!(
            least.radius > 0.0 && least.radius < suggested / 10.0 && least.mean_matches < 0.5,
            "{least:?}"
        );
    }
}
