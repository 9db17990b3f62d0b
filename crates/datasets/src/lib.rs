//! The dataset catalog, downloads and ground truth behind the `rangeann` command.
//!
//! This crate serves that command and may change in any release. Programs should use
//! `rangeann-index`.
#![allow(missing_docs)]

mod builtin;
pub mod cache;
pub mod catalog;
pub mod fetch;
pub mod truth;
