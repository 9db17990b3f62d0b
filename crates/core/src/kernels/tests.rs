//! Every kernel that this CPU can run, against a naive loop.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::pca::pack_blocks;
use crate::{MAX_DIM, Neighbor, Row, Scalar, bf16, f16};

fn naive_bytes<B: Scalar>(sum: Sum, query: &[i16], row: &[B]) -> i64 {
    let term = |(&q, &x): (&i16, &B)| {
        let (q, x) = (i64::from(q), Into::<f64>::into(x) as i64);
        if sum == Sum::Products { q * x } else { (q - x) * (q - x) }
    };
    query.iter().zip(row).map(term).sum()
}

fn check_bytes<B: Scalar>(query: &[i16], rows: &[B], ids: &[u32]) {
    for kernels in available() {
        for sum in [Sum::SquaredDifferences, Sum::Products] {
            let mut got = vec![0; ids.len()];
            kernels.byte_sums(sum, query, rows, ids, &mut got);
            for (&id, got) in ids.iter().zip(got) {
                let row = &rows[id as usize * query.len()..][..query.len()];
                assert_eq!(got, naive_bytes(sum, query, row) as i32, "{kernels:?} {sum:?}");
            }
        }
    }
}

fn check_floats<T: Scalar>(query: &[f32], row: &[T]) {
    let naive = |term: fn(f64, f64) -> f64| -> f64 {
        query.iter().zip(row).map(|(&q, &x)| term(q.into(), x.into())).sum()
    };
    let close = |got: f64, term: fn(f64, f64) -> f64, scale: f64| {
        (got - naive(term)).abs() <= scale * (row.len() + 1) as f64 * f64::EPSILON
    };
    for kernels in available() {
        let (query, row) = (
            Vec::from_iter(query.iter().map(|&x| f64::from(x))),
            Row::from_bytes(T::ELEMENT, bytemuck::cast_slice(row)),
        );
        let squares = kernels.float_sums(Sum::SquaredDifferences, &query, row).0;
        let (dot, norm) = kernels.float_sums(Sum::Products, &query, row);
        assert!(close(squares, |q, x| (q - x) * (q - x), squares), "{kernels:?}");
        assert!(close(dot, |q, x| q * x, naive(|q, x| (q * x).abs())), "{kernels:?}");
        assert!(close(norm, |_, x| x * x, norm), "{kernels:?}");
    }
}

fn byte() -> impl Strategy<Value = u8> {
    prop_oneof![any::<u8>(), Just(0), Just(127), Just(128), Just(255)]
}

fn float() -> impl Strategy<Value = f32> {
    prop_oneof![8 => -100f32..100.0, 1 => prop::sample::select(&[0.0, -0.0, 1e-42, f32::MAX, f32::MIN][..])]
}

