//! Everything but the data that decides a graph.

use rangeann_core::{Result, ensure};

use crate::graph::edges::MAX_DEGREE;
use crate::search::MAX_BEAM;

/// [`BuildOptions`](crate::BuildOptions) says what each means.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Parameters {
    pub(crate) degree: usize,
    pub(crate) build_beam: usize,
    pub(crate) alpha: f64,
    pub(crate) seed: u64,
    pub(crate) plain: bool,
}

impl Parameters {
    pub(crate) fn check(&self) -> Result<()> {
        let Self { degree, build_beam, alpha, .. } = self;
        ensure!((2..=MAX_DEGREE).contains(degree), "the degree must be 2 to {MAX_DEGREE}, but is {degree}");
        ensure!(
            (1..=MAX_BEAM).contains(build_beam),
            "the build beam must be 1 to {MAX_BEAM}, but is {build_beam}"
        );
        ensure!((1.0..=100.0).contains(alpha), "alpha must be 1 to 100, but is {alpha}");
        Ok(())
    }
}
