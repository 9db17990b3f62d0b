//! What the readers and writers of all formats share.

pub(crate) mod arrays;
pub(crate) mod contents;
pub(crate) mod guards;
pub(crate) mod keeper;
pub(crate) mod lines;
pub(crate) mod source;
pub(crate) mod strided;
