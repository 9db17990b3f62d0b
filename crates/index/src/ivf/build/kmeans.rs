//! k-means over PCA codes, in integers, so that it gives the same centroids everywhere.

use fastrand::Rng;
use rangeann_core::kernels::{self, BLOCK, Line};
use rangeann_core::pca::{pack_blocks, point_bias};
use rayon::prelude::*;

const TRAINING_POINTS_PER_CENTROID: usize = 128;
const ROUNDS: usize = 6;

/// The codes of some points, one after another.
#[derive(Clone, Copy)]
pub(crate) struct Codes<'a> {
    pub(crate) codes: &'a [i8],
    pub(crate) width: usize,
}

#[inline(always)]
pub(super) fn squared_distance(a: &[i8], b: &[i8]) -> i32 {
    let differences = a.iter().zip(b).map(|(&a, &b)| i16::from(a) - i16::from(b));
    differences.map(|difference| i32::from(difference) * i32::from(difference)).sum()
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

    /// The mean of each cluster that is not empty.
    pub(super) fn means(&self, clusters: &[Vec<u32>]) -> Vec<i8> {
        let mean = |members: &Vec<u32>| {
            let (mut sums, size) = (vec![0i64; self.width], members.len() as i64);
            for &point in members {
                sums.iter_mut().zip(self.get(point)).for_each(|(sum, &code)| *sum += i64::from(code));
            }
            sums.into_iter().map(move |sum| (2 * sum + size).div_euclid(2 * size) as i8)
        };
        clusters.par_iter().filter(|members| !members.is_empty()).flat_map_iter(mean).collect()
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

    fn assign(&self, points: &[u32], centroids: Codes<'_>) -> Vec<Vec<u32>> {
        let (kernels, blocks) = (kernels::active(), centroids.blocks());
        let nearest = |scores: &mut Vec<i32>, &point: &u32| {
            kernels.score_blocks(&blocks, self.get(point), scores);
            kernels.best(scores) as u32
        };
        let scores = || vec![0; centroids.len().next_multiple_of(BLOCK)];
        let clusters: Vec<u32> = points.par_iter().with_min_len(2048).map_init(scores, nearest).collect();
        members(points, &clusters, centroids.len())
    }
}
