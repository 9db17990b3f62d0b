//! Users' files: vectors, tables, ids and results.
#![allow(missing_docs)]

pub mod csv_text;
pub mod disk;
pub mod id_file;
mod number_file;
mod printed;
pub mod results;
pub mod text;
pub mod toml_file;
mod vectors;

pub use self::vectors::{
    ReadOptions, VectorFile, big_ann, format_extension, is_vector_file, read_numbers, read_radii,
};
