//! A set of nodes that a search has met.

/// One bit for each node. A search clears only the words that it touched, so its cost does not grow
/// with the index.
pub(crate) struct Visited {
    words: Vec<u64>,
    nodes: usize,
}

/// Consecutive nodes are in different words of a cache line, so that one need not wait for the last one's store.
#[inline]
fn word_of(node: u32) -> usize {
    (node / 512 * 8 + node % 8) as usize
}

#[inline]
fn bit_of(node: u32) -> u64 {
    1 << (node / 8 % 64)
}

impl Visited {
    pub(crate) fn new(nodes: usize) -> Self {
        Self { words: vec![0; nodes.div_ceil(512) * 8], nodes }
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
            let (word, bit) = (&mut self.words[word_of(node)], bit_of(node));
            slots[count] = node;
            count += usize::from(*word & bit == 0);
            *word |= bit;
        }
        fresh.truncate(first + count);
    }

    #[inline]
    pub(crate) fn insert(&mut self, node: u32) {
        self.words[word_of(node)] |= bit_of(node);
    }

    #[inline]
    pub(crate) fn has(&self, node: u32) -> bool {
        self.words.get(word_of(node)).is_some_and(|word| word & bit_of(node) != 0)
    }

    /// Empties the set, given every node in it.
    #[inline]
    pub(crate) fn clear(&mut self, marked: impl Iterator<Item = u32>) {
        marked.for_each(|node| self.words[word_of(node)] = 0);
    }
}
