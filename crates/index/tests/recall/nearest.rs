//! The recall of searches for the k nearest.

use std::collections::BTreeSet;

use super::near::{Way, moved_rows};
use super::*;

/// The loss of a batch and of lone queries, among the rows that `is_live`.
fn losses(
    base: &Vectors,
    index: &Index,
    queries: &Vectors,
    k: usize,
    is_live: impl Fn(u32) -> bool,
) -> [f64; 2] {
    let live = Vec::from_iter((0..ROWS as u32).filter(|&id| is_live(id)));
    let rows = base.select(live.iter().map(|&id| id as usize));
    let (among_live, mut truth) =
        (Scan::top_k(index.metric(), k).run(&rows, queries, &Silent).unwrap(), RangeResults::default());
    for query in 0..queries.len() {
        truth.push(
            &Vec::from_iter(among_live.neighbors(query).map(|own| own.with_id(live[own.id() as usize]))),
            None,
        );
    }
    let options = SearchOptions::default().for_top_k(k).unwrap();
    let (mut searcher, mut alone) =
        (index.searcher(f64::INFINITY, &options).unwrap(), RangeResults::default());
    floats(queries).chunks(queries.dim()).for_each(|query| alone.append(searcher.search(query).unwrap()));
    [index.top_k(queries, k, &SearchOptions::default()).unwrap(), alone].map(|found| {
        assert!(found.counts().all(|count| count == k));
        1.0 - score(&truth, &found).unwrap().query_recall.unwrap()
    })
}

#[test]
fn the_nearest_keep_the_recall_and_are_not_all_found_by_a_scan() {
    let mut lossy = 0;
    for (data, k) in ALL.iter().flat_map(|data| [1, 10, 60].map(|k| (data, k))) {
        let queries = data.queries.slice(0..if k == 1 { 1500 } else { 400 });
        let losses = losses(&data.base, &data.index, &queries, k, |_| true);
        assert!(losses.iter().all(|&loss| loss <= 0.01), "{}, {k}: {losses:?}", data.name);
        lossy += usize::from(losses[1] > 0.001);
    }
    assert!(lossy >= 10, "only {lossy} searches used what they may lose");
}

#[test]
fn changed_copies_of_rows_keep_it() {
    for (data, k) in ALL
        .iter()
        .filter(|data| data.index.metric() != Metric::Ip)
        .flat_map(|data| [1, 10].map(|k| (data, k)))
    {
        let moved = moved_rows(data, data.profile.radius_for(1.0), Way::Across, |rng| 4.0 * rng.f32());
        let queries = Vectors::new(&moved[..1500 * data.base.dim()], data.base.dim()).unwrap();
        let losses = losses(&data.base, &data.index, &queries, k, |_| true);
        assert!(losses.iter().all(|&loss| loss <= 0.01), "{}, {k}: {losses:?}", data.name);
    }
}

#[test]
fn queries_whose_neighbourhood_was_removed_keep_it() {
    for data in ALL.iter().skip(3) {
        // A sixth of the rows goes, all from around three queries.
        let (metric, centres) = (data.index.metric(), data.queries.slice(0..3));
        let gone = Scan::top_k(metric, ROWS / 18).run(&data.base, &centres, &Silent).unwrap();
        let gone = BTreeSet::from_iter((0..3).flat_map(|centre| gone.ids(centre)).copied());
        let mut index = Index::build(&data.base, metric, &BuildOptions::default()).unwrap();
        index.remove(&Vec::from_iter(gone.iter().copied())).unwrap();
        let queries = data.base.select(gone.iter().step_by(10).map(|&id| id as usize));
        let losses = losses(&data.base, &index, &queries, 10, |id| !gone.contains(&id));
        assert!(losses.iter().all(|&loss| loss <= 0.01), "{}: {losses:?}", data.name);
    }
}

#[test]
fn scattered_queries_among_tight_clusters_keep_it_also_once_rows_like_them_are_added() {
    for metric in [Metric::Ip, Metric::Cosine] {
        let scattered =
            |rows, seed| Vec::from_iter(clusters(rows, 64, (1, 0.0, 0.0), seed).iter().map(|x| 2.0 * x));
        let rows = [clusters(ROWS * 9 / 10, 64, (250, 2.0, 0.0), 1), scattered(ROWS / 10, 5)].concat();
        let [base, queries] = [rows, scattered(400, 6)].map(|values| Vectors::new(values, 64).unwrap());
        let mut index =
            Index::build(&base.slice(0..ROWS * 9 / 10), metric, &BuildOptions::default()).unwrap();
        let before = losses(&base, &index, &queries, 10, |id| (id as usize) < ROWS * 9 / 10);
        index.add(&base.slice(ROWS * 9 / 10..ROWS)).unwrap();
        let added = losses(&base, &index, &queries, 10, |_| true);
        index.compact().unwrap();
        let all = [before, added, losses(&base, &index, &queries, 10, |_| true)];
        assert!(all.as_flattened().iter().all(|&loss| loss <= 0.01), "{metric}: {all:?}");
    }
}
