//! Every algorithm against brute force, on the kinds of data that trip range searches.
#![allow(clippy::unwrap_used)]

use rangeann_core::with_row;
use rangeann_index::{Algorithm, BuildOptions, Index, Metric, RangeResults, SearchOptions, Vectors};
use rangeann_testing::{BruteForce, clusters, hard_cases};

/// The algorithm takes either the `beam` or the `recall`.
fn options(algorithm: Algorithm, beam: usize, recall: f64) -> SearchOptions {
    let mut options = SearchOptions::default();
    options.algorithm = algorithm;
    if algorithm == Algorithm::Auto {
        options.recall = recall;
    } else {
        options.beam = beam;
    }
    options
}

/// Checks that `got` is `truth` with at most some matches left out, and returns how many.
fn misses(got: &RangeResults, truth: &RangeResults, label: &str) -> u64 {
    for query in 0..truth.len() {
        let mut expected = truth.neighbors(query);
        assert!(
            got.neighbors(query).all(|found| expected.any(|next| next == found)),
            "{label}: query {query}"
        );
    }
    truth.total() - got.total()
}

fn one_at_a_time(index: &Index, queries: &Vectors, radius: f64, options: &SearchOptions) -> RangeResults {
    let (mut searcher, mut results) = (index.searcher(radius, options).unwrap(), RangeResults::default());
    (0..queries.len()).for_each(|query| {
        results.append(with_row!(queries.row(query), row => searcher.search(row)).unwrap())
    });
    results
}

#[test]
fn every_algorithm_is_sound_and_finds_what_it_should() {
    let mut shortfalls = Vec::new();
    for case in hard_cases(3000, 100) {
        let name = format!("{} under {}", case.name, case.metric);
        let index = Index::build(&case.base, case.metric, &BuildOptions::default()).unwrap();
        let brute = BruteForce::new(&case.base, &case.queries, case.metric);
        let exact = options(Algorithm::Auto, 1, 1.0);
        // The widest of these holds a third of the base.
        let radii = [0.0, brute.radius_for(1.0), brute.radius_for(30.0), brute.radius_for(1000.0)];
        let whole_clusters = case.name.contains("clusters").then_some(750.0);
        for radius in radii.into_iter().chain(whole_clusters) {
            let truth = brute.within(radius);
            assert!(
                index.search(&case.queries, radius, &exact).unwrap() == truth,
                "{name}: exact at {radius}"
            );
            assert!(
                one_at_a_time(&index, &case.queries, radius, &exact) == truth,
                "{name}: one at a time at {radius}"
            );

            let mut auto = options(Algorithm::Auto, 1, 0.99);
            auto.calibration = Some(index.calibrate(None, radius, &auto).unwrap());
            let searches = [
                auto,
                options(Algorithm::Greedy, 64, 1.0),
                options(Algorithm::Doubling, 64, 1.0),
                options(Algorithm::Beam, 3000, 1.0),
            ];
            for options in searches {
                let label = format!("{name}: {} at {radius:e}", options.algorithm);
                let missed = misses(&index.search(&case.queries, radius, &options).unwrap(), &truth, &label);
                let allowed = (0.01 * truth.total() as f64).ceil() as u64;
                shortfalls
                    .extend((missed > allowed).then(|| format!("{label}: {missed} of {}", truth.total())));
            }
        }

        let (few, radii): (_, Vec<f64>) =
            (case.queries.slice(0..3), brute.0.iter().map(|all| all[5]).collect());
        assert!(
            index.search(&case.queries, &radii[..], &exact).unwrap()
                == brute.matches(|query| radii[query], usize::MAX),
            "{name}: radii"
        );
        for algorithm in [Algorithm::Auto, Algorithm::Greedy, Algorithm::Doubling] {
            let everything = index.search(&few, f64::INFINITY, &options(algorithm, 2, 0.99)).unwrap();
            assert_eq!(
                everything.total(),
                3 * case.base.len() as u64,
                "{name}: {algorithm} must reach every point"
            );
        }
    }
    assert!(shortfalls.is_empty(), "{shortfalls:#?}");
}

#[test]
fn a_search_of_the_graph_finds_far_outliers() {
    // Alone, in tight groups, and so far out that their codes are clipped.
    for (seed, (group, scale)) in (1..).zip([(1, 300.0), (1, 8.0), (6, 50.0), (1, 1e6)]) {
        let (mut values, far) =
            (clusters(8000, 32, (1, 0.0, 0.0), seed), clusters(24, 32, (1, 0.0, 0.0), seed + 9));
        let blur = clusters(24, 32, (1, 0.0, 0.0), seed + 19);
        values.extend((0..24 * 32).map(|at| scale * far[at / 32 / group * 32 + at % 32] + blur[at]));
        let base = Vectors::new(values, 32).unwrap();
        let index = Index::build(&base, Metric::SqEuclidean, &BuildOptions::default()).unwrap();
        for (algorithm, beam) in
            [(Algorithm::Greedy, 64), (Algorithm::Greedy, 16), (Algorithm::Doubling, 100)]
        {
            let found = index.search(&base.slice(8000..8024), 0.1, &options(algorithm, beam, 1.0)).unwrap();
            assert_eq!(
                found.into_parts().1,
                Vec::from_iter(8000..8024),
                "{scale}: {algorithm} with a beam of {beam}"
            );
        }
    }
}

#[test]
fn a_maximum_keeps_the_nearest_and_names_the_queries_that_were_cut() {
    for case in hard_cases(1500, 60) {
        let index = Index::build(&case.base, case.metric, &BuildOptions::default()).unwrap();
        let brute = BruteForce::new(&case.base, &case.queries, case.metric);
        for radius in [brute.radius_for(8.0), f64::INFINITY] {
            let (all, nearest) = (brute.within(radius), brute.matches(|_| radius, 5));
            for algorithm in [Algorithm::Auto, Algorithm::Beam] {
                let mut options = options(algorithm, 1500, 1.0);
                options.max_results = Some(5);
                let got = index.search(&case.queries, radius, &options).unwrap();
                let cut: Vec<usize> = (0..all.len()).filter(|&query| all.ids(query).len() > 5).collect();
                assert_eq!(got.truncated(), cut, "{} under {}: {algorithm}", case.name, case.metric);
                assert!(
                    got.into_parts() == nearest.clone().into_parts(),
                    "{} under {}: {algorithm} at {radius}",
                    case.name,
                    case.metric
                );
            }
        }
    }
}

#[test]
fn one_point_and_no_queries_work() {
    let point = Vectors::new(vec![3u8, 4], 2).unwrap();
    for metric in Metric::ALL {
        let index = Index::build(&point, metric, &BuildOptions::default()).unwrap();
        for algorithm in [Algorithm::Auto, Algorithm::Beam, Algorithm::Doubling, Algorithm::Greedy] {
            let options = options(algorithm, 1, 0.99);
            assert_eq!(index.search(&point, 0.0, &options).unwrap().ids(0), [0]);
            assert_eq!(one_at_a_time(&index, &point, 0.0, &options).ids(0), [0]);
            assert!(index.search(&point.slice(0..0), 0.0, &options).unwrap().is_empty());
        }
    }
}
