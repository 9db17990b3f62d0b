//! The searches against the paper's pseudocode, written out plainly and run on the exported graph.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeSet;
use std::sync::LazyLock;

use rangeann_index::{
    Algorithm, BuildOptions, EarlyStop, GraphFormat, Index, Metric, SearchOptions, Silent, StopMetric,
    Vectors,
};
use rangeann_testing::{BruteForce, cloud};

/// Points by their distance, then their id.
type Set = BTreeSet<(u64, u32)>;

struct Setup {
    base: Vectors<'static>,
    queries: Vectors<'static>,
    index: Index,
    brute: BruteForce,
    edges: Vec<Vec<u32>>,
    start: u32,
}

static SETUP: LazyLock<Setup> = LazyLock::new(|| {
    let bytes = |rows, seed| {
        Vectors::new(cloud(rows, 200, seed).into_iter().map(|x| (x * 70.0) as i8).collect::<Vec<_>>(), 200)
            .unwrap()
    };
    let (base, queries, mut options) = (bytes(4000, 1), bytes(200, 2), BuildOptions::default());
    // A sparse graph, on which the algorithms give different answers.
    (options.degree, options.build_beam) = (6, 12);
    let index = Index::build(&base, Metric::SqEuclidean, &options).unwrap();
    let (start, edges) = graph_of(&index);
    Setup { brute: BruteForce::new(&base, &queries, Metric::SqEuclidean), base, queries, index, edges, start }
});

/// The start, and each row's edges.
fn graph_of(index: &Index) -> (u32, Vec<Vec<u32>>) {
    let dir = tempfile::tempdir().unwrap();
    index.export_graph(&dir.path().join("graph"), GraphFormat::DiskAnn).unwrap();
    let words: Vec<u32> = bytemuck::pod_collect_to_vec(&std::fs::read(dir.path().join("graph")).unwrap());
    let (mut edges, mut rest) = (Vec::new(), &words[6..]);
    while let Some((&degree, after)) = rest.split_first() {
        edges.push(after[..degree as usize].to_vec());
        rest = &after[degree as usize..];
    }
    (words[3], edges)
}

fn point(query: usize, id: u32) -> (u64, u32) {
    (SETUP.brute.0[query][id as usize] as u64, id)
}

/// Returns B and V.
fn beam_search(query: usize, radius: f64, width: usize, stop: Option<EarlyStop>) -> (Set, Set) {
    let start = point(query, SETUP.start);
    let (mut beam, mut visited, mut known) = (Set::from([start]), Set::new(), Set::from([start]));
    while let Some(&next) = beam.difference(&visited).next() {
        let (top1, top10) =
            (known.first().unwrap().0 as f64, known.iter().take(10).next_back().unwrap().0 as f64);
        let stops = |stop: EarlyStop| {
            let values = [next.0 as f64, top1, top10, top10 / start.0 as f64];
            let value = values[StopMetric::ALL.iter().position(|&metric| metric == stop.metric).unwrap()];
            top1 > radius && visited.len() >= stop.visit_limit.unwrap() && value > stop.cutoff
        };
        if stop.is_some_and(stops) {
            break;
        }
        visited.insert(next);
        known.extend(SETUP.edges[next.1 as usize].iter().map(|&id| point(query, id)));
        beam = known.iter().copied().take(width).collect();
    }
    (beam, visited)
}

fn greedy_search(query: usize, radius: f64, mut found: Set) -> Set {
    let mut visited = Set::new();
    while let Some(&next) = found.difference(&visited).next() {
        visited.insert(next);
        found.extend(
            SETUP.edges[next.1 as usize]
                .iter()
                .map(|&id| point(query, id))
                .filter(|point| point.0 as f64 <= radius),
        );
    }
    visited
}

/// BeamSearch from the set `known`, going on from `visited`. Returns B, and counts the visits in `steps`.
fn search_from(query: usize, known: &mut Set, visited: &mut Set, width: usize, steps: &mut u64) -> Set {
    loop {
        let beam: Set = known.iter().copied().take(width).collect();
        let Some(&next) = beam.difference(visited).next() else { return beam };
        visited.insert(next);
        known.extend(SETUP.edges[next.1 as usize].iter().map(|&id| point(query, id)));
        *steps += 1;
    }
}

