//! Both groupings, and the join with a reference, against brute force.
#![allow(clippy::unwrap_used)]

use rangeann_index::{DedupOptions, Grouping, Metric, RangeResults, RowRange, Vectors, dedup, dedup_against};
use rangeann_testing::{BruteForce, cloud};

/// A third of the rows are exact copies of others.
fn base(seed: u64) -> Vectors<'static> {
    let (rows, mut rng) = (Vectors::new(cloud(400, 10, seed), 10).unwrap(), fastrand::Rng::with_seed(seed));
    rows.select((0..600).map(|_| rng.usize(..400)))
}

fn exact(grouping: Grouping, preferences: Option<Vec<f64>>) -> DedupOptions {
    let mut options = DedupOptions::default();
    (options.recall, options.grouping, options.preferences) = (1.0, grouping, preferences);
    options
}

/// Each metric, without preferences and with some that have ties and gaps. `check` gets the rows best first.
fn each_case(check: impl Fn(&Vectors<'_>, (Metric, f64), Option<Vec<f64>>, &RangeResults, &[usize])) {
    for (seed, metric) in (0..).zip(Metric::ALL) {
        let (base, mut rng) = (base(seed), fastrand::Rng::with_seed(seed));
        let brute = BruteForce::new(&base, &base, metric);
        let ranked =
            Vec::from_iter((0..600).map(|row| if row % 7 == 0 { f64::NAN } else { rng.i8(-9..9).into() }));
        for (radius, preferences) in [(brute.radius_for(4.0), None), (brute.radius_for(7.0), Some(ranked))] {
            let mut order = Vec::from_iter(0..600);
            order.sort_by_key(|&row| preferences.as_ref().map(|all| (all[row].is_nan(), -all[row] as i8)));
            check(&base, (metric, radius), preferences, &brute.within(radius), &order);
        }
    }
}

#[test]
fn a_row_is_dropped_exactly_if_a_better_one_near_it_is_kept() {
    each_case(|base, (metric, radius), preferences, truth, order| {
        let found = dedup(base, metric, radius, &exact(Grouping::Keepers, preferences)).unwrap();
        let mut is_kept = vec![false; 600];
        for &row in order {
            is_kept[row] = !truth.ids(row).iter().any(|&other| is_kept[other as usize]);
        }
        assert_eq!(found.is_kept, is_kept, "{metric}");
        let place = |row: u32| order.iter().position(|&other| other == row as usize);
        let dropped = found.rows.iter().zip(&found.distances).filter(|((row, group), _)| row != group);
        assert_eq!(dropped.clone().count(), is_kept.iter().filter(|&&is_kept| !is_kept).count());
        for (&(row, keeper), &distance) in dropped {
            assert!(
                truth
                    .neighbors(row as usize)
                    .any(|other| (other.id(), other.distance()) == (keeper, distance))
            );
            assert!(
                is_kept[keeper as usize]
                    && place(keeper) < place(row)
                    && found.rows.contains(&(keeper, keeper))
            );
        }
    });
}

#[test]
fn components_are_named_by_their_best_row_and_the_wide_ones_are_listed() {
    each_case(|base, (metric, radius), preferences, truth, order| {
        let found = dedup(base, metric, radius, &exact(Grouping::Components, preferences)).unwrap();
        let (mut is_seen, mut expected, mut wide) = (vec![false; 600], Vec::new(), Vec::new());
        let all = BruteForce::new(base, base, metric).0;
        for &best in order {
            let (mut members, mut stack) = (Vec::new(), vec![best]);
            while let Some(row) = stack.pop() {
                if !std::mem::replace(&mut is_seen[row], true) {
                    members.push(row);
                    stack.extend(truth.ids(row).iter().map(|&other| other as usize));
                }
            }
            expected
                .extend(members.iter().filter(|_| members.len() > 1).map(|&row| (row as u32, best as u32)));
            let width =
                members.iter().flat_map(|&a| members.iter().map(move |&b| (a, b))).map(|(a, b)| all[a][b]);
            wide.extend((width.fold(0.0, f64::max) > 2.0 * radius).then_some(best as u32));
        }
        expected.sort_unstable();
        assert_eq!(found.rows, expected, "{metric}");
        let mut listed = Vec::from_iter(found.wide_groups.iter().map(|&(group, _)| group));
        [&mut listed, &mut wide].iter_mut().for_each(|groups| groups.sort_unstable());
        assert!(
            metric == Metric::Ip || (listed == wide && !wide.is_empty()),
            "{metric}: {listed:?} {wide:?}"
        );
    });
}

#[test]
fn against_a_reference_each_row_gets_its_nearest() {
    for metric in Metric::ALL {
        let (whole, reference) = (base(1), base(2));
        let brute = BruteForce::new(&reference, &whole.slice(100..600), metric);
        let (radius, rows) = (brute.radius_for(1.0), RowRange { whole: &whole, rows: 100..600 });
        let found =
            dedup_against(&rows, &reference, metric, radius, &exact(Grouping::default(), None)).unwrap();
        let truth = brute.within(radius);
        let nearest = (0..500).filter_map(|row| Some((100 + row as u32, *truth.ids(row).first()?)));
        assert_eq!((found.rows, found.pairs), (nearest.collect(), truth.total()));
        assert_eq!(found.is_kept, Vec::from_iter((0..500).map(|row| truth.ids(row).is_empty())));
    }
}
