use std::mem::take;
use std::ops::Range;

use rayon::prelude::*;

use crate::{Result, ensure};

/// An id with its distance, packed so that integer order is nearest first, ties by id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbor(pub(crate) u64);

impl Neighbor {
    /// Comes after every real neighbour.
    pub const FARTHEST: Self = Self(u64::MAX);

    /// Packs the two.
    #[inline]
    pub fn new(distance: f32, id: u32) -> Self {
        // Adding zero turns -0.0 into 0.0, so that the two tie.
        let bits = (distance + 0.0).to_bits();
        let ordered = bits ^ (((bits as i32) >> 31) as u32 | 1 << 31);
        Self(u64::from(ordered) << 32 | u64::from(id))
    }

    /// The id.
    #[inline]
    pub fn id(self) -> u32 {
        self.0 as u32
    }

    /// The distance.
    #[inline]
    pub fn distance(self) -> f32 {
        let ordered = (self.0 >> 32) as u32;
        f32::from_bits(ordered ^ (((!ordered as i32) >> 31) as u32 | 1 << 31))
    }

    /// The same distance with another id.
    #[inline]
    pub fn with_id(self, id: u32) -> Self {
        Self(self.0 >> 32 << 32 | u64::from(id))
    }
}

/// The matches of a batch of queries, in three flat arrays.
///
/// The matches of query `q` are at `offsets[q]..offsets[q + 1]` of `ids` and `distances`, nearest
/// first and ties by id. An id is a row number of the base vectors.
#[derive(Clone, Debug, PartialEq)]
pub struct RangeResults {
    offsets: Vec<u64>,
    ids: Vec<u32>,
    distances: Vec<f32>,
    truncated: Vec<usize>,
}

impl Default for RangeResults {
    fn default() -> Self {
        Self { offsets: vec![0], ids: Vec::new(), distances: Vec::new(), truncated: Vec::new() }
    }
}

impl RangeResults {
    /// The number of queries.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there are no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of matches of all queries together.
    pub fn total(&self) -> u64 {
        self.ids.len() as u64
    }

    /// The ids that match one query.
    pub fn ids(&self, query: usize) -> &[u32] {
        &self.ids[self.span(query)]
    }

    /// The distances that go with [`ids`](Self::ids): the exact ones, rounded to `f32`.
    pub fn distances(&self, query: usize) -> &[f32] {
        &self.distances[self.span(query)]
    }

    /// The ids and the distances of all queries, one after another.
    pub fn all(&self) -> (&[u32], &[f32]) {
        (&self.ids, &self.distances)
    }

    /// The number of matches of each query.
    pub fn counts(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.len()).map(|query| self.span(query).len())
    }

    /// The queries whose matches were cut at the requested maximum, in order.
    pub fn truncated(&self) -> &[usize] {
        &self.truncated
    }

    /// The flat arrays: offsets, ids and distances.
    pub fn into_parts(self) -> (Vec<u64>, Vec<u32>, Vec<f32>) {
        (self.offsets, self.ids, self.distances)
    }

    fn span(&self, query: usize) -> Range<usize> {
        self.offsets[query] as usize..self.offsets[query + 1] as usize
    }
}

impl RangeResults {
    /// Takes arrays as a file holds them. The order within a query is not checked.
    pub fn from_counts(
        counts: impl Iterator<Item = u64>,
        ids: Vec<u32>,
        distances: Vec<f32>,
    ) -> Result<Self> {
        let mut offsets = vec![0u64];
        let mut total = 0u64;
        for count in counts {
            total = total.saturating_add(count);
            offsets.push(total);
        }
        ensure!(
            total == ids.len() as u64 && ids.len() == distances.len(),
            "the counts of the queries add up to {total}, but there are {} ids",
            ids.len()
        );
        Ok(Self { offsets, ids, distances, truncated: Vec::new() })
    }

    /// Builds the flat arrays in parallel from each query's sorted matches, as [`push`](Self::push) would.
    pub fn collect(lists: &[&[Neighbor]], limit: Option<usize>) -> Self {
        const BLOCK: usize = 256;
        let (mut results, limit) = (Self::default(), limit.unwrap_or(usize::MAX));
        let mut total = 0;
        results.offsets.extend(lists.iter().map(|list| {
            total += list.len().min(limit);
            total as u64
        }));
        results.truncated.extend((0..lists.len()).filter(|&query| lists[query].len() > limit));
        (results.ids, results.distances) = (vec![0; total], vec![0.0; total]);
        let (mut ids, mut distances, mut tasks) =
            (&mut results.ids[..], &mut results.distances[..], Vec::new());
        for block in lists.chunks(BLOCK) {
            let count = block.iter().map(|list| list.len().min(limit)).sum();
            let out = (take(&mut ids).split_at_mut(count), take(&mut distances).split_at_mut(count));
            (ids, distances) = (out.0.1, out.1.1);
            tasks.push((block, (out.0.0, out.1.0)));
        }
        tasks.into_par_iter().for_each(|(block, (ids, distances))| {
            let mut at = 0;
            for list in block.iter().map(|list| &list[..list.len().min(limit)]) {
                ids[at..].iter_mut().zip(list).for_each(|(id, found)| *id = found.id());
                distances[at..]
                    .iter_mut()
                    .zip(list)
                    .for_each(|(distance, found)| *distance = found.distance());
                at += list.len();
            }
        });
        results
    }

