//! The names that earlier releases had.
#![allow(non_upper_case_globals, missing_docs)]

use rangeann_core::{Element, Metric, Progress, Result, Rows};

use crate::dedup::{DedupOptions, Duplicates, PairSink, dedup_with_progress};
use crate::index::Index;
use crate::search::Technique;
use crate::segment::{BuildOptions, Segment};

impl Index {
    #[deprecated = "use `Index::build_with_progress`, which leaves the graph out by default"]
    pub fn arrange(
        base: &dyn Rows,
        metric: Metric,
        options: &BuildOptions,
        progress: &dyn Progress,
    ) -> Result<Self> {
        Segment::without_graph(base, metric, options, progress).map(Self::of)
    }

    #[deprecated = "use `dedup` or `dedup_with_progress`"]
    pub fn duplicates_of(
        base: &dyn Rows,
        metric: Metric,
        radius: f64,
        recall: f64,
        sink: Option<PairSink<'_>>,
        progress: &dyn Progress,
    ) -> Result<Duplicates> {
        dedup_with_progress(
            base,
            metric,
            radius,
            &DedupOptions { recall, ..DedupOptions::default() },
            sink,
            progress,
        )
    }

    #[deprecated = "use `pca_width` of `Index::describe`"]
    pub fn sketch_width(&self) -> usize {
        self.peek(|segment| Ok(segment.pca_width())).unwrap_or_default()
    }
}

#[deprecated = "use `BuildOptions::bytes_per_row`"]
pub fn widest_sketch(element: Element, dim: usize) -> (usize, f64) {
    crate::ivf::widest_pca(element, dim)
}

impl Technique {
    #[deprecated = "use `Spills`"]
    pub const SecondCells: Self = Self::Spills;
    #[deprecated = "use `CoarseCells`"]
    pub const Groups: Self = Self::CoarseCells;
    #[deprecated = "use `RadiusThresholds`"]
    pub const Slope: Self = Self::RadiusThresholds;
    #[deprecated = "use `PointThreshold`"]
    pub const Cut: Self = Self::PointThreshold;
    #[deprecated = "use `BinaryCodes`"]
    pub const Signs: Self = Self::BinaryCodes;
}
