//! What both engines stand on: the distinct vectors, the ids of their copies, their 8-bit codes, and the
//! exact check.

mod layout;
mod probe;
mod quantise;
mod vectors;
mod visited;

pub(crate) use self::layout::Survey;
pub(crate) use self::probe::{Probe, Reach};
pub(crate) use self::vectors::{Shape, Store};
pub(crate) use self::visited::Visited;
