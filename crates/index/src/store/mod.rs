//! What both engines stand on: the distinct vectors, the ids of their copies, their 8-bit codes, the mask
//! of rows, and the exact check.

mod ask;
mod climber;
mod hashes;
mod id_set;
mod layout;
mod lookup;
mod probe;
mod prober;
mod quantise;
mod scope;
mod tree;
mod vectors;
mod visited;

pub(crate) use self::ask::Ask;
pub use self::id_set::IdSet;
pub(crate) use self::layout::{Ids, Source, Survey};
pub(crate) use self::lookup::Lookup;
pub(crate) use self::probe::{Probe, Reach};
pub(crate) use self::quantise::unit_scale;
pub(crate) use self::scope::Scope;
pub(crate) use self::tree::{Frame, in_tree_order, least_to_share, suits_tree};
pub(crate) use self::vectors::{Shape, Store, suits_lookup};
pub(crate) use self::visited::Visited;
