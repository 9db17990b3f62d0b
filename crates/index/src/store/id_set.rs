//! A set of ids, as a bit for each.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// A set of ids, such as those that a search is [limited to](crate::SearchOptions::allow). Collect it from
/// `u32`s. It takes a bit for each id up to its highest, and a clone shares those.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct IdSet {
    /// The last is not 0.
    words: Arc<[u64]>,
    len: usize,
}

/// The ids in the word at `place`.
#[inline]
pub(super) fn ids_in((place, mut word): (usize, u64)) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(64 * place as u32 + bit)
    })
}

/// The bits of the word at `place` that stand for some of `ids`.
#[inline]
pub(super) fn bits_of(ids: &Range<usize>, place: usize) -> u64 {
    let from = |id: usize| u64::MAX.unbounded_shl(id.saturating_sub(64 * place).min(64) as u32);
    from(ids.start) & !from(ids.end)
}

impl IdSet {
    /// The number of ids.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether `id` is in the set.
    #[inline]
    pub fn contains(&self, id: u32) -> bool {
        self.word(id as usize / 64) >> (id % 64) & 1 == 1
    }

    /// The ids in rising order.
    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        self.words.iter().copied().enumerate().flat_map(ids_in)
    }

    /// The highest id.
    pub fn last(&self) -> Option<u32> {
        self.words.last().map(|word| 64 * (self.words.len() as u32 - 1) + word.ilog2())
    }

    pub(crate) fn from_words(mut words: Vec<u64>) -> Self {
        words.truncate(words.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1));
        Self { len: words.iter().map(|word| word.count_ones() as usize).sum(), words: words.into() }
    }

    pub(crate) fn words(&self) -> &[u64] {
        &self.words
    }

    #[inline]
    pub(super) fn word(&self, place: usize) -> u64 {
        self.words.get(place).copied().unwrap_or(0)
    }

    pub(crate) fn count_among(&self, ids: Range<usize>) -> usize {
        let places = ids.start / 64..ids.end.div_ceil(64).min(self.words.len());
        places.map(|place| (self.words[place] & bits_of(&ids, place)).count_ones() as usize).sum()
    }

    /// The same, and `ids` too.
    pub(crate) fn with(&self, ids: impl IntoIterator<Item = u32>) -> Self {
        let (ids, mut len) = (Vec::from_iter(ids), self.len);
        let count = ids.iter().max().map_or(0, |&last| last as usize / 64 + 1).max(self.words.len());
        let mut shared: Arc<[u64]> = std::iter::repeat_n(0, count).collect();
        let words = Arc::make_mut(&mut shared);
        words[..self.words.len()].copy_from_slice(&self.words);
        for id in ids {
            let (word, bit) = (&mut words[id as usize / 64], 1 << (id % 64));
            len += usize::from(*word & bit == 0);
            *word |= bit;
        }
        Self { words: shared, len }
    }
}

impl FromIterator<u32> for IdSet {
    fn from_iter<I: IntoIterator<Item = u32>>(ids: I) -> Self {
        Self::default().with(ids)
    }
}

impl fmt::Debug for IdSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IdSet({} ids)", self.len)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_tree() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let ids = Vec::from_iter((0..rng.usize(..200)).map(|_| rng.u32(..300)));
            let (set, tree) = (IdSet::from_iter(ids.clone()), BTreeSet::from_iter(ids));
            assert!(
                set.iter().eq(tree.iter().copied())
                    && (0..400).all(|id| set.contains(id) == tree.contains(&id))
            );
            assert_eq!((set.len(), set.last()), (tree.len(), tree.last().copied()));
            assert_eq!(IdSet::from_words([set.words(), &[0]].concat()), set);
            let (first, count) = (rng.u32(..400), rng.u32(..200));
            assert_eq!(
                set.count_among(first as usize..(first + count) as usize),
                tree.range(first..first + count).count()
            );
        }
    }
}
