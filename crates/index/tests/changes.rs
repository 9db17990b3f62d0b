//! An index that changes, against a list of rows and brute force.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::Path;

use fastrand::Rng;
use rangeann_index::{
    Algorithm, BuildOptions, Error, IdSet, Index, Metric, Progress, RangeResults, SearchOptions, Silent,
    Vectors, score,
};
use rangeann_testing::{BruteForce, cloud};

const DIM: usize = 10;

fn vectors(values: &[f32]) -> Vectors<'_> {
    Vectors::new(values, DIM).unwrap()
}

fn build(rows: usize) -> Index {
    Index::build(&vectors(&cloud(rows, DIM, 1)), Metric::Euclidean, &BuildOptions::default()).unwrap()
}

fn add(index: &mut Index, rows: usize, seed: u64) {
    index.add(&vectors(&cloud(rows, DIM, seed))).unwrap();
}

fn fact(index: &Index, key: &str) -> u64 {
    serde_json::json!(index.describe())[key].as_u64().unwrap()
}

/// Every row that was ever added, and whether it is still there.
#[derive(Clone, Default)]
struct Model {
    values: Vec<f32>,
    is_live: Vec<bool>,
}

impl Model {
    fn live(&self) -> Vec<u32> {
        (0..).zip(&self.is_live).filter(|(_, is_live)| **is_live).map(|(id, _)| id).collect()
    }

    /// What a search with `options` should return, and the same with no maximum of results.
    fn answers(&self, brute: &BruteForce, radius: f64, options: &SearchOptions) -> [RangeResults; 2] {
        let (within, inner) = (brute.within(radius), options.inner_radius.map(|inner| brute.within(inner)));
        [options.max_results, None].map(|limit| {
            let mut results = RangeResults::default();
            for query in 0..within.len() {
                let too_near = IdSet::from_iter(inner.iter().flat_map(|inner| inner.ids(query)).copied());
                let is_wanted = |id: u32| {
                    self.is_live[id as usize]
                        && !too_near.contains(id)
                        && options.allow.as_ref().is_none_or(|allow| allow.contains(id))
                };
                results.push(
                    &Vec::from_iter(within.neighbors(query).filter(|found| is_wanted(found.id()))),
                    limit,
                );
            }
            results
        })
    }
}

/// Whole numbers, so that there are copies and ties, and that they can be added as bytes too.
fn draw(rng: &mut Rng, rows: usize, shift: f32) -> Vec<f32> {
    let mut values = Vec::from_iter(cloud(rows, DIM, rng.u64(..)).iter().map(|x| (6.0 * x + shift).round()));
    values.iter_mut().step_by(DIM).for_each(|first| *first = first.abs() + 1.0);
    values
}

fn check_search(index: &Index, model: &Model, rng: &mut Rng) {
    let (count, mut options) = ([1, 7, 230][rng.usize(..3)], SearchOptions::default());
    let mut queries = draw(rng, count, 0.0);
    let own = rng.choice(model.live());
    if let Some(id) = own {
        queries[..DIM].copy_from_slice(&model.values[id as usize * DIM..][..DIM]);
    }
    if model.values.is_empty() {
        let found = index.search(&vectors(&queries), 9.0, &options).unwrap();
        return assert_eq!((found.len(), found.total()), (count, 0));
    }
    let brute = BruteForce::new(&vectors(&model.values), &vectors(&queries), index.metric());
    let (radius, share) = (brute.radius_for(rng.f64() * 60.0), [0.002, 0.05, 0.6][rng.usize(..3)]);
    options.allow = rng.bool().then(|| (0..index.next_id()).filter(|_| rng.f64() < share).collect());
    options.inner_radius =
        (rng.u8(..3) == 0).then(|| brute.radius_for(rng.f64() * 20.0)).filter(|&inner| inner < radius);
    options.max_results = (rng.u8(..3) == 0).then(|| rng.usize(1..6));
    options.recall = if rng.bool() { 1.0 } else { 0.99 };
    if rng.u8(..6) == 0 && index.len() < 3000 {
        options.algorithm = [Algorithm::Beam, Algorithm::Doubling, Algorithm::Greedy][rng.usize(..3)];
        // So wide a beam finds everything.
        (options.beam, options.recall) = (4000, SearchOptions::default().recall);
    }
    let [expected, uncut] = model.answers(&brute, radius, &options);
    let (mut searcher, mut alone) = (index.searcher(radius, &options).unwrap(), RangeResults::default());
    queries.chunks(DIM).for_each(|query| alone.append(searcher.search(query).unwrap()));
    for found in [index.search(&vectors(&queries), radius, &options).unwrap(), alone] {
        let (score, label) = (score(&uncut, &found).unwrap(), format!("{index:?} {radius} {options:?}"));
        assert_eq!((score.wrong, score.repeated), (0, 0), "{label}");
        if options.recall == 1.0 || options.algorithm != Algorithm::Auto {
            assert!(found == expected, "{label}");
        }
        assert!(found.total() + 3 >= expected.total() * 9 / 10, "{label}");
        if let (Some(id), true) = (own, index.metric() != Metric::Ip) {
            assert!(!expected.ids(0).contains(&id) || found.ids(0).contains(&id), "{label}");
        }
    }
}

