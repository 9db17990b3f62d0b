//! The dataset catalog, downloads, file formats and ground truth behind the `rangeann` command.
//!
//! This crate serves that command and may change in any release. Programs should use
//! `rangeann-index`.
#![allow(missing_docs)]

mod builtin;
pub mod cache;
pub mod catalog;
pub mod fetch;
pub mod id_file;
mod number_file;
mod printed;
pub mod results;
pub mod table;
pub mod text_file;
pub mod truth;
pub mod vectors;
