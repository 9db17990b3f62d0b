//! Experiment TOML -> plan -> stages -> CSV.
//!
//! This crate serves the `rangeann` command and may change in any release. The TOML keys and the CSV
//! columns are what stays.
#![allow(missing_docs)]

mod contestants;
mod cost;
pub mod diff;
mod execute;
mod experiment;
mod kinds;
mod plan;
mod sheet;
mod site;
mod slurm;
mod units;
mod variant;

use std::path::PathBuf;

use rangeann_datasets::catalog::Catalog;
use rangeann_datasets::fetch::FetchOptions;

pub use self::cost::basis_of_projections;
pub use self::execute::{Outcome, execute};
pub use self::experiment::{Experiment, paper_experiments};
pub use self::plan::{Plan, PlannedStage};
pub use self::slurm::{Cluster, work_on_job};

/// Everything that a run needs besides its experiments.
pub struct Settings {
    pub catalog: Catalog,
    pub fetch: FetchOptions,
    pub suite: String,
    /// Rows of each base. By default a million for the paper's datasets and all of any other.
    pub scale: Option<usize>,
    /// Only these datasets, if any are named.
    pub only: Vec<String>,
    pub out: PathBuf,
    /// Measure again what has been measured before.
    pub fresh: bool,
    /// The Python that has the peers' libraries. Without one they are reported as missing.
    pub python: Option<PathBuf>,
    /// The `range` program of ParlayANN.
    pub parlayann: Option<PathBuf>,
    /// Where the work is done, if not in this process.
    pub cluster: Option<Cluster>,
}

impl Settings {
    fn threads(&self) -> usize {
        self.cluster.as_ref().map_or_else(rayon::current_num_threads, Cluster::cpus)
    }
}
