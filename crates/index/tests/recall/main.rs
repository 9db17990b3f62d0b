//! What the default search promises with no calibration but the index's own: its recall, its estimate, and
//! where its misses lie.
#![allow(clippy::unwrap_used)]

mod changed;
mod families;
mod near;
mod nearest;

use std::sync::{LazyLock, Mutex};

use fastrand::Rng;
use rangeann_index::{
    BuildOptions, Calibration, Index, Metric, Progress, RadiusProfile, RangeResults, Scan, SearchOptions,
    Silent, Vectors, score,
};
use rangeann_testing::{cloud, clusters};

const ROWS: usize = 20_000;
const QUERIES: usize = 3000;

struct Data {
    name: String,
    base: Vectors<'static>,
    queries: Vectors<'static>,
    index: Index,
    profile: RadiusProfile,
}

impl Data {
    fn new(name: &str, metric: Metric, dim: usize, rows: impl Fn(usize, u64) -> Vec<f32>) -> Self {
        let [base, queries] = [rows(ROWS, 1), rows(QUERIES, 2)].map(|rows| Vectors::new(rows, dim).unwrap());
        let index = Index::build(&base, metric, &BuildOptions::default()).unwrap();
        let profile = RadiusProfile::measure(&base, Some(&queries), metric, &Silent).unwrap();
        Self { name: format!("{name} under {metric}"), base, queries, index, profile }
    }

    fn clustered(metric: Metric, dim: usize, shape: (usize, f32, f32)) -> Self {
        Self::new(&format!("{dim} x {shape:?}"), metric, dim, |rows, seed| clusters(rows, dim, shape, seed))
    }

    fn truth(&self, queries: &Vectors, radius: f64) -> RangeResults {
        Scan::range(self.index.metric(), radius).run(&self.base, queries, &Silent).unwrap()
    }

    fn search(&self, queries: &Vectors, radius: f64, recall: f64) -> (RangeResults, Calibration) {
        let mut options = SearchOptions::default();
        options.recall = recall;
        let (found, report) = self.index.search_with_report(queries, radius, &options, &Silent).unwrap();
        (found, report.calibration.unwrap())
    }

    fn alone(&self, queries: &Vectors, radius: f64) -> RangeResults {
        let mut searcher = self.index.searcher(radius, &SearchOptions::default()).unwrap();
        let mut all = RangeResults::default();
        floats(queries).chunks(queries.dim()).for_each(|query| all.append(searcher.search(query).unwrap()));
        all
    }
}

static ALL: LazyLock<Vec<Data>> = LazyLock::new(|| {
    use Metric::{Cosine, Euclidean, Ip, SqEuclidean};
    let mut all =
        Vec::from(Metric::ALL.map(|metric| Data::new("cloud", metric, 40, |n, seed| cloud(n, 40, seed))));
    all.extend([
        Data::clustered(SqEuclidean, 128, (200, 2.0, 0.0)),
        Data::clustered(Euclidean, 64, (3000, 1.5, 0.5)),
        Data::clustered(Cosine, 96, (500, 1.0, 0.7)),
        Data::clustered(Ip, 48, (1000, 1.5, 0.5)),
        Data::clustered(SqEuclidean, 32, (1, 0.0, 1.0)),
        Data::new("skewed lengths", Euclidean, 32, |rows, seed| {
            let (mut rng, mut values) = (Rng::with_seed(seed), clusters(rows, 32, (50, 1.0, 0.3), seed));
            for row in values.chunks_mut(32) {
                let length = (2.0 * (rng.f32() + rng.f32() - 1.0)).exp();
                row.iter_mut().for_each(|x| *x *= length);
            }
            values
        }),
        Data::clustered(Cosine, 200, (4000, 2.0, 0.0)),
    ]);
    all
});

fn length(row: &[f32]) -> f32 {
    row.iter().map(|x| x * x).sum::<f32>().sqrt()
}

fn floats(vectors: &Vectors) -> Vec<f32> {
    (0..vectors.len()).flat_map(|row| bytemuck::cast_slice(vectors.row(row).bytes())).copied().collect()
}

/// The average precision and the query recall.
fn accuracy(truth: &RangeResults, found: &RangeResults) -> [f64; 2] {
    let score = score(truth, found).unwrap();
    assert_eq!((score.wrong, score.repeated), (0, 0));
    [score.average_precision.unwrap(), score.query_recall.unwrap()]
}

fn loss(truth: &RangeResults, found: &RangeResults) -> f64 {
    1.0 - accuracy(truth, found).into_iter().fold(1.0, f64::min)
}

