//! The same promises once rows have been added or removed, and under filters and rings.

use super::near::{Way, moved_rows};
use super::*;

/// Half of the rows were added in batches, and then a fifth were removed.
fn changed(data: &Data) -> Index {
    let mut index =
        Index::build(&data.base.slice(0..ROWS / 2), data.index.metric(), &BuildOptions::default()).unwrap();
    for first in (ROWS / 2..ROWS).step_by(ROWS / 40) {
        index.add(&data.base.slice(first..first + ROWS / 40)).unwrap();
    }
    assert_eq!(index.describe().trained_rows, ROWS / 2, "{}", data.name);
    index.remove(&Vec::from_iter((0..ROWS as u32).step_by(5))).map(|()| index).unwrap()
}

#[test]
fn recall_and_estimate_hold_through_changes_filters_and_rings() {
    let (mut intervals, mut uncovered, mut short) = (0, Vec::new(), Vec::new());
    for data in ALL.iter() {
        let index = changed(data);
        // Rows on one side of a plane, which is no fair sample of the base.
        let side = |id: &u32| bytemuck::cast_slice::<_, f32>(data.base.row(*id as usize).bytes())[0] > 0.0;
        let (ids, inner) = (0..ROWS as u32, data.profile.radius_for(6.0));
        for (name, mean, allow, inner_radius) in [
            ("all", 1.0, None, None),
            ("all", 30.0, None, None),
            ("the added", 4.0, Some(ids.clone().skip(ROWS / 2).collect()), None),
            ("a third", 4.0, Some(ids.clone().step_by(3).collect()), None),
            ("one side", 4.0, Some(ids.clone().filter(side).collect()), None),
            ("a ring", 9.0, None, Some(inner)),
        ] {
            let (radius, mut options) = (data.profile.radius_for(mean), SearchOptions::default());
            (options.allow, options.inner_radius) = (allow, inner_radius);
            let (within, mut truth) = (data.truth(&data.queries, radius), RangeResults::default());
            for query in 0..QUERIES {
                let wanted = within.neighbors(query).filter(|found| {
                    found.id() % 5 > 0
                        && options.allow.as_ref().is_none_or(|allow| allow.contains(found.id()))
                        && inner_radius.is_none_or(|inner| found.distance() > inner as f32)
                });
                truth.push(&Vec::from_iter(wanted), None);
            }
            let (found, report) = index.search_with_report(&data.queries, radius, &options, &Silent).unwrap();
            let (said, label) =
                (report.calibration.unwrap(), format!("{}, {name}, {mean} matches", data.name));
            let (mut searcher, mut alone) =
                (index.searcher(radius, &options).unwrap(), RangeResults::default());
            floats(&data.queries)
                .chunks(data.base.dim())
                .for_each(|query| alone.append(searcher.search(query).unwrap()));
            let (losses, allowed) =
                ([&found, &alone].map(|found| loss(&truth, found)), 0.01 + 3.0 / said.matched_queries as f64);
            short.extend(losses.iter().any(|&loss| loss > allowed).then(|| format!("{label}: {losses:?}")));
            let pairs = accuracy(&truth, &found).into_iter().zip([said.average_precision, said.query_recall]);
            for (real, estimate) in pairs.filter(|_| !said.is_exact()) {
                intervals += 1;
                let is_covered = (estimate.low..=estimate.high).contains(&real);
                uncovered.extend((!is_covered).then(|| format!("{label}: {real} against {estimate:?}")));
            }
        }
    }
    assert!(intervals >= 80 && 10 * uncovered.len() <= intervals, "of {intervals}: {uncovered:#?}");
    assert!(short.is_empty(), "{short:#?}");
}

#[test]
fn added_rows_are_found_by_themselves_and_by_their_near_copies() {
    let (mut missed, mut sought) = (0, 0);
    for data in ALL.iter().filter(|data| data.index.metric() != Metric::Ip) {
        let (index, radius, mut options) =
            (changed(data), data.profile.radius_for(1.0), SearchOptions::default());
        options.recall = 0.9;
        let moved =
            Vectors::new(moved_rows(data, radius, Way::Across, |rng| rng.f32().sqrt()), data.base.dim())
                .unwrap();
        let added = || (ROWS / 2..ROWS).filter(|row| row % 5 > 0);
        let [own, near] = [&data.base, &moved].map(|queries| {
            let found = index.search(queries, radius, &options).unwrap();
            added().filter(|&row| !found.ids(row).contains(&(row as u32))).count()
        });
        assert_eq!(own, 0, "{}", data.name);
        (missed, sought) = (missed + near, sought + added().count());
    }
    assert!(10_000 * missed <= sought, "{missed} of {sought}");
}

#[test]
fn rows_of_another_kind_keep_the_recall_however_they_are_mixed_in() {
    for (data, every) in ALL.iter().skip(2).flat_map(|data| [1, 25].map(|every| (data, every))) {
        let (dim, metric) = (data.base.dim(), data.index.metric());
        // Their coordinates are reversed, so they lie where the code and the centroids expect nothing.
        let reverse = |row: &mut [f32]| row.reverse();
        let (mut rows, mut queries) = (floats(&data.base), floats(&data.queries));
        rows.chunks_mut(dim).skip(ROWS * 3 / 5).step_by(every).for_each(reverse);
        queries.chunks_mut(dim).for_each(reverse);
        let [base, queries] = [rows, queries].map(|values| Vectors::new(values, dim).unwrap());
        let mut index = Index::build(&base.slice(0..ROWS * 3 / 5), metric, &BuildOptions::default()).unwrap();
        for first in (ROWS * 3 / 5..ROWS).step_by(1000) {
            index.add(&base.slice(first..first + 1000)).unwrap();
        }
        let profile = RadiusProfile::measure(&base, Some(&queries), metric, &Silent).unwrap();
        let data = Data { name: data.name.clone(), base, queries, index, profile };
        let radius = data.profile.radius_for(2.0);
        let truth = data.truth(&data.queries, radius);
        let losses = [data.search(&data.queries, radius, 0.99).0, data.alone(&data.queries, radius)]
            .map(|found| loss(&truth, &found));
        assert!(losses.iter().all(|&loss| loss <= 0.01), "{}, every {every}: {losses:?}", data.name);
    }
}
