//! The exact search of hashes, by their [tables](super::hashes) or by reading them all.

use rangeann_core::{Neighbor, kernels};

use super::ask::Ask;
use super::hashes::Table;
use super::scope::Scope;
use super::vectors::Store;

/// A hash that a table lists takes so many times as long as one that is read in order, and one word of it besides.
const SCATTERED: usize = 8;

/// So many entries of a bucket are copied at once, whatever its size, which takes no branch.
const RUN: usize = 8;

pub(crate) struct Prober<'a> {
    store: &'a Store,
    query: Vec<u64>,
    keys: Vec<u32>,
    spans: Vec<[u32; 2]>,
    candidates: Vec<u32>,
}

/// Appends each key that differs from `key` in just so many of its `bits`.
fn flipped(key: u32, (flips, bits): (usize, usize), keys: &mut Vec<u32>) {
    match flips {
        0 => keys.push(key),
        1 => keys.extend((0..bits).map(|bit| key ^ 1 << bit)),
        _ => (flips - 1..bits).for_each(|bit| flipped(key ^ 1 << bit, (flips - 1, bit), keys)),
    }
}

impl<'a> Prober<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        let (query, keys, spans, candidates) = Default::default();
        Self { store, query, keys, spans, candidates }
    }

    /// Lists the nodes in the buckets of a `step`, and gives their number. It gives up on more than `most`.
    fn list(&mut self, step: usize, most: usize) -> Option<usize> {
        let tables = self.store.tables();
        let (table, flips) = (step % tables.count(), step / tables.count());
        let Table { starts, nodes } = tables.get(self.store.hashes(), table);
        self.keys.clear();
        flipped(tables.key(&self.query, table), (flips, tables.bits), &mut self.keys);
        // Each of these loops is simple enough for many of its cache misses to overlap.
        self.spans.clear();
        self.spans.extend(self.keys.iter().map(|&key| [starts[key as usize], starts[key as usize + 1]]));
        let count = Some(self.spans.iter().map(|[first, end]| (end - first) as usize).sum())
            .filter(|&count| count <= most)?;
        if self.candidates.len() < count + RUN {
            self.candidates.resize(2 * count + RUN, 0);
        }
        let mut filled = 0;
        for &[first, end] in &self.spans {
            let (out, size) = (&mut self.candidates[filled..], (end - first) as usize);
            match nodes.get(first as usize..first as usize + RUN) {
                Some(run) if size <= RUN => out[..RUN].copy_from_slice(run),
                _ if nodes.is_empty() => out[..size.max(RUN)]
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(out, at)| *out = first.wrapping_add(at)),
                _ => out[..size].copy_from_slice(&nodes[first as usize..end as usize]),
            }
            filled += size;
        }
        Some(count)
    }

    /// Appends the matches among `nodes`, some of which may be there already.
    #[inline]
    fn check(
        &self,
        nodes: impl Iterator<Item = u32>,
        (ask, scope): (&mut Ask<'_>, &Scope),
        matches: &mut Vec<Neighbor>,
    ) {
        let mut prune_at = ask.limit.map_or(usize::MAX, |limit| limit.max(2 * matches.len()));
        kernels::near_hashes(self.store.hashes(), nodes, (&self.query, ask.radius as u32), |node, bits| {
            if node < ask.before && (!scope.has_mask() || scope.rows_of(self.store, node) > 0) {
                matches.push(Neighbor::new(bits as f32, node));
            }
            if matches.len() > prune_at {
                self.tidy((ask, scope), matches);
                prune_at = prune_at.max(2 * matches.len());
            }
            ask.radius as u32
        });
    }

    fn tidy(&self, (ask, scope): (&mut Ask<'_>, &Scope), matches: &mut Vec<Neighbor>) {
        matches.sort_unstable();
        matches.dedup();
        scope.keep_ring(self.store, ask.row, matches);
        ask.tighten(matches);
    }

    pub(super) fn search(&mut self, mut ask: Ask<'_>, scope: &Scope, matches: &mut Vec<Neighbor>) -> usize {
        let (tables, all) = (self.store.tables(), self.store.nodes().min(ask.before as usize));
        self.query.clear();
        kernels::pack_words(ask.row.bytes(), &mut self.query);
        // Beyond so many candidates it is quicker to read all. Under a limit the radius may yet shrink, so a part of that is risked.
        let words = self.query.len();
        let most = all * words / (SCATTERED + words) / if ask.limit.is_some() { 2 } else { 1 };
        let (mut step, mut listed, last) = (0, 0, |ask: &Ask<'_>| (ask.radius as usize).min(64 * words));
        let expected = |step: usize| (tables.share(step) * self.store.nodes() as f64) as usize + 1;
        let mut sums =
            (0..=last(&ask)).scan(0, |sum, step| Some(*sum + expected(step)).inspect(|next| *sum = *next));
        let may_gain = (ask.limit.is_some() || sums.all(|sum| sum <= most)) && tables.are_due(1);
        while may_gain && step <= last(&ask) && listed + expected(step) <= most {
            let Some(count) = self.list(step, most - listed) else { break };
            self.check(self.candidates[..count].iter().copied(), (&mut ask, scope), matches);
            (step, listed) = (step + 1, listed + count);
            if ask.limit.is_some() {
                self.tidy((&mut ask, scope), matches);
            }
        }
        if step <= last(&ask) {
            self.check(0..all as u32, (&mut ask, scope), matches);
            listed += all;
        }
        self.tidy((&mut ask, scope), matches);
        listed
    }
}
