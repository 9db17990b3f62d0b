//! Where a measurement was made.

use rangeann_core::{kernels, machine};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Machine {
    pub(crate) cpu: String,
    pub(crate) threads: usize,
    pub(crate) kernel: String,
}

impl Machine {
    pub(crate) fn this() -> Self {
        Self {
            cpu: machine::cpu_name(),
            threads: rayon::current_num_threads(),
            kernel: kernels::active().name().to_owned(),
        }
    }
}
