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

/// Up to `limit` checked rows, one from each of as many equal stretches of `source`. The place in a
/// stretch is drawn with a fixed seed, so that data with a period cannot hide from the sample.
pub fn sample_rows(source: &dyn Rows, limit: usize) -> Result<Vectors<'static>> {
    let (count, taken) = (source.count(), source.count().min(limit));
    let mut sample = Vectors::zeroed(source.element(), taken, source.dim());
    let mut rng = fastrand::Rng::with_seed(0);
    for (index, slot) in
        sample.bytes_mut().chunks_exact_mut(source.dim() * source.element().size()).enumerate()
    {
        let row = rng.usize(index * count / taken..(index + 1) * count / taken);
        slot.copy_from_slice(source.read_checked(row..row + 1)?.values().bytes());
    }
    Ok(sample)
}
