//! k-means over PCA codes, with integer distances, so that it gives the same centroids everywhere.

use std::mem::take;

use fastrand::Rng;
use rangeann_core::kernels::{self, BLOCK, Line, Sum};
use rangeann_core::pca::{pack_blocks, point_bias, round_small};
use rayon::prelude::*;

const TRAINING_POINTS_PER_CENTROID: usize = 128;
const ROUNDS: usize = 6;

/// Points that are scored together.
const GROUP: usize = 16;

/// The codes of some points, one after another.
#[derive(Clone, Copy)]
pub(crate) struct Codes<'a> {
    pub(crate) codes: &'a [i8],
    pub(crate) width: usize,
}

/// The members of each cluster, given each point's cluster.
pub(super) fn members(points: &[u32], clusters: &[u32], count: usize) -> Vec<Vec<u32>> {
    let mut members = vec![Vec::new(); count];
    points.iter().zip(clusters).for_each(|(&point, &cluster)| members[cluster as usize].push(point));
    members
}

impl<'a> Codes<'a> {
    pub(super) fn len(&self) -> usize {
        self.codes.len() / self.width
    }

    pub(super) fn get(&self, point: u32) -> &'a [i8] {
        &self.codes[point as usize * self.width..][..self.width]
    }

    /// Other codes of the same width.
    pub(super) fn like<'b>(&self, codes: &'b [i8]) -> Codes<'b> {
        Codes { codes, width: self.width }
    }

    /// A copy of the codes of `points`. In a large base they are too far apart to read more than once.
    pub(super) fn gather(&self, points: &[u32]) -> Vec<i8> {
        let mut codes = Vec::with_capacity(points.len() * self.width);
        points.iter().for_each(|&point| codes.extend_from_slice(self.get(point)));
        codes
    }

    /// Blocks in which a higher score is a nearer point.
    fn blocks(&self) -> Vec<Line> {
        let mut blocks = Vec::new();
        pack_blocks(
            self.codes.chunks_exact(self.width).map(|code| (code, point_bias(code))),
            self.width,
            &mut blocks,
        );
        blocks
    }

    /// Writes the mean of `members`, if there are any.
    pub(super) fn mean(&self, members: &[u32], out: &mut [i8]) {
        // So many codes add up within 16 bits.
        const SHORT: usize = 512;
        if members.is_empty() {
            return;
        }
        let (mut sums, mut short) = (vec![0f64; self.width], vec![0i16; self.width]);
        kernels::active().vectorised(
            #[inline(always)]
            || {
                for members in members.chunks(SHORT) {
                    for &point in members {
                        short
                            .iter_mut()
                            .zip(self.get(point))
                            .for_each(|(sum, &code)| *sum += i16::from(code));
                    }
                    sums.iter_mut().zip(&mut short).for_each(|(sum, short)| *sum += f64::from(take(short)));
                }
                let mean = |sum: f64| round_small((sum / members.len() as f64) as f32) as i8;
                out.iter_mut().zip(&sums).for_each(|(out, &sum)| *out = mean(sum));
            },
        );
    }

    /// The mean of each cluster that is not empty.
    pub(super) fn means(&self, clusters: &[Vec<u32>]) -> Vec<i8> {
        let clusters = Vec::from_iter(clusters.iter().filter(|members| !members.is_empty()));
        let mut means = vec![0; clusters.len() * self.width];
        means.par_chunks_mut(self.width).zip(clusters).for_each(|(out, members)| self.mean(members, out));
        means
    }

    /// Splits `points` into at most `count` clusters, none of them empty.
    pub(super) fn cluster(&self, points: &[u32], count: usize, seed: u64) -> Vec<Vec<u32>> {
        let mut rng = Rng::with_seed(seed);
        let mut training = rng
            .choose_multiple(points.iter().copied(), points.len().min(count * TRAINING_POINTS_PER_CENTROID));
        rng.shuffle(&mut training);
        let mut centroids = self.gather(&training[..count.min(training.len())]);
        for _ in 0..ROUNDS {
            centroids = self.means(&self.assign(&training, self.like(&centroids)));
        }
        let mut clusters = self.assign(points, self.like(&centroids));
        clusters.retain(|members| !members.is_empty());
        clusters
    }

    /// For each point, the nearest of its `candidates` among `centroids`.
    pub(super) fn choose<const N: usize>(&self, candidates: &[[u32; N]], centroids: Codes<'_>) -> Vec<u32> {
        let (kernels, rows) = (kernels::active(), centroids.codes);
        let nearest = |words: &mut Vec<i16>, (code, candidates): (&[i8], &[u32; N])| {
            let mut distances = [0; N];
            words.clear();
            words.extend(code.iter().map(|&code| i16::from(code)));
            kernels.byte_sums(Sum::SquaredDifferences, words, rows, candidates, &mut distances);
            let keys = distances
                .iter()
                .zip(candidates)
                .map(|(&distance, &cell)| (distance as u64) << 32 | u64::from(cell));
            keys.min().unwrap_or(0) as u32
        };
        self.codes.par_chunks(self.width).zip(candidates).map_init(Vec::new, nearest).collect()
    }

    fn assign(&self, points: &[u32], centroids: Codes<'_>) -> Vec<Vec<u32>> {
        let (kernels, blocks) = (kernels::active(), centroids.blocks());
        let (slots, mut clusters) = (centroids.len().next_multiple_of(BLOCK), vec![0; points.len()]);
        let nearest = |scores: &mut Vec<i32>, (points, clusters): (&[u32], &mut [u32])| {
            scores.resize(points.len() * slots, 0);
            kernels.score_many(&blocks, (self.codes, self.width), points, scores);
            clusters
                .iter_mut()
                .zip(scores.chunks(slots))
                .for_each(|(out, scores)| *out = kernels.best(scores) as u32);
        };
        let groups = points.par_chunks(GROUP).zip(clusters.par_chunks_mut(GROUP));
        groups.with_min_len(2048 / GROUP).for_each_init(Vec::new, nearest);
        members(points, &clusters, centroids.len())
    }
}