/// DoublingSearch, as printed or resuming. Returns the matches, the visits and the distances computed.
fn doubling_search(
    query: usize,
    radius: f64,
    mut width: usize,
    lambda: f64,
    restart: bool,
) -> (Set, u64, u64) {
    let mut starts = Set::from([point(query, SETUP.start)]);
    let (mut known, mut visited, mut steps, mut distances) = (starts.clone(), Set::new(), 0, 0);
    loop {
        let found = within(search_from(query, &mut known, &mut visited, width, &mut steps), radius);
        if (found.len() as f64) < lambda * width as f64 {
            return (found, steps, distances + known.len() as u64);
        }
        if restart {
            distances += known.len() as u64;
            starts.append(&mut visited);
            known = starts.clone();
        }
        width *= 2;
    }
}

fn within(points: Set, radius: f64) -> Set {
    points.into_iter().filter(|point| point.0 as f64 <= radius).collect()
}

/// Each query's matches and steps.
fn ours(radius: f64, change: impl Fn(&mut SearchOptions)) -> Vec<(Set, u64)> {
    let mut options = SearchOptions::default();
    (options.beam, options.per_query_stats) = (8, true);
    change(&mut options);
    let (results, report) =
        SETUP.index.search_with_report(&SETUP.queries, radius, &options, &Silent).unwrap();
    assert_eq!(
        report.per_query.iter().map(|stats| stats.distance_computations).sum::<u64>(),
        report.distance_computations
    );
    (0..results.len())
        .map(|query| {
            (results.ids(query).iter().map(|&id| point(query, id)).collect(), report.per_query[query].steps)
        })
        .collect()
}

#[test]
fn beam_search_and_each_early_stop_take_the_papers_steps() {
    let (radius, cutoff) = (SETUP.brute.radius_for(2.0), SETUP.brute.radius_for(10.0));
    let stop = |metric| {
        let mut stop = EarlyStop::new(match metric {
            StopMetric::Top10OverStart => 3.0 * cutoff / point(0, SETUP.start).0 as f64,
            StopMetric::Top10 => 1.5 * cutoff,
            _ => cutoff,
        });
        (stop.metric, stop.visit_limit) = (metric, Some(4));
        Some(stop)
    };
    let mut totals = BTreeSet::new();
    for stop in StopMetric::ALL.map(stop).into_iter().chain([None]) {
        let got = ours(radius, |options| (options.algorithm, options.early_stop) = (Algorithm::Beam, stop));
        for (query, got) in got.iter().enumerate() {
            let (beam, visited) = beam_search(query, radius, 8, stop);
            assert_eq!(*got, (within(beam, radius), visited.len() as u64), "{stop:?}, query {query}");
        }
        totals.insert(got.iter().map(|(_, steps)| steps).sum::<u64>());
    }
    assert_eq!(totals.len(), 5, "each rule must stop other queries: {totals:?}");
}

#[test]
fn greedy_and_doubling_go_on_exactly_when_the_beam_is_full_enough() {
    let radius = SETUP.brute.radius_for(20.0);
    for lambda in [1.0, 0.5] {
        let greedy =
            ours(radius, |options| (options.algorithm, options.lambda) = (Algorithm::Greedy, lambda));
        let doubling =
            ours(radius, |options| (options.algorithm, options.lambda) = (Algorithm::Doubling, lambda));
        let mut extended = 0;
        for query in 0..greedy.len() {
            let (beam, visited) = beam_search(query, radius, 8, None);
            let first = (within(beam, radius), visited.len() as u64);
            if (first.0.len() as f64) < lambda * 8.0 {
                assert_eq!((&greedy[query], &doubling[query]), (&first, &first));
                continue;
            }
            // Ours also keeps the matches that the first phase saw and trimmed from its beam.
            assert!(greedy[query].0.is_superset(&greedy_search(query, radius, first.0.clone())));
            assert_eq!(greedy[query].0, greedy_search(query, radius, greedy[query].0.clone()));
            assert!(doubling[query].0.is_superset(&first.0) && doubling[query].1 > first.1);
            extended += usize::from(doubling[query].0.len() > 16);
        }
        assert!(extended > 20);
    }
}

