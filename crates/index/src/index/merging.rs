//! Decides which segments new rows are merged with, and when the index is trained again.
//!
//! Only the last segments ever merge, so each holds a stretch of ids. A row is rewritten only when what it is in has
//! grown by a good share, so the work for each grows with the logarithm of the index.

/// A trained segment is trained again once its deltas have more rows than it has, by this many. Training has a fixed
/// cost, which so few rows would not repay.
const SPARE_ROWS: usize = 16_384;

/// The code of a small one is fitted to few rows, so it is trained again once they have so many times as many.
const MOST_GROWTH: usize = 16;

/// A delta is merged with the rows after it unless it has more, and at least this many. Fewer cost more to keep
/// apart than to rewrite.
const LEAST_DELTA: usize = 64;

/// A search pays more for a further trained segment. So one is merged with the rows after it unless it has, with its
/// deltas, over so many times as many.
const TRAINED_RATIO: usize = 3;

/// The live rows of each trained segment, and of its deltas after it.
pub(super) type Sizes<'a> = &'a [&'a [usize]];

/// How many of the last trained segment's deltas stay as they are, if `new` rows can go into its cells.
pub(super) fn deltas_kept(sizes: Sizes<'_>, new: usize) -> Option<usize> {
    let (&&[trained, ref deltas @ ..], earlier) = sizes.split_last()? else { return None };
    let added = new + deltas.iter().sum::<usize>();
    let is_outgrown = earlier
        .last()
        .is_some_and(|before| before.iter().sum::<usize>() <= TRAINED_RATIO * (trained + added));
    if is_outgrown || added > (trained + SPARE_ROWS).min(MOST_GROWTH * trained) {
        return None;
    }
    let mut taken = new;
    let mut stays = |&rows: &usize| {
        let stays = rows > taken && rows >= LEAST_DELTA;
        taken += rows;
        stays
    };
    Some(deltas.iter().rposition(&mut stays).map_or(0, |last| last + 1))
}

/// How many of the trained segments stay as they are, when so many `rows` after them are to be trained on.
pub(super) fn trained_kept(sizes: Sizes<'_>, mut rows: usize) -> usize {
    let stays = |own: &&[usize]| {
        let own: usize = own.iter().sum();
        rows += own;
        own > TRAINED_RATIO * (rows - own)
    };
    sizes.iter().rposition(stays).map_or(0, |last| last + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_keeps_few_segments_and_rewrites_each_row_a_few_times() {
        for batch in [1, 1000] {
            let (mut sizes, mut written, mut most) = (Vec::new(), 0, 0);
            for _ in 0..10_000 {
                let kept = deltas_kept(&[&sizes], batch).map_or(0, |kept| kept + 1);
                let merged = batch + sizes.drain(kept..).sum::<usize>();
                sizes.push(merged);
                (written, most) = (written + merged, most.max(sizes.len()));
            }
            assert!(most <= 14 && written <= 10_000 * (9 * batch + LEAST_DELTA / 2), "{most} {written}");
        }
    }

    #[test]
    fn drifted_rows_stay_apart_until_they_are_a_good_share() {
        let sizes: Sizes<'_> = &[&[900, 100], &[100, 50]];
        assert_eq!([10, 60, 200].map(|rows| trained_kept(sizes, rows)), [2, 1, 0]);
        assert_eq!(deltas_kept(&[&[900, 100], &[300]], 10), Some(0));
        assert_eq!(deltas_kept(&[&[900, 100], &[300]], 40), None);
    }
}
