//! Vamana, by batches.
//!
//! Every node of a batch searches the same frozen graph, and the edges are then added in sorted
//! order, so the result does not depend on how threads interleave. Nodes that are near in number are
//! near in space, so a batch taken in order finds most of what it reads in cache.
//!
//! A plain build has ParlayANN's batches, which double in size, and none of the short cuts.

use rangeann_core::{Progress, Result, Unit};
use rayon::prelude::*;

use super::checkpoint::{Checkpoint, Draft};
use super::parameters::Parameters;
use super::prune::{Pruner, Tiers};
use crate::file::BufferMut;
use crate::graph::beam::beam_loop;
use crate::graph::edges::{Edges, NO_EDGE, degree};
use crate::graph::sets::Beam;
use crate::store::{Probe, Store};

/// A batch is at most this share of the nodes, since its nodes cannot see each other.
const BATCHES: usize = 50;

/// One node in this many goes in at random, which gives the graph its long edges.
const SCATTERED: usize = 8;

/// The rest go in by runs of this many neighbours, whose searches read much the same memory. A node is
/// shown the earlier ones of its run, which the frozen graph lacks.
const RUN: usize = 512;

/// Nodes visited together once a search is near its goal, so that their cache misses overlap.
const STRIDE: usize = 4;

/// Visits that a search makes before it is shown the other nodes of its run.
const APPROACH: usize = 16;

/// Nodes that one task handles.
const TASK: usize = 256;

pub(super) struct Vamana<'a> {
    pub(super) store: &'a Store,
    pub(super) nodes: usize,
    pub(super) start: u32,
    /// Whether a node's nearest lie around it. Under ip they are long vectors elsewhere, and the short
    /// cuts that rely on this, runs and narrowed rows, would cost recall. A plain build has none.
    pub(super) is_local: bool,
    pub(super) parameters: &'a Parameters,
}

impl<'a> Vamana<'a> {
    fn stride(&self) -> usize {
        self.parameters.degree + if self.parameters.plain { 0 } else { self.parameters.degree / 4 }
    }

