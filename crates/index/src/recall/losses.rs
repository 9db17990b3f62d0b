//! From the least widths of some pairs to the width that keeps a loss.
//!
//! The quantiles are those of conformal risk control (Angelopoulos and others, 2022). Of n rows with losses l_i(w) at the
//! width w, the least w with (Σ l_i(w) + 1) / (n + 1) <= a has an expected loss of at most a for a new query like them.

use crate::ivf::Width;

/// Rows have the evidence for a loss if that loss is at least so many of them. A stratum needs enough for the loss that its
/// width really has to vary by only 1 / √6, or 40%. A group needs half as many. With 2, single hard pairs set
/// the widths, and a search scores twice as many codes on dict-phrases.
pub(super) const LEAST_LOST_IN_STRATUM: usize = 6;
pub(super) const LEAST_LOST_IN_GROUP: usize = 3;

/// The widths that some rows need.
pub(super) struct Losses {
    rows: usize,
    /// For each width, the summed loss of the rows.
    at: Vec<f64>,
}

impl Losses {
    /// From the row, the least width and the matches of each pair, in the order of the rows. A row's loss is the share of
    /// its own matches, or for average precision its misses over the mean matches of a row, whichever sum is greater.
    pub(super) fn new(pairs: impl Iterator<Item = (usize, Width, usize)>) -> Self {
        let (pairs, mut sums) = (Vec::from_iter(pairs), vec![[0.0; 2]; usize::from(Width::EXACT.0) + 1]);
        let by_row = || pairs.chunk_by(|a, b| a.0 == b.0);
        let matches = |pairs: &[(usize, Width, usize)]| pairs.iter().map(|pair| pair.2 as f64).sum::<f64>();
        let rows = by_row().count();
        let mean = matches(&pairs) / rows as f64;
        for own in by_row() {
            let of_row = matches(own);
            // A pair is lost at every width below its least.
            for &(_, least, matches) in own.iter().filter(|pair| pair.1 > Width::default()) {
                let sums = &mut sums[usize::from(least.0 - 1)];
                *sums = [sums[0] + matches as f64 / of_row, sums[1] + matches as f64 / mean];
            }
        }
        (1..sums.len()).rev().for_each(|at| sums[at - 1] = [0, 1].map(|by| sums[at - 1][by] + sums[at][by]));
        Self { rows, at: sums.into_iter().map(|[own, pooled]: [f64; 2]| own.max(pooled)).collect() }
    }

    /// Nothing, if `loss` is less than `least_lost` of the rows.
    pub(super) fn width_for(&self, loss: f64, least_lost: usize) -> Option<Width> {
        let allowed = loss * (self.rows + 1) as f64;
        (allowed >= least_lost as f64)
            .then(|| Width(self.at.partition_point(|lost| lost + 1.0 > allowed) as u16))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worked_example() {
        // Nine rows need the widths 10, 20, ... 90, and the last has a second pair that needs none.
        let pairs = (1..=9).map(|row| (row, Width(10 * row as u16), if row < 9 { 2 } else { 1 })).chain([(
            9,
            Width(0),
            1,
        )]);
        let losses = Losses::new(pairs);
        let widths = [0.09, 0.1, 0.15, 0.25, 1.0].map(|loss| losses.width_for(loss, 1).map(|width| width.0));
        assert_eq!(widths, [None, Some(90), Some(80), Some(70), Some(0)]);
        assert_eq!(losses.width_for(0.15, 2), None);
    }

    #[test]
    fn the_expected_loss_is_what_was_asked_at_any_size_of_the_sample() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (rows, loss) in [(19, 0.05), (60, 0.1), (500, 0.02)] {
            // Least widths are uniform from 1 to 500, so a width w loses 1 - w / 500.
            let mut trial = || {
                let losses = Losses::new((0..rows).map(|row| (row, Width(rng.u16(1..=500)), 1)));
                1.0 - f64::from(losses.width_for(loss, 1).unwrap().0) / 500.0
            };
            let mean = (0..2000).map(|_| trial()).sum::<f64>() / 2000.0;
            assert!((0.85 * loss..1.05 * loss).contains(&mean), "{rows} {loss}: {mean}");
        }
    }
}
