//! What a build is asked to do.

use std::path::PathBuf;
use std::time::Duration;

use rangeann_core::{Element, Metric, Result, ensure};

use crate::graph::Parameters;
use crate::ivf::widest_pca;

pub(crate) fn check_has_graph(metric: Metric) -> Result<()> {
    ensure!(
        metric != Metric::Hamming,
        "there is no graph under hamming; the default search, auto, is exact there"
    );
    Ok(())
}

/// How to build an index.
///
/// The default search never reads the graph, which takes most of a build's time. So the graph is left until
/// a search needs it, unless `with_graph`, `plain` or `checkpoint` is set, or `degree`, `build_beam` or
/// `alpha` is changed from the paper's value. It is the same graph either way.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BuildOptions {
    /// Build the graph now.
    pub with_graph: bool,
    /// The paper's R: the most edges that leave a node.
    pub degree: usize,
    /// The paper's L: the beam of the search that finds a new node's neighbours.
    pub build_beam: usize,
    /// How readily an edge is kept, at least 1. It multiplies squared distances.
    pub alpha: f64,
    /// The same vectors, options and seed give the same index at any thread count.
    pub seed: u64,
    /// Build Vamana as it was published, with none of this crate's changes. Every row is then a node of
    /// its own, exact copies included.
    pub plain: bool,
    /// A file in which to save the graph's progress, and from which to resume.
    /// Delete it once the index is saved.
    pub checkpoint: Option<PathBuf>,
    /// The least time between checkpoints.
    pub checkpoint_interval: Duration,
}

impl Default for BuildOptions {
    fn default() -> Self {
        Self {
            with_graph: false,
            degree: 64,
            build_beam: 128,
            alpha: 1.15,
            seed: 0,
            plain: false,
            checkpoint: None,
            checkpoint_interval: Duration::from_secs(120),
        }
    }
}

impl BuildOptions {
    /// Refuses settings that no build could use. Every build does this itself.
    pub fn check(&self) -> Result<()> {
        self.parameters().check()
    }

    /// About the most bytes that a distinct vector takes in an index that has its graph.
    pub fn bytes_per_row(&self, element: Element, dim: usize) -> f64 {
        let codes = if element.is_byte() { 0 } else { dim.next_multiple_of(32) };
        (dim * element.size() + codes + 4 * self.degree) as f64 + widest_pca(element, dim).1
    }

    pub(super) fn parameters(&self) -> Parameters {
        let Self { degree, build_beam, alpha, seed, plain, .. } = *self;
        Parameters { degree, build_beam, alpha, seed, plain }
    }

    pub(super) fn wants_graph(&self) -> bool {
        let usual = Parameters { seed: self.seed, ..Self::default().parameters() };
        self.with_graph || self.checkpoint.is_some() || self.parameters() != usual
    }
}
