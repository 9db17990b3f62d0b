//! Experiment TOML -> plan -> stages -> CSV.
//!
//! This crate serves the `rangeann` command and may change in any release. The TOML keys and the CSV
//! columns are what stays.
#![allow(missing_docs)]

// A group imports only from itself and the groups below it.
pub mod diff;
mod execute;
mod publish;
mod slurm;
mod steps;

mod outcome;
mod plan;
mod stage;

mod cases;
mod kinds;
mod reduced;

mod sweep;

mod contestants;
mod tuning;

mod workload;

mod cluster;
mod cost;
mod settings;

mod experiment;

mod builds;
mod faiss;
mod keys;
mod machine;
mod needs;
mod resample;
mod target;
mod trial;
mod variant;

pub use self::cluster::Cluster;
pub use self::cost::basis_of_projections;
pub use self::execute::execute;
pub use self::experiment::{Experiment, paper_experiments};
pub use self::outcome::Outcome;
pub use self::plan::{Plan, PlannedStage};
pub use self::settings::{Scale, Settings};
pub use self::slurm::work_on_job;
