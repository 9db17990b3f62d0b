//! Takes queries down the two levels of centroids, and lists the queries that pass in each cell.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rangeann_core::kernels::{self, BLOCK};
use rangeann_core::pca::{EncodedQueries, Summary};
use rayon::prelude::*;

use super::cells::Cells;
use super::centroids::Descent;
use super::plan::{Limiter, Plan};
use super::thresholds::{Limits, Standing};
use crate::search::Work;

/// Queries that a thread routes at a time.
const CHUNK: usize = 128;

/// The most threads that sort visits. Each reads them all.
const MOST_SORTERS: usize = 8;

/// A cell that passed, with its score.
#[derive(Clone, Copy)]
pub(crate) struct Stop {
    pub(crate) cell: u32,
    pub(crate) score: i32,
}

/// Routes one query at a time.
pub(crate) struct Router<'a> {
    cells: &'a Cells,
    pub(crate) plan: Plan,
    limiter: Limiter,
    descent: Descent,
    passing: Vec<u32>,
    /// The cells that have passed, until the caller takes them.
    pub(crate) stops: Vec<Stop>,
}

impl<'a> Router<'a> {
    pub(crate) fn new(cells: &'a Cells, plan: Plan) -> Self {
        let (descent, passing, stops) = Default::default();
        Self { cells, limiter: plan.limiter(), plan, descent, passing, stops }
    }

    /// Appends to `self.stops`, unless the plan is exact.
    #[inline]
    pub(crate) fn route(&mut self, code: &[i8], query: &Summary, radius: f64) -> (Standing, Limits, Work) {
        let (centroids, descent) = (&self.cells.centroids, &mut self.descent);
        let standing = self.plan.standing(self.cells, centroids.descend(code, descent), query, radius);
        let limits = self.limiter.limits(&standing);
        if !self.plan.is_exact() {
            centroids.try_down_to(limits.centroids[0], code, descent);
            self.passing.clear();
            kernels::active().at_least(&descent.cells, limits.centroids[1], &mut self.passing);
            let stop = |&place: &u32| Stop {
                cell: descent.cell_at(place as usize),
                score: descent.cells[place as usize],
            };
            self.stops.extend(self.passing.iter().map(stop));
        }
        let scored = descent.coarse.len() + descent.cells.len();
        (standing, limits, Work::new(scored, scored / BLOCK * size_of_val(centroids.coarse.lines(0..1))))
    }
}

/// The route of a batch.
pub(crate) struct Route {
    pub(crate) standings: Vec<Standing>,
    pub(crate) limits: Vec<Limits>,
    /// One for each stretch of so many cells.
    legs: Vec<Leg>,
    stretch: usize,
    pub(crate) work: Work,
}

/// The visitors of some cells, with their scores.
struct Leg {
    starts: Vec<u32>,
    queries: Vec<u32>,
    scores: Vec<i32>,
}

/// The stops of some consecutive queries, and where those of each end.
struct Trips {
    stops: Vec<Stop>,
    ends: Vec<usize>,
    work: Work,
}

/// The visitors of `cells`, by a counting sort. The stops of other cells go to a last, spare bucket, which
/// takes no branch.
fn leg(trips: &[Trips], cells: Range<usize>) -> Leg {
    let bucket = |stop: &Stop| (stop.cell as usize).wrapping_sub(cells.start).min(cells.len());
    let mut starts = vec![0u32; cells.len() + 3];
    trips.iter().for_each(|trips| trips.stops.iter().for_each(|stop| starts[bucket(stop) + 2] += 1));
    (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let count = starts[cells.len() + 1] as usize;
    let (mut queries, mut scores) = (vec![0; count + 1], vec![0; count + 1]);
    for (chunk, Trips { stops, ends, .. }) in trips.iter().enumerate() {
        let mut start = 0;
        for (query, &end) in ((chunk * CHUNK) as u32..).zip(ends) {
            for stop in &stops[start..end] {
                let (bucket, next) = (bucket(stop), &mut starts[bucket(stop) + 1]);
                (queries[*next as usize], scores[*next as usize]) = (query, stop.score);
                *next += u32::from(bucket < cells.len());
            }
            start = end;
        }
    }
    Leg { starts, queries, scores }
}

impl Route {
    /// Nothing, if the queries pass in more than `most` cells.
    pub(crate) fn find(
        cells: &Cells,
        plan: &Plan,
        queries: &EncodedQueries,
        radii: &[f64],
        most: usize,
    ) -> Option<Self> {
        let (width, found) = (cells.pca.width, AtomicUsize::new(0));
        let (mut standings, mut limits) =
            (vec![Standing::default(); radii.len()], vec![Limits::default(); radii.len()]);
        let chunks = standings.par_chunks_mut(CHUNK).zip(limits.par_chunks_mut(CHUNK)).enumerate();
        let trips =
            |router: &mut Router<'_>,
             (chunk, (standings, limits)): (usize, (&mut [Standing], &mut [Limits]))| {
                let (mut ends, mut all) = (Vec::with_capacity(CHUNK), Work::default());
                router.stops.clear();
                for (query, (standing, limits)) in (chunk * CHUNK..).zip(standings.iter_mut().zip(limits)) {
                    let (code, work) = (&queries.codes[query * width..][..width], &mut Work::default());
                    (*standing, *limits, *work) = router.route(code, &queries.summaries[query], radii[query]);
                    // The centroids stay in cache from one query to the next.
                    all = all + Work { bytes: if query == 0 { work.bytes } else { 0 }, ..*work };
                    ends.push(router.stops.len());
                    if found.load(Ordering::Relaxed) + router.stops.len() > most {
                        return None;
                    }
                }
                found.fetch_add(router.stops.len(), Ordering::Relaxed);
                Some(Trips { stops: router.stops.clone(), ends, work: all })
            };
        let trips: Vec<Trips> =
            chunks.map_init(|| Router::new(cells, plan.clone()), trips).collect::<Option<_>>()?;

        let count = cells.points.parents();
        let stretch = count.div_ceil(rayon::current_num_threads().min(MOST_SORTERS)).max(1);
        let legs = (0..count)
            .into_par_iter()
            .step_by(stretch)
            .map(|first| leg(&trips, first..first + stretch))
            .collect();
        let work = trips.iter().fold(Work::default(), |all, trips| all + trips.work);
        Some(Self { standings, limits, legs, stretch, work })
    }

    /// The queries that passed in `cell`, and their scores there.
    #[inline]
    pub(crate) fn visitors(&self, cell: usize) -> (&[u32], &[i32]) {
        let (Leg { starts, queries, scores }, place) = (&self.legs[cell / self.stretch], cell % self.stretch);
        let span = starts[place] as usize..starts[place + 1] as usize;
        (&queries[span.clone()], &scores[span])
    }
}