#[test]
fn random_changes_agree_with_brute_force() {
    let (dir, mut most_segments, mut approximate) = (tempfile::tempdir().unwrap(), 0, 0);
    for (seed, metric) in (0..12).zip(Metric::ALL.into_iter().cycle()) {
        let (mut rng, path) = (Rng::with_seed(seed), dir.path().join(seed.to_string()));
        let (mut index, mut model) = (Index::empty(DIM, metric).unwrap(), Model::default());
        let mut saved = index.save(&path).map(|()| model.clone()).unwrap();
        for step in 0..70 {
            match rng.u8(..16) {
                0..=5 => {
                    let rows = if step < 9 && seed % 3 == 0 {
                        if model.values.is_empty() { 9500 } else { 1500 }
                    } else {
                        [1, 3, 80, 400][rng.usize(..4)]
                    };
                    let shift = if rng.u8(..8) == 0 { 30.0 } else { 0.0 };
                    let mut values = draw(&mut rng, rows, shift);
                    let copied = values.len().min(model.values.len()).min(2 * DIM);
                    values[..copied].copy_from_slice(&model.values[..copied]);
                    let bytes = Vectors::new(Vec::from_iter(values.iter().map(|&x| x as i8)), DIM).unwrap();
                    let ids = index
                        .add(&if seed % 2 == 0 || rng.u8(..9) > 0 { bytes } else { vectors(&values) })
                        .unwrap();
                    assert_eq!(ids, model.is_live.len() as u32..(model.is_live.len() + rows) as u32);
                    model.values.extend(values);
                    model.is_live.resize(ids.end as usize, true);
                }
                6 | 7 => {
                    let share = [0.01, 0.01, 0.3, if seed % 3 == 0 { 0.1 } else { 1.0 }][rng.usize(..4)];
                    let ids = Vec::from_iter(model.live().into_iter().filter(|_| rng.f64() < share));
                    index.remove(&ids).unwrap();
                    ids.iter().for_each(|&id| model.is_live[id as usize] = false);
                }
                8 if rng.u8(..3) == 0 => index.compact().unwrap(),
                9..=11 => saved = index.save(&path).map(|()| model.clone()).unwrap(),
                // What was not saved is lost, as after a kill.
                12 => {
                    (index, model) = (
                        if rng.bool() { Index::open(&path) } else { Index::load(&path) }.unwrap(),
                        saved.clone(),
                    )
                }
                _ => {}
            }
            assert_eq!((index.len(), index.next_id() as usize), (model.live().len(), model.is_live.len()));
            check_search(&index, &model, &mut rng);
            most_segments = most_segments.max(fact(&index, "segments"));
            approximate += usize::from(fact(&index, "trained_rows") > 9000 && fact(&index, "segments") > 1);
        }
    }
    assert!((4..12).contains(&most_segments) && approximate > 20, "{most_segments} {approximate}");
}

struct Cancelled;

impl Progress for Cancelled {
    fn cancelled(&self) -> bool {
        true
    }
}

#[test]
fn a_change_that_fails_changes_nothing() {
    let mut index = build(300);
    index.remove(&[7]).unwrap();
    let (before, mut bad) = (index.describe(), cloud(400, DIM, 2));
    bad[3 * DIM] = f32::NAN;
    for (error, words) in [
        (index.remove(&[1, 300]).unwrap_err(), "the id 300 is unknown: the index has given out 0 to 299"),
        (index.remove(&[1, 7]).unwrap_err(), "the id 7 has been removed"),
        (index.add(&vectors(&bad[..9 * DIM])).unwrap_err(), "row 3 (counting from 0) holds NaN"),
        (index.add(&vectors(&bad)).unwrap_err(), "row 3 (counting from 0) holds NaN"),
        (
            index.add(&Vectors::new(vec![1u8; 3], 3).unwrap()).unwrap_err(),
            "3 dimensions but the index has 10",
        ),
        (index.add_with_progress(&vectors(&bad[..DIM]), None, &Cancelled).unwrap_err(), "interrupted"),
        (rangeann_index::with_progress(&Cancelled, || index.compact()).unwrap_err(), "interrupted"),
    ] {
        assert!(error.to_string().contains(words), "{error}");
    }
    assert!(index.describe() == before && index.contains(1));
}

