//! NumPy's `.npz`: a zip archive of `.npy` files.

use std::cell::RefCell;
use std::io::Read;

use rangeann_core::Result;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::npy;
use crate::input::arrays;
use crate::input::contents::Contents;
use crate::input::guards::contain_panics;
use crate::input::source::Source;
use crate::options::ReadOptions;

pub(super) fn open(source: &Source, named: &str, options: &ReadOptions) -> Result<Contents> {
    npy::open(&contain_panics(source, || member(source, options))?, named, options)
}

/// A member that is not compressed is read where it is.
fn member(source: &Source, options: &ReadOptions) -> Result<Source> {
    let failed = |error: ZipError| source.error(format!("cannot be read as .npz: {error}"));
    let archive = RefCell::new(ZipArchive::new(source.cursor(0)?).map_err(failed)?);
    let names = Vec::from_iter(
        archive
            .borrow()
            .file_names()
            .flatten()
            .filter_map(|name| name.strip_suffix(".npy").map(str::to_owned)),
    );
    if ["indptr", "indices", "data"].iter().all(|part| names.iter().any(|name| name == part)) {
        return Err(source.error("it is a sparse matrix; save its toarray() with numpy.save"));
    }
    let is_matrix = |name: &str| {
        let (mut archive, mut head) = (archive.borrow_mut(), Vec::new());
        let read =
            archive.by_name(&format!("{name}.npy")).map(|member| member.take(4096).read_to_end(&mut head));
        read.is_ok() && npy::parse_header(source, &head).is_ok_and(|(.., header)| header.shape().len() > 1)
    };
    let name = arrays::choose(&names, is_matrix, options).map_err(|problem| source.error(problem))?;
    let mut archive = archive.borrow_mut();
    let member = archive.by_name(&format!("{name}.npy")).map_err(|error| match error {
        ZipError::FileNotFound => source.error(arrays::not_found(name, &names)),
        error => failed(error),
    })?;
    match (member.compression(), member.data_start(), member.size()) {
        (CompressionMethod::Stored, Some(start), size) => source.part(start, size),
        (.., size) => source.converted(member.take(size.saturating_add(1))),
    }
}
