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
mod cells;
mod centroids;
mod cost;
mod cut;
mod exact;
mod family;
mod further;
pub(crate) mod geometry;
mod held_out;
mod lags;
mod level;
mod pair;
mod quantile;
mod queries;
mod route;
mod router;
mod scan;
mod shrink;
mod single;
mod verify;
mod width;

pub(crate) use self::batch::{Batch, Manner, Pass};
pub(crate) use self::build::{
    Partition, Placer, Points, blank, choose_pca, needs_no_training, pack, widest_pca,
};
pub(crate) use self::cells::{AboutCells, Cells, Ivf};
pub(crate) use self::cost::LEAST_COST;
pub(crate) use self::family::Family;
pub(crate) use self::pair::{Needs, Pair, Scorer};
pub(crate) use self::quantile::quantile;
pub(crate) use self::queries::{Located, Queries, order_by_cell};
pub(crate) use self::single::Single;
pub(crate) use self::width::{Limiter, Limits, Position, Slopes, Width};
