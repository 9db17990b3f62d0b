//! Vamana's RobustPrune.
//!
//! As in DiskANN it makes two passes, first with alpha 1 and then with the given alpha. The first
//! keeps the long edges out of a tight cluster that near neighbours would otherwise crowd out. A node
//! remembers which pass chose each edge, so a later prune never compares two old edges again. A plain
//! build makes one pass, with the given alpha.

use std::cmp::Reverse;

use rangeann_core::Neighbor;

use super::parameters::Parameters;
use crate::store::Probe;

/// How many edges at the front of a row each pass chose. The edges after those have not been pruned.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Tiers {
    pub(super) first: u16,
    pub(super) second: u16,
}

/// Candidates that are still in the running, furthest first.
#[derive(Default)]
struct Pool {
    nodes: Vec<u32>,
    states: Vec<State>,
}

#[derive(Clone, Copy)]
struct State {
    key: Neighbor,
    /// The distance to the nearest chosen node that it has been compared with.
    nearest_chosen: f32,
}

impl Pool {
    fn fill(&mut self, states: impl Iterator<Item = State>) {
        self.states.clear();
        self.states.extend(states);
        self.states.sort_unstable_by_key(|state| Reverse(state.key));
        self.nodes.clear();
        self.nodes.extend(self.states.iter().map(|state| state.key.id()));
    }

    fn nearest(&self) -> Neighbor {
        self.states.last().map_or(Neighbor::FARTHEST, |state| state.key)
    }

    fn pop(&mut self) -> Option<State> {
        self.nodes.pop();
        self.states.pop()
    }

    /// Drops the candidates that the node in `probe` occludes.
    fn thin(&mut self, probe: &mut Probe<'_>, alpha: f32, keys: &mut Vec<Neighbor>) {
        keys.clear();
        probe.estimate(&self.nodes, keys);
        let (states, nodes, mut kept) = (&mut self.states[..keys.len()], &mut self.nodes[..keys.len()], 0);
        for (place, between) in keys.iter().enumerate() {
            let mut state = states[place];
            state.nearest_chosen = if between.distance() < state.nearest_chosen {
                between.distance()
            } else {
                state.nearest_chosen
            };
            (states[kept], nodes[kept]) = (state, between.id());
            kept += usize::from(!state.is_occluded(alpha));
        }
        self.states.truncate(kept);
        self.nodes.truncate(kept);
    }
}

impl State {
    fn new(key: Neighbor) -> Self {
        Self { key, nearest_chosen: f32::INFINITY }
    }

    /// Negated inner products can be negative, so alpha moves a distance up rather than multiplying it.
    #[inline]
    fn is_occluded(&self, alpha: f32) -> bool {
        let between = self.nearest_chosen;
        (between + (alpha - 1.0) * between.abs() <= self.key.distance()) & (between < f32::INFINITY)
    }
}

pub(super) struct Pruner<'a> {
    pub(super) probe: Probe<'a>,
    alpha: f32,
    degree: usize,
    has_two_passes: bool,
    /// Old edges of the first and second tier, and new candidates.
    pools: [Pool; 3],
    /// Old and new candidates that the first pass left for the second.
    deferred: [Vec<State>; 2],
    chosen: Vec<u32>,
    keys: Vec<Neighbor>,
}

const SECOND: usize = 1;
const NEW: usize = 2;

impl<'a> Pruner<'a> {
    pub(super) fn new(probe: Probe<'a>, parameters: &Parameters) -> Self {
        let (alpha, degree, has_two_passes) = (parameters.alpha as f32, parameters.degree, !parameters.plain);
        let (pools, deferred, chosen, keys) = Default::default();
        Self { probe, alpha, degree, has_two_passes, pools, deferred, chosen, keys }
    }

    /// Chooses edges among nodes whose keys are known.
    pub(super) fn choose(&mut self, candidates: &[Neighbor]) -> (&[u32], Tiers) {
        self.keys.clear();
        self.keys.extend_from_slice(candidates);
        self.prune(Tiers::default())
    }

    /// Chooses again among the `edges` that `node` has gathered.
    pub(super) fn rechoose(&mut self, node: u32, edges: &[u32], tiers: Tiers) -> (&[u32], Tiers) {
        self.probe.prefetch_scattered(edges);
        self.probe.set_node(node);
        self.keys.clear();
        self.probe.estimate(edges, &mut self.keys);
        self.prune(tiers)
    }

    fn prune(&mut self, tiers: Tiers) -> (&[u32], Tiers) {
        let (old, new) = self.keys.split_at(usize::from(tiers.first + tiers.second));
        let (first, second) = old.split_at(tiers.first.into());
        for (pool, keys) in self.pools.iter_mut().zip([first, second, new]) {
            pool.fill(keys.iter().copied().map(State::new));
        }
        self.chosen.clear();
        self.pass(self.has_two_passes);
        let first = self.chosen.len();
        if self.has_two_passes && self.alpha > 1.0 && first < self.degree {
            for (pool, deferred) in self.pools[SECOND..].iter_mut().zip(&self.deferred) {
                pool.fill(deferred.iter().copied());
            }
            self.pass(false);
        }
        (&self.chosen, Tiers { first: first as u16, second: (self.chosen.len() - first) as u16 })
    }

    /// Takes candidates nearest first. Each one chosen thins out those behind it.
    fn pass(&mut self, strict: bool) {
        self.deferred.iter_mut().for_each(Vec::clear);
        while self.chosen.len() < self.degree {
            let from = (0..3).min_by_key(|&pool| self.pools[pool].nearest()).unwrap_or(NEW);
            let Some(pivot) = self.pools[from].pop() else { return };
            if strict && (from == SECOND || pivot.is_occluded(1.0)) {
                self.deferred[usize::from(from == NEW)].push(pivot);
                continue;
            }
            self.chosen.push(pivot.key.id());
            let behind = &mut self.pools[if from == NEW { 0 } else { NEW }..];
            if behind.iter().any(|pool| !pool.nodes.is_empty()) {
                self.probe.set_node(pivot.key.id());
                for pool in behind.iter_mut().filter(|pool| !pool.nodes.is_empty()) {
                    pool.thin(&mut self.probe, self.alpha, &mut self.keys);
                }
            }
        }
    }
}
