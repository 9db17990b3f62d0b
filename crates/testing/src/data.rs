//! Seeded data.

use fastrand::Rng;
use rangeann_core::{Metric, Vectors};

/// A seeded dataset of a kind that trips range searches.
pub struct Case {
    pub name: &'static str,
    pub metric: Metric,
    pub base: Vectors<'static>,
    pub queries: Vectors<'static>,
}

fn noise(rng: &mut Rng) -> f32 {
    rng.f32() + rng.f32() + rng.f32() - 1.5
}

/// `count` rows near a subspace of at most 8 dimensions, as embeddings tend to be.
pub fn cloud(count: usize, dim: usize, seed: u64) -> Vec<f32> {
    let mut rng = Rng::with_seed(0);
    let axes: Vec<f32> = (0..8 * dim).map(|_| noise(&mut rng)).collect();
    rng.seed(seed);
    let mut values = Vec::with_capacity(count * dim);
    for _ in 0..count {
        let weights: [f32; 8] = std::array::from_fn(|_| noise(&mut rng));
        let along = |axes: &[f32]| axes.iter().zip(weights).map(|(a, w)| a * w).sum::<f32>();
        values.extend(axes.chunks(8).map(|axes| along(axes) + 0.05 * noise(&mut rng)));
    }
    values
}

/// `count` rows around so many `centres`, which are about `apart` times as far from each other as a row is
/// from its own. Coordinate `i` is scaled by `(i + 1)^-decay`, so at 0 the spectrum is flat. The seed moves
/// no centre.
pub fn clusters(count: usize, dim: usize, (centres, apart, decay): (usize, f32, f32), seed: u64) -> Vec<f32> {
    let mut rng = Rng::with_seed(0);
    let centres: Vec<Vec<f32>> =
        (0..centres).map(|_| (0..dim).map(|_| apart * noise(&mut rng)).collect()).collect();
    let scales = Vec::from_iter((1..=dim).map(|place| (place as f32).powf(-decay)));
    rng.seed(seed);
    let mut values = Vec::with_capacity(count * dim);
    for _ in 0..count {
        let (centre, spread) = (&centres[rng.usize(..centres.len())], 0.7 + 0.6 * rng.f32());
        values.extend(centre.iter().zip(&scales).map(|(x, scale)| scale * (x + spread * noise(&mut rng))));
    }
    values
}

/// Every kind of hard data, with about `rows` points and `queries` queries each.
pub fn hard_cases(rows: usize, queries: usize) -> Vec<Case> {
    use Metric::{Cosine, Euclidean, Ip, SqEuclidean};
    // `bend` reshapes each row of a cloud. The queries are its last rows, and some repeat a point.
    let case = |name, metric, rows: usize, dim, bend: &dyn Fn(usize, &mut [f32])| {
        let mut values = cloud(rows + queries, dim, 7);
        values.chunks_mut(dim).enumerate().for_each(|(row, values)| bend(row, values));
        for query in (0..queries).step_by(5) {
            let point = query * 97 % rows;
            values.copy_within(point * dim..(point + 1) * dim, (rows + query) * dim);
        }
        let queries = Vectors::new(values.split_off(rows * dim), dim).unwrap();
        Case { name, metric, base: Vectors::new(values, dim).unwrap(), queries }
    };
    let each = |f: fn(usize, usize, f32) -> f32| {
        move |row: usize, values: &mut [f32]| {
            values.iter_mut().enumerate().for_each(|(at, x)| *x = f(row, at, *x))
        }
    };
    let plain = each(|_, _, x| x);
    let far = each(|_, _, x| x + 1e4);
    let unequal = each(|row, _, x| x * 10f32.powf((row * 7919 % 1000) as f32 / 333.0));
    let apart = each(|row, at, x| x + if at == row % 12 { 500.0 } else { 0.0 });
    let mut cases = vec![
        case("plain", SqEuclidean, rows, 37, &plain),
        case("plain", Euclidean, rows, 37, &plain),
        case("plain", Ip, rows, 37, &plain),
        case("plain", Cosine, rows, 37, &plain),
        case(
            "copies at the centre",
            SqEuclidean,
            rows,
            24,
            &each(|row, _, x| if row % 2 == 0 { 0.0 } else { x }),
        ),
        case(
            "near copies",
            SqEuclidean,
            rows,
            24,
            &each(|row, _, x| if row % 3 == 0 { x * 1e-5 } else { x }),
        ),
        case(
            "scaled copies",
            Cosine,
            rows,
            24,
            &each(|row, at, x| if row % 3 == 0 { ((1 + row) * (1 + at)) as f32 } else { x }),
        ),
        case("lattice", Euclidean, rows, 12, &each(|_, _, x| (2.0 * x).round())),
        case("far from the origin", SqEuclidean, rows, 24, &far),
        case("far from the origin", Cosine, rows, 24, &far),
        case("far from the origin", Ip, rows, 24, &far),
        case(
            "one huge value",
            SqEuclidean,
            rows,
            24,
            &each(|row, at, x| if row == 97 && at == 3 { 1e30 } else { x }),
        ),
        case(
            "one huge dimension",
            Euclidean,
            rows,
            24,
            &each(|row, at, x| if at == 0 { (row % 3) as f32 * 1e6 } else { x }),
        ),
        case(
            "constant dimensions",
            SqEuclidean,
            rows,
            24,
            &each(|_, at, x| if at % 2 == 0 { 5.0 } else { x }),
        ),
        case("one dimension", Euclidean, rows, 1, &plain),
        case("4096 dimensions", SqEuclidean, rows / 8, 4096, &plain),
        case("tiny values", Euclidean, rows, 24, &each(|_, _, x| x * 1e-25)),
        case(
            "far outliers",
            SqEuclidean,
            rows,
            24,
            &each(|row, _, x| if row % 97 == 0 { x * 1e3 } else { x }),
        ),
        case("separate clusters", Euclidean, rows, 24, &apart),
        case(
            "clusters in a row",
            Euclidean,
            rows,
            24,
            &each(|row, at, x| x + if at == 0 { (row % 12 * 500) as f32 } else { 0.0 }),
        ),
        case("unequal norms", Ip, rows, 24, &unequal),
        case("unequal norms", Cosine, rows, 24, &unequal),
        case("fewer points than the degree", SqEuclidean, 9, 24, &plain),
    ];
    for metric in Metric::ALL {
        let bytes =
            |count, seed| cloud(count, 45, seed).into_iter().map(|x| (x * 70.0) as i8).collect::<Vec<_>>();
        let unsigned =
            |count, seed| bytes(count, seed).into_iter().map(|x| x as u8 ^ 128).collect::<Vec<_>>();
        let floats: Vec<f32> = cloud(queries, 45, 2).into_iter().map(|x| x * 70.0 + 128.0).collect();
        let pairs = [
            ("i8", Vectors::new(bytes(rows, 1), 45), Vectors::new(bytes(queries, 2), 45)),
            ("u8", Vectors::new(unsigned(rows, 1), 45), Vectors::new(unsigned(queries, 2), 45)),
            ("float queries on u8", Vectors::new(unsigned(rows, 1), 45), Vectors::new(floats, 45)),
        ];
        cases.extend(pairs.map(|(name, base, queries)| Case {
            name,
            metric,
            base: base.unwrap(),
            queries: queries.unwrap(),
        }));
    }
    cases
}
