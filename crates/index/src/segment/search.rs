//! Searches one segment with either engine.

use rangeann_core::{Progress, Radii, RangeResults, Result, Vectors};

use super::Segment;
use crate::graph::GraphSearch;
use crate::ivf::order_by_cell;
use crate::search::{Calibration, Gather, Report, Request, Rule, SearchOptions};

impl Segment {
    /// Calibrates on `sample`, or on the segment's own vectors.
    /// If it is for one `batch` of so many queries, it spends no more than that batch is worth.
    pub(crate) fn calibrate(
        &self,
        sample: Option<&Vectors<'_>>,
        radii: Radii<'_>,
        batch: Option<usize>,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        self.ivf().calibrate(self.identity(), sample, radii, batch, options, progress)
    }

    /// Without a rule the search is exact.
    pub(crate) fn search_ivf(
        &self,
        rule: Option<Rule>,
        request: &Request<'_>,
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Report)> {
        Ok((self.ivf().search(rule, request, gather)?, gather.report()))
    }

    pub(crate) fn search_graph(
        &self,
        search: &GraphSearch,
        request: &Request<'_>,
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Report)> {
        // Near queries go one after another, and find in cache what the last one read.
        let order = order_by_cell(&self.cells, &request.queries);
        self.graph(gather.progress)?.search(search, request, &order, gather)
    }
}
