//! Few dimensions, few rows and crowds of near-copies, each against brute force.
#![allow(clippy::unwrap_used)]

use fastrand::Rng;
use rangeann_core::scan::Scan;
use rangeann_index::{
    BuildOptions, DEDUP_RECALL, DedupOptions, Grouping, Index, Metric, RangeResults, Rows, SearchOptions,
    Silent, Vectors, dedup, dedup_with_pairs,
};
use rangeann_testing::{BruteForce, clusters};

#[test]
fn few_dimensions_are_searched_exactly_whatever_the_options() {
    let mut rng = Rng::with_seed(1);
    for round in 0..60 {
        let (dim, rows) = (rng.usize(1..=8), [1, 16, 17, 256, 257, 4200][round % 6]);
        let (metric, scale) = (
            [Metric::Euclidean, Metric::SqEuclidean, Metric::Cosine][rng.usize(..3)],
            [1.0, 1e-15, 1e15][rng.usize(..3)],
        );
        // Whole numbers give copies, ties and rows of zeros.
        let shape = |x: f32| scale * if round % 4 == 0 { (2.0 * x).round() } else { x };
        let [base, queries] = [rows, 70].map(|count| {
            Vec::from_iter(clusters(count, dim, (9, 3.0, 0.0), count as u64).into_iter().map(shape))
        });
        let (base, queries) = (Vectors::new(base, dim).unwrap(), Vectors::new(queries, dim).unwrap());
        let mut index =
            Index::build(&base.slice(0..rows.div_ceil(2)), metric, &BuildOptions::default()).unwrap();
        for first in (rows.div_ceil(2)..rows).step_by(500) {
            index.add(&base.slice(first..rows.min(first + 500))).unwrap();
        }
        let brute = BruteForce::new(&base, &queries, metric);
        let some = brute
            .0
            .iter()
            .flatten()
            .copied()
            .filter(|distance| distance.is_finite())
            .nth(rng.usize(..rows))
            .unwrap_or(1.0);
        for (radius, limit, step) in [
            (some, None, 1),
            (some, Some(3), 1),
            (f64::INFINITY, Some(5), 2),
            (0.0, None, 1),
            (some, None, 90),
        ] {
            let mut options = SearchOptions::default();
            (options.max_results, options.allow) =
                (limit, (step > 1).then(|| (0..rows as u32).step_by(step).collect()));
            let (all, mut expected) = (brute.within(radius), RangeResults::default());
            for query in 0..queries.len() {
                expected.push(
                    &Vec::from_iter(
                        all.neighbors(query).filter(|found| (found.id() as usize).is_multiple_of(step)),
                    ),
                    limit,
                );
            }
            let (mut searcher, mut alone) =
                (index.searcher(radius, &options).unwrap(), RangeResults::default());
            (0..queries.len()).for_each(|query| {
                alone.append(searcher.search(queries.row(query).as_floats(&mut Vec::new())).unwrap())
            });
            let label =
                format!("round {round}: {rows} x {dim} under {metric} at {radius}, {limit:?}, {step}");
            assert!(
                index.search(&queries, radius, &options).unwrap() == expected && alone == expected,
                "{label}"
            );
        }
    }
}

#[test]
fn a_query_in_few_dimensions_reads_few_points() {
    let points = Vectors::new(clusters(60_000, 3, (40, 50.0, 0.0), 1), 3).unwrap();
    let index = Index::build(&points, Metric::Euclidean, &BuildOptions::default()).unwrap();
    for (radius, max_results) in [(0.05, None), (f64::INFINITY, Some(4))] {
        let mut options = SearchOptions::default();
        options.max_results = max_results;
        let report = index.search_with_report(&points.slice(0..1000), radius, &options, &Silent).unwrap().1;
        assert!(report.distance_computations < 1000 * 600 && report.calibration.unwrap().is_exact());
    }
}

