//! A counting sort.

use std::ops::Range;

/// Items sorted into numbered buckets.
pub(crate) struct Buckets<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy + Default> Buckets<T> {
    /// `each` goes through the items with their buckets, and is called twice.
    #[inline]
    pub(crate) fn new<I: Iterator<Item = (usize, T)>>(buckets: usize, each: impl Fn() -> I) -> Self {
        let mut starts = vec![0u32; buckets + 2];
        each().for_each(|(bucket, _)| starts[bucket + 2] += 1);
        (2..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut items = vec![T::default(); starts[buckets + 1] as usize];
        each().for_each(|(bucket, item)| {
            items[starts[bucket + 1] as usize] = item;
            starts[bucket + 1] += 1;
        });
        Self { starts, items }
    }

    /// Where the items of `bucket` are among all items.
    #[inline]
    fn span(&self, bucket: usize) -> Range<usize> {
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }

    #[inline]
    pub(crate) fn get(&self, bucket: usize) -> &[T] {
        &self.items[self.span(bucket)]
    }
}