#[test]
fn labels_follow_their_rows_through_merges_and_may_be_used_again() {
    let (mut index, dir) = (build(3), tempfile::tempdir().unwrap());
    let add = |index: &mut Index, labels: &[&str]| {
        let labels = Vec::from_iter(labels.iter().map(|&label| label.to_owned()));
        index.add_with_progress(&vectors(&cloud(labels.len(), DIM, 2)), Some(&labels), &Silent)
    };
    assert_eq!(add(&mut index, &["a", "b"]).unwrap(), 3..5);
    for (labels, words) in
        [(["c", "a"], "already has the id \"a\""), (["c", "1"], "already has"), (["c", "c"], "two of")]
    {
        assert!(add(&mut index, &labels).unwrap_err().to_string().contains(words));
    }
    assert!(index.add(&vectors(&[0.0; DIM])).unwrap_err().to_string().contains("need them too"));
    index.remove(&[0, 3]).unwrap();
    add(&mut index, &["a", "z"]).unwrap();
    index.remove(&[6]).unwrap();
    for _ in 0..2 {
        index.save(dir.path().join("index")).unwrap();
        index = Index::open(dir.path().join("index")).unwrap();
        assert_eq!(index.labels().unwrap().unwrap(), ["", "1", "2", "", "b", "a", ""]);
        assert_eq!(
            index.find_labels(&["a", "2", "0", "z"].map(String::from)).unwrap(),
            [vec![5], vec![2], vec![], vec![]]
        );
        index.compact().unwrap();
    }
}

#[test]
fn it_is_trained_again_once_it_has_grown_or_drifted() {
    let mut index = build(10_000);
    add(&mut index, 25_000, 2);
    assert_eq!((fact(&index, "trained_rows"), fact(&index, "segments")), (10_000, 2));
    add(&mut index, 2000, 3);
    assert_eq!((fact(&index, "trained_rows"), fact(&index, "segments")), (37_000, 1));
    let drifted = |rows, seed| {
        Vectors::new(Vec::from_iter(cloud(rows, DIM, seed).iter().map(|x| x + 3.0)), DIM).unwrap()
    };
    index.add(&drifted(1000, 4)).unwrap();
    assert_eq!((fact(&index, "trained_rows"), fact(&index, "segments")), (38_000, 2));
    index.add(&drifted(12_000, 5)).unwrap();
    assert_eq!((fact(&index, "trained_rows"), fact(&index, "segments")), (50_000, 1));
}

#[test]
fn an_add_refuses_damage_in_what_it_reads() {
    let (mut index, dir) = (build(500), tempfile::tempdir().unwrap());
    let path = dir.path().join("index");
    index.set_labels(&Vec::from_iter((0..500).map(|row| format!("row {row}")))).unwrap();
    index.save(&path).unwrap();
    let whole = fs::read(&path).unwrap();
    let end = 24 + u32::from_le_bytes(whole[12..16].try_into().unwrap()) as usize;
    let header: serde_json::Value = serde_json::from_slice(&whole[24..end]).unwrap();
    for array in ["label text", "cell panels", "sketch centre"] {
        let mut bytes = whole.clone();
        // In the labels this changes a letter, so they still parse.
        bytes[end.next_multiple_of(4096)
            + header["sections"][array]["offset"].as_u64().unwrap() as usize
            + 2] ^= 1;
        fs::write(&path, &bytes).unwrap();
        let error = Index::update(&path, &Silent, |index| {
            index.add_with_progress(&vectors(&cloud(1, DIM, 2)), Some(&["new".to_owned()]), &Silent)
        });
        assert!(error.unwrap_err().to_string().contains("damaged"), "{array}");
        assert!(fs::read(&path).unwrap() == bytes, "{array}");
    }
}

fn length(path: &Path) -> usize {
    fs::metadata(path).unwrap().len() as usize
}

#[test]
fn a_save_appends_little_and_a_cut_at_any_point_leaves_the_old_state() {
    let dir = tempfile::tempdir().unwrap();
    let (path, cut) = (dir.path().join("index"), dir.path().join("cut"));
    build(30_000).save(&path).unwrap();
    for round in 0..3 {
        let (old, reader) = (fs::read(&path).unwrap(), Index::open(&path).unwrap());
        let change =
            |index: &mut Index| index.add(&vectors(&cloud(20, DIM, 9))).and_then(|_| index.remove(&[round]));
        Index::update(&path, &Silent, change).unwrap();
        let new = fs::read(&path).unwrap();
        let rewritten = Vec::from_iter((0..old.len()).filter(|&at| old[at] != new[at]));
        assert!(
            rewritten.len() <= 25 && new.len() - old.len() < old.len() / 25,
            "{} {}",
            old.len(),
            new.len()
        );
        assert!(reader.contains(round) && reader.verify().is_ok());
        if round == 0 {
            continue;
        }
        // Until the root is written, the file is the old one and some of what is appended.
        for end in (old.len()..new.len()).step_by(9999).chain([new.len()]) {
            fs::write(&cut, [&old[..], &new[old.len()..end]].concat()).unwrap();
            assert_eq!(Index::load(&cut).unwrap().describe(), reader.describe());
            Index::update(&cut, &Silent, change).unwrap();
            assert!(fs::read(&cut).unwrap() == new);
        }
        // A copy that was cut short must not pass for an earlier state.
        fs::write(&cut, &new[..old.len()]).unwrap();
        assert!(Index::open(&cut).unwrap_err().to_string().contains("damaged"));
    }
    let grown = length(&path);
    Index::update(&path, &Silent, |index| {
        index.remove(&Vec::from_iter(100..15_000)).and_then(|()| index.compact())
    })
    .unwrap();
    assert!(length(&path) < grown * 6 / 10);
}

