//! Arrays in memory and on disk. Nothing here knows what they hold.

mod buffer;
mod container;
mod draft;
mod head;
mod lock;
mod origin;
mod volume;

pub(crate) use self::buffer::{Buffer, BufferMut, map_file};
pub(crate) use self::container::{Container, checksum};
pub(crate) use self::draft::{Writer, draft};
pub(crate) use self::head::Kind;
pub(crate) use self::lock::{Lock, Turn, WAIT};
pub(crate) use self::origin::Origin;
pub use self::volume::Residence;
pub(crate) use self::volume::Volume;
