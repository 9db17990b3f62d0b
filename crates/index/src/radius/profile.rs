//! How the number of matches grows with the radius.

use rangeann_core::exact::ExactQuery;
use rangeann_core::scan::Scan;
use rangeann_core::{Metric, Neighbor, Picked, Progress, Result, Rows, Unit, Vectors, ensure, sample_places};
use rayon::prelude::*;

const SAMPLE_QUERIES: usize = 2000;
const SAMPLE_ROWS: usize = 1000;

/// Pairs of the sample below which it says too little, so the whole base is scanned up to there.
const LEAST_PAIRS: usize = 2000;

/// Matches kept for each query of that scan.
const MOST_MATCHES: usize = 20_000;

/// How the number of matches grows with the radius, for a sample of queries.
///
/// Small radii are measured against the whole base, and large ones against a sample of it.
#[derive(Clone, Debug)]
pub struct RadiusProfile {
    /// Rows of the base.
    pub rows: usize,
    /// Queries in the sample.
    pub queries: usize,
    pub(super) metric: Metric,
    /// Each query's distance to its nearest row, sorted.
    pub(super) nearest: Vec<f32>,
    /// A query, a row and their distance, for some pairs at all distances, nearest first.
    examples: Vec<(u32, u32, f32)>,
    /// Every distance up to `scanned_to`, sorted.
    scanned: Vec<f32>,
    scanned_to: f32,
    /// The distances of the sample's pairs, sorted.
    pairs: Vec<f32>,
}

fn sorted(mut distances: Vec<f32>) -> Vec<f32> {
    distances.par_sort_unstable_by(f32::total_cmp);
    distances
}

fn count_within(sorted: &[f32], radius: f64) -> f64 {
    sorted.partition_point(|&distance| distance <= radius as f32) as f64
}

impl RadiusProfile {
    /// Without `queries`, rows of the base stand in for them. Exact copies of a query are left out, since they match
    /// at any radius and so say nothing about one.
    pub fn measure(
        base: &dyn Rows,
        queries: Option<&Vectors<'_>>,
        metric: Metric,
        progress: &dyn Progress,
    ) -> Result<Self> {
        Self::of(base, queries, (metric, true), progress)
    }

    /// The same with every match that a search of `queries` would have.
    pub fn measure_with_copies(
        base: &dyn Rows,
        queries: &Vectors<'_>,
        metric: Metric,
        progress: &dyn Progress,
    ) -> Result<Self> {
        Self::of(base, Some(queries), (metric, false), progress)
    }

    fn of(
        base: &dyn Rows,
        queries: Option<&Vectors<'_>>,
        (metric, skips_copies): (Metric, bool),
        progress: &dyn Progress,
    ) -> Result<Self> {
        ensure!(
            base.count() > usize::from(queries.is_none()),
            "{}: there are too few vectors to compare",
            base.origin()
        );
        ensure!(queries.is_none_or(|queries| !queries.is_empty()), "there are no queries");
        let aligned = queries.map(|queries| queries.aligned(base.dim(), base.columns())).transpose()?;
        let queries = aligned.as_ref();
        let total = queries.map_or(base.count(), Vectors::len);
        let picks = Vec::from_iter(
            (0..total.min(SAMPLE_QUERIES)).map(|pick| (pick * total / total.min(SAMPLE_QUERIES)) as u32),
        );
        let sample = Picked(queries.map_or(base, |queries| queries), &picks).load()?;
        metric.check_rows(base, || base.origin()).and(metric.check_rows(&sample, || "the queries".into()))?;
        let scan = |mut scan: Scan<'_>| {
            scan.skips_copies = skips_copies;
            scan.allowing_rounding(true).run(base, &sample, progress)
        };

        let places = sample_places(base.count(), SAMPLE_ROWS);
        let points = Picked(base, &places).load()?;
        let from_query = |query: usize| {
            let exact = ExactQuery::of(metric, points.element(), sample.row(query));
            let distance = |row| {
                exact.within(row, f64::INFINITY).filter(|&found| !(skips_copies && exact.is_copy(row, found)))
            };
            Vec::from_iter((0..points.len()).filter_map(|row| distance(points.row(row))))
        };
        let pairs = sorted((0..sample.len()).into_par_iter().flat_map_iter(from_query).collect());

