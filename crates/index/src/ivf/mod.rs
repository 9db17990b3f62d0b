//! The engine of the `auto` search: an inverted file (IVF) with two levels of centroids.
//!
//! A graph walk pays a cache miss for each distance. Cells are read in order and shared by a whole batch,
//! so a distance between PCA codes costs about one cycle, and many more of them still take less time.
//! A third level is no faster even at ten million rows, since its threshold takes a share of the allowed
//! misses and the others must open wider.

mod batch;
mod binary;
mod buckets;
mod build;
mod by_binary;
mod calibration;
mod cells;
mod centroids;
mod checked;
mod choice;
mod family;
mod lags;
mod level;
mod listed;
mod plan;
mod quantile;
mod route;
mod router;
mod scan;
mod shrink;
mod single;
mod thresholds;
mod verify;
mod witness;

pub(crate) use self::batch::order_by_cell;
pub(crate) use self::build::{Partition, Placer, Points, choose_pca, pack, widest_pca};
pub(crate) use self::cells::{AboutCells, Cells, Ivf};
pub(crate) use self::checked::Checked;
pub(crate) use self::choice::{Choice, Task};
pub(crate) use self::family::Family;
pub(crate) use self::plan::Plan;
pub(crate) use self::single::Single;
