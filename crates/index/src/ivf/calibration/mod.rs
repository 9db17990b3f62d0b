//! Chooses the cheapest rule that keeps the recall, from a sample with exact answers.

mod fit;
mod sample;
mod tail;

use rangeann_core::{Progress, Radii, Result, Unit, Vectors};

use self::fit::{Fit, LEAST_LOSSES};
use self::sample::{Pool, Sample};
use super::cells::Ivf;
use super::thresholds::Tier;
use crate::search::{Calibration, SearchOptions, Technique};

/// With fewer matching queries than this in the sample, matches are too rare to calibrate on.
const LEAST_MATCHED: usize = 40;

/// What it costs to find a match in two cells and drop the repeat, in codes scored.
const REPEAT_COST: f64 = 400.0;

/// The work of a calibration's exact scan, in products of 64 codes: a few seconds.
const MOST_WORK: usize = 12_000_000_000;

/// A scan this small takes less time than a calibration's fixed costs.
const LEAST_WORK: usize = 100_000_000;

impl Ivf<'_> {
    fn scan_work(self) -> usize {
        self.store.nodes() * self.cells.pca.width.max(32) / 64 + 1
    }

    /// How many queries of a batch to calibrate on. Nothing, if scanning them all is the cheaper way.
    fn sample_for_batch(self, queries: usize) -> Option<usize> {
        (queries >= 600 && queries.saturating_mul(self.scan_work()) >= LEAST_WORK).then_some(queries / 3)
    }

    /// Calibrates on `queries`, or on the store's own vectors, for the segment with `identity`. If it is for
    /// one `batch` of so many queries, it spends no more than that batch is worth.
    pub(crate) fn calibrate(
        self,
        identity: String,
        queries: Option<&Vectors<'_>>,
        radii: Radii<'_>,
        batch: Option<usize>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        let mut calibration = Calibration::exact(identity, radii, options.max_results, options.recall);
        let target = 1.0 - options.recall;
        let most = batch.map_or(Some(usize::MAX), |batch| self.sample_for_batch(batch));
        let Some(most) = most.filter(|_| target > 0.0) else { return Ok(calibration) };
        let affordable = (MOST_WORK / self.scan_work()).clamp(2000, 50_000);
        let mut pool = Pool::new(self, queries, radii, most.min(affordable));
        pool.radii = pool.shrunk(self, pool.radii.clone(), options.max_results);
        progress.begin("calibrating", pool.radii.len() as u64, Unit::Items);
        let mut sample =
            Sample::draw(self, &pool, &pool.radii, (40.0 / target).max(1000.0) as usize, progress)?;
        calibration.sample_queries = sample.located.nearest.len();
        calibration.matched_queries = sample.matched;
        let mut least_radius = None;
        if let Some((queries, share)) = wider_sample(&sample, pool.radii.len(), target) {
            least_radius = pool.radius_matching(self, share);
            let wider = |radius: &f64| radius.max(least_radius.unwrap_or(*radius));
            let radii: Vec<f64> = pool.radii[..queries].iter().map(wider).collect();
            sample = Sample::draw(self, &pool, &radii, usize::MAX, progress)?;
        }
        calibration.cautious = least_radius.is_some();
        if sample.matched < LEAST_MATCHED {
            return Ok(calibration);
        }

        let (target, cautious) = (aim(target, sample.matched), calibration.cautious);
        let fit = |skips_spills| {
            let mut fit = Fit::new(self, &sample, skips_spills, least_radius);
            fit.choose(target, cautious, options.without);
            (fit.cost(&fit.rule, Tier::Cells), fit)
        };
        let (both, own) = rayon::join(|| fit(false), || fit(true));
        // Spills also guard against what the sample did not show.
        let repeats = sample.mean_matches * REPEAT_COST / self.cells.pca.width as f64;
        let is_own_better = !cautious && own.0 < both.0 + repeats;
        let (cost, fit) =
            if is_own_better || options.without == Some(Technique::Spills) { own } else { both };
        if cost < 0.6 * self.store.nodes() as f64 {
            [calibration.average_precision, calibration.query_recall] =
                [0, 1].map(|measure| fit.estimate(measure));
            calibration.set_rule(fit.rule);
        }
        Ok(calibration)
    }
}

/// If `sample` has too few matches, the harder task to calibrate on: how many queries of the pool to take,
/// and what share of them a wider radius should give a match.
///
/// At a small radius nearly all matches lie in a query's nearest cell, and they say nothing about the few
/// that do not. So a sample must be large enough to show the loss that is allowed.
fn wider_sample(sample: &Sample, pool: usize, target: f64) -> Option<(usize, f64)> {
    if sample.matched < LEAST_MATCHED {
        return Some((pool.min(1000) / 2, 0.5));
    }
    let (wanted, queries) = (LEAST_LOSSES / target, pool / 2);
    // Where many queries have a match, a wider radius would add few.
    let is_thin = (sample.matched as f64) < wanted && 8 * sample.matched < sample.located.nearest.len();
    is_thin.then_some((queries, (2.0 * wanted / queries as f64).min(0.5)))
}

/// The share to aim at, so that a batch misses at most 1.5 times `target` even when it is unlucky by two
/// standard deviations. The batch is taken to be three times its sample, and to lose whole queries.
fn aim(target: f64, matched: usize) -> f64 {
    let batch = 3.0 * matched as f64;
    let allowed = (1.5 * target * batch).floor();
    // Where not even one may be lost, one is lost in one batch out of forty.
    target.min(((1.0 + allowed).sqrt() - 1.0).powi(2).max(0.025) / batch)
}
