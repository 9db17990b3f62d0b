use std::ops::Range;

use crate::{Columns, Element, Error, Result, Rounding, Vectors};

/// Vectors that are read a part at a time, so that they need not fit in memory.
pub trait Rows: Sync {
    /// The number of vectors.
    fn count(&self) -> usize;

    /// Coordinates in each vector.
    fn dim(&self) -> usize;

    /// The type of the coordinates.
    fn element(&self) -> Element;

    /// Reads `rows`, which lie within `0..self.count()`.
    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>>;

    /// What messages call these vectors, such as a file's path.
    fn origin(&self) -> String {
        "the base vectors".to_owned()
    }

    /// The id of the first row, when these rows are part of a larger set.
    fn first_id(&self) -> usize {
        0
    }

    /// What was lost in making these vectors f32, if they were wider. An index keeps it.
    fn rounding(&self) -> Rounding {
        Rounding::default()
    }

    /// The columns that the coordinates were read from, if their names are all that tells their order. An index
    /// keeps them.
    fn columns(&self) -> Option<&Columns> {
        None
    }

    /// Reads `rows`, and refuses those that hold NaN or infinity.
    fn read_checked(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        let part = self.read(rows.clone())?;
        part.check(&self.origin(), self.first_id() + rows.start)?;
        Ok(part)
    }
}

impl Rows for Vectors<'_> {
    fn count(&self) -> usize {
        self.len()
    }

    fn dim(&self) -> usize {
        self.dim()
    }

    fn element(&self) -> Element {
        self.element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        Ok(self.slice(rows))
    }

    fn rounding(&self) -> Rounding {
        self.source.as_ref().map(|source| source.0).unwrap_or_default()
    }

    fn columns(&self) -> Option<&Columns> {
        self.source.as_ref()?.1.as_ref()
    }
}

/// Consecutive rows of a larger set, which keep their ids.
pub struct RowRange<'a> {
    /// The larger set.
    pub whole: &'a dyn Rows,
    /// The rows of it to take.
    pub rows: Range<usize>,
}

impl Rows for RowRange<'_> {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn dim(&self) -> usize {
        self.whole.dim()
    }

    fn element(&self) -> Element {
        self.whole.element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.whole.read(self.rows.start + rows.start..self.rows.start + rows.end)
    }

    fn origin(&self) -> String {
        self.whole.origin()
    }

    fn first_id(&self) -> usize {
        self.whole.first_id() + self.rows.start
    }

    fn rounding(&self) -> Rounding {
        self.whole.rounding()
    }

    fn columns(&self) -> Option<&Columns> {
        self.whole.columns()
    }
}

/// Rows that are to join or search a base, with their coordinates in the order of its columns.
#[doc(hidden)]
pub struct Aligned<'a> {
    rows: &'a dyn Rows,
    columns: Option<&'a Columns>,
    places: Option<Vec<usize>>,
}

impl<'a> Aligned<'a> {
    /// The base has as many dimensions as `rows`, and was read from `columns`.
    pub fn new(rows: &'a dyn Rows, columns: Option<&'a Columns>) -> Result<Self> {
        let places = rows.columns().zip(columns).map(|(own, base)| own.places_of(base)).transpose();
        let places = places.map_err(|error| Error::Invalid(format!("{}: {error}", rows.origin())))?;
        Ok(Self { rows, columns: columns.or(rows.columns()), places: places.flatten() })
    }
}

impl Rows for Aligned<'_> {
    fn count(&self) -> usize {
        self.rows.count()
    }

    fn dim(&self) -> usize {
        self.rows.dim()
    }

    fn element(&self) -> Element {
        self.rows.element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        let read = self.rows.read(rows)?;
        Ok(self.places.as_ref().map(|places| read.reordered(places)).unwrap_or(read))
    }

    fn origin(&self) -> String {
        self.rows.origin()
    }

    fn first_id(&self) -> usize {
        self.rows.first_id()
    }

    fn rounding(&self) -> Rounding {
        self.rows.rounding()
    }

    fn columns(&self) -> Option<&Columns> {
        self.columns
    }
}

/// Some rows of a larger set, in any order, which are numbered from 0.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Picked<'a>(pub &'a dyn Rows, pub &'a [u32]);

impl Picked<'_> {
    fn gather<'r>(
        &self,
        rows: Range<usize>,
        read: impl Fn(Range<usize>) -> Result<Vectors<'r>>,
    ) -> Result<Vectors<'static>> {
        let mut out = Vectors::zeroed(self.element(), rows.len(), self.dim());
        let mut left = out.bytes_mut();
        for run in self.1[rows].chunk_by(|&a, &b| a + 1 == b) {
            let run = read(run[0] as usize..run[0] as usize + run.len())?;
            let bytes = run.values().bytes();
            left.split_off_mut(..bytes.len()).unwrap_or_default().copy_from_slice(bytes);
        }
        Ok(out)
    }

    /// A copy of all of them, checked.
    pub fn load(&self) -> Result<Vectors<'static>> {
        self.gather(0..self.count(), |run| self.0.read_checked(run))
    }
}

impl Rows for Picked<'_> {
    fn count(&self) -> usize {
        self.1.len()
    }

    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn element(&self) -> Element {
        self.0.element()
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.gather(rows, |run| self.0.read(run))
    }

    /// A bad row is named as the larger set counts it.
    fn read_checked(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.gather(rows, |run| self.0.read_checked(run))
    }

    fn origin(&self) -> String {
        self.0.origin()
    }
}

/// Up to `limit` of so many places, one from each of as many equal stretches. The place in a stretch is drawn with a fixed
/// seed, so that data with a period cannot hide from the sample.
#[doc(hidden)]
pub fn sample_places(count: usize, limit: usize) -> Vec<u32> {
    let (taken, mut rng) = (count.min(limit), fastrand::Rng::with_seed(0));
    (0..taken).map(|at| rng.usize(at * count / taken..(at + 1) * count / taken) as u32).collect()
}

/// Up to `limit` checked rows, one from each of as many equal stretches of `source`.
pub fn sample_rows(source: &dyn Rows, limit: usize) -> Result<Vectors<'static>> {
    Picked(source, &sample_places(source.count(), limit)).load()
}
