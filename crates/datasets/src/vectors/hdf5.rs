//! ann-benchmarks HDF5 files: the datasets `train` and `test`.

use std::path::Path;

use hdf5_reader::{Datatype, Hdf5File, OpenOptions};
use rangeann_core::{Error, Result, Vectors, files};

use super::numbers::{Kind, Number};
use super::{Contents, ReadOptions, check_memory, check_shape, contain_panics};
use crate::text_file::suggest;

/// More than deflate can compress, so a dataset that claims more than this is damaged or unwritten.
const MAX_EXPANSION: u64 = 2000;

pub(super) fn open(path: &Path, options: &ReadOptions) -> Result<Contents> {
    contain_panics(path, || read(path, options))
}

fn read(path: &Path, options: &ReadOptions) -> Result<Contents> {
    let failed = |error| Error::format(path, format!("cannot be read as HDF5: {error}"));
    let most = files::open(path)?.1.saturating_mul(MAX_EXPANSION) as usize;
    let file = Hdf5File::open_with_options(path, OpenOptions::default().with_max_read_bytes(most))
        .map_err(failed)?;
    let root = file.root_group().map_err(failed)?;
    let names = root.member_names().map_err(failed)?.1;
    let name = match (&options.column, &names[..]) {
        (Some(name), _) | (None, [name]) => name.as_str(),
        _ if options.queries => "test",
        _ => "train",
    };
    let dataset = file.dataset(name).map_err(|_| {
        let others = suggest(name, names.iter().map(String::as_str));
        Error::format(path, format!("it has no readable dataset {name:?} (--column names another){others}"))
    })?;
    let number = match *dataset.dtype() {
        Datatype::FloatingPoint { size, .. } => Number::new(Kind::Float, size.into(), false),
        Datatype::FixedPoint { size, signed, .. } => {
            Number::new(if signed { Kind::Signed } else { Kind::Unsigned }, size.into(), false)
        }
        _ => None,
    };
    let (Some(number), &[rows, dim]) = (number, dataset.shape()) else {
        return Err(Error::format(path, format!("the dataset {name:?} is not a 2-d array of numbers")));
    };
    let (rows, dim) = check_shape(path, rows, dim)?;
    check_memory(path, (rows * dim * (number.size + 4)) as u64)?;
    let stored = dataset.read_native_bytes().map_err(failed)?;
    let mut vectors = Vectors::zeroed(number.element(), rows, dim);
    number.convert(&stored, vectors.bytes_mut(), path, |at| at / dim)?;

    let mut notes: Vec<String> = number.rounding_note().into_iter().collect();
    if let Some(distance) =
        root.attribute("distance").and_then(|a| a.read_string()).ok().filter(|_| !options.queries)
    {
        let metric = match distance.as_str() {
            "euclidean" => ", which is --metric euclidean (not squared)",
            "angular" => ", which is --metric cosine",
            _ => "",
        };
        notes.push(format!("it names its distance {distance:?}{metric}"));
    }
    Ok(Contents { notes, ..Contents::new(vectors) })
}
