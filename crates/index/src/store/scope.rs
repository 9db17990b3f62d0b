//! The rows that a search may return. Removed rows and a user's filter are one mask.

use std::ops::Range;

use rangeann_core::exact::{ExactQuery, widened};
use rangeann_core::{Neighbor, Row};

use super::id_set::{IdSet, bits_of, ids_in};
use super::vectors::Store;

/// The default leaves out nothing.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    removed: IdSet,
    allowed: Option<IdSet>,
    /// The greatest distance that is too near to match.
    inner: Option<f64>,
}

impl Scope {
    pub(crate) fn new(removed: IdSet, allowed: Option<IdSet>, inner_radius: Option<f64>) -> Self {
        Self { removed, allowed, inner: inner_radius.map(widened) }
    }

    #[inline]
    pub(crate) fn has_mask(&self) -> bool {
        !self.removed.is_empty() || self.allowed.is_some()
    }

    pub(crate) fn has_filter(&self) -> bool {
        self.allowed.is_some()
    }

    pub(crate) fn is_ring(&self) -> bool {
        self.inner.is_some()
    }

    #[inline]
    pub(crate) fn has(&self, id: u32) -> bool {
        self.word(id as usize / 64) >> (id % 64) & 1 == 1
    }

    #[inline]
    fn word(&self, place: usize) -> u64 {
        !self.removed.word(place) & self.allowed.as_ref().map_or(u64::MAX, |allowed| allowed.word(place))
    }

    /// The words of the mask that have some of `ids`, each with its place.
    fn words(&self, ids: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
        let (allowed, mut next) = (self.allowed.as_ref().map(IdSet::words), ids.start / 64);
        std::iter::from_fn(move || {
            if let Some(words) = allowed {
                // Most words of a selective filter are empty.
                let rest = words.get(next..words.len().min(ids.end.div_ceil(64)))?;
                let empty = 8 * rest.as_chunks::<8>().0.iter().take_while(|words| **words == [0; 8]).count();
                next += empty + rest[empty..].iter().position(|&word| word != 0)?;
            }
            let place = next;
            next += 1;
            (64 * place < ids.end).then(|| (place, self.word(place) & bits_of(&ids, place)))
        })
    }

    /// Those of `ids` that pass the mask.
    pub(crate) fn among(&self, ids: Range<usize>) -> impl Iterator<Item = u32> {
        self.words(ids).flat_map(ids_in)
    }

    pub(crate) fn count_among(&self, ids: Range<usize>) -> usize {
        self.words(ids).map(|(_, word)| word.count_ones() as usize).sum()
    }

    /// How many of the copies of `node` pass the mask.
    #[inline]
    pub(crate) fn rows_of(&self, store: &Store, node: u32) -> usize {
        let ids = store.ids_of(node);
        if self.has_mask() { ids.iter().filter(|&&id| self.has(id)).count() } else { ids.len() }
    }

    /// Keeps the `items` whose `node` has a row that passes the mask.
    #[inline]
    pub(crate) fn keep_unmasked<T: Copy>(&self, store: &Store, items: &mut Vec<T>, node: impl Fn(T) -> u32) {
        if !self.has_mask() {
            return;
        }
        let mut kept = 0;
        // Whether a row passes cannot be predicted, so this has no branch on it.
        for at in 0..items.len() {
            items[kept] = items[at];
            kept += usize::from(match store.ids_of(node(items[at])) {
                &[id] => self.has(id),
                copies => copies.iter().any(|&id| self.has(id)),
            });
        }
        items.truncate(kept);
    }

    /// Drops the matching nodes that a search at the inner radius would return.
    #[inline]
    pub(crate) fn keep_ring(&self, store: &Store, query: Row<'_>, matches: &mut Vec<Neighbor>) {
        let Some(inner) = self.inner else { return };
        let mut exact = None;
        matches.retain(|found| {
            if found.distance() != inner as f32 {
                return found.distance() > inner as f32;
            }
            let exact = exact.get_or_insert_with(|| ExactQuery::of(store.metric, store.element, query));
            exact.within(store.row(found.id()), inner).is_none()
        });
    }
}