    fn pruner(&self) -> Pruner<'a> {
        Pruner::new(Probe::new(self.store), self.parameters)
    }

    /// Returns rows of `degree` places, each sorted nearest first.
    pub(super) fn build(
        &self,
        mut checkpoint: Option<Checkpoint>,
        progress: &dyn Progress,
    ) -> Result<BufferMut<u32>> {
        let edges = BufferMut::zeroed(self.nodes * self.stride())?;
        let mut draft = Draft { edges, tiers: vec![Tiers::default(); self.nodes], inserted: 0 };
        if !checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.restore(&mut draft, progress)) {
            draft.edges.as_mut().fill(NO_EDGE);
        }
        let (mut order, scattered, run) = self.order();
        progress.begin("building the graph", order.len() as u64, Unit::Items);
        progress.step(draft.inserted)?;
        while draft.inserted < order.len() {
            let (done, most) = (draft.inserted, self.nodes / BATCHES);
            let size = if self.parameters.plain {
                done.min(most).max(1)
            } else if done < scattered {
                (done / 4).min(most).clamp(1, scattered - done)
            } else {
                (most / run).max(1) * run
            };
            let end = order.len().min(done + size);
            let batch = &mut order[done..end];
            batch.sort_unstable();
            self.insert(batch, if done < scattered { 1 } else { run }, &mut draft, progress)?;
            draft.inserted = end;
            checkpoint.iter_mut().try_for_each(|checkpoint| checkpoint.save_if_due(&draft))?;
        }
        Ok(self.finish(draft))
    }

    /// The order of insertion: some nodes scattered at random, then the rest in runs of neighbours.
    /// Also returns how many are scattered, and the length of a run.
    fn order(&self) -> (Vec<u32>, usize, usize) {
        let mut rng = fastrand::Rng::with_seed(self.parameters.seed);
        let mut order: Vec<u32> = (0..self.nodes as u32).filter(|&node| node != self.start).collect();
        rng.shuffle(&mut order);
        if self.parameters.plain {
            return (order, self.nodes, 1);
        }
        let run = (self.nodes / BATCHES / 16).clamp(1, if self.is_local { RUN } else { 1 });
        let scattered = order.len() - (order.len() - order.len() / SCATTERED) / run * run;
        let mut rest = order.split_off(scattered);
        rest.sort_unstable();
        let mut runs: Vec<&[u32]> = rest.chunks(run).collect();
        rng.shuffle(&mut runs);
        order.extend(runs.into_iter().flatten());
        (order, scattered, run)
    }

    fn insert(&self, batch: &[u32], run: usize, draft: &mut Draft, progress: &dyn Progress) -> Result<()> {
        let stride = self.stride();
        let front = if self.is_local { front_of_rows(draft, self.parameters.degree) } else { None };
        let graph = Edges::new(draft.edges.as_slice(), stride).narrowed(front.unwrap_or(stride));
        let workers = || (Beam::new(self.store), self.pruner());
        let choose = |(beam, pruner): &mut (Beam<'a>, Pruner<'a>), (place, &node): (usize, &u32)| {
            beam.probe.set_node(node);
            beam.reset(self.start, self.parameters.build_beam);
            // Offered at once, the earlier nodes of the run would crowd out the walk towards them.
            beam.stride = 1;
            beam_loop(beam, graph, |beam, _| beam.visited.len() >= APPROACH);
            beam.stride = if self.parameters.plain { 1 } else { STRIDE };
            beam.offer(&batch[place / run * run..place]);
            beam_loop(beam, graph, |_, _| false);
            let (edges, tiers) = pruner.choose(&beam.visited);
            progress.step(1).map(|()| (edges.to_vec(), tiers))
        };
        let chosen: Vec<_> =
            batch.par_iter().enumerate().with_min_len(4).map_init(workers, choose).collect::<Result<_>>()?;

        let mut reverse = Vec::with_capacity(chosen.iter().map(|(edges, _)| edges.len()).sum());
        for (&node, (edges, tiers)) in batch.iter().zip(chosen) {
            draft.edges.as_mut()[node as usize * stride..][..edges.len()].copy_from_slice(&edges);
            draft.tiers[node as usize] = tiers;
            reverse.extend(edges.iter().map(|&target| u64::from(target) << 32 | u64::from(node)));
        }
        reverse.par_sort_unstable();

        let tasks = draft.edges.as_mut().par_chunks_mut(TASK * stride).zip(draft.tiers.par_chunks_mut(TASK));
        tasks.enumerate().for_each_init(
            || (self.pruner(), Vec::new()),
            |(pruner, gathered), (task, (rows, tiers))| {
                let from = |node: usize| reverse.partition_point(|&edge| edge >> 32 < node as u64);
                for group in
                    reverse[from(task * TASK)..from((task + 1) * TASK)].chunk_by(|a, b| a >> 32 == b >> 32)
                {
                    let node = (group[0] >> 32) as usize;
                    let (row, tiers) = (&mut rows[node % TASK * stride..][..stride], &mut tiers[node % TASK]);
                    let (held, sources) = (degree(row), group.iter().map(|&edge| edge as u32));
                    if held + group.len() <= stride {
                        row[held..].iter_mut().zip(sources).for_each(|(place, source)| *place = source);
                    } else {
                        gathered.clear();
                        gathered.extend(row[..held].iter().copied().chain(sources));
                        let (edges, chosen) = pruner.rechoose(node as u32, gathered, *tiers);
                        set_row(row, edges.iter().copied());
                        *tiers = chosen;
                    }
                }
            },
        );
        Ok(())
    }

    fn finish(&self, Draft { mut edges, tiers, .. }: Draft) -> BufferMut<u32> {
        let (stride, limit) = (self.stride(), self.parameters.degree);
        edges.as_mut().par_chunks_mut(stride).zip(tiers).enumerate().for_each_init(
            || (self.pruner(), Vec::new()),
            |(pruner, keys), (node, (row, tiers))| {
                if degree(row) > limit {
                    let (edges, _) = pruner.rechoose(node as u32, &row[..degree(row)], tiers);
                    set_row(row, edges.iter().copied());
                }
                keys.clear();
                pruner.probe.set_node(node as u32);
                pruner.probe.estimate(&row[..degree(row)], keys);
                keys.sort_unstable();
                set_row(row, keys.iter().map(|key| key.id()));
            },
        );
        let rows = edges.as_mut();
        for node in 0..self.nodes {
            rows.copy_within(node * stride..node * stride + limit, node * limit);
        }
        edges.truncate(self.nodes * limit);
        edges
    }
}

/// How many edges of a row the build's searches follow, if fewer than all will do.
///
/// The front of a row has the edges that matter most, and a wide beam makes up for the rest. Visiting only
/// half of the beam instead is hardly faster, and the graph then misses much more. Where pruning leaves rows
/// nearly full, the data has so many dimensions that a search needs every edge.
fn front_of_rows(draft: &Draft, degree: usize) -> Option<usize> {
    let chosen: usize = draft.tiers.iter().map(|tiers| usize::from(tiers.first + tiers.second)).sum();
    (4 * chosen <= 3 * degree * draft.inserted).then_some(degree.div_ceil(2).max(32))
}

fn set_row(row: &mut [u32], edges: impl Iterator<Item = u32>) {
    row.iter_mut().zip(edges.chain(std::iter::repeat(NO_EDGE))).for_each(|(place, edge)| *place = edge);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn searches_follow_every_edge_once_rows_are_over_three_quarters_full() {
        // Two of four nodes are in, and the others must not lower the mean.
        let front = |rows: [(u16, u16); 2], degree| {
            let mut tiers = Vec::from(rows.map(|(first, second)| Tiers { first, second }));
            tiers.resize(4, Tiers::default());
            front_of_rows(&Draft { edges: BufferMut::zeroed(1).unwrap(), tiers, inserted: 2 }, degree)
        };
        assert_eq!(front([(20, 20), (26, 30)], 64), Some(32));
        assert_eq!(front([(20, 21), (26, 30)], 64), None);
        assert_eq!(front([(20, 21), (26, 30)], 100), Some(50));
        assert_eq!(front([(4, 4), (4, 4)], 40), Some(32));
    }
}