fn code() -> impl Strategy<Value = i8> {
    prop_oneof![-64i8..=63, Just(-64), Just(63)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn byte_sums_are_exact(
        (query, rows) in (1usize..150).prop_flat_map(|dim| (vec(-16383i16..=16383, dim), vec(byte(), 5 * dim))),
        ids in vec(0u32..5, 0..11),
    ) {
        check_bytes(&query, &rows, &ids);
        check_bytes::<i8>(&query, bytemuck::cast_slice(&rows), &ids);
    }

    #[test]
    fn float_sums_stay_within_their_bound(
        (query, row, bytes) in (1usize..80).prop_flat_map(|dim| (vec(float(), dim), vec(float(), dim), vec(byte(), dim))),
    ) {
        check_floats(&query, &row);
        check_floats(&query, &bytes);
        check_floats(&query, &Vec::from_iter(row.iter().map(|&x| f64::from(x) / 3.0)));
        check_floats(&query, &Vec::from_iter(row.iter().map(|&x| f16::from_f32(x.clamp(-6e4, 6e4)))));
        check_floats(&query, &Vec::from_iter(row.iter().map(|&x| bf16::from_f32(x / 2.0))));
        check_floats::<i8>(&query, bytemuck::cast_slice(&bytes));
    }

    #[test]
    fn blocks_score_and_filter_like_a_naive_loop(
        (width, points, queries) in (1usize..6, 1usize..100, 1usize..20).prop_flat_map(|(steps, points, queries)| {
            (Just(8 * steps), vec(code(), 8 * steps * points), vec(code(), 8 * steps * queries))
        }),
    ) {
        let mut blocks = Vec::new();
        pack_blocks(points.chunks(width).zip(-50..), width, &mut blocks);
        let naive = |query: &[i8]| -> Vec<i32> {
            let dot = |point: &[i8]| point.iter().zip(query).map(|(&x, &q)| (i32::from(x) + 64) * i32::from(q)).sum::<i32>();
            points.chunks(width).zip(-50..).map(|(point, bias)| bias + dot(point)).collect()
        };
        // Each threshold equals some point's score, so the boundary is tested.
        let thresholds: Vec<i32> = queries.chunks(width).map(|query| naive(query)[0]).collect();
        for kernels in available() {
            let mut expected = Vec::new();
            for (index, query) in queries.chunks(width).enumerate() {
                let (scores, mut got) = (naive(query), vec![0; blocks.len() / block_lines(width) * BLOCK]);
                kernels.score_blocks(&blocks, query, &mut got);
                prop_assert_eq!(&got[..scores.len()], &scores[..]);
                prop_assert_eq!(Some(kernels.best(&got)), scores.iter().position(|score| Some(score) == scores.iter().max()));
                let passing = (0..scores.len()).filter(|&point| scores[point] >= thresholds[index]);
                let (mut places, mut listed) = (Vec::new(), vec![0; got.len()]);
                kernels.at_least(&got, thresholds[index], &mut places);
                prop_assert!(places.iter().map(|&place| place as usize).eq(passing.clone()));
                kernels.score_listed(&blocks, &Vec::from_iter((0..(got.len() / BLOCK) as u32).rev()), query, &mut listed);
                prop_assert!(listed.chunks(BLOCK).rev().eq(got.chunks(BLOCK)));
                expected.extend(passing.map(|point| (index as u32, point as u32)));
            }
            let mut hits = Vec::new();
            let ids: Vec<u32> = (0..thresholds.len() as u32).rev().collect();
            let slots = blocks.len() / block_lines(width) * BLOCK;
            let mut many = vec![0; ids.len() * slots];
            kernels.score_many(&blocks, (&queries, width), &ids, &mut many);
            for (got, query) in many.chunks(slots).zip(queries.chunks(width).rev()) {
                prop_assert!(got.starts_with(&naive(query)));
            }
            kernels.filter_blocks(&blocks, Probes { codes: &queries, thresholds: &thresholds, width }, &ids, &mut hits);
            let mut hits: Vec<_> = hits.iter().flat_map(|hit| hit.points().map(|point| (hit.query, point as u32))).collect();
            hits.sort_unstable();
            prop_assert_eq!(&hits, &expected);
            let mut scored = Vec::new();
            kernels.list_scores(&blocks, Probes { codes: &queries, thresholds: &thresholds, width }, &ids, &mut scored);
            scored.sort_unstable_by_key(|found| (found.query, found.point));
            prop_assert_eq!(Vec::from_iter(scored.iter().map(|found| (found.query, found.point))), expected);
            let all: Vec<_> = queries.chunks(width).map(naive).collect();
            prop_assert!(scored.iter().all(|found| found.score == all[found.query as usize][found.point as usize]));
        }
    }

    #[test]
    fn binary_codes_filter_like_a_naive_loop(
        (query, bytes) in (1usize..34, 1usize..14).prop_flat_map(|(steps, blocks)| {
            (vec(code(), 8 * steps), vec(byte(), 64 * blocks * binary_lines(8 * steps)))
        }),
        lift in -5000..5000,
    ) {
        let lines: Vec<Line> = bytemuck::pod_collect_to_vec(&bytes);
        let (mut tables, size) = (vec![Line([0; 64]); table_lines(query.len())], |code: i8| (i32::from(code).abs() / 2).min(31));
        prop_assert_eq!(binary_tables(&query, &mut tables), query.iter().map(|&code| size(code)).sum::<i32>());
        let naive = |block: &[Line], lane: usize| {
            let differs = |&at: &usize| {
                let (line, byte, bit) = binary_bit(at, lane);
                (block[line].0[byte] >> bit & 1 == 1) != (query[at] > 0)
            };
            let mut bytes = [0; 12];
            (0..query.len()).filter(differs).for_each(|at| bytes[at / 192 * 4 + at / 8 % 4] += size(query[at]));
            let sum: i32 = bytes.iter().map(|&sum| sum.min(255)).sum();
            assert_eq!(binary_sum(block, lane, &query), sum);
            let header = bytemuck::cast::<_, [i32; BLOCK]>(block[0])[lane];
            header.div_euclid(4) + header.rem_euclid(256) * (lift - 2 * sum)
        };
        let estimates: Vec<i32> =
            lines.chunks(binary_lines(query.len())).flat_map(|block| (0..BLOCK).map(|lane| naive(block, lane))).collect();
        // Headers are far apart, so only a threshold right at an estimate shows a wrong sum.
        let thresholds = Vec::from_iter(estimates.iter().flat_map(|&estimate| [estimate, estimate + 1]));
        // Only the second query of this batch has the tables and the lift.
        let (batch, lifts) = ([vec![Line([7; 64]); tables.len()], tables.clone()].concat(), [0, lift]);
        let lags = Vec::from_iter((0..estimates.len() / BLOCK).map(|block| [3, 0, 1, u32::MAX, 2][block % 5]));
        let spares: [i32; MOST_LAGGING] = std::array::from_fn(|at| at as i32 % 5 - 1);
        for (kernels, size) in available().into_iter().flat_map(|kernels| [1, 2, 7, MOST_LAGGING].map(|size| (kernels, size))) {
            for thresholds in thresholds.chunks(size) {
                let queries = &vec![1; thresholds.len()];
                let probes = BinaryProbes { width: query.len(), tables: &batch, lifts: &lifts, queries, thresholds };
                let (mut together, mut by_list, mut lagging) = Default::default();
                kernels.filter_binary(&lines, probes, &lines, &mut together);
                for &threshold in thresholds {
                    let listed = Vec::from_iter((0..lags.len() as u32).rev().map(|block| Listed { block, threshold }));
                    let probe = BinaryProbe { query: 1, tables: &tables, lift, threshold: 0 };
                    kernels.filter_listed(&lines, &listed, &probe, &mut by_list);
                }
                let run = Lagging { blocks: &lines, lags: &lags, spares: &spares, upcoming: &lines };
                let read = kernels.filter_lagging(run, probes, &mut lagging);
                for (hits, has_lags) in [(together, false), (by_list, false), (lagging, true)] {
                    let pairs = (0..estimates.len()).flat_map(|point| (0..thresholds.len()).map(move |at| (point, at)));
                    let pairs = pairs.filter(|&(point, at)| !has_lags || i64::from(lags[point / BLOCK]) <= spares[at].into());
                    prop_assert!(!has_lags || pairs.clone().count() == read * BLOCK);
                    let passing = pairs.filter(|&(point, at)| estimates[point] >= thresholds[at]).map(|(point, _)| (1, point));
                    let mut hits: Vec<_> = hits.iter().flat_map(|hit| hit.points().map(|point| (hit.query, point))).collect();
                    hits.sort_unstable();
                    prop_assert_eq!(hits, Vec::from_iter(passing));
                }
            }
        }
    }

    #[test]
    fn projection_is_the_matrix_product(
        (dim, matrix, rows) in (1usize..10, 1usize..7, 0usize..20).prop_flat_map(|(pairs, blocks, count)| {
            (Just(2 * pairs), vec(any::<i16>(), 2 * pairs * blocks * BLOCK), vec(any::<i16>(), 2 * pairs * count))
        }),
    ) {
        let (width, lines) = (matrix.len() / dim, bytemuck::pod_collect_to_vec(&matrix));
        let entry = |at: usize, column: usize| matrix[at / BLOCK * BLOCK * dim + column / 2 * 2 * BLOCK + at % BLOCK * 2 + column % 2];
        let product = |row: &[i16], at: usize| (0..dim).map(|column| i64::from(row[column]) * i64::from(entry(at, column))).sum::<i64>();
        let expected: Vec<i32> = rows.chunks(dim).flat_map(|row| (0..width).map(move |at| product(row, at) as i32)).collect();
        for kernels in available() {
            let mut got = vec![1; expected.len()];
            kernels.project(&lines, dim, &rows, &mut got);
            prop_assert_eq!(&got, &expected);
        }
    }

    #[test]
    fn insertion_keeps_the_least_in_order(all in vec((-9f32..9.0, any::<u32>()), 0..200), length in 0usize..150) {
        let mut keys: Vec<_> = all.into_iter().map(|(distance, id)| Neighbor::new(distance.round(), id)).collect();
        let lists = available().into_iter().map(|kernels| {
            let mut list = vec![Neighbor::FARTHEST; length];
            kernels.insert_sorted(&mut list, &keys);
            list
        });
        let lists: Vec<_> = lists.collect();
        keys.sort_unstable();
        keys.resize(length, Neighbor::FARTHEST);
        prop_assert!(lists.iter().all(|list| *list == keys));
    }
}

#[test]
fn the_largest_byte_sums_fit_in_32_bits() {
    for kernels in available() {
        let mut got = [0];
        kernels.byte_sums(Sum::SquaredDifferences, &vec![0; MAX_DIM], &vec![255u8; MAX_DIM], &[0], &mut got);
        assert_eq!(u64::from(got[0] as u32), 255 * 255 * MAX_DIM as u64);
    }
}

#[test]
#[cfg(target_arch = "aarch64")]
fn arm_runs_neon() {
    assert_eq!(available().last().unwrap().name(), "neon");
}