#[test]
fn crowds_get_the_groups_that_all_their_pairs_give() {
    let mut rng = Rng::with_seed(2);
    for (round, metric) in Metric::ALL.into_iter().cycle().take(8).enumerate() {
        // Two crowds, of which the second is wider than the radius, among other rows or at their end.
        let (dim, noise) = (12, clusters(3000, 12, (1, 0.0, 0.0), round as u64));
        let mut rows = Vec::from_iter(noise.chunks(dim).enumerate().map(|(row, noise)| {
            let (centre, spread) = [(0.0, 3.0), (1.0, 0.01), (-1.0, 0.25)][row / 1000];
            Vec::from_iter(noise.iter().map(|x| centre + spread * x))
        }));
        if round >= 4 {
            rng.shuffle(&mut rows);
        }
        let (base, mut options) = (Vectors::new(rows.concat(), dim).unwrap(), DedupOptions::default());
        let radius = match metric {
            Metric::Ip => -11.9,
            Metric::Cosine => 0.012,
            Metric::Euclidean => 0.55,
            _ => 0.3,
        };
        (options.recall, options.preferences) =
            (1.0, (round % 3 == 0).then(|| (0..3000).map(|_| rng.f64()).collect()));
        let reference = base.select((0..3000).step_by(2));
        for (grouping, reference) in [
            (Grouping::Keepers, None),
            (Grouping::Components, None),
            (Grouping::Keepers, Some(&reference as &dyn Rows)),
        ] {
            options.grouping = grouping;
            options.preferences.take_if(|_| reference.is_some());
            let case = format!("{round} {grouping:?} {}", reference.is_some());
            let run = |sink| dedup_with_pairs(&base, reference, metric, radius, &options, sink).unwrap();
            let mut ignore = |_, _, _| Ok(());
            let (by_pairs, found) = (run(Some(&mut ignore)), run(None));
            assert!(!by_pairs.has_crowds && found.is_kept == by_pairs.is_kept, "{case}");
            // Under `ip` no triangle inequality joins a crowd at once.
            assert!(
                metric == Metric::Ip || found.has_crowds && 3 * found.pairs < by_pairs.pairs,
                "{case}: {} {}",
                found.pairs,
                by_pairs.pairs
            );
            if (grouping, reference.is_some()) == (Grouping::Keepers, false) {
                assert!(
                    found.has_crowds && (found.rows, found.distances) == (by_pairs.rows, by_pairs.distances),
                    "{case}"
                );
            } else if reference.is_none() {
                assert!(found.rows == by_pairs.rows, "{case}");
            } else {
                assert!(
                    found.distances.iter().all(|&distance| f64::from(distance) <= radius + 1e-6),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn a_crowd_does_not_make_an_approximate_join_pass_for_exact() {
    let (mut values, noise) =
        (clusters(40_000, 32, (300, 2.0, 0.3), 1), clusters(40_000, 32, (1, 0.0, 0.0), 2));
    values.splice(..0, noise.iter().map(|x| 0.001 * x));
    let found =
        dedup(&Vectors::new(values, 32).unwrap(), Metric::Euclidean, 0.5, &DedupOptions::default()).unwrap();
    assert!(found.has_crowds && found.largest_group == 40_000 && !found.calibration.is_exact());
}

#[test]
fn a_join_is_exact_while_that_is_quicker_and_then_keeps_its_recall() {
    let all = Vectors::new(clusters(40_000, 24, (300, 1.5, 0.3), 3), 24).unwrap();
    let nearest = Scan::top_k(Metric::Euclidean, 3).run(&all, &all.slice(0..99), &Silent).unwrap();
    let mut radii = Vec::from_iter((0..99).map(|row| f64::from(nearest.distances(row)[2])));
    radii.sort_by(f64::total_cmp);
    for (rows, is_exact) in [(20_000, true), (40_000, false)] {
        let (base, radius) = (all.slice(0..rows), radii[30]);
        let pairs = (Scan::range(Metric::Euclidean, radius).run(&base, &base, &Silent).unwrap().total()
            - rows as u64)
            / 2;
        let found = dedup(&base, Metric::Euclidean, radius, &DedupOptions::default()).unwrap();
        let least = if is_exact { pairs } else { (DEDUP_RECALL * pairs as f64) as u64 };
        assert_eq!(found.calibration.is_exact(), is_exact);
        assert!(pairs > 2000 && (least..=pairs).contains(&found.pairs), "{} of {pairs}", found.pairs);
    }
}

#[test]
fn a_later_copy_goes_to_a_nearer_keeper_that_came_between() {
    let base = Vectors::new(vec![0u8, 3, 4, 3], 1).unwrap();
    let found = dedup(&base, Metric::Euclidean, 3.0, &DedupOptions::default()).unwrap();
    assert_eq!(
        (found.rows, found.distances),
        (vec![(0, 0), (1, 0), (2, 2), (3, 2)], vec![0.0, 3.0, 0.0, 1.0])
    );
}
