//! The files of an index that may be in shards. None stays mapped, so together they may exceed memory.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use rangeann_core::{Metric, Shard, files};
use rangeann_datasets::cache;
use rangeann_index::{Calibration, Index};

/// One file of an index.
pub(crate) struct Piece {
    pub(crate) path: PathBuf,
    pub(crate) metric: Metric,
    pub(crate) dim: usize,
    pub(crate) rows: usize,
    pub(crate) shard: Shard,
    /// The checksum of the base that it is a shard of.
    pub(crate) whole: Option<String>,
    pub(crate) calibration: Option<Calibration>,
}

impl Piece {
    fn read(path: PathBuf) -> Result<Self> {
        let index = Index::open(&path)?;
        Ok(Self {
            path,
            metric: index.metric(),
            dim: index.dim(),
            rows: index.len(),
            shard: index.shard().map_or(Shard::WHOLE, |(shard, _)| shard),
            whole: index.shard().map(|(_, whole)| whole.to_owned()),
            calibration: None,
        })
    }
}

pub(crate) fn is_index(path: &Path) -> bool {
    files::starts_with(path, b"RANGEANN") && files::extension(path) != "tmp"
}

/// The index files that `paths` name or hold, in the order of their rows. There is at least one.
pub(crate) fn find(paths: &[PathBuf]) -> Result<Vec<Piece>> {
    let in_directory = |path| cache::children(path).into_iter().filter(|path| is_index(path)).collect();
    let files =
        paths.iter().flat_map(|path| if path.is_dir() { in_directory(path) } else { vec![path.clone()] });
    let mut pieces: Vec<Piece> = files.map(Piece::read).collect::<Result<_>>()?;
    ensure!(!pieces.is_empty(), "{}: there is no index in this directory", paths[0].display());
    if pieces.len() > 1 || paths[0].is_dir() {
        let first = &pieces[0];
        if let Some(other) =
            pieces.iter().find(|piece| piece.metric != first.metric || piece.whole != first.whole)
        {
            bail!(
                "{} and {} are not shards of the same base and metric",
                first.path.display(),
                other.path.display()
            );
        }
        Shard::check_complete(pieces.iter().map(|piece| (piece.path.as_path(), piece.shard)))?;
    }
    pieces.sort_by_key(|piece| piece.shard.index());
    Ok(pieces)
}
