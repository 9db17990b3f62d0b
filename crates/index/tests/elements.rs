//! Every element type, hashes and the k nearest, against brute force.
#![allow(clippy::unwrap_used)]

use fastrand::Rng;
use rangeann_index::{
    Algorithm, BuildOptions, DedupOptions, Element, Index, Metric, RangeResults, Row, Scan, SearchOptions,
    Silent, Vectors, dedup, score,
};
use rangeann_testing::{BruteForce, clusters};

fn reopened(index: &Index) -> Index {
    let dir = tempfile::tempdir().unwrap();
    index.save(dir.path().join("index")).unwrap();
    Index::load(dir.path().join("index")).unwrap()
}

fn at_recall(recall: f64) -> SearchOptions {
    let mut options = SearchOptions::default();
    options.recall = recall;
    options
}

#[test]
fn each_type_is_stored_as_it_is_and_searched_exactly() {
    let shapes = [(700, 3), (400, 150), (9000, 40)].into_iter().cycle();
    let cases = [Element::F16, Element::Bf16, Element::F64]
        .into_iter()
        .flat_map(|element| Metric::ALL.map(|metric| (element, metric)));
    for ((element, metric), (rows, dim)) in cases.zip(shapes) {
        let made = |rows, seed| {
            let values = clusters(rows, dim, (30, 2.0, 0.5), seed).into_iter().map(|x| f64::from(x) / 3.0);
            Vectors::new(Vec::from_iter(values), dim).unwrap().converted(element)
        };
        let (base, queries, label) =
            (made(rows, 1), made(250, 2), format!("{rows} x {dim} {element} under {metric}"));
        let (brute, index) = (
            BruteForce::new(&base, &queries, metric),
            reopened(&Index::build(&base, metric, &BuildOptions::default()).unwrap()),
        );
        let radius = brute.radius_for(5.0);
        let truth = brute.matches(|_| radius, usize::MAX);
        assert!(index.element() == element && index.get(&index.ids()).unwrap() == base, "{label}");
        assert!(index.search(&queries, radius, &at_recall(1.0)).unwrap() == truth, "{label}");
        assert!(Scan::range(metric, radius).run(&base, &queries, &Silent).unwrap() == truth, "{label}");
        let found = score(&truth, &index.search(&queries, radius, &at_recall(0.99)).unwrap()).unwrap();
        assert!(found.wrong == 0 && found.average_precision.unwrap() >= 0.98, "{label}: {found:?}");
    }
}

#[test]
fn f64_far_from_the_origin_keeps_its_matches() {
    let mut rng = Rng::with_seed(1);
    // Towns all over the world at a metre, times at a second, and an embedding that lies far out.
    for (rows, dim, (centre, apart, spread)) in
        [(3000, 2, (0.0, 170.0, 2e-5)), (3000, 1, (1.7e9, 3e7, 40.0)), (5000, 20, (1e8, 30.0, 1.0))]
    {
        let towns = Vec::from_iter((0..20 * dim).map(|_| centre + apart * rng.f64()));
        let mut made = |rows: usize| {
            Vectors::new(
                Vec::from_iter((0..rows * dim).map(|at| towns[at % towns.len()] + spread * rng.f64())),
                dim,
            )
            .unwrap()
        };
        let (base, queries) = (made(rows), made(220));
        let brute = BruteForce::new(&base, &queries, Metric::Euclidean);
        let (radius, mut index) = (
            brute.radius_for(4.0),
            Index::build(&base.slice(0..rows - 100), Metric::Euclidean, &BuildOptions::default()).unwrap(),
        );
        index.add(&base.slice(rows - 100..rows)).unwrap();
        let truth = brute.matches(|_| radius, usize::MAX);
        assert!(index.search(&queries, radius, &at_recall(1.0)).unwrap() == truth, "{dim}");
        assert!(
            Scan::range(Metric::Euclidean, radius).run(&base, &queries, &Silent).unwrap() == truth,
            "{dim}"
        );
        assert!(
            score(&truth, &index.search(&queries, radius, &at_recall(0.99)).unwrap())
                .unwrap()
                .average_precision
                .unwrap()
                >= 0.98
        );
        let rounded = BruteForce::new(
            &base.converted(Element::F32),
            &queries.converted(Element::F32),
            Metric::Euclidean,
        );
        assert!(
            rounded.matches(|_| radius, usize::MAX).total() != truth.total(),
            "{dim}: f32 would have done"
        );
    }
}

