//! Tables, wherever they come from. A reader shows a [`Tally`] the first cells of each column, lets [`choose`] say
//! which columns are the vectors and the ids, and hands those cells to a [`Collector`].

mod cell;
mod choice;
mod collector;
mod column;
mod named;
pub(crate) mod packed;
mod preference;
pub(crate) mod printed;
mod rule;
mod sparse;
mod tally;

pub use self::cell::Cell;
pub(crate) use self::cell::uuid;
pub use self::choice::{Choice, Form, choose};
pub use self::collector::{Collected, Collector};
pub(crate) use self::collector::{no_vector, too_large};
pub use self::column::{Column, Doubt, Holds, Names};
pub(crate) use self::column::{is_id_header, is_plain_id_header};
pub(crate) use self::preference::Preference;
pub use self::tally::{SAMPLE_ROWS, Tally};
