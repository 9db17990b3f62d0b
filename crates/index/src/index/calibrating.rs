//! Calibrates the `auto` search of an index, a segment at a time.

use std::path::Path;

use rangeann_core::{Error, Progress, Radii, Result, Silent, Vectors, ensure};

use super::Index;
use crate::search::{Calibration, SearchOptions};

/// Fewer queries than this say less about later batches than the index's own vectors do.
const LEAST_SAMPLE: usize = 1000;

impl Index {
    /// Calibrates the `auto` search once, for use in [`SearchOptions::calibration`].
    ///
    /// `sample` should be like the queries to come. Without one, the index's own vectors stand in,
    /// and the recall holds only for queries that are like them.
    pub fn calibrate<'r>(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
    ) -> Result<Calibration> {
        self.calibrate_with_progress(sample, radii.into(), options, &Silent)
    }

    /// As [`calibrate`](Self::calibrate), reporting to `progress`.
    pub fn calibrate_with_progress(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        ensure!(
            sample.is_some() || matches!(radii, Radii::Same(_)),
            "a radius for each query needs a sample of queries"
        );
        self.calibrate_each(sample, radii, None, options, progress)
    }

    /// The calibration that a search of this batch would make for itself.
    pub fn calibrate_for_batch(
        &self,
        queries: &Vectors<'_>,
        radii: Radii<'_>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        self.calibrate_each(Some(queries), radii, Some(queries.len()), options, progress)
    }

    /// The calibration in the file at `path`. If there is no such file, one is made and saved there.
    ///
    /// It is for later batches, so it is made even if `queries` are too few to need it, and then on the
    /// index's own vectors.
    pub fn load_or_calibrate<'r>(
        &self,
        path: impl AsRef<Path>,
        queries: &Vectors<'_>,
        radii: impl Into<Radii<'r>>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        let (path, radii) = (path.as_ref(), radii.into());
        if path.exists() {
            let calibration = Calibration::load(path)?;
            let suits = self.check_calibration(&calibration, radii, options);
            return suits.map(|()| calibration).map_err(|error| Error::format(path, error));
        }
        let are_enough = queries.len() >= LEAST_SAMPLE || matches!(radii, Radii::PerQuery(_));
        if !are_enough {
            progress.note("note: with so few queries the calibration is made on the index's own vectors, and holds for queries like them");
        }
        let calibration =
            self.calibrate_with_progress(are_enough.then_some(queries), radii, options, progress)?;
        calibration.save(path).map(|()| calibration)
    }

    fn calibrate_each(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: Radii<'_>,
        batch: Option<usize>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        self.check(sample, radii, options)?;
        let of = |place: usize| {
            self.slots[place].with(|segment| segment.calibrate(sample, radii, batch, options, progress))
        };
        (1..self.slots.len()).try_fold(of(0)?, |earlier, place| Ok(earlier.join(of(place)?)))
    }

    pub(super) fn check_calibration(
        &self,
        calibration: &Calibration,
        radii: Radii<'_>,
        options: &SearchOptions,
    ) -> Result<()> {
        let identities = Vec::from_iter(self.slots.iter().map(|slot| slot.identity.as_str()));
        calibration.check(&identities, radii, options.max_results, options.recall)
    }
}
