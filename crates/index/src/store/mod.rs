//! What both engines stand on: the distinct vectors, the ids of their copies, their 8-bit codes, the mask
//! of rows, and the exact check.

mod climber;
mod id_set;
mod layout;
mod probe;
mod quantise;
mod scope;
mod tree;
mod vectors;
mod visited;

pub(crate) use self::climber::Climber;
pub use self::id_set::IdSet;
pub(crate) use self::layout::{Ids, Source, Survey};
pub(crate) use self::probe::{Probe, Reach};
pub(crate) use self::quantise::unit_scale;
pub(crate) use self::scope::Scope;
pub(crate) use self::tree::{in_tree_order, point_of, suits_tree};
pub(crate) use self::vectors::{Shape, Store};
pub(crate) use self::visited::Visited;
