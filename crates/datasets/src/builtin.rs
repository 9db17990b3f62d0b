//! The vectors that the program carries or makes, so that the demo needs no network.

use fastrand::Rng;
use rangeann_core::{Element, Result, Vectors, ensure};
use serde::Deserialize;

use rangeann_formats::big_ann::HEADER;

const CLUSTERS: usize = 300;
/// The dimension of the subspace in which the clusters lie.
const LATENT: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Builtin {
    SampleBase,
    SampleQueries,
    ClustersBase,
    ClustersQueries,
}

impl Builtin {
    pub fn make(self, element: Element, rows: usize, dim: usize) -> Result<Vectors<'static>> {
        let file: &[u8] = match self {
            Self::SampleBase => include_bytes!("../sample/photo-sift.base.u8bin"),
            Self::SampleQueries => include_bytes!("../sample/photo-sift.query.u8bin"),
            Self::ClustersBase | Self::ClustersQueries => {
                return clusters(element, rows, dim, self == Self::ClustersQueries);
            }
        };
        let values = &file[HEADER as usize..];
        ensure!(
            (element, dim) == (Element::U8, 128) && rows * dim <= values.len(),
            "the sample has {} rows of 128 u8",
            values.len() / 128
        );
        Vectors::new(&values[..rows * dim], dim)
    }
}

/// Close to a standard normal, and without the library functions that differ between platforms.
fn normal(rng: &mut Rng) -> f32 {
    2.0 * (rng.f32() + rng.f32() + rng.f32() - 1.5)
}

/// Clusters of very unequal size and spread. Most queries stray far from theirs, so that, as in the
/// paper's data, most have no match and a few have very many.
fn clusters(element: Element, rows: usize, dim: usize, queries: bool) -> Result<Vectors<'static>> {
    ensure!(
        rangeann_core::machine::fits_in_memory(5 * (rows * dim) as u64),
        "{rows} synthetic rows do not fit in memory"
    );
    let mut rng = Rng::with_seed(2025);
    let axes: Vec<f32> = (0..dim * LATENT).map(|_| normal(&mut rng) / (dim as f32).sqrt()).collect();
    let centres: Vec<[f32; LATENT]> =
        (0..CLUSTERS).map(|_| std::array::from_fn(|_| 0.6 * normal(&mut rng))).collect();
    rng.seed(1 + u64::from(queries));
    let mut values = Vec::with_capacity(rows * dim);
    for _ in 0..rows {
        let cluster = (rng.f32() * rng.f32() * CLUSTERS as f32) as usize;
        let spread = if queries && rng.f32() < 0.7 { 0.7 } else { 0.2 + 0.05 * (cluster % 5) as f32 };
        let latent = centres[cluster].map(|centre| centre + spread * normal(&mut rng));
        let along = |axes: &[f32]| axes.iter().zip(latent).map(|(axis, weight)| axis * weight).sum::<f32>();
        values.extend(
            axes.chunks_exact(LATENT).map(|axes| along(axes) + 0.2 * normal(&mut rng) / (dim as f32).sqrt()),
        );
    }
    let scale = 9.0 * (dim as f32).sqrt();
    match element {
        Element::U8 => {
            Vectors::new(values.into_iter().map(|x| (x * scale + 128.0) as u8).collect::<Vec<_>>(), dim)
        }
        Element::I8 => Vectors::new(values.into_iter().map(|x| (x * scale) as i8).collect::<Vec<_>>(), dim),
        _ => Vectors::new(values, dim),
    }
}