#[test]
fn the_interval_covers_the_truth_nine_times_in_ten_and_the_recall_is_kept() {
    let (mut intervals, mut uncovered, mut short, mut widths) = (0, Vec::new(), Vec::new(), Vec::new());
    for (data, mean) in ALL.iter().flat_map(|data| [0.3, 3.0, 40.0].map(|mean| (data, mean))) {
        let radius = data.profile.radius_for(mean);
        let truth = data.truth(&data.queries, radius);
        for recall in [0.9, 0.99, 0.998] {
            let (found, said) = data.search(&data.queries, radius, recall);
            let label = format!("{}, {mean} matches, recall {recall}", data.name);
            // A few misses are chance, however few were allowed.
            let allowed = 1.25 * (1.0 - recall) + 3.0 / said.matched_queries as f64;
            short.extend(
                (loss(&truth, &found) > allowed).then(|| format!("{label}: {}", loss(&truth, &found))),
            );
            // No miss among n queries bounds the loss by 3.9 / n. It may be a few times that, since they weigh differently.
            let width = said.query_recall.high - said.query_recall.low;
            let least = 3.9 / said.audited_queries as f64 + 1.0 - recall;
            widths.extend((!said.is_exact() && said.audited_queries > 0).then_some(width / least));
            let pairs = accuracy(&truth, &found).into_iter().zip([said.average_precision, said.query_recall]);
            for (real, estimate) in pairs.filter(|_| !said.is_exact()) {
                intervals += 1;
                let is_covered = (estimate.low..=estimate.high).contains(&real);
                uncovered.extend((!is_covered).then(|| format!("{label}: {real} against {estimate:?}")));
            }
        }
    }
    assert!(intervals >= 140 && 10 * uncovered.len() <= intervals, "of {intervals}: {uncovered:#?}");
    widths.sort_by(f64::total_cmp);
    assert!(widths[widths.len() / 2] < 1.5, "a wide interval covers anything: {widths:?}");
    assert!(short.is_empty(), "{short:#?}");
}

#[test]
fn lone_queries_and_small_batches_keep_the_recall() {
    for (data, mean) in ALL.iter().flat_map(|data| [1.0, 30.0].map(|mean| (data, mean))) {
        let radius = data.profile.radius_for(mean);
        let (truth, mut batched) = (data.truth(&data.queries, radius), RangeResults::default());
        for first in (0..QUERIES).step_by(30) {
            batched.append(data.search(&data.queries.slice(first..first + 30), radius, 0.99).0);
        }
        for found in [data.alone(&data.queries, radius), batched] {
            assert!(loss(&truth, &found) <= 0.01, "{}, {mean}: {}", data.name, loss(&truth, &found));
        }
    }
}

#[test]
fn radii_for_each_query_and_a_maximum_of_results_keep_the_recall_and_scan_little() {
    for data in ALL.iter() {
        let choices = [0.5, 5.0, 50.0].map(|mean| data.profile.radius_for(mean));
        let radii = Vec::from_iter(choices.into_iter().cycle().take(QUERIES));
        for max_results in [None, Some(3)] {
            let mut options = SearchOptions::default();
            options.max_results = max_results;
            let (found, report) =
                data.index.search_with_report(&data.queries, &radii[..], &options, &Silent).unwrap();
            let scan = Scan::range(data.index.metric(), &radii[..]).keeping(max_results);
            let score = score(&scan.run(&data.base, &data.queries, &Silent).unwrap(), &found).unwrap();
            let least = score.average_precision.unwrap().min(score.query_recall.unwrap());
            assert!(least >= 0.99, "{}, {max_results:?}: {score:?}", data.name);
            let is_cloud = data.name.starts_with("cloud");
            assert!(!is_cloud || report.distance_computations < (QUERIES * ROWS / 4) as u64, "{}", data.name);
        }
    }
}

#[test]
fn a_query_that_every_row_matches_gets_the_maximum_and_is_listed_as_cut() {
    for (data, limit) in ALL.iter().flat_map(|data| [1, 20].map(|limit| (data, limit))) {
        let (queries, mut options) = (data.queries.slice(0..600), SearchOptions::default());
        (options.max_results, options.recall) = (Some(limit), 0.8);
        let (mut searcher, mut alone) =
            (data.index.searcher(1e30, &options).unwrap(), RangeResults::default());
        floats(&queries)
            .chunks(queries.dim())
            .for_each(|query| alone.append(searcher.search(query).unwrap()));
        let truth =
            Scan::range(data.index.metric(), 1e30).keeping(Some(limit)).run(&data.base, &queries, &Silent);
        for found in [data.index.search(&queries, 1e30, &options).unwrap(), alone] {
            assert_eq!((found.total(), found.truncated().len()), (600 * limit as u64, 600), "{}", data.name);
            assert_eq!(score(truth.as_ref().unwrap(), &found).unwrap().repeated, 0);
        }
    }
}

