use std::ops::Range;

use crate::{Element, Metric, Result, Rounding, Vectors};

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

    /// Reads `rows`, and refuses those that have no distance under `metric`.
    fn read_checked(&self, rows: Range<usize>, metric: Metric) -> Result<Vectors<'_>> {
        let part = self.read(rows.clone())?;
        part.check(metric, &self.origin(), self.first_id() + rows.start)?;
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
}

/// Up to `limit` checked rows, one from each of as many equal stretches of `source`. The place in a
/// stretch is drawn with a fixed seed, so that data with a period cannot hide from the sample.
pub fn sample_rows(source: &dyn Rows, limit: usize, metric: Metric) -> Result<Vectors<'static>> {
    let (count, taken) = (source.count(), source.count().min(limit));
    let mut sample = Vectors::zeroed(source.element(), taken, source.dim());
    let mut rng = fastrand::Rng::with_seed(0);
    for (index, slot) in
        sample.bytes_mut().chunks_exact_mut(source.dim() * source.element().size()).enumerate()
    {
        let row = rng.usize(index * count / taken..(index + 1) * count / taken);
        slot.copy_from_slice(source.read_checked(row..row + 1, metric)?.values().bytes());
    }
    Ok(sample)
}
