//! Writes a file of vectors again with only some of its rows, and all that else it holds for them.

use std::io::{self, Write};
use std::path::Path;

use rangeann_core::files::AtomicFile;
use rangeann_core::{Error, Result, Rows};

use crate::format::{Format, npy};
use crate::input::keeper::{Keeper, Verdicts};
use crate::input::source::{Packing, format_extension};
use crate::vector_file::VectorFile;

impl VectorFile {
    /// Finds out before any long work whether [`write_kept`](Self::write_kept) can write to `path`.
    pub fn check_kept(&self, path: &Path) -> Result<()> {
        let own = self.kind.keep.map(|_| self.kind);
        match Format::of_extension(&format_extension(path)) {
            Some(format) if format.name != "npy" && self.has_several => {
                let problem = "a record of the input holds several vectors, of which only some may stay, so this name must end in .npy";
                Err(Error::format(path, problem))
            }
            Some(format) if format.name == "npy" || own.is_some_and(|own| own.name == format.name) => Ok(()),
            _ => {
                let own = own.filter(|own| own.name != "npy");
                let own =
                    own.map(|own| format!(".{}, which keeps all its columns, or in ", own.extensions[0]));
                let (format, own) = (self.format, own.unwrap_or_default());
                Err(Error::format(
                    path,
                    format!(
                        "the input is {format}, so this name must end in {own}.npy for the vectors alone"
                    ),
                ))
            }
        }
    }

    /// Writes the rows for which `is_kept` is true to one file, in their order.
    ///
    /// A `path` of the same format gets every column of Parquet, Arrow, JSON Lines and CSV, and the type of `.npy`.
    /// One that ends in `.npy` gets the vectors of any format. A further `.gz` or `.zst` compresses it.
    pub fn write_kept(&self, path: &Path, is_kept: &[bool]) -> Result<()> {
        self.check_kept(path)?;
        let write = |out: &mut (dyn Write + Send)| {
            let mut keeper = Keeper { input: &self.path, path, out, rows: Verdicts { is_kept, asked: 0 } };
            let is_own = self.kind.extensions.contains(&format_extension(path).as_str());
            let expected = match self.kind.keep.filter(|_| is_own) {
                Some(keep) => keep(&self.sources, &self.options, &mut keeper).map(|()| self.rows.count())?,
                None => npy::keep_vectors(self, &mut keeper).map(|()| self.count())?,
            };
            if keeper.rows.asked != expected || self.stamp()? != self.first_stamp {
                return Err(Error::format(
                    &self.path,
                    "it has changed since it was read; run the command again",
                ));
            }
            Ok(())
        };
        let (mut file, ended) =
            (AtomicFile::create(path)?, |end: io::Result<_>| end.map(drop).map_err(Error::io(path)));
        match Packing::of_name(path) {
            None => write(&mut file),
            Some(Packing::Gzip) => {
                let mut packer = flate2::write::GzEncoder::new(&mut file, flate2::Compression::default());
                write(&mut packer).and_then(|()| ended(packer.finish()))
            }
            Some(Packing::Zstd) => {
                let mut packer = zstd::Encoder::new(&mut file, 0).map_err(Error::io(path))?;
                write(&mut packer).and_then(|()| ended(packer.finish()))
            }
        }?;
        file.commit()
    }
}

/// Writes all of `rows` as a NumPy array.
pub fn write_npy(path: &Path, rows: &dyn Rows) -> Result<()> {
    let (mut file, is_kept) = (AtomicFile::create(path)?, &vec![true; rows.count()]);
    npy::keep_vectors(
        rows,
        &mut Keeper { input: path, path, out: &mut file, rows: Verdicts { is_kept, asked: 0 } },
    )?;
    file.commit()
}