    /// Makes these the answers to some of so many `queries`, at the rising `places`. The others have no match.
    #[doc(hidden)]
    pub fn spread(mut self, places: &[usize], queries: usize) -> Self {
        let mut offsets = vec![0; queries + 1];
        places.iter().zip(&self.offsets[1..]).for_each(|(&place, &end)| offsets[place + 1] = end);
        (0..queries).for_each(|query| offsets[query + 1] = offsets[query + 1].max(offsets[query]));
        self.truncated.iter_mut().for_each(|query| *query = places[*query]);
        Self { offsets, ..self }
    }

    /// The same matches, with no query listed as cut.
    #[doc(hidden)]
    pub fn uncut(self) -> Self {
        Self { truncated: Vec::new(), ..self }
    }

    /// Appends the answers to further queries.
    pub fn append(&mut self, other: Self) {
        if self.is_empty() {
            *self = other;
            return;
        }
        let (queries, total) = (self.len(), self.total());
        self.truncated.extend(other.truncated.iter().map(|query| queries + query));
        self.offsets.extend(other.offsets[1..].iter().map(|offset| total + offset));
        self.ids.extend(other.ids);
        self.distances.extend(other.distances);
    }

    /// Makes room for so many more queries and matches.
    pub fn reserve(&mut self, queries: usize, matches: usize) {
        self.offsets.reserve(queries);
        self.ids.reserve(matches);
        self.distances.reserve(matches);
    }

    /// Appends a query, given its sorted matches. It is marked as truncated if they exceed `limit`.
    #[inline]
    pub fn push(&mut self, matches: &[Neighbor], limit: Option<usize>) {
        let kept = &matches[..matches.len().min(limit.unwrap_or(usize::MAX))];
        if kept.len() < matches.len() {
            self.truncated.push(self.len());
        }
        self.ids.extend(kept.iter().map(|found| found.id()));
        self.distances.extend(kept.iter().map(|found| found.distance()));
        self.offsets.push(self.total());
    }

    /// The matches of one query.
    pub fn neighbors(&self, query: usize) -> impl Iterator<Item = Neighbor> + '_ {
        self.distances(query).iter().zip(self.ids(query)).map(|(&distance, &id)| Neighbor::new(distance, id))
    }

    /// Joins the answers to the same queries from parts of a base, keeping the nearest `limit` and each match once.
    pub fn merge(parts: &[Self], limit: Option<usize>) -> Self {
        let (mut merged, mut matches) = (Self::default(), Vec::new());
        for query in 0..parts.first().map_or(0, Self::len) {
            matches.clear();
            matches.extend(parts.iter().flat_map(|part| part.neighbors(query)));
            matches.sort();
            matches.dedup();
            merged.push(&matches, limit);
        }
        merged.truncated.extend(parts.iter().flat_map(|part| &part.truncated));
        merged.truncated.sort_unstable();
        merged.truncated.dedup();
        merged
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_order_by_distance_then_id() {
        let distances = [f32::NEG_INFINITY, -2.5, -1e-40, 0.0, 1e-40, 3.0, f32::INFINITY];
        for pair in distances.windows(2) {
            assert!(Neighbor::new(pair[0], 9) < Neighbor::new(pair[1], 1));
            assert_eq!(Neighbor::new(pair[0], 9).distance(), pair[0]);
        }
        assert!(Neighbor::new(0.0, 1) < Neighbor::new(-0.0, 2));
    }

    #[test]
    fn merging_sorts_cuts_and_says_so() {
        let part = |matches: &[Neighbor]| {
            let mut results = RangeResults::default();
            results.push(matches, None);
            results.push(&[], None);
            results
        };
        let parts = [part(&[Neighbor::new(1.0, 7), Neighbor::new(3.0, 0)]), part(&[Neighbor::new(1.0, 2)])];
        let merged = RangeResults::merge(&parts, Some(2));
        assert_eq!((merged.ids(0), merged.ids(1), merged.truncated()), (&[2, 7][..], &[][..], &[0][..]));
    }
}
