//! HDF5, as ann-benchmarks, FLANN and h5py write it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hdf5_reader::storage::{Storage, StorageBuffer};
use hdf5_reader::{Dataset, Datatype, Hdf5File, OpenOptions};
use rangeann_core::{Result, RoundingMeter, Vectors};

use crate::input::arrays;
use crate::input::contents::Contents;
use crate::input::guards::{check_memory, check_shape, contain_panics};
use crate::input::source::Source;
use crate::numbers::{Kind, Number};
use crate::options::ReadOptions;

/// More than deflate can compress, so a dataset that claims more than this is damaged or unwritten.
const MAX_EXPANSION: u64 = 2000;

/// The bytes of a file, with the layout messages of HDF5 1.6 relabelled as those of 1.4.
///
/// Versions 1 and 2 of that message have the same fields, but the reader takes version 2 to be two bytes shorter.
struct Relabelled {
    source: Source,
    /// Until the values are read.
    reads_headers: AtomicBool,
}

/// A message of type 8 and version 2, whose size is that of its dimensions and whose reserved bytes are zero.
fn is_old_layout(message: &[u8]) -> bool {
    matches!(*message, [8, 0, size, 0, _, 0, 0, 0, 2, axes @ 1..=33, 1 | 2, 0, 0, 0, 0, 0]
        if (16 + 4 * axes).next_multiple_of(8) == size)
}

impl Storage for Relabelled {
    fn len(&self) -> u64 {
        self.source.length
    }

    fn read_range(&self, offset: u64, length: usize) -> hdf5_reader::error::Result<StorageBuffer> {
        let part =
            self.source.part(offset, length as u64).map_err(|_| std::io::Error::other("it is cut short"))?;
        let mut bytes = vec![0; length];
        part.fill(&mut bytes, 0).map_err(std::io::Error::other)?;
        if self.reads_headers.load(Ordering::Relaxed) {
            for at in (0..length.saturating_sub(15)).step_by(8) {
                bytes[at + 8] -= u8::from(is_old_layout(&bytes[at..at + 16]));
            }
        }
        Ok(StorageBuffer::from_vec(bytes))
    }
}

fn number(dataset: &Dataset) -> Option<Number> {
    match *dataset.dtype() {
        Datatype::FloatingPoint { size, .. } => Number::new(Kind::Float, size.into(), false),
        Datatype::FixedPoint { size, signed, .. } => {
            Number::new(if signed { Kind::Signed } else { Kind::Unsigned }, size.into(), false)
        }
        _ => None,
    }
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    contain_panics(source, || read(source, options))
}

fn read(source: &Source, options: &ReadOptions) -> Result<Contents> {
    let failed = |error| source.error(format!("cannot be read as HDF5: {error}"));
    let limits =
        OpenOptions::default().with_max_read_bytes(source.length.saturating_mul(MAX_EXPANSION) as usize);
    let storage = Arc::new(Relabelled { source: source.clone(), reads_headers: true.into() });
    let file = Hdf5File::from_storage_with_options(storage.clone(), limits).map_err(failed)?;
    let root = file.root_group().map_err(failed)?;
    let names = root.member_names().map_err(failed)?.1;
    let is_matrix =
        |name: &str| file.dataset(name).is_ok_and(|found| found.ndim() > 1 && number(&found).is_some());
    let name = arrays::choose(&names, is_matrix, options).map_err(|problem| source.error(problem))?;
    let dataset = file.dataset(name).map_err(|error| match names.iter().any(|known| known == name) {
        true => failed(error),
        false => source.error(arrays::not_found(name, &names)),
    })?;
    let in_dataset = |problem: &str| source.error(format!("the dataset {name:?}: {problem}"));
    let number = number(&dataset).ok_or_else(|| in_dataset("it is not an array of numbers"))?;
    let (rows, dim) =
        arrays::matrix_shape(dataset.shape(), options).map_err(|problem| in_dataset(&problem))?;
    let (rows, dim) = check_shape(source, rows, dim)?;
    let element = number.element(options.precision);
    // The reader holds a copy of its own.
    check_memory(
        source,
        (rows * dim * (2 * number.size + if number.is_native(element) { 0 } else { element.size() })) as u64,
    )?;
    let distance = root.attribute("distance").and_then(|a| a.read_string()).ok().filter(|_| !options.queries);

    storage.reads_headers.store(false, Ordering::Relaxed);
    let mut vectors = Vectors::zeroed(element, rows, dim);
    let mut meter = RoundingMeter::new(dim);
    if number.is_native(element) {
        dataset.read_native_bytes_into(vectors.bytes_mut()).map_err(failed)?;
    } else {
        let (stored, slots) = (
            dataset.read_native_bytes().map_err(failed)?,
            vectors.bytes_mut().chunks_exact_mut(element.size() * dim),
        );
        for (row, (stored, slot)) in stored.chunks_exact(dim * number.size).zip(slots).enumerate() {
            number.convert(stored, (element, slot), row).map_err(|problem| source.error(problem))?;
        }
        if number.is_rounded_to(element) {
            number.measure(&stored, dim, &mut meter);
        }
    }
    let note = |distance: String| {
        let metric = match distance.as_str() {
            "euclidean" => ", which is --metric euclidean (not squared)",
            "angular" => ", which is --metric cosine",
            _ => "",
        };
        format!("it names its distance {distance:?}{metric}")
    };
    Ok(Contents {
        notes: distance.map(note).into_iter().collect(),
        rounding: meter.finish(),
        ..Contents::new(vectors)
    })
}
