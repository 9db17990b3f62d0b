//! Under cosine a query of zeros matches nothing. It lies as far from one cell as from any other, so it is taken out of
//! its batch before it can cost work or sway the estimate.

use rangeann_core::{Metric, Radii, RangeResults};

use super::interface::Request;
use super::report::QueryStats;

/// The queries of a batch that are not zeros.
pub(crate) struct NonZero {
    places: Vec<usize>,
    radii: Vec<f64>,
    queries: usize,
}

impl NonZero {
    /// Nothing, if that is all of them.
    pub(crate) fn of(request: &Request<'_>, metric: Metric) -> Option<Self> {
        let mut zeros = request.queries.zero_rows(metric).peekable();
        zeros.peek()?;
        let places = Vec::from_iter((0..request.len()).filter(|query| zeros.next_if_eq(query).is_none()));
        let radii = places.iter().map(|&query| request.radii.get(query)).collect();
        Some(Self { places, radii, queries: request.len() })
    }

    pub(crate) fn zeros(&self) -> usize {
        self.queries - self.places.len()
    }

    pub(crate) fn among<'a>(&'a self, whole: &Request<'a>) -> Request<'a> {
        let radii = if let Radii::Same(_) = whole.radii { whole.radii } else { Radii::PerQuery(&self.radii) };
        Request { queries: whole.queries.select(self.places.iter().copied()), radii, options: whole.options }
    }

    /// The results of the whole batch, from those of these queries.
    pub(crate) fn spread(&self, results: RangeResults) -> RangeResults {
        results.spread(&self.places, self.queries)
    }

    pub(crate) fn spread_stats(&self, stats: &[QueryStats]) -> Vec<QueryStats> {
        let mut all = vec![QueryStats::default(); self.queries];
        self.places.iter().zip(stats).for_each(|(&place, &own)| all[place] = own);
        all
    }
}
