//! A set of nodes that a search has met.

/// One bit for each node. A search clears only the words that it touched, so its cost does not grow
/// with the index.
pub(crate) struct Visited {
    words: Vec<u64>,
    nodes: usize,
}

impl Visited {
    pub(crate) fn new(nodes: usize) -> Self {
        Self { words: vec![0; nodes.div_ceil(64)], nodes }
    }

    /// Marks the nodes of a graph's row, and appends to `fresh` those that were not marked before.
    /// The first id that is no node, as padding is not, ends the row.
    #[inline]
    pub(crate) fn mark(&mut self, row: &[u32], fresh: &mut Vec<u32>) {
        let first = fresh.len();
        fresh.extend_from_slice(row);
        let (slots, mut count) = (&mut fresh[first..], 0);
        for &node in row {
            if node as usize >= self.nodes {
                break;
            }
            // Whether a node is new cannot be predicted, so this has no branch on it.
            let (word, bit) = (&mut self.words[node as usize / 64], 1 << (node % 64));
            slots[count] = node;
            count += usize::from(*word & bit == 0);
            *word |= bit;
        }
        fresh.truncate(first + count);
    }

    #[inline]
    pub(crate) fn insert(&mut self, node: u32) {
        self.words[node as usize / 64] |= 1 << (node % 64);
    }

    #[inline]
    pub(crate) fn has(&self, node: u32) -> bool {
        self.words.get(node as usize / 64).is_some_and(|word| word >> (node % 64) & 1 == 1)
    }

    /// Empties the set, given every node in it.
    #[inline]
    pub(crate) fn clear(&mut self, marked: impl Iterator<Item = u32>) {
        marked.for_each(|node| self.words[node as usize / 64] = 0);
    }
}
