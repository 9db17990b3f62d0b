//! Users' files: vectors, tables, ids and results.
//!
//! Without the feature `files` it has only [`table`], which says which columns are the vectors and reads their cells.
#![allow(missing_docs)]
#![cfg_attr(not(feature = "files"), allow(dead_code, unused_imports))]

pub mod table;
pub mod text;

mod numbers;
mod options;

pub use self::numbers::{Number, Precision};
pub use self::options::ReadOptions;

#[cfg(feature = "files")]
pub mod csv_text;
#[cfg(feature = "files")]
pub mod disk;
#[cfg(feature = "files")]
mod format;
#[cfg(feature = "files")]
pub mod id_file;
#[cfg(feature = "files")]
mod input;
#[cfg(feature = "files")]
mod kept;
#[cfg(feature = "files")]
mod manifest;
#[cfg(feature = "files")]
mod number_file;
#[cfg(feature = "files")]
pub mod results;
#[cfg(feature = "files")]
mod shards;
#[cfg(feature = "files")]
pub mod toml_file;
#[cfg(feature = "files")]
mod vector_file;

#[cfg(feature = "files")]
pub use self::{
    format::{big_ann, is_vector_file},
    input::source::format_extension,
    kept::write_npy,
    number_file::{read_numbers, read_radii},
    vector_file::VectorFile,
};