#[test]
fn sixteen_bits_take_less_room_and_meet_other_types_in_f32() {
    let base = Vectors::new(clusters(3000, 256, (30, 2.0, 0.5), 1), 256).unwrap();
    let [whole, mut half] = [&base, &base.converted(Element::F16)]
        .map(|base| Index::build(base, Metric::Cosine, &BuildOptions::default()).unwrap());
    assert!(whole.bytes() - half.bytes() > 3000 * 256 * 19 / 10);
    half.add(&base.slice(0..1)).unwrap();
    assert!(half.element() == Element::F32 && half.get(&[3000]).unwrap() == base.slice(0..1));
}

/// Random hashes, half of which are copies of others with a few bits flipped. With `skew`, most bits are zeros.
fn hashes(rows: usize, bytes: usize, skew: bool, rng: &mut Rng) -> Vec<u8> {
    let mut values = Vec::from_iter(
        (0..rows * bytes).map(|_| rng.u8(..) & if skew { rng.u8(..) & rng.u8(..) } else { 255 }),
    );
    for row in (1..rows).step_by(2) {
        let from = rng.usize(..row);
        values.copy_within(from * bytes..(from + 1) * bytes, row * bytes);
        (0..rng.usize(..=bytes)).for_each(|_| values[row * bytes + rng.usize(..bytes)] ^= 1 << rng.u8(..8));
    }
    values
}

#[test]
fn hashes_get_just_what_brute_force_gives() {
    let mut rng = Rng::with_seed(3);
    for (round, bytes) in [8, 32, 1, 3, 16, 13, 128, 8, 32, 4, 8, 20].into_iter().enumerate() {
        let rows = [6000, 40, 2000][round % 3];
        let all = Vectors::new(hashes(rows + 80, bytes, round > 6, &mut rng), bytes).unwrap();
        let (base, queries) = (all.slice(0..rows), all.slice(rows..rows + 80));
        let mut index =
            Index::build(&base.slice(0..rows - 9), Metric::Hamming, &BuildOptions::default()).unwrap();
        index.add(&base.slice(rows - 9..rows)).unwrap();
        let (mut brute, mut options) =
            (BruteForce::new(&base, &queries, Metric::Hamming), SearchOptions::default());
        assert!(
            Scan::top_k(Metric::Hamming, 3).run(&base, &queries, &Silent).unwrap().all()
                == brute.matches(|_| f64::MAX, 3).all()
        );
        let removed = Vec::from_iter((0..rows as u32).filter(|_| round % 2 == 1 && rng.u8(..4) == 0));
        index.remove(&removed).unwrap();
        brute.0.iter_mut().for_each(|own| removed.iter().for_each(|&id| own[id as usize] = f64::NAN));
        let index = reopened(&index);
        for (radius, limit) in [
            (0.0, None),
            (bytes as f64 + 0.5, None),
            (3.0 * bytes as f64, None),
            (bytes as f64, Some(1)),
            (f64::INFINITY, Some(5)),
        ] {
            options.max_results = limit;
            let (truth, mut alone) =
                (brute.matches(|_| radius, limit.unwrap_or(usize::MAX)), RangeResults::default());
            let mut searcher = index.searcher(radius, &options).unwrap();
            (0..queries.len())
                .for_each(|query| alone.append(searcher.search(queries.row(query).bytes()).unwrap()));
            for found in [alone, index.search(&queries, radius, &options).unwrap()] {
                assert!(
                    found.all() == truth.all() && found.counts().eq(truth.counts()),
                    "{rows} x {bytes} at {radius}, {limit:?}"
                );
            }
        }
        let among =
            BruteForce::new(&base.slice(0..rows.min(1500)), &base.slice(0..rows.min(1500)), Metric::Hamming)
                .matches(|_| 2.0, usize::MAX);
        let mut options = DedupOptions::default();
        options.grouping = rangeann_index::Grouping::Keepers;
        let found = dedup(&base.slice(0..among.len()), Metric::Hamming, 2.0, &options).unwrap();
        let stays = |row: usize| {
            !among.ids(row).iter().any(|&other| (other as usize) < row && found.is_kept[other as usize])
        };
        assert!((0..among.len()).all(|row| found.is_kept[row] == stays(row)), "{rows} x {bytes}");
    }
}

#[test]
fn hashes_stay_packed_and_a_query_reads_few_of_them() {
    for (bytes, radius) in [(8, 8.0), (32, 31.0)] {
        let base = Vectors::new(hashes(200_000, bytes, false, &mut Rng::with_seed(1)), bytes).unwrap();
        let index = Index::build(&base, Metric::Hamming, &BuildOptions::default()).unwrap();
        let report = index
            .search_with_report(&base.slice(0..100), radius, &SearchOptions::default(), &Silent)
            .unwrap()
            .1;
        assert!(
            index.bytes() <= 200_000 * (bytes as u64 + 8) + 4096
                && report.distance_computations < 100 * 200_000 / 20
        );
    }
}

