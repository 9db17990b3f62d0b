//! Queries that are unlike the base in some way. Each family is made from rows like the base's.

use fastrand::Rng;

/// Counts of `words` words on each of `rows` rows, drawn from a vocabulary of `dim` by Zipf's law, and weighted by their
/// rarity. Most words of a row follow the order of its topic. The seed changes no topic.
pub fn documents(rows: usize, dim: usize, words: usize, seed: u64) -> Vec<f32> {
    let mut rng = Rng::with_seed(0);
    let mut topics = vec![Vec::from_iter(0..dim); dim / 5];
    topics.iter_mut().for_each(|topic| rng.shuffle(topic));
    rng.seed(seed);
    let mut values = vec![0.0; rows * dim];
    for row in values.chunks_mut(dim) {
        let topic = &topics[rng.usize(..topics.len())];
        for _ in 0..words {
            let rank = (dim as f32 + 1.0).powf(rng.f32()) as usize - 1;
            let word = if rng.f32() < 0.6 { topic[rank.min(dim - 1)] } else { rank.min(dim - 1) };
            row[word] += (1.0 + word as f32 / 4.0).ln().min(3.0) + 0.1;
        }
    }
    values
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Alike,
    /// Halfway between two rows.
    Mixed,
    /// Moved halfway to the mean.
    Shrunk,
    /// All moved the same way, by half of a typical distance from the mean.
    Shifted,
    /// All but the largest quarter of the coordinates are zeros.
    Sparsified,
    /// All but the two largest coordinates are zeros.
    Keywords,
}

impl Family {
    pub const ALL: [Self; 6] =
        [Self::Alike, Self::Mixed, Self::Shrunk, Self::Shifted, Self::Sparsified, Self::Keywords];

    /// A query for each of `rows`.
    pub fn queries(self, rows: &[f32], dim: usize, seed: u64) -> Vec<f32> {
        let (mut rng, all) = (Rng::with_seed(seed), Vec::from_iter(rows.chunks(dim)));
        let mean =
            Vec::from_iter((0..dim).map(|at| all.iter().map(|row| row[at]).sum::<f32>() / all.len() as f32));
        let mix = |a: &[f32], b: &[f32]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| (a + b) / 2.0));
        let shift =
            Vec::from_iter(all[rng.usize(..all.len())].iter().zip(&mean).map(|(x, mean)| (x - mean) / 2.0));
        let largest = |row: &[f32], count: usize| {
            let mut places = Vec::from_iter(0..dim);
            places.sort_by(|&a, &b| row[b].abs().total_cmp(&row[a].abs()));
            let mut kept = vec![0.0; dim];
            places[..count].iter().for_each(|&at| kept[at] = row[at]);
            kept
        };
        let query = |row: &&[f32]| match self {
            Self::Alike => row.to_vec(),
            Self::Mixed => mix(row, all[rng.usize(..all.len())]),
            Self::Shrunk => mix(row, &mean),
            Self::Shifted => row.iter().zip(&shift).map(|(x, shift)| x + shift).collect(),
            Self::Sparsified => largest(row, dim.div_ceil(4)),
            Self::Keywords => largest(row, 2),
        };
        all.iter().flat_map(query).collect()
    }
}
