//! Notices rows that are unlike those which an IVF was trained and calibrated on.

use rangeann_core::{Metric, Result, Rows, Vectors, kernels, sample_rows};

use crate::ivf::batch::Located;
use crate::ivf::cells::Ivf;
use crate::search::Table;

/// The most by which the mean rank of new values among the old may exceed a half.
const MOST_SHIFT: f64 = 0.1;

/// The most by which their share past all of the old quantiles may exceed what is expected.
const MOST_BEYOND: f64 = 0.04;

/// Both get so many standard errors on top.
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

impl Ivf<'_> {
    /// Whether many of `rows` lie further from the centroids than calibration's did, or under ip are longer. Its
    /// rules would not hold for them. A few rows cannot show that, and are looked at again whenever they merge.
    pub(crate) fn has_drifted(self, table: &Table, rows: &dyn Rows) -> Result<bool> {
        let sample = sample_rows(rows, (rows.count() / 16).clamp(128, 4096))?;
        let standings = Located::new(self.cells, &sample, &vec![0.0; sample.len()]).standings;
        let distances = Vec::from_iter(standings.iter().map(|row| row.to_nearest() as f32));
        let is_further = are_greater(&distances, &table.nearest);
        if is_further || self.store.metric != Metric::Ip {
            return Ok(is_further);
        }
        let mut own = lengths(&sample_rows(self.store, 1024)?);
        own.sort_unstable_by(f32::total_cmp);
        // Vectors of unit length differ by their rounding.
        let quantiles = Vec::from_iter(own.iter().skip(16).step_by(32).map(|length| 1.01 * length));
        Ok(are_greater(&lengths(&sample), &quantiles))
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