#[test]
fn hamming_refuses_other_types_and_the_graph() {
    let (floats, bytes) = (Vectors::new(vec![1f32; 8], 4).unwrap(), Vectors::new(vec![1u8; 8], 4).unwrap());
    let (mut index, mut greedy) =
        (Index::build(&bytes, Metric::Hamming, &BuildOptions::default()).unwrap(), SearchOptions::default());
    let Row::F32(query) = floats.row(0) else { unreachable!() };
    let errors = [
        Index::build(&floats, Metric::Hamming, &BuildOptions::default()).map(drop),
        index.search(&floats, 1.0, &greedy).map(drop),
        index.searcher(1.0, &greedy).unwrap().search(query).map(drop),
        Scan::range(Metric::Hamming, 1.0).run(&floats, &bytes, &Silent).map(drop),
        dedup(&floats, Metric::Hamming, 1.0, &DedupOptions::default()).map(drop),
        index.add(&floats).map(drop),
    ];
    assert!(errors.into_iter().all(|error| error.unwrap_err().to_string().contains("packbits")));
    greedy.algorithm = Algorithm::Greedy;
    assert!(index.search(&bytes, 1.0, &greedy).unwrap_err().to_string().contains("no graph under hamming"));
}

#[test]
fn the_k_nearest_keep_the_recall_through_changes_and_filters() {
    for (metric, rows, dim) in [
        (Metric::Cosine, 12_000, 96),
        (Metric::Ip, 12_000, 48),
        (Metric::Euclidean, 900, 30),
        (Metric::SqEuclidean, 12_000, 32),
    ] {
        let [base, queries] = [(rows, 1), (600, 2)]
            .map(|(rows, seed)| Vectors::new(clusters(rows, dim, (300, 1.5, 0.5), seed), dim).unwrap());
        let mut index = Index::build(&base.slice(0..rows * 4 / 5), metric, &BuildOptions::default()).unwrap();
        index.add(&base.slice(rows * 4 / 5..rows)).unwrap();
        index.remove(&Vec::from_iter((0..rows as u32).step_by(7))).unwrap();
        let whole = BruteForce::new(&base, &queries, metric);
        for one_in in [1, 3, 50, rows / 5] {
            let is_allowed = |id: usize| !id.is_multiple_of(7) && id % one_in == one_in / 2;
            let masked = whole.0.iter().map(|own| {
                Vec::from_iter(
                    own.iter().enumerate().map(|(id, &x)| if is_allowed(id) { x } else { f64::NAN }),
                )
            });
            let truth = BruteForce(masked.collect()).matches(|_| f64::MAX, 10);
            for recall in [0.99, 1.0] {
                let mut options = at_recall(recall);
                options.allow = (one_in > 1)
                    .then(|| (0..rows as u32).filter(|&id| id as usize % one_in == one_in / 2).collect());
                let found = index.top_k(&queries, 10, &options).unwrap();
                assert!(
                    found.counts().eq(truth.counts()) && found.truncated().is_empty(),
                    "{metric}, one in {one_in}"
                );
                assert!(
                    score(&truth, &found).unwrap().query_recall.unwrap() >= recall,
                    "{metric}, one in {one_in}"
                );
            }
        }
    }
}

#[test]
fn an_upsert_replaces_by_label_or_changes_nothing() {
    let (rows, labels) = (
        |values: &[f32]| Vectors::new(values.to_vec(), 1).unwrap(),
        |text: &str| Vec::from_iter(text.chars().map(String::from)),
    );
    let mut index = Index::empty(1, Metric::Euclidean).unwrap();
    index.upsert(&rows(&[1.0, 2.0, 3.0]), &labels("abc")).unwrap();
    assert!(
        index.upsert(&rows(&[f32::NAN]), &labels("b")).is_err()
            && index.upsert(&rows(&[7.0, 8.0]), &labels("bb")).is_err()
    );
    assert_eq!(index.ids(), [0, 1, 2]);
    assert_eq!(index.upsert(&rows(&[20.0, 40.0]), &labels("bd")).unwrap(), 3..5);
    let index = reopened(&index);
    assert!(index.get(&index.ids_of(&labels("dba")).unwrap()).unwrap() == rows(&[40.0, 20.0, 1.0]));
    assert!(
        index.ids() == [0, 2, 3, 4]
            && index.label(3).unwrap() == "b"
            && index.get(&[1]).is_err()
            && index.get(&[5]).is_err()
    );
    assert_eq!(index.count(&rows(&[2.0, 30.0, 99.0]), 10.0, &SearchOptions::default()).unwrap(), [2, 2, 0]);
}
