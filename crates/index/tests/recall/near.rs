//! The matches within a quarter of the radius are hardly ever missed.

use fastrand::Rng;
use rangeann_index::{DedupOptions, Metric, Vectors, dedup};
use rangeann_testing::clusters;

use crate::{ALL, Data, ROWS, floats, length};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Way {
    /// Along the difference of two other rows.
    Across,
    Inwards,
}

/// Each row of `data`, moved by a `share` of a quarter of `radius`.
pub(crate) fn moved_rows(data: &Data, radius: f64, way: Way, share: impl Fn(&mut Rng) -> f32) -> Vec<f32> {
    let (mut rng, base) = (Rng::with_seed(4), floats(&data.base));
    let (rows, mut moved) = (Vec::from_iter(base.chunks(data.base.dim())), Vec::new());
    for row in &rows {
        let [a, b] = [0; 2].map(|_| rows[rng.usize(..ROWS)]);
        let step = match way {
            Way::Across => Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b)),
            Way::Inwards => Vec::from_iter(row.iter().map(|x| -x)),
        };
        let reach = match data.index.metric() {
            Metric::Euclidean => radius as f32,
            Metric::Cosine => (2.0 * radius as f32).sqrt() * length(row),
            _ => (radius as f32).sqrt(),
        };
        let scale = 0.25 * reach * share(&mut rng) / length(&step).max(1e-9);
        moved.extend(row.iter().zip(step).map(|(x, step)| x + scale * step));
    }
    moved
}

/// How many of the `moved` rows miss their origin, in a search and in dedup.
fn missed_near_copies(data: &Data, radius: f64, moved: Vec<f32>) -> [usize; 2] {
    let both = Vectors::new([floats(&data.base), moved].concat(), data.base.dim()).unwrap();
    // With keepers, a row and its copy may each be dropped for another.
    let mut options = DedupOptions::default();
    options.grouping = rangeann_index::Grouping::Components;
    let groups = std::collections::HashMap::<u32, u32>::from_iter(
        dedup(&both, data.index.metric(), radius, &options).unwrap().rows,
    );
    let found = data.search(&both.slice(ROWS..2 * ROWS), radius, 0.9).0;
    let is_apart =
        |row: &u32| groups.get(row).is_none_or(|own| groups.get(&(row + ROWS as u32)) != Some(own));
    let rows = 0..ROWS as u32;
    [
        rows.clone().filter(|&row| !found.ids(row as usize).contains(&row)).count(),
        rows.filter(is_apart).count(),
    ]
}

fn assert_one_in_ten_thousand(missed: &[[usize; 2]]) {
    for way in 0..2 {
        assert!(
            10_000 * missed.iter().map(|each| each[way]).sum::<usize>() <= ROWS * missed.len(),
            "{missed:?}"
        );
    }
}

#[test]
fn one_in_ten_thousand_is_missed_within_a_quarter_of_the_radius() {
    let missed = ALL.iter().filter(|data| data.index.metric() != Metric::Ip).map(|data| {
        let radius = data.profile.radius_for(1.0);
        missed_near_copies(data, radius, moved_rows(data, radius, Way::Across, |rng| rng.f32().sqrt()))
    });
    assert_one_in_ten_thousand(&Vec::from_iter(missed));
}

/// The tail is a power, and is drawn for each `run` of coordinates.
fn heavy_tails(dim: usize, run: usize) -> Data {
    Data::new("heavy tails", Metric::Euclidean, dim, |rows, seed| {
        let (mut rng, mut values) = (Rng::with_seed(seed), clusters(rows, dim, (200, 1.5, 0.3), seed));
        for run in values.chunks_mut(run) {
            let scale = (1.0 - rng.f32()).powf(-1.0 / 3.0) * (2.0 * rng.f32() - 1.0).exp();
            run.iter_mut().for_each(|x| *x *= scale);
        }
        values
    })
}

fn missed_on_the_edge(data: &Data, way: Way) -> [usize; 2] {
    let radius = data.profile.radius_for(1.0);
    missed_near_copies(data, radius, moved_rows(data, radius, way, |_| 0.99))
}

#[test]
fn so_it_is_on_the_very_edge_of_that_quarter_among_heavy_tails() {
    let all = [(24, 1), (96, 1), (32, 32), (128, 128)].map(|(dim, run)| heavy_tails(dim, run));
    for way in [Way::Across, Way::Inwards] {
        assert_one_in_ten_thousand(&all.each_ref().map(|data| missed_on_the_edge(data, way)));
    }
}

#[test]
fn so_it_is_for_shrunk_rows_in_noise_of_very_different_lengths() {
    let noise = |dim: usize| {
        Data::new("noise", Metric::Euclidean, dim, |rows, seed| {
            let (mut rng, mut values) = (Rng::with_seed(seed), clusters(rows, dim, (1, 0.0, 0.0), seed));
            for row in values.chunks_mut(dim) {
                let length = (2.0 * (rng.f32() + rng.f32() - 1.0)).exp();
                row.iter_mut().for_each(|x| *x *= length);
            }
            values
        })
    };
    assert_one_in_ten_thousand(&[24, 96].map(|dim| missed_on_the_edge(&noise(dim), Way::Inwards)));
}

#[test]
fn so_it_is_for_rows_that_lie_far_from_their_tight_clusters() {
    // The binary code of such a row errs by more than the radius leaves room for.
    let data = Data::new("outliers", Metric::Euclidean, 24, |rows, seed| {
        let (mut rng, centres) = (Rng::with_seed(seed), clusters(200, 24, (200, 1.5, 0.0), 0));
        let offsets = clusters(rows, 24, (1, 0.0, 0.0), seed);
        let row = |offset: &[f32]| {
            let (centre, scale) = (&centres[24 * rng.usize(..200)..], 0.2 / (1.0 - rng.f32()).sqrt());
            Vec::from_iter(offset.iter().zip(centre).map(|(offset, centre)| centre + scale * offset))
        };
        offsets.chunks(24).flat_map(row).collect()
    });
    assert_one_in_ten_thousand(&[missed_on_the_edge(&data, Way::Across)]);
}
