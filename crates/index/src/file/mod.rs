//! Arrays in memory and on disk. Nothing here knows what they hold.

mod buffer;
mod container;
mod origin;

pub(crate) use self::buffer::{Buffer, BufferMut, map_file};
pub use self::container::Residence;
pub(crate) use self::container::{Container, Kind, checksum, draft};
pub(crate) use self::origin::Origin;
