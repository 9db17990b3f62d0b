//! PCA codes: short lists of 7-bit values whose distances bound the real ones from below.
//!
//! A vector is centred, projected on orthonormal directions, clamped to a box and rounded. The first
//! three steps can only shorten a distance, and the error of the last is measured for each vector.

mod basis;
mod blocks;
mod bound;
mod encoder;
mod projection;

pub use self::basis::Basis;
pub use self::blocks::{pack_blocks, point_bias, unpack_block};
pub use self::bound::{EncodedQueries, Summary};
pub use self::encoder::{Codes, Encoder, Pca, Role};
pub use self::projection::{Projection, round_small};