#[test]
fn noise_keeps_the_recall_and_a_search_that_turns_exact_is_so_for_all_its_queries() {
    let noise = |rows: usize, seed| {
        let mut rng = Rng::with_seed(seed);
        Vec::from_iter((0..rows * 96).map(|_| (0..4).map(|_| rng.u8(..64)).sum::<u8>()))
    };
    let [base, queries] = [noise(50_000, 1), noise(2400, 2)].map(|rows| Vectors::new(rows, 96).unwrap());
    let profile = RadiusProfile::measure(&base, Some(&queries), Metric::Euclidean, &Silent).unwrap();
    let (index, mut turned) = (Index::build(&base, Metric::Euclidean, &BuildOptions::default()).unwrap(), 0);
    for radius in [3.0, 6.0].map(|mean| profile.radius_for(mean)) {
        let truth = Scan::range(Metric::Euclidean, radius).run(&base, &queries, &Silent).unwrap();
        for recall in [0.99, 0.993, 0.994, 0.995] {
            let mut options = SearchOptions::default();
            options.recall = recall;
            let (found, report) = index.search_with_report(&queries, radius, &options, &Silent).unwrap();
            let (said, loss) = (report.calibration.unwrap(), loss(&truth, &found));
            assert!(loss <= if said.is_exact() { 0.0 } else { 1.0 - recall }, "{radius} {recall}: {loss}");
            turned += usize::from(said.is_exact() && report.distance_computations > 2400 * 50_000);
        }
    }
    assert!(turned > 0);
}

#[test]
fn a_search_that_cannot_gain_does_little_work_beside_the_exact_scan() {
    for (metric, dim) in [(Metric::Cosine, 128), (Metric::Ip, 64), (Metric::Euclidean, 300)] {
        let data = Data::clustered(metric, dim, (1, 0.0, 0.0));
        for (mean, count) in [(0.5, data.queries.len()), (20.0, data.queries.len()), (20.0, 100)] {
            let (radius, queries) = (data.profile.radius_for(mean), data.queries.slice(0..count));
            let [default, exact] = [0.99, 1.0].map(|recall| {
                let mut options = SearchOptions::default();
                options.recall = recall;
                data.index
                    .search_with_report(&queries, radius, &options, &Silent)
                    .unwrap()
                    .1
                    .distance_computations
            });
            assert!(10 * default <= 13 * exact, "{} at {radius}: {default} against {exact}", data.name);
        }
    }
}

#[derive(Default)]
struct Notes(Mutex<String>);

impl Progress for Notes {
    fn note(&self, message: &str) {
        self.0.lock().unwrap().push_str(message);
    }
}

#[test]
fn queries_of_another_kind_keep_the_recall() {
    for data in ALL.iter() {
        // Each lies between two rows, where the base has few.
        let rows = floats(&data.queries);
        let mixed = rows.iter().zip(&rows[data.base.dim()..]).map(|(a, b)| 0.6 * (a + b));
        let queries = Vectors::new(Vec::from_iter(mixed), data.base.dim()).unwrap();
        let profile =
            RadiusProfile::measure(&data.base, Some(&queries), data.index.metric(), &Silent).unwrap();
        for radius in [1.0, 10.0].map(|mean| profile.radius_for(mean)) {
            let (truth, found) = (data.truth(&queries, radius), data.search(&queries, radius, 0.99).0);
            let losses = [found, data.alone(&queries, radius)].map(|found| loss(&truth, &found));
            assert!(losses.iter().all(|&loss| loss <= 0.015), "{} at {radius}: {losses:?}", data.name);
        }
    }
}

#[test]
fn a_row_finds_itself_at_any_radius_and_recall() {
    for data in ALL.iter().filter(|data| data.index.metric() != Metric::Ip) {
        let rows = data.base.slice(0..8000);
        // Under cosine, rounding can put a row a little way from itself.
        for radius in [1e-6, data.profile.radius_for(0.01), data.profile.radius_for(3.0)] {
            for found in [data.search(&rows, radius, 0.5).0, data.alone(&rows, radius)] {
                let lost = (0..rows.len()).filter(|&row| !found.ids(row).contains(&(row as u32)));
                assert_eq!(lost.count(), 0, "{} at {radius}", data.name);
            }
        }
    }
}

#[test]
fn under_ip_the_base_s_own_rows_keep_the_recall() {
    // Most of what such a row matches is itself, which no other query has.
    for data in [64, 256].map(|dim| Data::clustered(Metric::Ip, dim, (200, 1.5, 0.3))) {
        // A few long rows have most of the matches, so it takes all rows to measure the average precision.
        let rows = data.base.clone();
        let profile = RadiusProfile::measure(&data.base, Some(&rows), Metric::Ip, &Silent).unwrap();
        for radius in [0.3, 2.0, 30.0].map(|mean| profile.radius_for(mean)) {
            let truth = data.truth(&rows, radius);
            let losses = [data.search(&rows, radius, 0.99).0, data.alone(&rows, radius)]
                .map(|found| loss(&truth, &found));
            assert!(losses.iter().all(|&loss| loss <= 0.01), "{} at {radius}: {losses:?}", data.name);
        }
    }
}

