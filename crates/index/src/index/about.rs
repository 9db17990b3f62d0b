//! What an index is, apart from its segments. It outlives all of its rows.

use rangeann_core::{Element, Metric};
use serde::{Deserialize, Serialize};

use crate::segment::{BuildOptions, Header};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct About {
    pub(super) metric: Metric,
    /// That of the rows which it was built from.
    pub(super) element: Element,
    pub(super) dim: usize,
    /// Each id from the first up to the next is that of a row, or has been removed.
    pub(super) first_id: usize,
    pub(super) next_id: usize,
    pub(super) seed: u64,
    /// These are as in a segment's header.
    pub(super) degree: usize,
    pub(super) vamana: Option<(usize, f64)>,
    pub(super) plain: bool,
}

impl About {
    pub(super) fn of(header: &Header) -> Self {
        let (&Header { shape, first_id, seed, degree, vamana, plain, .. }, next_id) =
            (header, header.span().end);
        let (metric, element, dim) = (shape.metric, shape.element, shape.dim);
        Self { metric, element, dim, first_id, next_id, seed, degree, vamana, plain }
    }

    pub(super) fn empty(
        (metric, element, dim): (Metric, Element, usize),
        first_id: usize,
        options: &BuildOptions,
    ) -> Self {
        let &BuildOptions { seed, degree, build_beam, alpha, plain, .. } = options;
        let vamana = Some((build_beam, alpha));
        Self { metric, element, dim, first_id, next_id: first_id, seed, degree, vamana, plain }
    }

    /// For a new segment. Where the first graph was imported, its graph gets the default settings.
    pub(super) fn options(&self) -> BuildOptions {
        let usual = BuildOptions { seed: self.seed, ..BuildOptions::default() };
        match self.vamana {
            Some((build_beam, alpha)) => {
                BuildOptions { degree: self.degree, build_beam, alpha, plain: self.plain, ..usual }
            }
            None => usual,
        }
    }
}
