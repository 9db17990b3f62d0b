//! Notices rows that are unlike those which an IVF was trained and calibrated on.

use rangeann_core::{Result, Rows, Vectors, kernels, sample_rows};

use crate::ivf::cells::Ivf;
use crate::ivf::geometry::is_a_length;
use crate::ivf::queries::Located;

/// The most by which the mean rank of new values among the old may exceed a half. That is under half of the
/// quarter that a zone of the calibration spans, so most new rows still fall in the zone of their like.
const MOST_SHIFT: f64 = 0.1;

/// The most by which their share past all of the old quantiles may exceed what is expected. Together they are then
/// about the share of remote queries that a batch may have and still be trusted.
const MOST_BEYOND: f64 = 0.04;

/// The old values are kept as so many quantiles of so many rows.
const QUANTILES: usize = 32;
const ROWS: usize = 2048;

/// Both get so many standard errors on top, which chance exceeds once in 700 times.
const ERRORS: f64 = 3.0;

/// Whether `values` are greater than those of which these are evenly spaced `quantiles`.
fn are_greater(values: &[f32], quantiles: &[f32]) -> bool {
    let (count, steps) = (values.len() as f64, quantiles.len() as f64);
    let ranks =
        Vec::from_iter(values.iter().map(|value| quantiles.partition_point(|own| own < value) as f64));
    let (beyond, expected) = (ranks.iter().filter(|&&rank| rank == steps).count() as f64, 0.5 / steps);
    ranks.iter().sum::<f64>() / count / steps > 0.5 + MOST_SHIFT + ERRORS * (1.0 / 12.0 / count).sqrt()
        || beyond > (expected + MOST_BEYOND) * count + ERRORS * (expected * count + 1.0).sqrt()
}

fn lengths(rows: &Vectors<'_>) -> Vec<f32> {
    let mut spare = Vec::new();
    (0..rows.len()).map(|row| kernels::squared_length(rows.row(row).as_floats(&mut spare)) as f32).collect()
}

fn quantiles(mut values: Vec<f32>) -> Vec<f32> {
    values.sort_unstable_by(f32::total_cmp);
    (0..QUANTILES)
        .filter_map(|at| values.get((2 * at + 1) * values.len() / (2 * QUANTILES)).copied())
        .collect()
}

/// What the held-out rows of a trained segment are like. It is empty if the segment is always scanned in full.
pub(super) struct Usual {
    /// Quantiles of the squared distance to the nearest centroid, and under ip of the squared length.
    nearest: Vec<f32>,
    lengths: Vec<f32>,
}

impl Usual {
    pub(super) fn of(ivf: Ivf<'_>) -> Self {
        let rows = ivf.store.select(ivf.held_out().into_iter().take(ROWS));
        // Vectors of unit length differ by their rounding.
        let lengths =
            lengths(&rows).into_iter().filter(|_| !is_a_length(ivf.store.metric)).map(|own| 1.01 * own);
        let nearest = Located::new(ivf.cells, &rows).distances_to_nearest();
        Self { nearest: quantiles(nearest), lengths: quantiles(lengths.collect()) }
    }

    /// Whether many of `rows` lie further from the centroids, or under ip are longer. The calibration would not hold
    /// for them. A few rows cannot show that, and are looked at again whenever they merge.
    pub(super) fn is_exceeded_by(&self, ivf: Ivf<'_>, rows: &dyn Rows) -> Result<bool> {
        if self.nearest.is_empty() {
            return Ok(false);
        }
        let sample = sample_rows(rows, (rows.count() / 16).clamp(128, 4096))?;
        Ok(are_greater(&Located::new(ivf.cells, &sample).distances_to_nearest(), &self.nearest)
            || (!self.lengths.is_empty() && are_greater(&lengths(&sample), &self.lengths)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_and_a_far_minority_are_noticed_and_chance_is_not() {
        let quantiles = Vec::from_iter((0..32).map(|at| (at as f32 + 0.5) / 32.0));
        let mut rng = fastrand::Rng::with_seed(1);
        let mut alarms = |count: usize, bend: fn(f32) -> f32| {
            let mut draw = || Vec::from_iter((0..count).map(|_| bend(rng.f32())));
            (0..200).filter(|_| are_greater(&draw(), &quantiles)).count()
        };
        assert_eq!([1, 5, 128, 4096].map(|count| alarms(count, |x| x)), [0; 4]);
        assert_eq!(alarms(128, |x| x / 2.0), 0);
        assert_eq!(alarms(128, |x| 0.6 + x / 3.0), 200);
        assert_eq!(alarms(1000, |x| if x < 0.15 { 9.0 } else { x }), 200);
    }
}