#[test]
fn under_ip_lone_queries_keep_the_recall_though_they_are_shorter_than_the_rows() {
    let data = Data::new("several lengths", Metric::Ip, 64, |rows, seed| {
        let (mut rng, mut values) = (Rng::with_seed(seed), clusters(rows, 64, (3000, 1.2, 0.3), seed));
        for row in values.chunks_mut(64) {
            let scale = (0.3 * (rng.f32() + rng.f32())).exp() / length(row);
            row.iter_mut().for_each(|x| *x *= scale);
        }
        values
    });
    // Only the longest rows match them, and calibration has seen few such pairs.
    let queries = Vectors::new(Vec::from_iter(floats(&data.queries).iter().map(|x| 0.8 * x)), 64).unwrap();
    let profile = RadiusProfile::measure(&data.base, Some(&queries), Metric::Ip, &Silent).unwrap();
    for radius in [0.5, 3.0].map(|mean| profile.radius_for(mean)) {
        let loss = loss(&data.truth(&queries, radius), &data.alone(&queries, radius));
        assert!(loss <= 0.01, "at {radius}: {loss}");
    }
}

#[test]
fn matches_and_estimates_do_not_depend_on_the_threads() {
    for data in &ALL[3..7] {
        let radius = data.profile.radius_for(40.0);
        let [first, others @ ..] = [1, 3, 8].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| data.search(&data.queries, radius, 0.95))
        });
        assert!(others.iter().all(|other| *other == first), "{}", data.name);
    }
}

#[test]
fn a_flat_spectrum_is_searched_without_reading_the_vectors() {
    let data = ALL.last().unwrap();
    let radius = data.profile.radius_for(1.0);
    let (found, report) =
        data.index.search_with_report(&data.queries, radius, &SearchOptions::default(), &Silent).unwrap();
    assert!(loss(&data.truth(&data.queries, radius), &found) <= 0.01);
    assert_eq!(data.index.describe().pca_width, Some(200));
    assert!(report.distance_computations < (QUERIES * ROWS / 4) as u64, "{}", report.distance_computations);
}

#[test]
fn a_small_batch_takes_the_quicker_widths_of_a_sample() {
    let (data, mut options) = (&ALL[0], SearchOptions::default());
    let radius = data.profile.radius_for(0.3);
    options.calibration = Some(data.index.calibrate(Some(&data.queries), radius, &options).unwrap());
    let [given, default] = [options, SearchOptions::default()].map(|options| {
        data.index.search_with_report(&data.queries.slice(0..60), radius, &options, &Silent).unwrap().1
    });
    assert!(given.distance_computations < default.distance_computations);
    assert!(!given.calibration.unwrap().cautious && default.calibration.unwrap().cautious);
}

#[test]
fn a_calibration_at_a_radius_that_holds_every_row_keeps_within_the_match_budget() {
    let (data, mut options) = (&ALL[0], SearchOptions::default());
    options.match_budget = Some(5 * ROWS as u64);
    for sample in [None, Some(&data.queries)] {
        let calibration = data.index.calibrate(sample, f64::INFINITY, &options).unwrap();
        assert!(calibration.query_recall.value >= 0.99);
    }
}

#[test]
fn vectors_of_unit_length_cost_about_as_much_under_ip_as_under_cosine() {
    let (dim, shape) = (200, (3000, 1.5, 0.5));
    let rows = |rows, seed| {
        let values = clusters(rows, dim, shape, seed);
        Vec::from_iter(values.chunks(dim).flat_map(|row| {
            let length = length(row);
            row.iter().map(move |x| x / length)
        }))
    };
    let [by_cosine, by_ip] = [Metric::Cosine, Metric::Ip].map(|metric| Data::new("unit", metric, dim, rows));
    let nearest = Scan::top_k(Metric::Cosine, 1).run(&by_cosine.base, &by_cosine.queries, &Silent).unwrap();
    let mut nearest = nearest.all().1.to_vec();
    nearest.sort_by(f32::total_cmp);
    // At these radii the presets of whole balls serve.
    for radius in [35, 40, 45].map(|percent| f64::from(nearest[QUERIES * percent / 100])) {
        let [cosine, ip] = [(&by_cosine, radius), (&by_ip, radius - 1.0)].map(|(data, radius)| {
            let (found, report) = data
                .index
                .search_with_report(&data.queries, radius, &SearchOptions::default(), &Silent)
                .unwrap();
            assert!(loss(&data.truth(&data.queries, radius), &found) <= 0.012);
            report.distance_computations
        });
        assert!(ip <= 2 * cosine, "{ip} against {cosine}");
    }
}