#[test]
fn a_file_never_holds_much_more_than_its_index() {
    let dir = tempfile::tempdir().unwrap();
    let (path, mut index) = (dir.path().join("index"), build(12_000));
    for seed in 2..60 {
        add(&mut index, 150, seed);
        index.save(&path).unwrap();
        assert!(length(&path) < index.bytes() as usize * 16 / 10);
    }
}

#[test]
fn a_writer_never_undoes_another_s_change() {
    let dir = tempfile::tempdir().unwrap();
    let (path, link) = (dir.path().join("index"), dir.path().join("link"));
    build(2000).save(&path).unwrap();
    let [mut first, mut second, idle] = [0; 3].map(|_| Index::open(&path).unwrap());
    fs::hard_link(&path, &link).unwrap();
    add(&mut first, 5, 2);
    add(&mut second, 6, 3);
    first.save(&path).unwrap();
    for late in [&second, &idle] {
        assert!(
            matches!(late.save(&path), Err(Error::Format { problem, .. }) if problem.contains("another writer"))
        );
    }
    assert_eq!(Index::open(&link).unwrap().len(), 2000);

    // A graph is no change of rows.
    Index::open(&path).unwrap().build_graph(&Silent).unwrap();
    assert!(Index::load(&path).unwrap().has_graph());
    first.remove(&[0]).and_then(|()| first.save(&path)).unwrap();
    std::thread::scope(|scope| {
        for seed in 0..4 {
            let path = &path;
            scope.spawn(move || {
                for _ in 0..5 {
                    Index::update(path, &Silent, |index| index.add(&vectors(&cloud(30, DIM, seed)))).unwrap();
                }
            });
        }
        (0..200).for_each(|_| assert_eq!(Index::load(&path).unwrap().len() % 30, 2004 % 30));
    });
    assert_eq!(Index::load(&path).unwrap().len(), 2604);
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let dir = tempfile::tempdir().unwrap();
    let [first, second] = [1, 5].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let mut index = build(10_000);
            (2..6).for_each(|seed| add(&mut index, 700, seed));
            index
                .overwrite(dir.path().join("index"))
                .map(|()| fs::read(dir.path().join("index")).unwrap())
                .unwrap()
        })
    });
    assert!(first == second);
}

#[test]
fn a_selective_filter_scans_only_its_rows() {
    let (index, queries) = (build(30_000), cloud(300, DIM, 2));
    for algorithm in [Algorithm::Auto, Algorithm::Greedy] {
        let mut options = SearchOptions::default();
        (options.algorithm, options.allow) = (algorithm, Some((0..30_000).step_by(1000).collect()));
        let report = index.search_with_report(&vectors(&queries), 1.0, &options, &Silent).unwrap().1;
        assert!(report.distance_computations <= 300 * 40 && !index.has_graph());
        assert!(report.calibration.is_none_or(|calibration| calibration.is_exact()));
    }
}

#[test]
fn a_narrow_beam_finds_the_nearest_that_are_left() {
    let (mut index, query, mut options) = (build(3000), cloud(1, DIM, 2), SearchOptions::default());
    let nearest =
        BruteForce::new(&vectors(&cloud(3000, DIM, 1)), &vectors(&query), Metric::Euclidean).within(f64::MAX);
    index.remove(&nearest.ids(0)[..200]).unwrap();
    for algorithm in [Algorithm::Auto, Algorithm::Doubling, Algorithm::Greedy] {
        (options.algorithm, options.max_results) = (algorithm, Some(3));
        options.beam = if algorithm == Algorithm::Auto { options.beam } else { 16 };
        let found = index.search(&vectors(&query), f64::INFINITY, &options).unwrap();
        assert_eq!((found.ids(0), found.truncated()), (&nearest.ids(0)[200..203], &[0][..]), "{algorithm}");
    }
}
