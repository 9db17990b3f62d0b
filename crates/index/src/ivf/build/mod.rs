//! Builds the IVF: chooses the PCA code, partitions the nodes into cells, and packs the cells.

mod kmeans;
mod pack;
mod partition;

pub(crate) use self::kmeans::Codes;
pub(crate) use self::pack::{choose_pca, pack, widest_pca};
pub(crate) use self::partition::Partition;
