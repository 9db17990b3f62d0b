//! Arrays in memory and on disk. No code here knows what they hold.
//!
//! # The layout of an index file
//!
//! | Bytes | Content |
//! |---|---|
//! | 8 | `RANGEANN` |
//! | 4 | The format version |
//! | 4 | The length of the header |
//! | 8 | The XXH3-64 of the header |
//! | | The header, in JSON: `about` (metric, type, sizes, build parameters, and the calibration's `table`, the rounding and the loose columns if it has them) and `sections` (each array's offset, bytes and checksum) |
//! | | The arrays, each padded to 4,096 bytes. Offsets count from the end of the padded header |
//!
//! The arrays hold the distinct vectors, the ids of their copies, the 8-bit codes, the IVF, the graph's
//! edges, and the user's ids if there are any. An array's checksum is the XXH3-64 of the XXH3-64 of each of its
//! mebibytes. In the arrays' names, "sketch" is the PCA code, "sign" the binary code, "group" a coarse cell and
//! "panel" a block. Under `ip`, `panel lags` lets a search skip blocks. Without it, cells are read in full.
//!
//! # An index that has changed
//!
//! The layout above is a *container*, and from version 4 on a file may have several, one after another. The last 24 bytes of the first
//! header's padding are the *root*: three u64s, which are the place of the manifest, the length of the file, and the XXH3-64
//! of those two. Bytes past that length were never committed. If the place is 0, the first container is the whole index.
//!
//! | Container | `about` | Arrays |
//! |---|---|---|
//! | The first | That of the file before it changed, or null | The same, or none |
//! | A segment | As above. `end_id` is past its last id if it lacks some. `is_delta` says that it has the code and the centroids of the last segment before it that is no delta. `is_merged` says that an `add` or a `compact` made it | As above |
//! | A graph that came after its segment | Its start | `edges` |
//! | The removed ids | The number of words | A bit for each id, in u64s |
//! | The manifest | The metric, the dimension, the build parameters, `first_id`, `next_id`, and the places of the other containers that are in use | None |
//!
//! A change appends containers, flushes them to the disk, and then writes the root, which lies within one sector. In an
//! older file it also raises the version in place.
//!
//! # Versions
//!
//! | Version | Holds |
//! |---|---|
//! | 1 | An index with its graph |
//! | 2 | The same without the array `edges`. The header has the parameters from which the graph is built on demand |
//! | 3 | Either of those, where the points keep binary codes and no PCA codes. Only data with a flat spectrum gets it |
//! | 4 | An index that has changed, or is empty |
//! | 5 | Any of those. It can always be appended to, and under cosine may hold rows of zeros |
//! | 6 | The same, also of f16, bf16, f64 or hashes, which are padded to 8 bytes. The user's ids, until then a JSON list, are the arrays `label text`, `label ends` and `label order`, which sorts them by their XXH3-64. A store without copies has no `starts`, and one that is searched exactly has no points in its cells |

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