        progress.begin("measuring distances", 2 * base.count() as u64, Unit::Items);
        let first = scan(Scan::top_k(metric, 1))?;
        let nearest = sorted((0..sample.len()).flat_map(|query| first.distances(query)).copied().collect());
        ensure!(!nearest.is_empty(), "{}: there are too few distinct vectors to compare", base.origin());
        let wanted = (LEAST_PAIRS as f64).min(pairs.len() as f64 * 1000.0 / base.count() as f64) as usize;
        let scanned_to = pairs.get(wanted).or(pairs.last()).copied().unwrap_or(nearest[0]).max(nearest[0]);
        let found = scan(Scan::range(metric, f64::from(scanned_to.next_up())).keeping(Some(MOST_MATCHES)))?;
        let scanned = (0..sample.len()).flat_map(|query| found.distances(query)).copied();
        // A list that was cut is complete only below its last distance.
        let cut = found.truncated().iter().filter_map(|&query| found.distances(query).last());
        let scanned_to = cut.fold(scanned_to, |least, last| least.min(last.next_down()));
        // The ranks of a query's examples double, so that they reach every distance.
        let examples_of = |query: usize| {
            let doubling = found
                .neighbors(query)
                .zip(1u32..)
                .filter(|(_, rank)| rank.is_power_of_two())
                .map(|(own, _)| own);
            let exact = ExactQuery::of(metric, points.element(), sample.row(query));
            let far =
                Neighbor::new(exact.distance(points.row(query % points.len())), places[query % points.len()]);
            let own = first.neighbors(query).chain(doubling).chain([far]);
            Vec::from_iter(own.map(|own| (picks[query], own.id(), own.distance())))
        };
        let mut examples = Vec::from_iter((0..sample.len()).flat_map(examples_of));
        if queries.is_none() {
            examples.iter_mut().for_each(|(a, b, _)| (*a, *b) = (*a.min(b), *a.max(b)));
            examples.retain(|(a, b, _)| a != b);
        }
        examples.sort_by(|a, b| a.2.total_cmp(&b.2).then((a.0, a.1).cmp(&(b.0, b.1))));
        examples.dedup();
        Ok(Self {
            examples,
            rows: base.count(),
            queries: sample.len(),
            metric,
            nearest,
            scanned: sorted(scanned.collect()),
            scanned_to,
            pairs,
        })
    }

    /// Whether [`mean_matches`](Self::mean_matches) counts in the whole base at this radius.
    pub fn is_exact(&self, radius: f64) -> bool {
        radius as f32 <= self.scanned_to
    }

    /// The mean number of matches of a query.
    pub fn mean_matches(&self, radius: f64) -> f64 {
        let edge = radius.min(self.scanned_to.into());
        let counted = count_within(&self.scanned, edge) / self.queries as f64;
        // The sample shares out the rows beyond the scan, so the curve has no step and no flat stretch.
        let [inner, outer] = [edge, radius].map(|radius| count_within(&self.pairs, radius));
        counted + (self.rows as f64 - counted) * (outer - inner) / (self.pairs.len() as f64 - inner).max(1.0)
    }

    /// Real pairs that match at `radius`, the furthest first, since those show what the radius only just lets in. Each is
    /// a query, a row of the base and their distance.
    pub fn examples(&self, radius: f64) -> impl Iterator<Item = (u32, u32, f32)> + '_ {
        self.examples[..self.examples.partition_point(|pair| pair.2 <= radius as f32)].iter().rev().copied()
    }

    /// The share of the queries that have no match.
    pub fn share_without_match(&self, radius: f64) -> f64 {
        1.0 - count_within(&self.nearest, radius) / self.queries as f64
    }

    /// The least radius that gives `mean` matches for each query, or the largest distance seen.
    pub fn radius_for(&self, mean: f64) -> f64 {
        let counted = self
            .scanned
            .get(((mean * self.queries as f64).ceil() as usize).max(1) - 1)
            .filter(|&&radius| radius <= self.scanned_to);
        let rank = self.pairs.partition_point(|&radius| self.mean_matches(radius.into()) < mean);
        let estimated = self
            .pairs
            .get(rank)
            .or(self.pairs.last())
            .map_or(self.nearest[0], |radius| radius.max(self.scanned_to));
        counted.copied().unwrap_or(estimated).into()
    }

    /// The radii that capture nothing and everything that was seen.
    pub fn extent(&self) -> (f64, f64) {
        (self.nearest[0].into(), self.radius_for(f64::MAX).max(self.nearest[0].into()))
    }
}
