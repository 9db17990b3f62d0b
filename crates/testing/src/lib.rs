//! What the tests of several crates share. No program depends on it.
#![allow(clippy::unwrap_used, missing_docs)]

mod brute_force;
mod data;
mod families;
#[cfg(feature = "loopback")]
pub mod loopback;

pub use brute_force::BruteForce;
pub use data::{Case, cloud, clusters, hard_cases};
pub use families::{Family, documents};
