//! Builds the IVF: chooses the PCA code, partitions the nodes into cells, and packs the cells.

mod blank;
mod code;
mod delta;
mod drift;
mod kmeans;
mod pack;
mod partition;
mod points;
mod tree;

pub(crate) use self::blank::{blank, needs_no_training};
pub(crate) use self::code::{choose_pca, widest_pca};
pub(crate) use self::delta::Placer;
pub(crate) use self::pack::pack;
pub(crate) use self::partition::Partition;
pub(crate) use self::points::Points;

#[cfg(test)]
pub(super) mod tests;