#[test]
fn both_forms_of_doubling_search_do_the_work_of_their_pseudocode() {
    let radius = SETUP.brute.radius_for(20.0);
    for (beam, lambda) in [(1, 1.0), (3, 1.0), (8, 0.5)] {
        let totals = [true, false].map(|restart| {
            let mut options = SearchOptions::default();
            (options.algorithm, options.per_query_stats) = (Algorithm::Doubling, true);
            (options.beam, options.lambda, options.restart) = (beam, lambda, restart);
            let (results, report) =
                SETUP.index.search_with_report(&SETUP.queries, radius, &options, &Silent).unwrap();
            for (query, stats) in report.per_query.iter().enumerate() {
                let found: Set = results.ids(query).iter().map(|&id| point(query, id)).collect();
                assert_eq!(
                    (found, stats.steps, stats.distance_computations),
                    doubling_search(query, radius, beam, lambda, restart),
                    "query {query}, beam {beam}, restart {restart}"
                );
            }
            report.distance_computations
        });
        assert!(totals[0] > totals[1], "{totals:?}");
    }
}

#[test]
fn a_plain_build_is_robust_prune_with_one_pass_and_keeps_copies_apart() {
    let (mut options, base) = (BuildOptions::default(), SETUP.base.slice(0..500));
    (options.degree, options.build_beam, options.alpha, options.plain) = (4, 20, 1.3, true);
    let between = BruteForce::new(&base, &base, Metric::SqEuclidean).0;
    // The second pass fills a row with occluded edges only after the unoccluded, so its rows reach further.
    let mean_length = |options: &BuildOptions| {
        let edges = graph_of(&Index::build(&base, Metric::SqEuclidean, options).unwrap()).1;
        assert!(edges.iter().all(|row| (1..=4).contains(&row.len())));
        let lengths = edges.iter().enumerate().flat_map(|(from, row)| row.iter().map(move |&to| (from, to)));
        lengths.map(|(from, to)| between[from][to as usize]).sum::<f64>() / edges.concat().len() as f64
    };
    let plain = mean_length(&options);
    options.plain = false;
    assert!(plain < mean_length(&options));

    // Three points on a line: the middle one occludes the far one, and nothing is added afterwards.
    let line = Vectors::new(vec![0u8, 10, 20], 1).unwrap();
    options.plain = true;
    let (start, edges) = graph_of(&Index::build(&line, Metric::SqEuclidean, &options).unwrap());
    assert_eq!((start, &edges[0], edges[1].len(), &edges[2]), (1, &vec![1], 2, &vec![1]));

    let copies = Vectors::new(vec![7u8; 30], 1).unwrap();
    let nodes = |options: &BuildOptions| {
        Index::build(&copies, Metric::SqEuclidean, options).unwrap().describe().distinct_rows
    };
    assert_eq!([nodes(&options), nodes(&BuildOptions::default())], [30, 1]);
}

#[test]
fn a_chosen_early_stop_is_the_least_that_spares_the_sample_s_matches() {
    let radius = SETUP.brute.radius_for(2.0);
    let chosen = SETUP.index.choose_early_stop(Some(&SETUP.queries), radius).unwrap();
    let matched = |cutoff: f64| {
        let mut stop = EarlyStop::new(cutoff);
        stop.visit_limit = Some(10);
        let finds =
            |&query: &usize| !within(beam_search(query, radius, 100, Some(stop)).0, radius).is_empty();
        (0..SETUP.queries.len()).filter(finds).count()
    };
    assert_eq!(matched(chosen.cutoff), matched(f64::INFINITY));
    assert!(matched(chosen.cutoff - 1.0) < matched(chosen.cutoff));
    // A row that found itself would need no cutoff above the radius.
    let own = SETUP.index.choose_early_stop(None, 0.0).unwrap();
    assert!(own.cutoff > radius);
}

