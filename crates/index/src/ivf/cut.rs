//! Finds the score that parts the best few from the rest.

use std::hint::select_unpredictable;

use rangeann_core::kernels::{self, BLOCK};

/// A score from `low` to `high` that the best `count` of `scores` reach, and as few others as can be. It is `low` if no more
/// than `count` reach that. Counting takes no branch, so bisecting is quicker than selecting.
#[inline]
pub(super) fn cut_for(scores: &[i32], count: u32, [mut low, high]: [i32; 2]) -> i32 {
    kernels::active().vectorised(
        #[inline(always)]
        || {
            let (mut cut, mut too_high) = (low, high.saturating_add(1));
            while too_high > low.saturating_add(1) {
                let mut lanes = [0; BLOCK];
                for scores in scores.as_chunks::<BLOCK>().0 {
                    kernels::one_turn_at_a_time();
                    lanes = std::array::from_fn(|lane| lanes[lane] + u32::from(scores[lane] >= cut));
                }
                let reaching: u32 = kernels::whole_vectors(lanes).iter().sum();
                if reaching == count {
                    return cut;
                }
                (low, too_high) = select_unpredictable(reaching > count, (cut, too_high), (low, cut));
                cut = low.midpoint(too_high);
            }
            low
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_passes_what_sorting_would() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut scores = Vec::from_iter((0..BLOCK * rng.usize(1..5)).map(|_| rng.i32(-40..40)));
            let (count, [low, high]) = (rng.u32(1..70), [(); 2].map(|()| rng.i32(-50..50)));
            let cut = cut_for(&scores, count, [low, high]);
            scores.sort_unstable_by(|a, b| b.cmp(a));
            let by_sorting = scores.get(count as usize - 1).map_or(low, |&last| last.min(high).max(low));
            let passing = |least: i32| scores.partition_point(|&score| score >= least);
            assert!((low..=by_sorting).contains(&cut) && passing(cut) == passing(by_sorting));
        }
    }
}
