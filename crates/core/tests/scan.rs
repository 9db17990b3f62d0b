//! Exact scans against naive f64 brute force.
#![allow(clippy::unwrap_used)]

use rangeann_core::scan::Scan;
use rangeann_core::{Error, Metric, RowRange, Silent, Vectors};
use rangeann_testing::{BruteForce, cloud, hard_cases};

#[test]
fn range_and_top_k_equal_brute_force_on_hard_data() {
    // A base of up to 1,024 rows is scanned in another way.
    for case in [hard_cases(3000, 200), hard_cases(1003, 60)].into_iter().flatten() {
        let label = format!("{} under {}", case.name, case.metric);
        let brute = BruteForce::new(&case.base, &case.queries, case.metric);
        for radius in
            [0.0, brute.radius_for(0.5), brute.radius_for(30.0), brute.radius_for(1000.0), f64::INFINITY]
        {
            let got = Scan::range(case.metric, radius).run(&case.base, &case.queries, &Silent).unwrap();
            assert!(got == brute.within(radius), "{label} at radius {radius}");
        }
        // Each query's radius is its distance to one point, so every query has a boundary case.
        let radii: Vec<f64> = brute.0.iter().enumerate().map(|(query, all)| all[query % all.len()]).collect();
        let got = Scan::range(case.metric, &radii[..]).run(&case.base, &case.queries, &Silent).unwrap();
        assert!(
            got == brute.matches(|query| radii[query], usize::MAX),
            "{label} with a radius for each query"
        );

        let got = Scan::top_k(case.metric, 10).run(&case.base, &case.queries, &Silent).unwrap();
        assert!(got.into_parts() == brute.matches(|_| f64::INFINITY, 10).into_parts(), "{label} top 10");

        // So few queries are scanned without a PCA code.
        let (few, radius) = (case.queries.slice(0..2), brute.radius_for(30.0));
        let got = Scan::range(case.metric, radius).run(&case.base, &few, &Silent).unwrap();
        assert!(got == BruteForce(brute.0[..2].to_vec()).within(radius), "{label} with two queries");
    }
}

#[test]
fn a_worked_example_includes_the_boundary() {
    let base = Vectors::new(vec![3u8, 4, 0, 0, 4, 4, 0, 5], 2).unwrap();
    let origin = Vectors::new(vec![0u8, 0], 2).unwrap();
    let got = Scan::range(Metric::Euclidean, 5.0).run(&base, &origin, &Silent).unwrap();
    assert_eq!((got.ids(0), got.distances(0)), (&[1, 0, 3][..], &[0.0, 5.0, 5.0][..]));
    let got =
        Scan::range(Metric::SqEuclidean, 25.0).run(&RowRange { whole: &base, rows: 2..4 }, &origin, &Silent);
    assert_eq!(got.unwrap().ids(0), [3]);
}

#[test]
fn bad_input_is_named() {
    let mut values = cloud(2000, 8, 1);
    let good = Vectors::new(values.clone(), 8).unwrap();
    let run = |metric, radius: f64, base: &Vectors, queries: &Vectors| {
        Scan::range(metric, radius).with_budget(Some(5000)).run(base, queries, &Silent).unwrap_err()
    };
    values[8 * 1234 + 3] = f32::NAN;
    let nan = Vectors::new(values.clone(), 8).unwrap();
    assert!(matches!(run(Metric::Ip, -99.0, &nan, &good), Error::NotFinite { row: 1234, .. }));
    assert!(matches!(run(Metric::Ip, -99.0, &good, &nan), Error::NotFinite { row: 1234, .. }));
    let short = Vectors::new(values, 4).unwrap();
    assert!(matches!(run(Metric::Ip, 0.0, &good, &short), Error::DimensionMismatch { base: 8, queries: 4 }));
    assert!(run(Metric::Euclidean, -1.0, &good, &good).to_string().contains("negative"));
    assert!(matches!(run(Metric::Euclidean, 1e9, &good, &good), Error::TooManyMatches { budget: 5000 }));
}