#[test]
fn a_trace_has_the_distances_of_each_step_and_what_stopping_there_would_find() {
    let radius = SETUP.brute.radius_for(2.0);
    let traces = SETUP.index.trace(&SETUP.queries, &[], radius, 8).unwrap();
    let whole = ours(radius, |options| options.algorithm = Algorithm::Greedy);
    for (query, trace) in traces.iter().enumerate() {
        let (mut known, mut visited) = (Set::from([point(query, SETUP.start)]), Set::new());
        for (step, found) in &trace.steps {
            let (rank, &next) = known.iter().enumerate().find(|(_, point)| !visited.contains(point)).unwrap();
            let points = [&next, known.first().unwrap(), known.iter().take(10).next_back().unwrap()];
            assert_eq!([step.visited, step.top1, step.top10], points.map(|point| point.0 as f64));
            assert_eq!((step.visits, step.seen, step.rank), (visited.len(), known.len(), rank));
            assert_eq!(*found, within(known.clone(), radius).len());
            visited.insert(next);
            known.extend(SETUP.edges[next.1 as usize].iter().map(|&id| point(query, id)));
        }
        assert_eq!((visited, trace.found), (beam_search(query, radius, 8, None).1, whole[query].0.len()));
    }
    let (rows, ids) = (SETUP.base.slice(0..50), Vec::from_iter(0..50));
    let found = |hidden: &[u32]| -> usize {
        SETUP.index.trace(&rows, hidden, 0.0, 200).unwrap().iter().map(|trace| trace.found).sum()
    };
    assert_eq!([found(&ids), found(&[])], [usize::from(SETUP.start < 50), 50]);
    assert!(SETUP.index.trace(&rows, &[1], 0.0, 8).unwrap_err().to_string().contains("one for each"));
}

#[test]
fn a_learned_rule_stops_at_the_first_step_whose_score_is_past_the_cutoff() {
    let radius = SETUP.brute.radius_for(2.0);
    // These weights make the score the distance by which the next point is beyond the radius.
    let mut stop = EarlyStop::new(0.3 * radius);
    (stop.weights, stop.visit_limit) = (Some(std::array::from_fn(|place| f64::from(place == 0))), Some(12));
    let stopped =
        ours(radius, |options| (options.algorithm, options.early_stop) = (Algorithm::Beam, Some(stop)));
    let (traces, mut early) = (SETUP.index.trace(&SETUP.queries, &[], radius, 8).unwrap(), 0);
    for (trace, (_, visits)) in traces.iter().zip(stopped) {
        let first = trace.steps.iter().position(|(step, _)| step.visits >= 12 && step.visited > 1.3 * radius);
        assert_eq!(visits as usize, first.unwrap_or(trace.steps.len()));
        early += usize::from(first.is_some());
    }
    assert!((1..traces.len()).contains(&early), "{early}");
}

#[test]
fn an_exported_graph_imports_to_the_same_answers() {
    let (dir, radius, mut options) =
        (tempfile::tempdir().unwrap(), SETUP.brute.radius_for(20.0), SearchOptions::default());
    let path = dir.path().join("graph");
    options.algorithm = Algorithm::Greedy;
    let import = |rows| Index::import_graph(&SETUP.base.slice(0..rows), Metric::SqEuclidean, &path, &Silent);
    SETUP.index.export_graph(&path, GraphFormat::DiskAnn).unwrap();
    assert!(
        import(4000).unwrap().search(&SETUP.queries, radius, &options).unwrap()
            == SETUP.index.search(&SETUP.queries, radius, &options).unwrap()
    );
    assert!(import(3999).unwrap_err().to_string().contains("not a ParlayANN or DiskANN graph"));

    SETUP.index.export_graph(&path, GraphFormat::ParlayAnn).unwrap();
    let expected =
        [vec![4000, 6], SETUP.edges.iter().map(|edges| edges.len() as u32).collect(), SETUP.edges.concat()]
            .concat();
    assert!(std::fs::read(&path).unwrap() == bytemuck::cast_slice::<u32, u8>(&expected));
    assert_eq!(import(4000).unwrap().len(), 4000);
}
